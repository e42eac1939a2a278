"""Turns a proposal into the setpoint that is sent, and judges that setpoint.

It knows no stage, task or controller. The pilot has one shield, and the guardian another.
"""

import math
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from constraints.lifted_barrier import Motion
from constraints.stopping import SILENCE_S
from mapping.corridor import Corridor
from offboard.causes import Cause
from offboard.messages import AttitudeSetpoint, Estimate, Setpoint, State
from offboard.settings import GRAVITY, FlightSettings
from offboard.shield.authority import stopping_of
from offboard.shield.backup import Backup
from offboard.shield.commitment import Commitment
from offboard.shield.envelope import EnvelopeWatch
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.estimate.tracker import StateTracker
from offboard.shield.guard import guard
from offboard.shield.law import IDLE_THRUST, AttitudeLaw
from offboard.shield.safe_inputs import SafeInputs

STALL_S = 0.5
"""After this long with no setpoint, PX4's failsafe may have the vehicle."""
_OLDEST_STATE_S = 0.1
_LONGEST_STEP_S = 0.1
_ROUNDING_S = 1e-6
_UNKNOWN = np.full(3, math.nan)


class Tick(NamedTuple):
    state: State
    """In the mission frame."""
    dt_s: float
    reading_s: float
    """The time since the last measured state, if this one is measured too and can be believed. Else 0.

    It exceeds `dt_s` where steps of dead reckoning lie between two states, as on a slow link.
    """


class Verdict(NamedTuple):
    setpoint: Setpoint | None
    """What is to be sent, in the mission frame. Nothing may change it afterwards."""
    causes: Cause
    barrier_m: float = math.nan
    estimate: Estimate | None = None


class Memory(NamedTuple):
    """With the corridor, all that another shield needs to go on from a step."""

    now_s: float
    estimate: Estimate
    setpoint: Setpoint


class Shield:
    """On each step: `sense`, update the `estimator`, and then one of `step`, `judge` and `send`."""

    def __init__(self, settings: FlightSettings, uses_gust: bool = True) -> None:
        self.settings, self.stopping = settings, stopping_of(settings)
        self.tracker, self.estimator = StateTracker(settings), ForceEstimator(settings, uses_gust)
        self.law = AttitudeLaw(settings, self.estimator)
        self.safe_inputs = SafeInputs(settings, self.estimator, self.law)
        self.backup = Backup(settings, self.estimator, self.law)
        self.envelope = EnvelopeWatch(settings.envelope)
        self._commitment: Commitment | None = None
        self._setpoint: Setpoint | None = None
        self.memory: Memory | None = None
        """Of the newest step that had a setpoint."""
        self._stepped_s, self._dt_s = -math.inf, 0.0
        self._now_s = math.inf
        self.gap_s = 0.0
        """Since the step before this one."""

    @property
    def corridor(self) -> Corridor | None:
        """None until the vehicle flies."""
        return None if self._commitment is None else self._commitment.corridor

    @property
    def state_age_s(self) -> float:
        return self._now_s - self.tracker.measured_s

    def sense(self, raw: State | None, now_s: float, standing: bool = False) -> Tick | None:
        """Takes PX4's state, or bridges its lack by dead reckoning. None until the first has come."""
        tracker, measured_s = self.tracker, self.tracker.measured_s
        self.gap_s, self._now_s = now_s - self._now_s, now_s
        if not tracker.accept(raw, now_s, standing) and self._commitment is not None:
            tracker.coast(now_s - self.settings.envelope.latency_s / 2, self._setpoint, self.estimator)
        self.estimator.bandwidth.feel_vibration(tracker.dealiaser.vibration_m_s2)
        if (state := tracker.state) is None:
            return None
        self._dt_s = min(max(state.time_s - self._stepped_s, 0.0), _LONGEST_STEP_S)
        self._stepped_s = max(state.time_s, self._stepped_s)
        return Tick(state, self._dt_s, min(tracker.measured_s - measured_s, _LONGEST_STEP_S))

    def declare(self, corridor: Corridor) -> None:
        """Commits to it with no check: the user has declared it clear, or there is no other way."""
        if self._commitment is None:
            self._commitment = Commitment(corridor, self.stopping)
        self._commitment.take(corridor)
        self.safe_inputs.confine(corridor.faces)

    def offer(self, corridor: Corridor, motion: Motion | None = None) -> Cause:
        """Why it was refused, if it was. `motion` replaces the vehicle's, where no barrier acts on that."""
        assert self._commitment is not None
        refusal = self._commitment.offer(corridor, motion or self.estimator.predicted, self._now_s)
        if not refusal:
            self.safe_inputs.confine(corridor.faces)
        return refusal

    def is_inside(self) -> bool:
        """The vehicle is where the guarantee says that it must be."""
        return not self._assess()[1] & (Cause.OUTSIDE_CORRIDOR | Cause.BACKING_OUT)

    def barrier_m(self) -> float:
        """Its least value over the corridor's faces."""
        return self._assess()[0]

    def step(self, wanted: Array | None, yaw_rad: float, near_ground: bool = False) -> Verdict:
        """Sends the input in U_t that is nearest to the `wanted` thrust vector. None flies the backup."""
        assert self._commitment is not None
        if wanted is None or not math.isfinite(sum(wanted.tolist())):
            wanted = self.backup.force(self._commitment.corridor, self._now_s, self._dt_s)
        else:
            self.backup.restart()
        return self._verdict(*self.filter(wanted, yaw_rad), near_ground)

    def filter(self, wanted: Array, yaw_rad: float) -> tuple[AttitudeSetpoint, Array, Cause]:
        """The setpoint, the input that it stands for, and whether that fails the barrier. It sends nothing.

        The attitude law saturates after the projection. If that breaks a row, it projects again, among the
        inputs that the law can send as they are.
        """
        safe, law, dt_s = self.safe_inputs, self.law, self._dt_s
        setpoint, sent = law.overdrive(wanted, yaw_rad, dt_s)
        if safe.holds(sent):
            return setpoint, sent, Cause.NONE
        force = wanted
        if not safe.holds(wanted):
            force = safe.project(wanted, safe.rows()).point
            setpoint, sent = law.overdrive(force, yaw_rad, dt_s)
        if safe.keeps_faces(sent):
            return setpoint, sent, Cause.NONE
        if not safe.keeps_faces(force):
            return setpoint, sent, Cause.NO_SAFE_INPUT
        force, is_found = safe.project(sent, safe.rows().intersect(law.unsaturated()))
        if is_found:
            setpoint, sent = law.overdrive(force, yaw_rad, dt_s)
        return setpoint, sent, Cause.NONE if safe.keeps_faces(sent) else Cause.SATURATED

    def judge(self, setpoint: Setpoint, near_ground: bool = False) -> Verdict:
        """For a setpoint that has passed no barrier. It is never certified."""
        guarded, sent = guard(setpoint, self.settings.limits), _UNKNOWN
        if isinstance(guarded, AttitudeSetpoint):
            sent = self.law.input_of(guarded, self._dt_s)
        causes = Cause.NO_BARRIER if guarded else Cause.NO_BARRIER | Cause.NO_SETPOINT
        return self._verdict(guarded, sent, causes, near_ground)

    def send(self, setpoint: Setpoint | None) -> Setpoint | None:
        """For the ground, where there is nothing to judge, and for a setpoint that another shield sent."""
        state = self.tracker.state
        if state is None:
            return None
        if not _stays_as_it_lies(setpoint, state):
            setpoint = guard(setpoint, self.settings.limits)
        self._expect(setpoint, self._estimate(state, _UNKNOWN))
        return setpoint

    def resume(self, memory: Memory, corridor: Corridor | None) -> None:
        """Goes on from another shield's step."""
        self.tracker.resume(memory.estimate)
        self.law.adopt(memory.estimate.hover_thrust)
        self.estimator.resume(memory.estimate)
        self._now_s, self._stepped_s = memory.now_s, memory.estimate.state.time_s
        if corridor is not None:
            self.declare(corridor)
        self._expect(memory.setpoint, memory.estimate)

    def warm_up(self) -> None:
        """After a step, on a shield that will not fly: loads the kernels that few steps need."""
        assert self.tracker.state is not None
        self.judge(self.law.level(GRAVITY, self.law.gentle_yaw_rad(self.tracker.state, 0.0)))
        self.safe_inputs.project(np.zeros(3), self.safe_inputs.rows().intersect(self.law.unsaturated()))

    def _verdict(self, setpoint: Setpoint | None, sent: Array, causes: Cause, near_ground: bool) -> Verdict:
        tracker, estimator = self.tracker, self.estimator
        assert tracker.state is not None
        barrier_m, failed = self._assess()
        causes |= failed
        if not near_ground:  # There the force estimate holds the ground's push, which is no gust.
            causes |= self.envelope.check(tracker.state, estimator)
        if not self.state_age_s < _OLDEST_STATE_S:
            causes |= Cause.STALE_STATE
        if self.gap_s > SILENCE_S + _ROUNDING_S:
            causes |= Cause.LATE_SETPOINT
        estimate = self._estimate(tracker.state, sent)
        self._expect(setpoint, estimate)
        return Verdict(setpoint, causes, barrier_m, estimate)

    def _estimate(self, state: State, sent: Array) -> Estimate:
        tracker, estimator = self.tracker, self.estimator
        return Estimate(
            state=state,
            measured_s=tracker.measured_s,
            offset=tracker.offset,
            dt_s=self._dt_s,
            gust=estimator.gust.copy(),
            hover_thrust=self.law.hover_thrust,
            thrust_scale=estimator.scale,
            commanded_m_s2=estimator.commanded,
            delivered_m_s2=estimator.delivered,
            vibration_m_s2=tracker.dealiaser.vibration_m_s2,
            filters_s=estimator.bandwidth.filters_s,
            yaw_integral_rad_s=estimator.yaw_torque.integral,
            input=sent,
        )

    def _assess(self) -> tuple[float, Cause]:
        assert self._commitment is not None and self.tracker.state is not None
        return self._commitment.assess(self.tracker.state.position, self.estimator.state, self._now_s)

    def _expect(self, setpoint: Setpoint | None, estimate: Estimate) -> None:
        self._setpoint = setpoint
        if setpoint is not None:
            self.memory = Memory(self._now_s, estimate, setpoint)
        if isinstance(setpoint, AttitudeSetpoint):
            self.law.expect(setpoint)


def _stays_as_it_lies(setpoint: Setpoint | None, state: State) -> bool:
    """With the rotors off, an overturned vehicle's setpoint may be past the limit on tilt."""
    if not isinstance(setpoint, AttitudeSetpoint):
        return False
    return setpoint.thrust == IDLE_THRUST and np.array_equal(setpoint.attitude, state.attitude)
