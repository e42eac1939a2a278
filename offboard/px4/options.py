"""What the caller of a flight over MAVLink chooses, and what it is told."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Protocol

from mapping.frames import Frame
from offboard.commands.desk import Desk
from offboard.findings import Finding
from offboard.messages import ControlStep, Phase, Setpoint, State, Status
from offboard.ros2.settings import Ros2
from offboard.settings import VehicleProfile


class Job(Protocol):
    def run(self) -> Any: ...


class Flyer(Protocol):
    """What the control loop drives: `Pilot`, or the calibration's manoeuvre."""

    @property
    def phase(self) -> Phase: ...
    @property
    def takeoff_end_s(self) -> float | None: ...
    @property
    def hand_over(self) -> str | None: ...
    @property
    def disarms_by_force(self) -> bool: ...
    def step(
        self, state: State | None, status: Status, now_s: float, send: Callable[[Setpoint], bool]
    ) -> ControlStep: ...
    def add_frame(self, frame: Frame) -> None: ...
    def next_job(self) -> Job | None: ...
    def deliver(self, plan: Any) -> None: ...
    def request_stop(self) -> None: ...


@dataclass(frozen=True, slots=True)
class LinkOptions:
    arm: bool = False
    """Ask for offboard mode and arm a vehicle on the ground. Otherwise wait for a human to do both."""
    fix_parameters: bool = False
    """Set the PX4 parameters that the checks object to."""
    simulated: bool = False
    """It is a simulator that we started. Any SITL is recognised as a simulator anyway."""
    connect_timeout_s: float = 30.0
    """How long to wait for a vehicle's heartbeat."""
    ready_timeout_s: float = 30.0
    """How long to wait for the estimator, for sensor frames, and for PX4 to agree to arm."""
    leg_height_m: float = VehicleProfile.model_fields["leg_height_m"].default
    """How far the ground of a `Fix` lies under a landed vehicle's centre."""
    sticks: bool = False
    """The sticks steer under the barrier, so moving them must not take the vehicle from it."""
    ros2: Ros2 = field(default_factory=Ros2)


def _ignore(*_: object) -> None:
    return None


def _run(job: Job) -> Any:
    return job.run()


@dataclass(frozen=True, slots=True)
class Hooks:
    """All but `run_job` are called on the control loop, so they must be quick."""

    on_step: Callable[[ControlStep, float], None] = _ignore
    """After each setpoint has left, with the seconds that the pilot took."""
    on_takeoff_end: Callable[[float], None] = _ignore
    """Once, with the time on PX4's clock."""
    on_message: Callable[[str], None] = _ignore
    """A line for the user."""
    before_step: Callable[[Any, float], None] = _ignore
    """With the pilot and PX4's clock. Simulators inject stalls and interrupts here."""
    run_job: Callable[[Any], Any] = _run
    """Turns a planning job into its plan, on the planner's thread."""
    desk: Desk = field(default_factory=Desk)
    """Where orders and the user's own frames come from."""
    on_guardian: Callable[[Any], None] = _ignore
    """With the guardian's process, once it has been set up."""
    guardian_log: Path | None = None
    on_ready: Callable[[], None] = _ignore
    """Once the vehicle has passed every check that needs nothing from the user's program."""


@dataclass(frozen=True, slots=True)
class LinkReport:
    findings: tuple[Finding, ...]
    states: int
    """New states given to the pilot."""
    setpoints: int
    """Setpoints sent."""
    refused_setpoints: int
    """Setpoints that the guard held back."""
    frames: int
    jobs: int
    failed_jobs: int
    gap_ms_p99: float
    """Between setpoints, on the host's clock, rounded up to 0.1 ms."""
    gap_ms_max: float
    handed_over: str | None
    """The mode that PX4 was asked for at the end, and entered."""
    abandoned: bool
    """Repeated interrupts ended the flight before the pilot had finished."""

    def figures(self) -> dict[str, Any]:
        """What a summary keeps of it."""
        return {name: value for name, value in asdict(self).items() if name != "findings"}
