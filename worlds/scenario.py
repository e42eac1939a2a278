"""The scenario file: what to fly, in which world and weather, and what goes wrong on the way."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator
from typing_extensions import Self

from offboard.mission.keys import FlightKeys
from offboard.sensor_settings import Sensor, index_of
from offboard.table import Positive, Table, Vector
from worlds.gust import Gust

Positioning = Literal["gazebo", "mocap", "vio", "gnss"]
Px4Name = Literal["main", "1.14", "1.15", "1.16", "1.17", "1.18"]
VIBRATION_NAMES = ("none", "moderate", "loud")
_SENSOR_DEFAULTS: dict[str, dict[str, Any]] = {
    "d435": {"sensor_pixels": (212, 120), "sensor_rate_hz": 15.0, "sensor_noise": 0.002},
}
_PARAMETER_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,15}")
_INT32_LIMIT = 2**31

Pixels = Annotated[int, Field(ge=16, le=1280)]
FaultKind = Literal[
    "sensor_stop",
    "sensor_freeze",
    "sensor_nan",
    "sensor_inf",
    "sensor_dust",
    "planner_hang",
    "planner_raise",
    "emergency_stop",
    "state_stale",
    "state_reordered",
    "state_nan",
    "packet_loss",
    "link_cut",
    "position_reset",
    "gnss_jump",
    "yaw_reset",
    "estimate_invalid",
    "estimator_glitch",
    "control_stall",
    "process_kill",
    "computer_stall",
    "mode_change",
    "interrupt",
    "battery_low",
    "thrust_change",
    "shove",
]


class Fault(Table):
    """Something that goes wrong in a simulated flight."""

    kind: FaultKind
    """What goes wrong."""
    t: float = Field(ge=0)
    """When, in seconds from the end of take-off."""
    duration_s: Positive | None = None
    """How long it lasts. By default, for the rest of the flight."""
    size: float | None = None
    """Share of packets lost (0.2), m of position reset or GNSS jump (2), degrees of yaw reset (30), factor on
    thrust (0.8), battery left (0.15), or share of rays that end on dust (0.1)."""
    offset: Vector = (0.0, 0.0, 0.0)
    """For `shove`: how far the vehicle is moved, m."""
    sensor: str | int | None = None
    """For a sensor's fault: that sensor's name, or its number from 1. By default all of them."""


class Simulation(Table):
    """How the simulated vehicle and sensor really are. The controller is not told."""

    model: Literal["x500", "x500_depth", "x500_lidar_2d", "profile"] = "x500"
    """PX4's model to fly, or `profile` for one built from `vehicle`, as `racer` and `heavy` imply."""
    vibration: str = "none"
    """`moderate`, `loud`, or a CSV of t,ax,ay,az,gx,gy,gz (FLU, SI), looped and added to the IMU."""
    positioning: Positioning = "gazebo"
    """What PX4's position comes from. `gazebo` is that simulator's nearly perfect GNSS."""
    global_position: bool = True
    """Whether PX4 knows where on Earth it is. Without that it has no Hold and no Return."""
    radio: bool | None = None
    """Whether a radio is on, with centred sticks. By default none is, yet a client may choose Position."""
    px4: Px4Name = "main"
    """The release of PX4 that the built-in simulator plays. `main` is that of March 2026."""
    px4_parameters: dict[str, float] = Field(default_factory=dict)
    """A table of PX4's parameters to start with, such as `{ COM_OF_LOSS_T = 0.2, MC_AIRMODE = 1 }`."""
    operator: Literal["none", "ram", "random"] = "none"
    """A reckless human who steers it: at the nearest obstacle, or anywhere. It implies `commands.wait`."""
    operator_s: Positive = 15.0
    """How long after take-off that human tells it to land."""
    depth: Literal["auto", "raycast", "rendered"] = "auto"
    """In Gazebo: its own rendered sensor, or our ray caster. `auto` renders where Ogre 2 is installed."""
    mass_scale: float = Field(1.0, ge=0.5, le=1.5)
    """Factor on the mass."""
    thrust_scale: float = Field(1.0, ge=0.5, le=1.5)
    """Factor on the thrust curve."""
    attitude_lag_scale: float = Field(1.0, ge=0.5, le=2)
    """Factor on the attitude loop's lag."""
    latency_s: float = Field(0.012, ge=0, le=0.3)
    """From a measurement to its setpoint's arrival. Over MAVLink, what exceeds the default is added."""
    drift_m: float = Field(0.02, ge=0, le=1)
    """Standard deviation of the estimator's wander on each axis, with `positioning = "gazebo"`."""
    heading_error_deg: float = Field(0.0, ge=-180, le=180)
    """PX4's heading is off by this near the ground, and is reset when it first gets 1.5 m above it."""
    sensor_dropout: float = Field(0.0, ge=0, le=1)
    """Share of the first sensor's frames that is lost. The next three keys are for that sensor too."""
    sensor_noise: float = Field(0.001, ge=0, le=0.02)
    """Depth noise is this times the depth squared, m. The ideal sensor adds 5 mm; `d435` starts at 0.002."""
    sensor_rate_hz: float = Field(10.0, ge=2, le=60)
    """Frames a second. `d435` starts at 15."""
    sensor_pixels: tuple[Pixels, Pixels] = (128, 96)
    """Width and height of the depth image. `d435` starts at 212 by 120."""
    mount_error_deg: Vector = (0.0, 0.0, 0.0)
    """The first sensor's true roll, pitch and yaw, minus its `rotation_deg`."""
    stamp_error_s: float = Field(0.0, ge=-0.5, le=0.5)
    """The first sensor's stamps are this much late."""
    sees_itself: bool = False
    """The rotors, their guards, the frame and the legs are in the sensors' view."""
    dust: float = Field(0.0, ge=0, le=1)
    """Share of the rays that end on specks in the air, within 4 m."""
    dark: tuple[str, ...] = ()
    """These models of the world return nothing. A name may have wildcards, as in `trunk_*5`."""

    @field_validator("px4", mode="before")
    @classmethod
    def _take_a_number_too(cls, name: Any) -> Any:
        return str(name) if isinstance(name, float) else name

    @field_validator("px4_parameters")
    @classmethod
    def _spell_as_px4_does(cls, parameters: dict[str, float]) -> dict[str, float]:
        for name, value in parameters.items():
            if not _PARAMETER_NAME.fullmatch(name):
                raise ValueError(f"{name!r} is no name of a parameter; use up to 16 letters, digits and _")
            if abs(value) >= _INT32_LIMIT:
                raise ValueError(f"{name.upper()} cannot be {value:g}, which PX4 cannot store; lower it")
        spelt = {name.upper(): value for name, value in parameters.items()}
        if len(spelt) < len(parameters):
            raise ValueError("a name is given twice, in different letter case; spell it one way")
        return spelt


class Scenario(FlightKeys):
    """One flight. Paths are absolute once `load_scenario` has read it."""

    world: str = "open"
    """A bundled name, `forest:SEED`, `town:SEED`, or an SDF file relative to this file."""
    start_yaw_deg: float = 0.0
    """Which way it faces there, anticlockwise from east."""
    seed: int = Field(0, ge=0)
    """As --seed."""
    gust: tuple[Gust, ...] = ()
    """Any number of gusts; they add up."""
    fault: tuple[Fault, ...] = ()
    """Any number of injected faults."""
    simulation: Simulation = Simulation()

    @property
    def takes_orders(self) -> bool:
        return super().takes_orders or self.simulation.operator != "none"

    def as_it_is(self, index: int) -> tuple[Sensor, Simulation]:
        """A sensor with its true mounting, and the keys that hold for it. Most are for the first alone."""
        sensor, simulation = self.sensors[index], self.simulation
        if index > 0:
            shared = {key: getattr(simulation, key) for key in ("sees_itself", "dust", "dark")}
            return sensor, Simulation(**shared, **_SENSOR_DEFAULTS.get(sensor.model, {}))
        errors = zip(sensor.rotation_deg, simulation.mount_error_deg, strict=True)
        true_deg = tuple(declared + error for declared, error in errors)
        return sensor.model_copy(update={"rotation_deg": true_deg}), simulation

    @model_validator(mode="before")
    @classmethod
    def _take_the_sensors_defaults(cls, tables: Any) -> Any:
        if not isinstance(tables, dict) or not isinstance(tables.get("simulation", {}), dict):
            return tables
        sensor = tables.get("sensor")
        sensor = sensor[0] if isinstance(sensor, list | tuple) and sensor else sensor
        model = (
            sensor.get("model") if isinstance(sensor, dict) else isinstance(sensor, Sensor) and sensor.model
        )
        return tables | {"simulation": _SENSOR_DEFAULTS.get(str(model), {}) | tables.get("simulation", {})}

    @model_validator(mode="after")
    def _check_simulation(self) -> Self:
        simulation, first = self.simulation, self.sensors[0]
        if simulation.model == "x500_lidar_2d" and first.traits is not None:
            raise ValueError(
                f'x500_lidar_2d has a planar lidar, not a {first.model}; set simulation.model = "x500"'
            )
        for fault in self.fault:
            if fault.sensor is not None and not fault.kind.startswith("sensor_"):
                raise ValueError(f"the fault {fault.kind} strikes no sensor; remove its key sensor")
            if fault.sensor is not None:
                index_of(self.sensors, fault.sensor)
        if simulation.positioning != "gazebo" and simulation.drift_m != Simulation().drift_m:
            raise ValueError(
                f"simulation.positioning = {simulation.positioning!r} has a drift of its own; "
                "remove simulation.drift_m"
            )
        return self
