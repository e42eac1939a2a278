"""The pilot's counterpart for a flight that somebody else flies. It has no I/O, no clock and no setpoint."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from constraints.kernel import Array
from mapping.frames import Frame
from mapping.intake import SensorReport
from mapping.requests import Plan, Reach, Task
from offboard.causes import Cause
from offboard.messages import AttitudeSetpoint, ControlStep, Phase, State, Status
from offboard.pilot.planning_jobs import PlanningJobs
from offboard.pilot.standby import Standby
from offboard.pilot.supervisor import SENSOR_SILENCE_S
from offboard.rotations import yaw_of
from offboard.settings import FlightSettings
from offboard.shadow.activity import AIRBORNE, Activity, ActivityWatch
from offboard.shadow.reasons import ExplainedPlan, ExplainingJob, Reason, Reasons
from offboard.shadow.track import Row, Track
from offboard.shield.estimate.tracker import HARMLESS_TURN_RAD
from offboard.shield.shield import Shield, Tick
from offboard.shield.uncertainty import Uncertainty

_WEIGHING_M = 0.15
_WEIGHING_S = 1.0
"""It measures the hover thrust until the vehicle has been that far off the ground for this long."""
_OVER_CLIMB_M = 0.2
_STILL_M_S = 0.3
_ROUNDING_S = 0.003
_NOWHERE = np.full(3, math.nan)
_PHASES = {
    Activity.STANDING: Phase.WAITING,
    Activity.CARRIED: Phase.GUARDED,
    Activity.CLIMBING: Phase.TAKEOFF,
    Activity.FLYING: Phase.GUARDED,
}
_NEWS = {
    Activity.STANDING: "it stands still",
    Activity.CARRIED: "it is being carried",
    Activity.CLIMBING: "it takes off",
    Activity.FLYING: "it flies",
}


class Sample(NamedTuple):
    """What PX4 says at one moment."""

    state: State
    status: Status
    command: AttitudeSetpoint | None
    """What its attitude controller was asked for, if that is known."""
    command_age_s: float = 0.0


class Log(Protocol):
    def step(self, state: State | None, status: Status, now_s: float, step: ControlStep) -> None: ...
    def frame(self, frame: Frame) -> None: ...
    def plan(self, plan: Plan | None) -> None: ...


class Follower:
    """Call `step` with each state, in order. All runs on one thread, but for the jobs of `next_job`."""

    def __init__(
        self, settings: FlightSettings, prior_points: Array | None, log: Log, on_event: Callable[[str], None]
    ) -> None:
        self.settings, self._log, self._on_event = settings, log, on_event
        self._uncertainty, self._shield = Uncertainty(settings), Shield(settings)
        self._planning = PlanningJobs(settings, self._uncertainty.least, prior_points)
        self._standby, self._reasons = Standby(self._shield, sends_attitude=True), Reasons(self._shield)
        self.watch, self.track = ActivityWatch(), Track()
        self.start_s = self.time_s = math.nan
        """PX4's clock at the first state and at the newest."""
        self.events: list[tuple[float, str]] = []
        self.sensor_news: list[tuple[float, str]] = []
        """Their times count from the first state. The second are among the first too."""
        self.frames = [0] * len(settings.sensors)
        self.sensors: tuple[SensorReport, ...] = ()
        self.hover_thrusts: list[float] = []
        """As measured at each state at which the gust was."""
        self.is_over = False
        """The vehicle has flown, and is disarmed."""
        self._waiting: deque[Sample] = deque()
        self._weighed_s = 0.0
        self._was_usable, self._is_blind = True, False

    @property
    def elapsed_s(self) -> float:
        return 0.0 if math.isnan(self.start_s) else self.time_s - self.start_s

    def note(self, text: str) -> None:
        self.events.append((round(self.elapsed_s, 2), text))
        self._on_event(text)

    def note_sensor(self, text: str) -> None:
        self.note(text)
        self.sensor_news.append(self.events[-1])

    def add_frame(self, frame: Frame) -> None:
        self.frames[frame.sensor] += 1
        self._log.frame(frame)
        self._planning.add_frame(frame)

    def step(self, newest: Sample) -> None:
        """A flight's own setpoint takes effect a latency after the state that it answers, and the shield
        counts on that. So each state waits for the command that took effect as much later."""
        self._waiting.append(newest)
        due_s = newest.state.time_s - newest.command_age_s - self.settings.envelope.latency_s + _ROUNDING_S
        while self._waiting and self._waiting[0].state.time_s <= due_s:
            self._step(self._waiting.popleft()._replace(command=newest.command))

    def next_job(self) -> ExplainingJob | None:
        """Its result must go to `deliver` before another comes."""
        shield, task, state = self._shield, self._task(), self._shield.tracker.state
        if state is None or not self._planning.is_due(state.time_s, task, shield.tracker.measured_s):
            return None
        estimator = shield.estimator
        _, ahead, lifted = shield.stopping.path(estimator.predicted)
        target = lifted
        if task is Task.CLIMB and self.watch.stood_at is not None:
            target = np.append(self.watch.stood_at[:2], max(lifted[2], state.position[2]) + _OVER_CLIMB_M)
        job = self._planning.job(
            time_s=state.time_s,
            task=task,
            target=target,
            path=np.array([state.position, ahead, lifted, lifted]),
            yaw_rad=yaw_of(state.attitude),
            tracker=shield.tracker,
            on_ground=self.watch.activity is Activity.STANDING,
            margin=self._uncertainty.at(
                estimator.bandwidth.filters_s, state.accuracy_m, self._planning.misalignment_m
            ),
            gust=estimator.gust if self.watch.activity in AIRBORNE else np.zeros(3),
            wind_m_s2=0.0,
            reach=Reach(course=self._course() if task is Task.GUARD else None),
        )
        return ExplainingJob(job)

    def deliver(self, explained: ExplainedPlan | None) -> None:
        """None says that the job raised."""
        plan = None if explained is None else explained.plan
        self._log.plan(plan)
        for text in self._planning.finish(plan):
            self.note_sensor(text)
        if explained is None:
            return
        plan, shield = explained.plan, self._shield
        self.sensors = plan.sensors
        self._watch_sight(plan.request.time_s)
        if plan.corridor is None:
            return
        if shield.corridor is None or plan.request.task is Task.CLIMB:
            shield.declare(plan.corridor)
        elif shield.offer(plan.corridor):
            return
        self._reasons.take(explained.faces)

    def _step(self, sample: Sample) -> None:
        raw, status = sample.state, sample.status
        self.time_s = raw.time_s
        if math.isnan(self.start_s):
            self.start_s = raw.time_s
        at_start = status.landed and not self.watch.has_moved
        tick = self._shield.sense(raw if status.estimate_valid else None, raw.time_s, at_start)
        is_usable = self._shield.state_age_s == 0
        if is_usable != self._was_usable:
            self.note("PX4 has a position" if is_usable else "PX4 has no valid position")
        self._was_usable = is_usable
        row = self._follow(tick, sample) if tick is not None and is_usable else None
        self._log.step(raw, status, raw.time_s, self._record(row))
        self.is_over = self.watch.has_flown and not status.armed

    def _follow(self, tick: Tick, sample: Sample) -> Row:
        shield, state, before = self._shield, tick.state, self.watch.activity
        if (activity := self.watch.watch(state, sample.status)) is not before:
            self.note(_NEWS[activity])
        self._answer_reset()
        command = sample.command if activity in AIRBORNE else None
        is_measured = self._estimate(tick, sample.status, command)
        estimator, reason = shield.estimator, None
        wanted = estimator.thrust  # With no command, the vehicle is taken to go on as it does.
        if command is not None:
            shield.law.expect(command)
            # With no time, the thrust counts as it is commanded. Its rate of change would be mostly noise.
            wanted = shield.law.input_of(command, dt_s=0.0)
        if activity is not Activity.STANDING and shield.corridor is not None:
            reason = self._judge(wanted)
        row = Row(
            time_s=self.elapsed_s,
            dt_s=tick.dt_s,
            activity=activity,
            position=state.position,
            speed_m_s=math.hypot(*state.velocity.tolist()),
            accuracy_m=state.accuracy_m,
            gust=estimator.without_loss(estimator.steady_gust) if is_measured else _NOWHERE,
            reason=reason,
        )
        self.track.add(row)
        return row

    def _estimate(self, tick: Tick, status: Status, command: AttitudeSetpoint | None) -> bool:
        """Whether the gust has been told apart from the thrust that PX4 commanded.

        Until then it does what a pilot does that waits to take over in the air.
        """
        state, stood_at, activity = tick.state, self.watch.stood_at, self.watch.activity
        hover, status = self._standby.hover, replace(status, offboard=False)  # Another program may be flying.
        if activity not in AIRBORNE:
            self._weighed_s = 0.0
        elif stood_at is None or abs(state.position[2] - stood_at[2]) > _WEIGHING_M:
            self._weighed_s += 0.0 if command is None else tick.dt_s
        if command is not None and self._weighed_s > _WEIGHING_S:
            hover.watch(state, status, tick.dt_s)
            if hover.value is not None:
                self.hover_thrusts.append(hover.value)
            self._shield.estimator.update(*tick, adapt=True)
            return True
        is_off_ground = self._weighed_s > 0 or activity is Activity.CARRIED or command is None
        stands = activity is Activity.STANDING or not is_off_ground
        self._standby.follow(state, replace(status, landed=stands), tick.dt_s)
        return False

    def _judge(self, wanted: Array) -> Reason | None:
        reason = self._reasons.against(wanted)
        if self._is_blind and reason in (None, Reason.UNSEEN, Reason.LIMITS):
            return Reason.SENSOR
        if self.watch.activity is Activity.CLIMBING and reason is not Reason.OBSTACLE:
            return None  # A flight's own take-off is as low and as blind.
        return reason

    def _watch_sight(self, planned_s: float) -> None:
        is_blind = (
            self.elapsed_s > SENSOR_SILENCE_S and self._planning.way_age_s(planned_s) > SENSOR_SILENCE_S
        )
        if is_blind and not self._is_blind:
            self.note_sensor(f"no sound frame has shown the way for {SENSOR_SILENCE_S:g} s")
        elif self._is_blind and not is_blind:
            self.note("sound frames come again")
        self._is_blind = is_blind

    def _answer_reset(self) -> None:
        if (reset := self._shield.tracker.take_reset()) is None:
            return
        self.note(
            f"PX4's estimate was reset by {reset.distance_m:.2f} m and {math.degrees(reset.yaw_rad):.0f}°"
        )
        if abs(reset.yaw_rad) > HARMLESS_TURN_RAD:
            self._planning.realign()

    def _task(self) -> Task:
        if self.watch.activity is Activity.STANDING:
            return Task.WATCH
        return Task.CLIMB if self.watch.activity is Activity.CLIMBING else Task.GUARD

    def _course(self) -> Array | None:
        """Guarded flight adds the commanded velocity to the present one. A predicted one stands for that."""
        _, velocity, acceleration = self._shield.estimator.predicted
        course = 2 * velocity + self._shield.stopping.trailing_s * acceleration
        return course if np.linalg.norm(course) > _STILL_M_S else None

    def _record(self, row: Row | None) -> ControlStep:
        """It has no setpoint, and is neither certified nor counted."""
        shield, position = self._shield, _NOWHERE if row is None else row.position
        corridor = None if row is None or row.activity is Activity.STANDING else shield.corridor
        return ControlStep(
            time_s=self.time_s,
            phase=_PHASES[self.watch.activity],
            setpoint=None,
            position=position,
            reference=position,
            gust_estimate=_NOWHERE if row is None else row.gust,
            barrier_m=math.nan if corridor is None else shield.barrier_m(),
            causes=Cause.NO_BARRIER,
            corridor=corridor,
        )
