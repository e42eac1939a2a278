"""The flight log's own messages. They are protobuf, which keeps every bit of a double, NaN included."""

from dataclasses import asdict, astuple
from typing import Any, get_args

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from constraints.kernel import Array
from constraints.polytope import Polytope
from mapping.corridor import Corridor
from mapping.frames import DepthImage, Frame, Pinhole, PointCloud
from mapping.requests import Plan
from offboard.causes import Cause, causes_named, names_of
from offboard.commands.orders import Order
from offboard.control.learning.experience import Learned
from offboard.messages import (
    AttitudeSetpoint,
    ControlStep,
    Estimate,
    Phase,
    PositionSetpoint,
    Setpoint,
    State,
    Status,
)
from offboard.pilot.briefing import GuardianStep
from offboard.pilot.stages import Outcome
from offboard.sensors.millimetres import NOT_WHOLE, exact_millimetres, metres_of

VERSION = 4
"""In version 1 no frame has `millimetres`. Up to 2, steps have no causes and no estimate, polytopes are bare,
and there is no guardian. Up to 3, there is one sensor, and its frames are placed as declared."""
FLIGHT_LOG, GUARDIAN_LOG = "flight.mcap", "guardian.mcap"
"""The guardian writes the second, in the same format, once it keeps the vehicle for good."""
FLIGHT, SHADOW = "flight", "shadow"
"""The kinds of log. In the second, somebody else flew."""
HEADER = "safe-ogd"
"""The name of the metadata record that holds the format's version, the settings and the writer."""
FIRST_WRITER = "0.1.0"
"""The only release whose logs do not name their writer."""

PRIOR, DROPPED = "/log/prior", "/log/dropped"
STEP, TIMING, POLYTOPE = "/pilot/step", "/pilot/timing", "/pilot/polytope"
FRAME, JOB, PLAN = "/pilot/frame", "/pilot/job", "/pilot/plan"
STOP, EMERGENCY_STOP = "/pilot/stop", "/pilot/emergency_stop"
GUARDIAN_LOST = "/pilot/guardian_lost"
ORDER, LEARNING = "/pilot/order", "/pilot/learning"
VIEW = "/view/"
POSE, REFERENCE, TRANSFORM = VIEW + "pose", VIEW + "reference", VIEW + "transform"
SCENE, POINTS, PRIOR_POINTS = VIEW + "scene", VIEW + "points", VIEW + "prior"

Message = Any
"""A protobuf message. The classes are made at run time."""

# A field's number is its place in the list: only ever append.
_FIELDS = {
    "State": "double time_s, doubles position, doubles velocity, doubles attitude, doubles body_rates,"
    "doubles specific_force, int64 reset_counter, double horizontal_accuracy_m, double vertical_accuracy_m,"
    "doubles origin_moved_m",
    "Status": "bool armed, bool offboard, bool landed, bool estimate_valid, double battery_fraction,"
    "double thrust",
    "AttitudeSetpoint": "doubles attitude, double thrust",
    "PositionSetpoint": "doubles position, doubles velocity, doubles acceleration, double yaw_rad",
    "Step": "double now_s, State state, Status status, double time_s, string phase,"
    "AttitudeSetpoint attitude_setpoint, PositionSetpoint position_setpoint, doubles position,"
    "doubles reference, doubles gust_estimate, double barrier_m, bool certified, bool has_polytope,"
    "bool counted, string causes, Estimate estimate, bool by_guardian, string events, string ends_as",
    "Estimate": "State state, double measured_s, doubles offset, double dt_s, doubles gust,"
    "double hover_thrust, double thrust_scale, double commanded_m_s2, double delivered_m_s2,"
    "double vibration_m_s2, doubles filters_s, double yaw_integral_rad_s, doubles input",
    "Margin": "double body_m, double gust_m, double vertical_gust_m, double standoff_m, double state_error_m,"
    "double accuracy_m",
    "Timing": "double step_s",
    "Polytope": "doubles normals, doubles offsets, Margin margin, double made_s, double expires_s,"
    "double ground_m, bool assumed",
    "Frame": "double time_s, doubles pinhole, int64 rows, int64 columns, string dtype, bytes planes,"
    "bytes delays, bytes millimetres, int64 sensor",
    "Plan": "bool failed, double asked_s, string task, doubles target, string sensor_defect,"
    "double newest_frame_s, Polytope free_space, doubles route, doubles gaze, string obstruction,"
    "doubles landing_site, bool failsafe_is_clear, string sensor_defects, doubles newest_frames_s,"
    "doubles rotations_deg, doubles clock_offsets_s",
    "Prior": "bytes points",
    "Dropped": "int64 records",
    "Call": "",
    "Order": "string kind, doubles goal, doubles velocity, double yaw_rad, int64 ticket, double forward,"
    "double left, double up, double turn, bool interrupted",
    "Learning": "double learned_s, double lead_s, double vertical_lead_s, double starting_lead_s,"
    "double gust_gain, double reference_lead_s, double loss, double regret, double error_m,"
    "double best_fixed_error_m, double starting_error_m, double no_policy_error_m, doubles gains",
}
_ORDERS = {kind.__name__: kind for kind in get_args(Order)}


def _message_classes() -> dict[str, Any]:
    field = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="safe_ogd.proto", package="safe_ogd", syntax="proto2")
    for name, fields in _FIELDS.items():
        message = file.message_type.add(name=name)
        for number, declaration in enumerate(filter(None, fields.split(",")), 1):
            kind, field_name = declaration.split()
            added = message.field.add(name=field_name, number=number, label=field.LABEL_OPTIONAL)
            if kind == "doubles":
                added.type, added.label, added.options.packed = field.TYPE_DOUBLE, field.LABEL_REPEATED, True
            elif kind in _FIELDS:
                added.type, added.type_name = field.TYPE_MESSAGE, f".safe_ogd.{kind}"
            else:
                added.type = getattr(field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return {
        name: message_factory.GetMessageClass(pool.FindMessageTypeByName(f"safe_ogd.{name}"))
        for name in _FIELDS
    }


_CLASSES = _message_classes()
MESSAGE_OF = {
    PRIOR: _CLASSES["Prior"],
    DROPPED: _CLASSES["Dropped"],
    STEP: _CLASSES["Step"],
    TIMING: _CLASSES["Timing"],
    POLYTOPE: _CLASSES["Polytope"],
    FRAME: _CLASSES["Frame"],
    JOB: _CLASSES["Call"],
    PLAN: _CLASSES["Plan"],
    ORDER: _CLASSES["Order"],
    LEARNING: _CLASSES["Learning"],
    STOP: _CLASSES["Call"],
    GUARDIAN_LOST: _CLASSES["Call"],
    EMERGENCY_STOP: _CLASSES["Call"],
}


def encode_step(state: State | None, status: Status, now_s: float, step: ControlStep) -> Message:
    setpoint = step.setpoint
    return MESSAGE_OF[STEP](
        now_s=now_s,
        state=None if state is None else _plain(state),
        status=_plain(status),
        time_s=step.time_s,
        phase=step.phase.value,
        attitude_setpoint=_plain(setpoint) if isinstance(setpoint, AttitudeSetpoint) else None,
        position_setpoint=_plain(setpoint) if isinstance(setpoint, PositionSetpoint) else None,
        position=step.position.tolist(),
        reference=step.reference.tolist(),
        gust_estimate=step.gust_estimate.tolist(),
        barrier_m=step.barrier_m,
        certified=step.certified,
        has_polytope=step.corridor is not None,
        counted=step.counted,
        causes=" ".join(names_of(step.causes)),
        estimate=None if step.estimate is None else _plain_estimate(step.estimate),
        by_guardian=step.by_guardian,
    )


def encode_guardian_step(flown: GuardianStep) -> Message:
    message = encode_step(flown.state, flown.status, flown.now_s, flown.step)
    message.MergeFrom(MESSAGE_OF[STEP](events="\n".join(flown.events), ends_as=flown.ends_as))
    return message


def decode_guardian_step(message: Message) -> GuardianStep:
    ends_as = Outcome(message.ends_as) if message.ends_as else None
    return GuardianStep(*decode_step(message, None), tuple(message.events.splitlines()), ends_as)


def decode_step(
    message: Message, corridor: Corridor | None
) -> tuple[State | None, Status, float, ControlStep]:
    """`corridor` is the last one logged."""
    setpoint: Setpoint | None = None
    if message.HasField("attitude_setpoint"):
        setpoint = AttitudeSetpoint(**_arrays(message.attitude_setpoint))
    elif message.HasField("position_setpoint"):
        setpoint = PositionSetpoint(**_arrays(message.position_setpoint))
    step = ControlStep(
        time_s=message.time_s,
        phase=Phase(message.phase),
        setpoint=setpoint,
        position=_array(message.position),
        reference=_array(message.reference),
        gust_estimate=_array(message.gust_estimate),
        barrier_m=message.barrier_m,
        causes=causes_of(message),
        corridor=corridor if message.has_polytope else None,
        counted=is_counted(message),
        by_guardian=message.by_guardian,
    )
    state = State(**_arrays(message.state)) if message.HasField("state") else None
    return state, Status(**_arrays(message.status)), message.now_s, step


def causes_of(step: Message) -> Cause:
    if step.HasField("causes"):
        return causes_named(step.causes.split())
    return Cause.NONE if step.certified else Cause.NOT_RECORDED


def is_counted(step: Message) -> bool:
    """safe-ogd 0.1 had no such field, and counted the steps that had both a polytope and a setpoint."""
    if step.HasField("counted"):
        return bool(step.counted)
    return bool(step.has_polytope and step.phase != Phase.RELEASED)


def encode_corridor(corridor: Corridor) -> Message:
    return MESSAGE_OF[POLYTOPE](
        normals=corridor.faces.normals.ravel().tolist(),
        offsets=corridor.faces.offsets.tolist(),
        margin=asdict(corridor.margin),
        made_s=corridor.made_s,
        expires_s=corridor.expires_s,
        ground_m=corridor.ground_m,
        assumed=corridor.assumed,
    )


def decode_polytope(message: Message) -> Polytope:
    return Polytope(_array(message.normals).reshape(-1, 3), _array(message.offsets))


def encode_frame(frame: Frame) -> Message:
    """It loses nothing: each pixel that is no whole number of millimetres has its float in `planes`."""
    values = frame.depth_m if isinstance(frame, DepthImage) else frame.points_m
    delays_s = frame.delays_s if isinstance(frame, PointCloud) else None
    floats, millimetres = values, None
    if isinstance(frame, DepthImage) and values.dtype == np.float32:
        millimetres = exact_millimetres(values).astype("<u2", copy=False)
        floats = values[millimetres == NOT_WHOLE]
    # All first bytes, then all second bytes, and so on: floats compress better that way.
    planes = np.ascontiguousarray(floats).reshape(-1).view(np.uint8).reshape(-1, floats.itemsize).T
    return MESSAGE_OF[FRAME](
        time_s=frame.time_s,
        pinhole=astuple(frame.pinhole) if isinstance(frame, DepthImage) else (),
        rows=values.shape[0],
        columns=values.shape[1],
        dtype=values.dtype.str,
        planes=planes.tobytes(),
        delays=None if delays_s is None else delays_s.astype("<f4").tobytes(),
        millimetres=None if millimetres is None else millimetres.tobytes(),
        sensor=frame.sensor or None,
    )


def decode_frame(message: Message) -> Frame:
    dtype = np.dtype(message.dtype)
    planes = np.frombuffer(message.planes, np.uint8).reshape(dtype.itemsize, -1)
    values = floats = planes.T.copy().reshape(-1).view(dtype)
    if message.HasField("millimetres"):
        millimetres = np.frombuffer(message.millimetres, "<u2")
        values = metres_of(millimetres)
        values[millimetres == NOT_WHOLE] = floats
    values = values.reshape(message.rows, message.columns)
    if message.pinhole:
        return DepthImage(message.time_s, values, Pinhole(*message.pinhole), message.sensor)
    delays_s = np.frombuffer(message.delays, "<f4").copy() if message.HasField("delays") else None
    return PointCloud(message.time_s, values, delays_s, message.sensor)


def encode_plan(plan: Plan | None) -> Message:
    if plan is None:
        return MESSAGE_OF[PLAN](failed=True)
    site = None if plan.site is None else plan.site.point
    arrays = {"route": plan.route, "gaze": plan.gaze, "landing_site": site}
    return MESSAGE_OF[PLAN](
        asked_s=plan.request.time_s,
        task=plan.request.task.value,
        target=plan.request.target.tolist(),
        sensor_defect=plan.sensors[0].defect,
        newest_frame_s=plan.sensors[0].newest_frame_s,
        sensor_defects="\n".join(report.defect or "" for report in plan.sensors),
        newest_frames_s=[report.newest_frame_s for report in plan.sensors],
        rotations_deg=[angle for mount in plan.request.mounts for angle in mount.rotation_deg],
        clock_offsets_s=[mount.clock_offset_s for mount in plan.request.mounts],
        failsafe_is_clear=plan.failsafe_is_clear,
        free_space=None if plan.corridor is None else encode_corridor(plan.corridor),
        obstruction=None if plan.obstruction is None else plan.obstruction.value,
        **{name: values.ravel().tolist() for name, values in arrays.items() if values is not None},
    )


def encode_order(order: Order) -> Message:
    return MESSAGE_OF[ORDER](kind=type(order).__name__, **_plain(order))


def decode_order(message: Message) -> Order:
    given = {f.name: v if isinstance(v, float | int | str) else tuple(v) for f, v in message.ListFields()}
    order: Order = _ORDERS[given.pop("kind")](**given)
    return order


def encode_learning(learned: Learned) -> Message:
    return MESSAGE_OF[LEARNING](**asdict(learned))


def decode_learning(message: Message) -> Learned:
    values = {field.name: getattr(message, field.name) for field in message.DESCRIPTOR.fields}
    values["gains"] = list(message.gains)
    return Learned(**values)


def encode_prior(points: Array) -> Message:
    return MESSAGE_OF[PRIOR](points=np.asarray(points, "<f8").tobytes())


def decode_prior(message: Message) -> Array:
    return np.frombuffer(message.points, "<f8").reshape(-1, 3).copy()


def _plain(signal: State | Status | Setpoint | Order) -> dict[str, Any]:
    values = ((name, getattr(signal, name)) for name in signal.__dataclass_fields__)
    return {name: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for name, v in values}


def _plain_estimate(estimate: Estimate) -> dict[str, Any]:
    values = {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in estimate._asdict().items()}
    return values | {"state": _plain(estimate.state)}


def _arrays(message: Message) -> dict[str, Any]:
    return {f.name: v if isinstance(v, float | int) else _array(v) for f, v in message.ListFields()}


def _array(values: Any) -> Array:
    return np.array(values[:], np.float64)
