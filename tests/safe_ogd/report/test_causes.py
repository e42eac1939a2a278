import json
from dataclasses import replace

import numpy as np
import pytest

from offboard.causes import Cause
from offboard.log.summary import read_summary, setbacks_of
from safe_ogd.cli.console import show_summary
from safe_ogd.report import verdict
from safe_ogd.report.causes import causes
from safe_ogd.report.clearance import clearance_of
from safe_ogd.report.flight_folder import read_flight_folder
from sitl.flight import SimulatedFlight
from worlds.scenario import Scenario


def explained(flight):
    return causes(flight, clearance_of(flight).approach)


@pytest.fixture(scope="module")
def arrived(flown):
    return read_flight_folder(flown / "run")


def test_a_flight_that_passed_needs_no_cause(arrived):
    assert explained(arrived) == []


def test_a_blocked_goal_and_a_gust_beyond_the_envelope_are_told_in_order(flown, tmp_path):
    gust = {"acceleration": (-5.5, 0, 0), "t": (0, 0.3)}
    scenario = Scenario(world=str(flown / "yard.sdf"), goal=(3, 1.3, 1.2), gust=[gust])
    assert SimulatedFlight(scenario, "direct").run(tmp_path).outcome == "goal_blocked"
    breach, stop, landing = explained(read_flight_folder(tmp_path))
    assert breach.endswith("outside the envelope: the gust rose to 5.5 m/s², and envelope.gust is 5.")
    assert stop.endswith("stopping: (3, 1.3, 1.2) lies in an obstacle or too near one.")
    assert landing.endswith("m from the goal, because the mission ended before the goal.")


@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.parametrize(
    ("logged", "column", "value", "words"),
    [
        (Cause.GUST, "gust_estimate", (0, 6, 0), "passed envelope.gust,"),
        (Cause.GUST, "gust_estimate", (0, -4.9, 0), "changed by more than envelope.gust_step"),
        (Cause.POSITION_ACCURACY, "accuracy_m", 3.0, "position accuracy of 3.00 m"),
        (Cause.UPSET_TOUCHDOWN, "phase", "touchdown", "the touchdown was upset"),
    ],
)
def test_without_truth_the_log_tells_which_bound_was_passed(arrived, logged, column, value, words, is_older):
    log = arrived.log
    rows, values = (log.time_s > 1.995) & (log.time_s < 2.5), getattr(log, column).copy()
    values[rows] = value
    logged = Cause.NOT_RECORDED if is_older else logged
    log = replace(log, causes=np.where(rows, logged.value, log.causes), **{column: values})
    summary = replace(arrived.summary, envelope_held=False)
    [cause] = explained(replace(arrived, log=log, summary=summary, truth=None, referee=None))
    assert cause.startswith("At 2.0") and words in cause


@pytest.mark.parametrize(
    ("outcome", "events", "expected"),
    [
        ("collided", [(1, "braking: sensor lost"), (2, "going on"), (9, "it has overturned")], []),
        ("collided", [(1, "braking: sensor lost")], ["braking: sensor lost"]),
        ("sensor_lost", [(1, "braking: sensor lost"), (2, "stopping: lost")], ["stopping: lost"]),
        ("impact", [(1, "it has struck it"), (1, "stopping: after the impact")], ["it has struck it"]),
        ("not_started", [], ["it never took off"]),
    ],
)
def test_what_cleared_or_followed_the_contact_is_no_cause(arrived, outcome, events, expected):
    summary = replace(arrived.summary, outcome=outcome, events=events)
    assert [text for _, text in setbacks_of(summary, contact_s=5)] == expected


def test_a_crash_in_the_take_off_is_told_on_the_clock_of_the_plots(tmp_path):
    """The referee's clock then counts back from the end of the flight."""
    flight = SimulatedFlight(Scenario(goal=(5, 0, 1.2)), "direct")
    flight.run(tmp_path, lambda step: flight.pilot.request_stop() if step.position[2] > 0.45 else None)
    read = read_flight_folder(tmp_path)
    top = read.truth.position[:, 2].argmax()
    referee_s = np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)[top, 0]
    crash = {"outcome": "collided", "collided": True, "nearest_obstacle": "wire", "nearest_time_s": referee_s}
    read = replace(read, summary=replace(read.summary, **crash))
    contact = clearance_of(read).approach
    assert contact.position == pytest.approx(read.truth.position[top]) and referee_s < 0 < contact.time_s
    assert "stopping: asked to stop" in explained(read)[0]
    tiles = {fact.name: fact.value for fact in verdict.facts(read, contact)}
    assert (tiles["Mission"], tiles["Tracking error"]) == ("never began", "not measured")


def test_the_ground_is_called_so_whatever_its_name(arrived):
    floor = replace(arrived.world.shapes[0], name="m0")
    summary = replace(arrived.summary, nearest_obstacle="m0")
    flight = replace(arrived, world=replace(arrived.world, shapes=(floor,)), summary=summary)
    assert clearance_of(flight).approach.obstacle == "m0 (the ground)"


def connected(folder, **changes):
    """As a real flight leaves it."""
    unknown = dict.fromkeys(("collided", "min_clearance_m", "nearest_obstacle", "nearest_time_s"))
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | unknown | changes))
    for name in ("truth.csv", "scenario.toml"):
        (folder / name).unlink()
    return read_flight_folder(folder)


def test_a_real_flights_nearest_approach_is_an_estimate_from_the_map(folder, arrived):
    flight = connected(folder)
    approach = clearance_of(flight).approach
    assert approach.gap_m == pytest.approx(arrived.summary.min_clearance_m, abs=0.2)
    assert approach.position[0] == pytest.approx(3, abs=0.5)
    assert verdict.facts(flight, approach)[1].value.startswith(f"about {approach.gap_m:.2f} m from the map's")


def test_a_real_flights_impact_is_marked_where_it_was_felt(folder):
    flight = connected(folder, outcome="impact", collided=True, contact="something at 1.50 s")
    contact = clearance_of(flight).approach
    assert contact.position == pytest.approx(flight.log.position[np.abs(flight.log.time_s - 1.5).argmin()])
    assert explained(flight) == [
        "At 1.50 s, it hit in phase cruise, though every step until then was certified."
    ]


def test_the_console_gives_the_cause_under_the_verdict_and_names_what_was_nearest(stalled, arrived, capsys):
    show_summary(read_summary(stalled / "summary.json"))
    assert "the control loop stalled" in capsys.readouterr().out.strip().splitlines()[1]
    show_summary(arrived.summary)
    assert " m from post at " in capsys.readouterr().out
