"""Some frames of the last few seconds, from which the map is made again once its faults are known."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from mapping.alignment.track import Track
from mapping.sensing.mount import Mount
from mapping.sensing.picture import Picture
from mapping.sensing.sighting import Sighting, pose_times_s, sighting_of

_STRIDE_S = 0.29
_KEPT_S = 5.0


class RecentFrames:
    def __init__(self, track: Track) -> None:
        self._track = track
        self._kept: deque[tuple[Sighting, Picture | None]] = deque()

    def add(self, sighting: Sighting, picture: Picture | None) -> None:
        if self._kept and _shape_of(self._kept[-1][1]) != _shape_of(picture):
            self.clear()
        if not self._kept or sighting.frame.time_s - self._kept[-1][0].frame.time_s > _STRIDE_S:
            self._kept.append((sighting, picture))

    def forget_before(self, time_s: float) -> None:
        while self._kept and self._kept[0][0].frame.time_s < time_s - _KEPT_S:
            self._kept.popleft()

    def clear(self) -> None:
        self._kept.clear()

    def placed_by(self, mount: Mount) -> Iterator[tuple[Sighting, Picture | None]]:
        """The oldest comes first."""
        for old, picture in self._kept:
            span_s = (0.0, 0.0) if old.sweep is None else (old.sweep.first_s, old.sweep.last_s)
            poses = self._track.at(pose_times_s(old.frame, span_s, mount))
            sighting = sighting_of(old.frame, span_s, mount, *poses)
            yield sighting, None if picture is None else replace(picture, sighting=sighting)


def _shape_of(picture: Picture | None) -> tuple[int, ...]:
    return () if picture is None else picture.nearest.shape
