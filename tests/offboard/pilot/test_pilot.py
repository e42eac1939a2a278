"""How the pilot joins its parts to the state machine, in short flights."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from offboard.messages import Status
from offboard.pilot.pilot import Pilot
from tests.support.flying import fly, happened
from tests.support.states import SETTINGS, state_at

HOP = {
    "world": "open",
    "goal": [0, 0, 1],
    "gust": [],
    "sensor": {"source": "none"},
    "map": {"unseen": "free"},
}


def fly_watched(monkeypatch, before_step=lambda pilot, state: state, **changes):
    """The summary, the steps, and the stages in their order."""
    stages, step = [], Pilot.step

    def watched(pilot, state, *rest):
        stages.append(pilot.stage)
        return step(pilot, before_step(pilot, state), *rest)

    monkeypatch.setattr(Pilot, "step", watched)
    summary, steps, pilot = fly(**HOP | changes)
    return summary, steps, " ".join(stage for stage, _ in itertools.groupby([*stages, pilot.stage]))


def test_a_flight_in_wind_passes_through_each_stage_of_take_off_and_landing(monkeypatch):
    """It levels before the touch only if it is sure of the ground's height."""
    sure = {"positioning": "mocap"}
    _, _, stages = fly_watched(monkeypatch, gust=[{"acceleration": [3, 3, 0]}], hold_s=1, simulation=sure)
    assert stages == "waiting spool_up climb cruise hover approach descent drop level settle idle done"


@pytest.mark.parametrize(
    ("request_name", "outcome"), [("request_stop", "interrupted"), ("emergency_stop", "takeoff_failed")]
)
def test_a_stop_during_the_spool_up_never_leaves_the_ground(monkeypatch, request_name, outcome):
    def press(pilot, state):
        if pilot.stage == "spool_up" and state.time_s > 0.8:
            getattr(pilot, request_name)()
        return state

    summary, steps, stages = fly_watched(monkeypatch, press)
    assert (summary.outcome, summary.landed, stages) == (outcome, True, "waiting spool_up idle done")
    assert max(step.position[2] for step in steps[1:]) < 0.3


def test_it_flies_again_when_what_it_touched_gives_way(monkeypatch):
    falls = []

    def drop_once(pilot, state):
        if pilot.stage == "idle" and not falls:
            falls.append(state)
        if falls and state.time_s < falls[0].time_s + 0.3:
            return replace(
                state, position=state.position - [0, 0, 0.35], velocity=state.velocity - [0, 0, 1.5]
            )
        return state

    summary, steps, stages = fly_watched(monkeypatch, drop_once)
    assert len(happened(summary, "that was not the ground")) == 1 and "idle descent" in stages
    after_fall = [step for step in steps if step.time_s >= falls[0].time_s][:30]
    assert {step.phase for step in after_fall} == {"landing"} and after_fall[-1].setpoint.thrust > 0.5


def test_an_upset_touchdown_counts_as_uncertified_without_a_polytope(monkeypatch):
    def blow(pilot, state):
        return replace(state, velocity=state.velocity - [1.2, 0, 0]) if pilot.stage == "idle" else state

    summary, steps, _ = fly_watched(monkeypatch, blow)
    upset = [step for step in steps if step.phase == "touchdown" and step.counted and not step.certified]
    assert summary.uncertified_steps == len(upset) > 0 and not summary.envelope_held
    assert all(step.corridor is None for step in upset)


def test_a_heading_reset_while_the_human_flies_clears_the_distant_map_too():
    pilot, flying = Pilot(SETTINGS), Status(armed=True, landed=False)
    turned = replace(state_at(0.01), attitude=np.array([0.995, 0, 0, 0.1]), reset_counter=1)
    for state in (state_at(0.0), turned):
        pilot.step(state, flying, state.time_s)
    assert pilot.stage == "waiting" and pilot.next_job().request.realign
