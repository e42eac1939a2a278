"""Every setting that flight code reads, declared once with its unit and range."""

from typing import Literal

from pydantic import Field, model_validator
from typing_extensions import Self

from constraints.projection import Solver
from mapping.failsafe.path import Failsafe
from mapping.ground.sites import LOWEST_BUMP_M
from offboard.sensor_settings import Sensor, Sensors, listed
from offboard.table import Positive, Table, Vector

GRAVITY = 9.8
"""m/s². The thrust model absorbs the local difference."""
YAW_GAIN_PER_S = 2.8
"""PX4's default MC_YAW_P."""

_HARDEST_M_S2 = 15.0
_RUN_UP_S = 1.0

ControllerName = Literal[
    "safe-ogd", "safe-ogd-paper", "geometric", "rnmpc", "px4", "no-estimator", "no-learner", "no-projection",
    "safe-ogd-offset", "fixed-lead", "l1",
]  # fmt: skip


class VehicleProfile(Table):
    """What the controller believes about the vehicle. The defaults are PX4's x500."""

    version: Literal[1] = 1
    """The format's version."""
    mass_kg: Positive = 2.064
    """Take-off mass. The controller only uses it to convert gusts given in newtons."""
    hover_thrust: float = Field(0.728, gt=0.1, lt=0.95)
    """PX4's normalised thrust in hover."""
    thrust_slope: float = Field(1.61, ge=0.8, le=2.2)
    """Per cent of force gained for 1 % more thrust command, in hover: 1 if linear, 2 if quadratic."""
    thrust_lag_s: float = Field(0.03, ge=0.01, le=0.3)
    """Time from a thrust command to its force."""
    attitude_lag_s: float = Field(0.25, ge=0.08, le=0.6)
    """Time by which tilt trails its setpoint, delay included: about 1 / MC_ROLL_P."""
    attitude_delay_s: float = Field(0.07, ge=0.01, le=0.2)
    """The part of that lag before the tilt starts to move: the rate loop's response."""
    drag_per_s: float = Field(0.12, ge=0, le=1)
    """Rotor drag: m/s² for each m/s across the rotor plane."""
    radius_m: float = Field(0.39, gt=0, le=2)
    """Radius of a sphere round the body's centre that holds the whole vehicle, blades included."""
    leg_height_m: float = Field(0.227, ge=0, le=1)
    """Height of the body's centre when it stands on the ground."""
    rotor_radius_m: Positive | None = None
    """Of each rotor with its guard, for masking them in a sensor's view. By default 0.365 of `radius_m`."""
    rotor_height_m: float | None = None
    """Of the rotors above the body's centre, for the same. By default 0.154 of `radius_m`."""


class Envelope(Table):
    """The conditions under which the guarantee holds. The margin is derived from them."""

    gust: float = Field(5.0, ge=0)
    """Largest gust, m/s²."""
    gust_step: float = Field(5.0, ge=0)
    """Largest horizontal change of the gust within 1.5 s, m/s². Twice `gust` covers every reversal."""
    vertical_gust_step: float | None = Field(None, ge=0)
    """The same, vertically. By default the smaller of `gust` and `gust_step`."""
    residual: float = Field(0.15, ge=0)
    """W: the lasting error of the force estimate, m/s²."""
    state_error_m: float = Field(0.08, ge=0)
    """Largest drift of the position since an obstacle was seen. PX4's reported accuracy can raise it."""
    position_accuracy_m: Positive = 0.5
    """The envelope is broken while PX4 reports a position error above this, sideways or vertically."""
    latency_s: float = Field(0.02, ge=0, le=0.2)
    """Time from a measurement until the setpoint that answers it reaches PX4."""
    thinnest_obstacle_m: Positive | None = None
    """The thinnest thing that must not be touched. It flies slowly enough to resolve that in time."""
    lowest_bump_m: float = Field(LOWEST_BUMP_M, ge=LOWEST_BUMP_M, le=0.25)
    """The lowest thing that a landing must keep off. Raise it for rough ground, such as grass."""


class Limits(Table):
    """What the vehicle may do. With --connect, unset limits start lower."""

    speed: float = Field(3.5, gt=0, le=20)
    """Cruise speed, m/s."""
    climb_speed: float = Field(1.5, gt=0, le=5)
    """Vertical speed, m/s."""
    acceleration: float = Field(4.0, gt=0, le=_HARDEST_M_S2)
    """Acceleration of the reference, m/s². Unset, it reaches a higher `speed` in 1 s, if the vehicle can."""
    tilt_deg: float = Field(45.0, ge=10, le=55)
    """Largest tilt that the controller aims for."""
    box_min: Vector | None = None
    """Lower corner of the flight box, m. By default 25 m outside mission and fences, and at the ground."""
    box_max: Vector | None = None
    """Upper corner of the flight box, m. By default 25 m outside the same, and 3 m above the mission."""
    battery_fraction: float = Field(0.2, ge=0, le=1)
    """It lands when the battery falls below this."""
    slow_for_failsafe: bool = False
    """Fly so slowly that PX4 alone would stop in known free space, if the computer or its cable were lost."""

    @model_validator(mode="after")
    def _suit_the_speed(self) -> Self:
        if "acceleration" not in self.model_fields_set:
            # This way it still counts as unset, so that --connect lowers it.
            self.__dict__["acceleration"] = min(max(self.acceleration, self.speed / _RUN_UP_S), _HARDEST_M_S2)
        return self


class MapSettings(Table):
    """What may be assumed about space that the sensor has not seen."""

    unseen: Literal["blocked", "free"] = "blocked"
    """`free` is the paper's optimistic choice. With no sensor it states that the space is empty."""
    prior: str | None = None
    """Known obstacles, as SDF, a mesh, a point cloud or an OctoMap. With no sensor, it must be complete."""
    takeoff_height_m: float = Field(1.2, ge=0.8, le=500)
    """Height of the blind climb. For a lower first waypoint it is less, as far as the margin allows."""
    clear_radius_m: Positive | None = None
    """Radius of the column that you declare clear for take-off. By default, the least the sensor needs."""


class Control(Table):
    """The controller and its tuning. Unset gains follow from the controller and the vehicle profile."""

    controller: ControllerName = "safe-ogd"
    """As --controller."""
    solver: Solver = "daqp"
    """The projection's solver."""
    position_gain: Positive | None = None
    """kp, 1/s²."""
    velocity_gain: Positive | None = None
    """kv, 1/s."""
    learning_rate: float | None = Field(None, ge=0)
    """The learner's step size η: 0.003, or 0.03 for `safe-ogd-paper`. 0 keeps the starting policy."""
    estimator_filter_s: float = Field(0.04, ge=0.01, le=0.5)
    """Shortest time constant of the force estimate. It lengthens by itself on a frame that vibrates."""
    on_stop: Literal["land", "hold"] = "land"
    """After braking for Ctrl-C or a lasting fault: land, or have PX4 hold the vehicle if it can."""
    guardian_hover_s: Positive | None = None
    """Where gusts or a wandering estimate would take PX4 out of the corridor, the guardian hovers this long
    before it hands over. By default it waits until the battery is low, or 120 s in a simulator that safe-ogd
    has started."""


class Commands(Table):
    """Orders that come during the flight. `safe_ogd.connect`, --live and `ros2.goals` imply `wait`."""

    wait: bool = False
    """After its goal, or with none, it hovers and waits for orders instead of landing."""
    skip_goal: bool = False
    """With `wait`: it does not fly to the goal first. A plan's fences still count. `connect` sets this."""
    sticks: bool = False
    """The sticks of PX4's radio or gamepad steer it, under the barrier. This implies `wait`."""
    patience_s: Positive | None = None
    """It lands once it has waited for an order this long. By default it waits until the battery is low."""


class OnEarth(Table):
    """For a mission whose places are latitudes and longitudes, and so move with PX4's idea of the earth."""

    above_sea: tuple[bool, ...]
    """For each waypoint, whether its height does too."""
    heights_from_launch: bool
    """Wherever the vehicle takes off, the ground there has the height of `start`."""


class Mission(Table):
    """Where to fly, in the mission frame: ENU, with the vehicle standing at `start`."""

    waypoints: tuple[Vector, ...]
    """Only a flight that waits for orders may have none."""
    start: Vector = (0.0, 0.0, 0.0)
    px4_origin: Vector | None = None
    """Where PX4's local origin lies. Without it, wherever the vehicle stands is `start`."""
    hold_s: float = 0.0
    timeout_s: float = 120.0
    timeout_s_per_m: float = 0.0
    """A leg to a goal that is ordered in flight has this much time, if that is more."""
    fence: tuple[tuple[float, float], ...] = ()
    """Corners of a polygon to stay inside; empty for none."""
    keep_out: tuple[tuple[tuple[float, float], ...], ...] = ()
    """Polygons to stay out of."""
    room_m: tuple[float, float] = (25.0, 3.0)
    """How far the flight box reaches beside and above the mission, where the limits do not say."""
    on_earth: OnEarth | None = None

    @property
    def fences(self) -> tuple[tuple[tuple[float, float], ...], ...]:
        return self.fence, *self.keep_out

    def moved(self, east_m: float, north_m: float, up_m: float) -> Self:
        """With its waypoints and fences shifted. Only heights above the sea change."""
        above_sea = self.on_earth.above_sea if self.on_earth else [False] * len(self.waypoints)
        waypoints = tuple(
            (x + east_m, y + north_m, z + up_m if follows else z)
            for (x, y, z), follows in zip(self.waypoints, above_sea, strict=True)
        )
        fence, *keep_out = (tuple((x + east_m, y + north_m) for x, y in corners) for corners in self.fences)
        return self.model_copy(update={"waypoints": waypoints, "fence": fence, "keep_out": tuple(keep_out)})


class PositionLoop(Table):
    """The sideways gains of PX4's own position loop, with its defaults."""

    position_gain: Positive = 0.95
    """MPC_XY_P."""
    velocity_gain: Positive = 1.8
    """MPC_XY_VEL_P_ACC."""


class FlightSettings(Table):
    """All that the pilot is told before a flight."""

    mission: Mission
    vehicle: VehicleProfile = VehicleProfile()
    envelope: Envelope = Envelope()
    limits: Limits = Limits()
    sensor: Sensors = Sensor()
    map: MapSettings = MapSettings()
    control: Control = Control()
    commands: Commands = Commands()
    yaw_gain_per_s: Positive = YAW_GAIN_PER_S
    position_loop: PositionLoop = PositionLoop()
    failsafe: Failsafe = Failsafe()
    """These three are PX4's. A connected flight reads them from the vehicle."""

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        return listed(self.sensor)

    @property
    def has_sensor(self) -> bool:
        return self.sensors[0].source != "none"
