"""A gust as users write it in a scenario."""

import math
from typing import Literal

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import Self

from offboard.table import Positive, Table, Vector

GustKind = Literal["step", "pulse", "one_minus_cosine", "sinusoid", "dryden", "series", "adversary"]
Range = tuple[float, float]

_KEYS_OF_KIND: dict[GustKind, set[str]] = {
    "step": set(),
    "pulse": {"duration_s", "period_s"},
    "one_minus_cosine": {"duration_s", "period_s"},
    "sinusoid": {"period_s", "phase_deg"},
    "dryden": {"mean_share", "deviation_share", "air_speed", "height_m"},
    "series": {"file", "columns", "rate_hz", "start_s", "duration_s", "scale", "rotor_drag", "drag_area_m2"},
    "adversary": {"lead_s"},
}


class Gust(Table):
    """A force on the vehicle. Whatever its kind, it never exceeds the norm of its vector."""

    kind: GustKind = "step"
    """How it varies in time."""
    acceleration: Vector | None = None
    """Its direction and largest size, m/s², ENU. Give this or `force`."""
    force: Vector | None = None
    """The same in newtons."""
    x: Range | None = None
    """It acts only while the vehicle's x is in this range, m."""
    y: Range | None = None
    """The same for y."""
    z: Range | None = None
    """The same for z."""
    t: Range | None = None
    """It acts only in this time, counted from the end of take-off. Its own clock starts with the range."""
    duration_s: Positive | None = None
    """Length of a `pulse` (1 s) or a `one_minus_cosine` (2 s), or of the part of a `series` to play (all)."""
    period_s: Positive | None = None
    """Period of a `sinusoid` (2 s), or how often a `pulse` or `one_minus_cosine` comes (only once)."""
    phase_deg: float = 0.0
    """`sinusoid`: its phase at the start."""
    mean_share: float = Field(0.5, ge=0, le=1)
    """`dryden`: the steady part, as a share of the vector."""
    deviation_share: float = Field(0.25, gt=0, le=1)
    """`dryden`: the standard deviation along and across the wind, as a share of the vector's norm."""
    air_speed: float = Field(10.0, ge=0.5, le=50)
    """`dryden`: the speed at which eddies pass the vehicle, m/s."""
    height_m: float = Field(3.0, ge=1, le=300)
    """`dryden`: the height that sets the eddies' size and the vertical share."""
    file: str | None = None
    """`series`: a CSV or TOA5 table of air speed, relative to this file."""
    columns: tuple[str, ...] | None = Field(None, min_length=1, max_length=3)
    """`series`: the columns of x, y and z. By default Ux, Uy, Uz or u, v, w or the like."""
    rate_hz: Positive | None = None
    """`series`: rows a second. By default the time column says."""
    start_s: float | None = Field(None, ge=0)
    """`series`: where in the record to begin. By default the seed chooses where `duration_s` fits."""
    scale: Positive | None = None
    """`series`: factor on the air speed. By default, that at which the strongest gust reaches the vector."""
    rotor_drag: float = Field(0.25, ge=0)
    """`series`: N for each m/s of air speed."""
    drag_area_m2: float = Field(0.04, ge=0)
    """`series`: drag coefficient times area, for the part of the force that grows with speed squared."""
    lead_s: float = Field(0.45, ge=0, le=1.2)
    """`adversary`: about how long before the closest approach it reverses."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.acceleration is None) == (self.force is None):
            raise ValueError("give either acceleration = [x, y, z] in m/s² or force = [x, y, z] in N")
        for name in "xyzt":
            if (span := getattr(self, name)) and span[0] >= span[1]:
                raise ValueError(f"{name} = {list(span)} is an empty range; write the lower end first")
        if self.t and self.t[1] <= 0:
            raise ValueError("t ends before the end of take-off, from which it counts; use later times")
        for name, field in Gust.model_fields.items():
            kinds = [kind for kind, keys in _KEYS_OF_KIND.items() if name in keys]
            if kinds and self.kind not in kinds and getattr(self, name) != field.default:
                raise ValueError(f"a {self.kind} gust has no {name}; set kind to {' or '.join(kinds)}")
        if self.kind == "series" and self.file is None:
            raise ValueError('a series gust needs file = "its table of air speeds"')
        if self.kind == "series" and self.rotor_drag == self.drag_area_m2 == 0:
            raise ValueError("with no drag the wind has no force; raise rotor_drag or drag_area_m2")
        if self.kind != "sinusoid" and self.period_s and self.period_s < burst_s(self):
            raise ValueError(f"period_s is shorter than the gust's {burst_s(self):g} s; lower duration_s")
        return self

    def vector(self, mass_kg: float) -> Vector:
        """Its direction and bound in m/s², whichever way it was given."""
        if self.force is not None:
            return self.force[0] / mass_kg, self.force[1] / mass_kg, self.force[2] / mass_kg
        assert self.acceleration is not None
        return self.acceleration

    def size(self, mass_kg: float) -> float:
        """Its bound, m/s²."""
        return math.hypot(*self.vector(mass_kg))

    def scaled_to(self, size: float, mass_kg: float) -> "Gust":
        """The same gust with a bound of `size` m/s². A series is scaled anew to reach it."""
        vector = tuple((size * wind_axes(self.vector(mass_kg))[0]).tolist())
        return self.model_copy(update={"acceleration": vector, "force": None, "scale": None})


def burst_s(gust: Gust) -> float:
    """How long one `pulse` or `one_minus_cosine` lasts."""
    return gust.duration_s or (1.0 if gust.kind == "pulse" else 2.0)


def wind_axes(vector: Vector) -> np.ndarray:
    """Rows of unit vectors: along `vector` (east if it is zero), level across it, and the third."""
    size = math.hypot(*vector)
    along = np.array(vector) / size if size else np.array([1.0, 0.0, 0.0])
    heading = math.atan2(along[1], along[0])
    across = np.array([-math.sin(heading), math.cos(heading), 0.0])
    return np.array([along, across, np.cross(along, across)])
