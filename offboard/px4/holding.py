"""The modes in which PX4 can keep this vehicle where it is."""

from offboard.px4.telemetry import Mode, Telemetry

CENTRED_THROTTLE = 0.15
"""Position mode keeps its height while the stick is about this near the middle, on a scale of -1 to 1."""


def holding_modes(telemetry: Telemetry) -> list[Mode]:
    """Best first. Hold needs a global position, and Position a radio whose throttle asks for no climb."""
    throttle = telemetry.throttle_stick()
    centred = throttle is not None and abs(throttle) <= CENTRED_THROTTLE
    modes = [Mode.HOLD] if telemetry.has_global_position() else []
    return [*modes, Mode.POSITION] if centred else modes


def why_it_cannot_hold(telemetry: Telemetry) -> str:
    if holding_modes(telemetry):
        return "it has not confirmed the change of mode"
    if telemetry.sticks_are_filtered():
        return "it has no global position, and where the throttle stick stands does not get here"
    if not telemetry.has_radio():
        return "it has neither a global position nor a radio"
    return "it has no global position, and the throttle stick is not in the middle"


def parking_mode(telemetry: Telemetry) -> Mode:
    """For a disarmed vehicle, so that its next arming does not start in offboard mode."""
    return Mode.HOLD if telemetry.has_global_position() else Mode.POSITION
