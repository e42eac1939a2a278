"""The parameter protocol as PX4 speaks it: an integer's bytes travel in the float field."""

import struct

from pymavlink.dialects.v20 import development as mavlink

from sitl.mavlink.telemetry import Message

INTEGER, FLOAT = struct.Struct("<i"), struct.Struct("<f")
TYPE_MISMATCH = 7
"""A MAV_PARAM_ERROR that pymavlink does not know yet."""


def answer_parameter_message(
    message: Message, parameters: dict[str, float], with_errors: bool
) -> list[Message]:
    """Serves PARAM_REQUEST_LIST, PARAM_REQUEST_READ and PARAM_SET, which changes `parameters`.

    Without errors, it stays silent about what it cannot do.
    """
    names = sorted(parameters)
    if message.get_type() == "PARAM_REQUEST_LIST":
        return [_value(parameters, names, name) for name in names]
    index = getattr(message, "param_index", -1)
    name = names[index] if 0 <= index < len(names) else message.param_id
    if name not in parameters:
        return [_error(message, mavlink.MAV_PARAM_ERROR_DOES_NOT_EXIST)] * with_errors
    if message.get_type() == "PARAM_SET":
        if message.param_type != _type_of(parameters[name]):
            return [_error(message, TYPE_MISMATCH)] * with_errors
        layout = INTEGER if isinstance(parameters[name], int) else FLOAT
        (parameters[name],) = layout.unpack(FLOAT.pack(message.param_value))
    return [_value(parameters, names, name)]


def _type_of(value: float) -> int:
    return int(mavlink.MAV_PARAM_TYPE_INT32 if isinstance(value, int) else mavlink.MAV_PARAM_TYPE_REAL32)


def _value(parameters: dict[str, float], names: list[str], name: str) -> Message:
    value = parameters[name]
    wire = FLOAT.unpack(INTEGER.pack(value))[0] if isinstance(value, int) else value
    return mavlink.MAVLink_param_value_message(
        name.encode(), wire, _type_of(value), len(names), names.index(name)
    )


def _error(message: Message, error: int) -> Message:
    sender = message.get_srcSystem(), message.get_srcComponent()
    return mavlink.MAVLink_param_error_message(*sender, message.param_id.encode(errors="replace"), -1, error)
