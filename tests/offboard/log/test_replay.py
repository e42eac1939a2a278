from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pytest

from offboard.causes import Cause
from offboard.errors import InputError
from offboard.log import format as wire
from offboard.log.reader import LogReader, cut_log
from offboard.log.recording import FlightLog
from offboard.log.replay import replay
from offboard.log.writer import LogWriter
from offboard.messages import Phase
from offboard.pilot.pilot import Pilot
from offboard.version import pilot_version
from sitl.direct import fly_direct
from sitl.flight import SimulatedFlight
from sitl.sdf import load_world
from tests.support.made_up_log import SETTINGS
from worlds.scenario import Scenario

FAULTS = [
    {"kind": "emergency_stop", "t": 0.5},
    {"kind": "planner_raise", "t": 1.0, "duration_s": 0.2},
    {"kind": "planner_hang", "t": 1.5, "duration_s": 0.4},
    {"kind": "state_nan", "t": 2.0, "duration_s": 0.05},
    {"kind": "interrupt", "t": 3.0},
]


def fly(folder, **keys):
    SimulatedFlight(Scenario(goal=(8, 1, 1.2), simulation={"sensor_pixels": (48, 36)}, **keys), "direct").run(
        folder
    )
    return folder / "flight.mcap"


def count(path, topic):
    return sum(entry.topic == topic for entry in LogReader(path).entries())


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    return fly(tmp_path_factory.mktemp("flight"), fault=FAULTS, gust=[{"acceleration": (1, 2, 0)}])


def test_a_flight_with_faults_replays_exactly(troubled):
    log = LogReader(troubled)
    assert any(log.parse(entry).failed for entry in log.entries() if entry.topic == wire.PLAN)
    assert count(troubled, wire.STOP) == count(troubled, wire.EMERGENCY_STOP) == 1
    result = replay(troubled, tolerance=0)
    assert result.first_difference is None
    assert result.steps == count(troubled, wire.STEP) > 600


def test_position_setpoints_round_a_prior_map_replay(tmp_path):
    pole = np.linspace([2, 0.1, 0], [2, 0.1, 4], 60)
    scenario = Scenario(goal=(4, 0, 1.2), control={"controller": "px4"}, sensor={"source": "none"})
    scenario = Scenario.model_validate(scenario.model_dump() | {"map": {"unseen": "free"}})
    settings, steps = SimulatedFlight(scenario, "direct").settings, []
    with FlightLog(tmp_path / "log", settings, pole) as log:
        fly_direct(
            scenario, load_world("open"), Pilot(settings, pole, log), lambda step, _: steps.append(step)
        )
    assert max(abs(step.reference[1]) for step in steps if step.corridor) > 0.5
    result = replay(tmp_path / "log", tolerance=0)
    assert (result.steps, result.first_difference) == (len(steps), None)


def test_a_cut_log_replays(troubled, tmp_path):
    cut_log(troubled, tmp_path / "cut", 2.505, views=False)
    result = replay(tmp_path / "cut")
    assert (result.steps, result.first_difference) == (251, None)


def nudged(step, by):
    return replace(step, setpoint=replace(step.setpoint, thrust=step.setpoint.thrust + by))


@pytest.mark.parametrize(
    ("change", "what"),
    [
        (lambda step: nudged(step, 1e-8), None),
        (lambda step: nudged(step, 1e-5), "setpoint.thrust"),
        (lambda step: nudged(step, np.nan), "setpoint.thrust"),
        (lambda step: replace(step, setpoint=None), "setpoint"),
        (lambda step: replace(step, phase=Phase.BRAKE), "phase"),
        (lambda step: replace(step, causes=Cause.GUST if step.certified else Cause.NONE), "certification"),
    ],
)
def test_a_changed_pilot_is_caught_at_its_first_different_step(troubled, tmp_path, monkeypatch, change, what):
    cut_log(troubled, tmp_path / "cut", 1.5)
    step = Pilot.step
    monkeypatch.setattr(Pilot, "step", lambda *call: change(step(*call)) if call[3] > 0.995 else step(*call))
    difference = replay(tmp_path / "cut").first_difference
    assert (difference and difference.what) == what
    if difference:
        assert (difference.step, difference.time_s) == (100, pytest.approx(1.0))
        assert f"1.000 s on PX4's clock, in {what}: logged {difference.logged}, replayed" in str(difference)


def test_a_job_that_is_no_longer_due_is_a_difference(troubled, monkeypatch):
    monkeypatch.setattr(Pilot, "next_job", lambda _: None)
    assert replay(troubled).first_difference.what == "planning"


@pytest.mark.parametrize(("dropped", "cause"), [(3, "records were dropped"), (0, "no control step")])
def test_a_log_with_a_gap_or_no_step_does_not_pass(tmp_path, dropped, cause):
    with (tmp_path / "log").open("wb") as stream:
        writer = LogWriter(stream, SETTINGS, None)
        if dropped:
            writer.dropped(dropped)
        writer.finish()
    with pytest.raises(InputError, match=cause):
        replay(tmp_path / "log")


def test_a_difference_says_whether_other_flight_code_wrote_the_log(troubled, tmp_path, monkeypatch):
    assert LogReader(troubled).written_by == pilot_version()
    assert pilot_version().startswith(f"{version('safe-ogd')}+")
    monkeypatch.setattr("offboard.log.writer.pilot_version", lambda: "0.1.7+cafe")
    older = fly(tmp_path, timeout_s=0.1)
    assert str(replay(older)) == f"All {count(older, wire.STEP)} steps gave the logged setpoints."
    monkeypatch.setattr(Pilot, "next_job", lambda _: None)
    assert f"written by safe-ogd 0.1.7+cafe, and this is {pilot_version()}" in str(replay(older))
    assert "The same flight code wrote this log" in str(replay(troubled))
