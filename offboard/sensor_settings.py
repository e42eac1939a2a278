"""The tables of the range sensors: one `[sensor]`, or any number of `[[sensor]]`."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator
from typing_extensions import Self

from mapping.sensing.models import SENSOR_MODELS, SensorModel, SensorModelName, lidar_model
from offboard.table import Table, Vector

SensorSource = Literal["simulator", "stream", "realsense", "ros2", "program", "none"]

_NARROWEST_CAMERA_DEG = 30
_WIDEST_CAMERA_DEG = 150
_FARTHEST_D435_M = 10
_USUAL_BEAMS = 16
WIDEST_BEAM_GAP_DEG = 4.0
_NARROWEST_LIDAR_DEG = 20.0
_MOST_SENSORS = 8


class Sensor(Table):
    """A range sensor. The defaults are a wide, ideal depth camera."""

    name: str | None = Field(None, pattern=r"^[A-Za-z][\w-]*$")
    """What messages and faults call it, if there are several. By default its number in the list, from 1."""
    model: SensorModelName = "ideal"
    """Sets the defaults of the view and the range, and what "no return" means, simulated or real."""
    source: SensorSource = "simulator"
    """Where frames come from. `simulator` needs --sim, and `program` is your own, with `safe_ogd.connect`."""
    port: int = Field(14650, ge=1, le=65535)
    """The loopback TCP port on which `stream` listens. Give each driver its own."""
    serial: str | None = None
    """For `realsense`: the camera's serial number. It is needed if several are plugged in."""
    topic: str | None = None
    """For `ros2`: the topic of a depth Image, a PointCloud2, a LaserScan or Livox's CustomMsg."""
    info_topic: str | None = None
    """For `ros2`: the topic of the image's CameraInfo. By default `camera_info`, beside the image."""
    axes: Literal["auto", "optical", "flu", "backward"] = "auto"
    """For `ros2`: a cloud's axes. `optical` has z forward, `backward` −x. `auto` goes by frame_id and TF."""
    stamps: Literal["header", "arrival"] = "header"
    """For `ros2`: when a frame counts as captured. `arrival` is for a driver with a clock of its own."""
    deskewed: bool = False
    """The vehicle's motion has been taken out of its clouds already, so all points hold at the stamp."""
    position: Vector = (0.12, 0.0, 0.02)
    """Where it is mounted, m, FLU from the body's centre. Unset, it and `rotation_deg` may come from TF."""
    rotation_deg: Vector = (0.0, 0.0, 0.0)
    """Its roll, pitch and yaw on the body. A positive pitch looks down. A simulated `mid360` has 22.5."""
    clock_offset_s: float = Field(0.0, ge=-1, le=1)
    """Added to each frame's time stamp. For a RealSense that stamps on arrival, 0 becomes −0.06."""
    range_m: float = Field(8.0, ge=2, le=30)
    """Readings beyond this only clear space. Lidars have 30. Past 9 m, it maps what the speed needs."""
    horizontal_fov_deg: float = Field(105.0, ge=30, le=360)
    """Width of the view. A camera's is at most 150."""
    vertical_fov_deg: float = Field(85.0, gt=0, le=180)
    """Height of the view. A camera's is 30 to 150, and a lidar's follows from its elevations."""
    elevation_deg: tuple[Annotated[float, Field(ge=-90, le=90)], ...] | None = None
    """For `lidar`: its lowest and its highest beam. Or every beam, if they are unevenly spread."""
    beams: int | None = Field(None, ge=2, le=512)
    """For `lidar`: how many beams are spread evenly between two elevations. By default 16."""
    column_m: float = Field(0.0, ge=0, le=3)
    """For planar lidars: each ray stands for a column this far up and down. Obstacles must be upright."""
    mask_rotors: bool = False
    """The rotors, their guards or ducts block its view. By default they are masked once frames show that."""

    @model_validator(mode="before")
    @classmethod
    def _take_the_models_defaults(cls, table: Any) -> Any:
        name = str(table.get("model")) if isinstance(table, dict) else ""
        if name == "lidar":
            view = {"vertical_fov_deg": _span_deg(table.get("elevation_deg"))}
            return {"horizontal_fov_deg": 360.0, "range_m": 30.0} | view | table
        if (model := SENSOR_MODELS.get(name)) is None:
            return table
        defaults = {key: getattr(model, key) for key in ("horizontal_fov_deg", "vertical_fov_deg", "range_m")}
        if table.get("source", "simulator") == "simulator":
            defaults["rotation_deg"] = 0.0, model.middle_deg, 0.0
        return defaults | table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.source == "ros2" and not self.topic:
            raise ValueError('source = "ros2" needs a topic; add topic = "/camera/depth/image_rect_raw"')
        if self.model == "lidar":
            self._check_beams()
        elif self.elevation_deg is not None or self.beams is not None:
            raise ValueError('elevation_deg and beams describe a lidar; set model = "lidar", or remove them')
        if (model := self.traits) is not None and self.column_m:
            raise ValueError(f"column_m is for planar lidars, and {self.model} sees in 3D; remove it")
        if model is None or not model.scans:
            self._check_camera()
        elif self.source == "realsense":
            raise ValueError(f'a RealSense is no {self.model}; set model = "d435", or source = "stream"')
        elif (self.horizontal_fov_deg, self.vertical_fov_deg) != (
            model.horizontal_fov_deg,
            model.vertical_fov_deg,
        ):
            if self.model == "lidar":
                raise ValueError("a lidar's vertical_fov_deg follows from its elevation_deg; remove it")
            raise ValueError(
                f"the view of {self.model} is fixed; remove horizontal_fov_deg and vertical_fov_deg, or set "
                'model = "lidar"'
            )
        return self

    def _check_camera(self) -> None:
        if self.model == "d435" and self.range_m > _FARTHEST_D435_M:
            raise ValueError(
                f"range_m cannot be {self.range_m:g}: a d435 measures at most {_FARTHEST_D435_M} m; lower it"
            )
        if self.horizontal_fov_deg > _WIDEST_CAMERA_DEG:
            raise ValueError(
                f"horizontal_fov_deg cannot be {self.horizontal_fov_deg:g}: a camera sees at most "
                f'{_WIDEST_CAMERA_DEG}°; lower it, or set model = "lidar", or model = "mid360"'
            )
        if not _NARROWEST_CAMERA_DEG <= self.vertical_fov_deg <= _WIDEST_CAMERA_DEG:
            raise ValueError(
                f"vertical_fov_deg cannot be {self.vertical_fov_deg:g}; give a camera "
                f"{_NARROWEST_CAMERA_DEG} to {_WIDEST_CAMERA_DEG}°"
            )

    def _check_beams(self) -> None:
        elevations = self.elevation_deg or ()
        if len(set(elevations)) < 2:
            raise ValueError(
                'model = "lidar" needs its lowest and its highest beam; add, as for a VLP-16, '
                "elevation_deg = [-15, 15]"
            )
        if len(elevations) > 2 and self.beams is not None:
            raise ValueError("elevation_deg lists every beam already; remove beams")
        if (span_deg := _span_deg(elevations)) < _NARROWEST_LIDAR_DEG:
            raise ValueError(
                f"elevation_deg spans {span_deg:g}°, too little to see over and under the vehicle; give "
                'degrees, or for a planar lidar set model = "ideal" and column_m = 1.2'
            )
        gap_deg = max(high - low for low, high in itertools.pairwise(self._beams_deg))
        if gap_deg > WIDEST_BEAM_GAP_DEG:
            raise ValueError(
                f"its {len(self._beams_deg)} beams lie up to {gap_deg:.1f}° apart, and at most "
                f"{WIDEST_BEAM_GAP_DEG:g}° will do; set beams to their number, or leave the outer ones out "
                "of elevation_deg"
            )

    @property
    def _beams_deg(self) -> tuple[float, ...]:
        elevations = sorted(self.elevation_deg or ())
        if len(elevations) > 2:
            return tuple(elevations)
        (low, high), gaps = elevations, (self.beams or _USUAL_BEAMS) - 1
        return (*(low + (high - low) * beam / gaps for beam in range(gaps)), high)

    @property
    def traits(self) -> SensorModel | None:
        """None for the ideal sensor, whose readings mean just what they say."""
        if self.model == "lidar":
            return lidar_model(self._beams_deg, self.horizontal_fov_deg)
        return SENSOR_MODELS.get(self.model)

    @property
    def scans(self) -> bool:
        """It is a lidar that sees in three dimensions."""
        return self.traits is not None and self.traits.scans


def _span_deg(elevations: Any) -> float:
    """Anything but a list of angles is left for validation to refuse."""
    try:
        return min(float(max(elevations) - min(elevations)), 180.0) or 1.0
    except (TypeError, ValueError):
        return 1.0


def _one_or_several(tables: Any) -> Sensor | tuple[Sensor, ...]:
    """Pydantic's own choice between the two would report each mistake twice."""
    if not isinstance(tables, list | tuple):
        return Sensor.model_validate(tables)
    sensors = TypeAdapter(tuple[Sensor, ...]).validate_python(tables)
    if not 0 < len(sensors) <= _MOST_SENSORS:
        raise ValueError(f'give 1 to {_MOST_SENSORS} sensors, or one with source = "none"')
    if len(sensors) == 1:
        return sensors[0]
    if any(sensor.source == "none" for sensor in sensors):
        raise ValueError('source = "none" says that there is no sensor at all; remove that table')
    if len(set(names := names_of(sensors))) < len(names):
        raise ValueError(f"two sensors are named {max(names, key=names.count)!r}; rename one")
    serials = [sensor.serial for sensor in sensors if sensor.source == "realsense"]
    if len(serials) > 1 and (None in serials or len(set(serials)) < len(serials)):
        raise ValueError("two RealSense cameras cannot be told apart; give each its own serial")
    return sensors


Sensors = Annotated[Sensor | tuple[Sensor, ...], BeforeValidator(_one_or_several)]


def listed(sensors: Sensor | Sequence[Sensor]) -> tuple[Sensor, ...]:
    return (sensors,) if isinstance(sensors, Sensor) else tuple(sensors)


def as_tables(sensors: Sequence[Sensor]) -> Sensor | tuple[Sensor, ...]:
    """The value of the key `sensor`. A single one stands alone, as files of earlier releases have it."""
    return sensors[0] if len(sensors) == 1 else tuple(sensors)


def names_of(sensors: Sequence[Sensor]) -> list[str]:
    return [sensor.name or str(number) for number, sensor in enumerate(sensors, 1)]


def title_of(sensors: Sequence[Sensor], index: int) -> str:
    """What a message calls one of them: `the sensor`, or `sensor down`."""
    return "the sensor" if len(sensors) == 1 else f"sensor {names_of(sensors)[index]}"


def index_of(sensors: Sequence[Sensor], name: str | int) -> int:
    """By its name, or by its number from 1. Raises ValueError."""
    names = names_of(sensors)
    for index, own in enumerate(names):
        if str(name).lower() in (own.lower(), str(index + 1)):
            return index
    raise ValueError(f"there is no sensor {name!r}; use one of {', '.join(names)}")
