"""What a pilot tells its recorder: every call that changes it, in order, so that a log can repeat them."""

from typing import Protocol

from mapping.frames import Frame
from mapping.requests import Plan
from offboard.commands.orders import Order
from offboard.control.learning.experience import Experience
from offboard.messages import ControlStep, State, Status
from offboard.pilot.briefing import GuardianStep


class Recorder(Protocol):
    """Called on the control thread, so no method may block. Nothing passed in is changed afterwards."""

    def step(self, state: State | None, status: Status, now_s: float, step: ControlStep) -> None: ...

    def guardian_step(self, flown: GuardianStep) -> None: ...

    def frame(self, frame: Frame) -> None: ...

    def job(self) -> None:
        """`next_job` handed out a job."""

    def plan(self, plan: Plan | None) -> None: ...

    def order(self, order: Order) -> None: ...

    def learning(self, experience: Experience) -> None:
        """An output only, twice a second in the air."""

    def guardian_lost(self) -> None: ...

    def stop(self) -> None: ...

    def emergency_stop(self) -> None: ...
