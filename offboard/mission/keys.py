"""The keys of a scenario that a real flight needs too. They say nothing of the world or the weather."""

from collections.abc import Sequence
from typing import Literal

import tomli_w
from pydantic import Field, model_validator
from typing_extensions import Self

from offboard.ros2.settings import Ros2
from offboard.sensor_settings import Sensor, Sensors, SensorSource, as_tables, listed
from offboard.settings import Commands, Control, Envelope, Limits, MapSettings, VehicleProfile
from offboard.table import Positive, Table, Vector


class FlightKeys(Table):
    version: Literal[1] = 1
    """The format's version."""
    goal: Vector | None = None
    """Where to fly, m, ENU. Give one of goal, waypoints and plan."""
    waypoints: tuple[Vector, ...] | None = Field(None, min_length=1)
    """Points to fly through in order."""
    plan: str | None = None
    """A QGroundControl .plan file or Mission Planner's text mission, relative to this file."""
    start: Vector = (0.0, 0.0, 0.0)
    """Where the vehicle stands before take-off."""
    frame: Literal["start", "px4"] = "start"
    """With --connect: `start` puts the start wherever the vehicle stands. `px4` uses PX4's local frame."""
    px4_origin: Vector | None = None
    """With `frame = "px4"`: where PX4's local origin lies among these positions. By default at zero."""
    hold_s: float = Field(0.0, ge=0)
    """How long to hover at the goal before landing."""
    timeout_s: Positive | None = None
    """It gives up and lands this long after take-off. By default 120 s, or longer for a long mission."""
    vehicle: VehicleProfile = VehicleProfile()
    """A table, a bundled name, or a profile written by `safe-ogd calibrate`."""
    envelope: Envelope = Envelope()
    limits: Limits = Limits()
    sensor: Sensors = Sensor()
    """One `[sensor]` table, or several as `[[sensor]]`."""
    map: MapSettings = MapSettings()
    control: Control = Control()
    commands: Commands = Commands()
    ros2: Ros2 = Ros2()

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = sum(destination is not None for destination in (self.goal, self.waypoints, self.plan))
        if given > 1 or not (given or self.takes_orders):
            raise ValueError("give exactly one of goal = [x, y, z], waypoints = [[x, y, z], ...] and plan")
        if self.px4_origin is not None and self.frame != "px4":
            raise ValueError('px4_origin only counts in PX4\'s frame; set frame = "px4", or remove it')
        return self

    @property
    def takes_orders(self) -> bool:
        return self.commands.wait or self.commands.sticks or self.ros2.goals

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        return listed(self.sensor)

    @property
    def has_sensor(self) -> bool:
        return self.sensors[0].source != "none"

    def with_sensors(self, sensors: Sequence[Sensor]) -> Self:
        return self.model_copy(update={"sensor": as_tables(sensors)})

    def with_sensor_source(self, source: SensorSource) -> Self:
        sensors = self.sensors[:1] if source == "none" else self.sensors
        return self.with_sensors([sensor.model_copy(update={"source": source}) for sensor in sensors])

    def to_toml(self) -> str:
        """A file that loads as the same keys, whatever the defaults of a later release."""
        return tomli_w.dumps(self.model_dump(mode="json", exclude_none=True))
