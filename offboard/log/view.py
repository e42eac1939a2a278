"""The flight in Foxglove's standard schemas, for looking at. Replay needs none of it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from foxglove_schemas_protobuf.FrameTransform_pb2 import FrameTransform
from foxglove_schemas_protobuf.PointCloud_pb2 import PointCloud
from foxglove_schemas_protobuf.PoseInFrame_pb2 import PoseInFrame
from foxglove_schemas_protobuf.SceneUpdate_pb2 import SceneUpdate

from constraints.kernel import Array
from mapping.requests import Plan
from offboard.control.sight import Acuity
from offboard.log.format import POINTS, POSE, REFERENCE, SCENE, TRANSFORM, Message
from offboard.log.geometry import hit_voxels, polytope_edges
from offboard.messages import ControlStep, State
from offboard.settings import FlightSettings
from offboard.shield.uncertainty import Uncertainty

_FRAME = "mission"
_POSE_PERIOD_NS = 40_000_000
_SCENE_PERIOD_NS = 250_000_000
_LEVEL = {"w": 1.0}
_XYZ = [{"name": name, "offset": 4 * column, "type": "FLOAT32"} for column, name in enumerate("xyz")]


class View:
    """Turns steps and plans into (topic, message) pairs, at rates that suit the eye."""

    def __init__(self, settings: FlightSettings) -> None:
        margin = Uncertainty(settings).least
        self._ranges_m = [Acuity(settings, margin, of=sensor).mapped_m for sensor in settings.sensors]
        self._body_m = settings.vehicle.radius_m
        self._pose_ns = self._scene_ns = -math.inf
        self._points_ns = [-math.inf] * len(settings.sensors)
        self._attitude, self._route = _LEVEL, np.empty((0, 3))

    def of_step(self, time_ns: int, state: State | None, step: ControlStep) -> Iterator[tuple[str, Message]]:
        if time_ns - self._pose_ns < _POSE_PERIOD_NS or not np.isfinite(step.position).all():
            return
        self._pose_ns, stamp, position = time_ns, _stamp(time_ns), _point(step.position)
        if state is not None and np.isfinite(state.attitude).all():
            self._attitude = dict(zip("wxyz", state.attitude.tolist(), strict=True))
        yield POSE, _pose(stamp, position, self._attitude)
        yield REFERENCE, _pose(stamp, _point(step.reference), _LEVEL)
        frames: dict[str, Any] = {"parent_frame_id": _FRAME, "child_frame_id": "body", "timestamp": stamp}
        yield TRANSFORM, FrameTransform(translation=position, rotation=self._attitude, **frames)
        if time_ns - self._scene_ns >= _SCENE_PERIOD_NS and step.corridor is not None:
            self._scene_ns = time_ns
            edges = polytope_edges(step.corridor.faces, step.position).reshape(-1, 3)
            entities = [
                _lines(stamp, "route", "LINE_STRIP", self._route, {"r": 0.9, "g": 0.6, "a": 1.0}),
                _lines(stamp, "polytope", "LINE_LIST", edges, {"g": 0.6, "b": 0.45, "a": 1.0}),
            ]
            yield SCENE, SceneUpdate(entities=entities)

    def of_plan(self, time_ns: int, plan: Plan) -> Iterator[tuple[str, Message]]:
        self._route = (
            np.empty((0, 3)) if plan.route is None else np.vstack([plan.route[:-1:3], plan.route[-1:]])
        )
        for sensor, sighting in {seen.frame.sensor: seen for seen in plan.request.sightings}.items():
            if plan.sensors[sensor].defect is None and time_ns - self._points_ns[sensor] >= _SCENE_PERIOD_NS:
                self._points_ns[sensor] = time_ns
                yield POINTS, point_cloud(time_ns, hit_voxels(sighting, self._ranges_m[sensor], self._body_m))


def point_cloud(time_ns: int, points: Array) -> Message:
    fields: dict[str, Any] = {"timestamp": _stamp(time_ns), "pose": {"orientation": _LEVEL}, "fields": _XYZ}
    return PointCloud(frame_id=_FRAME, point_stride=12, data=points.astype("<f4").tobytes(), **fields)


def cloud_points(data: bytes) -> Array:
    """The points of a serialised `point_cloud`."""
    return np.frombuffer(PointCloud.FromString(data).data, "<f4").reshape(-1, 3).astype(np.float64)


def _pose(stamp: Any, position: Any, orientation: Any) -> Message:
    return PoseInFrame(
        timestamp=stamp, frame_id=_FRAME, pose={"position": position, "orientation": orientation}
    )


def _lines(stamp: Any, name: str, kind: str, points: Array, colour: dict[str, float]) -> Any:
    line = {"type": kind, "pose": {"orientation": _LEVEL}, "thickness": 0.03, "color": colour}
    line["points"] = [{"x": x, "y": y, "z": z} for x, y, z in points.round(3).tolist()]
    return {"timestamp": stamp, "frame_id": _FRAME, "id": name, "lines": [line]}


def _point(vector: Array) -> Any:
    return dict(zip("xyz", vector.tolist(), strict=True))


def _stamp(time_ns: int) -> Any:
    return {"seconds": time_ns // 10**9, "nanos": time_ns % 10**9}
