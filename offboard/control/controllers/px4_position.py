"""PX4's own position loop, fed the reference with full feed-forward."""

from mapping.reference import Reference
from offboard.control.controllers.base import TrackingController
from offboard.control.learning.rule import Leave
from offboard.messages import PositionSetpoint, Setpoint, State


class Px4PositionController(TrackingController):
    uses_gust = sends_attitude = False

    def propose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Setpoint:
        position, velocity, _ = reference.present()
        return PositionSetpoint(
            position, velocity, reference.predicted.acceleration.copy(), reference.yaw_rad
        )
