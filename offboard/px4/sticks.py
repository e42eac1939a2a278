"""The sticks of a radio or a gamepad, as PX4 reports them."""

from offboard.commands.desk import Desk
from offboard.commands.orders import Sticks
from offboard.px4.link import Link
from offboard.px4.rates import STREAMS
from offboard.px4.telemetry import Fields
from offboard.px4.versions import Release

_RATE_HZ = 25.0
_FULL = 1000
_SPARE = 1.05
"""Beyond this an axis has no value: MAVLink sends 32767 for one that is absent."""


def sticks_of(fields: Fields, release: Release) -> Sticks:
    """From MANUAL_CONTROL, whose y and r point to the right."""
    axes = fields["x"] / _FULL, -fields["y"] / _FULL, release.throttle_of(fields["z"]), -fields["r"] / _FULL
    return Sticks(*(axis if abs(axis) <= _SPARE else 0.0 for axis in axes))


async def relay_sticks(link: Link, desk: Desk) -> None:
    """PX4 sends nothing once it has lost the radio, so the last position then lapses."""
    link.listen("MANUAL_CONTROL", lambda fields: desk.submit(sticks_of(fields, link.telemetry.release)))
    await link.request_stream(STREAMS["MANUAL_CONTROL"][0], _RATE_HZ)
