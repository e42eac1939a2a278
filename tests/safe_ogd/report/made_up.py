"""Logs of flights that the pipeline did not fly throughout. Tick 100 is t = 1 s."""

from dataclasses import replace

from offboard.causes import Cause
from offboard.log.format import FLIGHT_LOG, GUARDIAN_LOG
from offboard.log.recording import FlightLog
from offboard.messages import Phase
from offboard.pilot.briefing import GuardianStep
from offboard.pilot.stages import Outcome
from tests.support.made_up_log import SETTINGS, made_up_step


def fly(log, ticks, **changes):
    for tick in ticks:
        *inputs, step = made_up_step(tick)
        log.step(*inputs, replace(step, **changes))


def guard(log, ticks, event=None, ends_as=None, **changes):
    """The event comes with the first step."""
    changes = {"phase": Phase.BRAKE, "causes": Cause.STALL, "by_guardian": True} | changes
    for tick in ticks:
        *inputs, step = made_up_step(tick)
        events = (event,) if event and tick == ticks[0] else ()
        log.guardian_step(GuardianStep(*inputs, replace(step, **changes), events, ends_as))


def troubled(folder):
    """A gust at 0.5 s, the guardian from 1.05 to 1.5 s, no step from 1.99 to 2.4 s, and the drop from 3 s."""
    with FlightLog(folder / FLIGHT_LOG, SETTINGS) as log:
        fly(log, range(50))
        fly(log, range(50, 70), causes=Cause.GUST)
        fly(log, range(70, 101))
        guard(log, range(105, 150), "the pipeline is silent")
        fly(log, range(150, 200))
        fly(log, [240], causes=Cause.LATE_SETPOINT | Cause.GUST)
        fly(log, range(241, 300))
        fly(log, range(300, 340), phase=Phase.LANDING, causes=Cause.NO_BARRIER, counted=False, barrier_m=-0.1)
        fly(
            log, range(340, 360), phase=Phase.TOUCHDOWN, causes=Cause.NO_BARRIER, counted=False, corridor=None
        )
    return folder


def killed(folder, last_phase=Phase.DONE):
    """The flight's log breaks off at 1 s, and the guardian's runs from 1.4 to 3 s."""
    with FlightLog(folder / FLIGHT_LOG, SETTINGS) as log:
        fly(log, range(101))
    (folder / FLIGHT_LOG).write_bytes((folder / FLIGHT_LOG).read_bytes()[:-30])
    with FlightLog(folder / GUARDIAN_LOG, SETTINGS) as log:
        guard(log, range(140, 200), "the pipeline has died", Outcome.PROCESS_KILLED)
        guard(log, range(200, 300), "coming down", Outcome.PROCESS_KILLED, phase=Phase.LANDING)
        guard(log, [300], None, Outcome.PROCESS_KILLED, phase=last_phase, counted=False, corridor=None)
    return folder
