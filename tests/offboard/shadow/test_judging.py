"""What a shadow finds in flights that the simulated PX4 has flown, from their ULogs and bags."""

from dataclasses import replace

import numpy as np
import pytest
import tomli

from offboard.errors import InputError
from offboard.log import format as wire
from offboard.log.reader import LogReader
from offboard.shadow import words
from offboard.shadow.reasons import ExplainingJob
from offboard.shadow.recorded import RecordedShadow
from offboard.shadow.summary import read_shadow_summary
from safe_ogd import audit, replay
from safe_ogd.report import write_flight_report
from safe_ogd.report.timeline import read_timeline
from tests.offboard.calibration.made_up_ulog import BOOT_S
from tests.support.flown_by_px4 import PERIOD_S, WALL_X_M, Flown, fly, write_bag, write_ulog
from worlds.gust import Gust
from worlds.scenario import Simulation
from worlds.scenario_file import load_commanded

BRISK = {"speed": 5.0}
"""PX4 flies at 3 m/s, which is over the limit that a connected flight starts with."""


def shadow(folder, flown, has_bag=True, edit=lambda topics: None, seconds=None, **keys):
    scenario = load_commanded(None, **{"vehicle": "x500", "limits": BRISK} | keys)
    ulog = write_ulog(folder / "flight.ulg", flown, edit=edit)
    bag = write_bag(folder / "bag", flown) if has_bag else None
    return RecordedShadow(scenario, None, ulog, bag, seconds=seconds).run(folder, print)


def reasons(summary):
    return [intervention.reason for intervention in summary.interventions]


@pytest.fixture(scope="module")
def walled(at_a_wall, tmp_path_factory):
    folder = tmp_path_factory.mktemp("walled")
    return folder, shadow(folder, at_a_wall)


def test_it_would_have_acted_before_a_wall_while_there_was_room_to_stop(walled):
    _, summary = walled
    (intervention,) = summary.interventions
    assert intervention.reason == "obstacle" and intervention.speed_m_s > 2
    assert 1 < intervention.position[0] < WALL_X_M - 2
    assert words.headline_of(summary) == "The shield would have acted once"
    assert (summary.ended, summary.failures) == ("disarmed", []) and not words.is_clean(summary)


def test_it_would_not_have_acted_in_the_same_flight_in_the_open(in_the_open, tmp_path):
    summary = shadow(tmp_path, in_the_open)
    assert words.headline_of(summary) == "The shield would not have acted" and words.is_clean(summary)
    assert summary.gusts.largest_step < 0.3 and summary.gusts.largest < 1


def test_the_log_holds_each_state_and_frame_and_no_setpoint(walled, at_a_wall):
    folder, summary = walled
    log = LogReader(folder / wire.FLIGHT_LOG)
    steps = [wire.decode_step(log.parse(entry), None) for entry in log.entries() if entry.topic == wire.STEP]
    assert log.complete and len(steps) == pytest.approx(100 * summary.duration_s, abs=2)
    assert all(step.setpoint is None and not step.certified for *_, step in steps)
    for state, *_ in steps:
        flown = at_a_wall.samples[round((state.time_s - BOOT_S) / PERIOD_S)]
        assert np.abs(state.position - flown.state.position).max() < 0.02
        assert abs(state.attitude @ flown.state.attitude) > np.cos(np.radians(0.2) / 2)
    frames = sum(entry.topic == wire.FRAME for entry in log.entries())
    assert frames == summary.sensors[0].frames > 9 * summary.duration_s
    assert load_commanded(folder / "scenario.toml").sensors == log.settings.sensors
    assert read_shadow_summary(folder / "summary.json") == summary


def test_the_page_has_the_wall_the_intervention_and_the_envelope(walled):
    folder, summary = walled
    points = read_timeline(folder / wire.FLIGHT_LOG).map_points
    assert np.median(points[points[:, 2] > 0.5, 0]) == pytest.approx(WALL_X_M, abs=0.1)
    page = write_flight_report(folder).read_text()
    assert "<h1>The shield would have acted once</h1>" in page and "too near to an obstacle" in page
    assert words.envelope_table(summary) in page


def test_a_shadow_that_was_killed_still_gets_its_map(walled, tmp_path):
    whole = (walled[0] / wire.FLIGHT_LOG).read_bytes()
    (tmp_path / wire.FLIGHT_LOG).write_bytes(whole[: len(whole) // 4])
    page = write_flight_report(tmp_path).read_text()
    assert "has left no summary" in page and "The log breaks off" in page and "The map from above" in page


@pytest.mark.parametrize("command", [replay, audit])
def test_replay_and_audit_refuse_it(walled, command):
    with pytest.raises(InputError, match=r"the log of a shadow.*safe-ogd report"):
        command(walled[0] / wire.FLIGHT_LOG)


def test_it_recovers_a_gust_and_the_hover_thrust_of_a_lighter_vehicle(tmp_path):
    gust = Gust(acceleration=(0, 2.5, 0), t=(2, 99))
    flown = fly(gust=[gust], simulation=Simulation(mass_scale=0.7), sensor={"source": "none"})
    summary = shadow(tmp_path, flown, has_bag=False, envelope={"gust": 2.0})
    log = read_timeline(tmp_path / wire.FLIGHT_LOG)
    blows = (log.time_s > 8) & (log.time_s < 10)
    assert log.gust_estimate[blows].mean(axis=0) == pytest.approx([0, 2.5, 0], abs=0.2)
    assert (summary.gusts.largest, summary.gusts.largest_step) == pytest.approx((2.5, 2.5), abs=0.3)
    hovers_at = np.median([sample.command.thrust for sample in flown.samples])
    assert summary.hover_thrust == pytest.approx(hovers_at, abs=0.02) and hovers_at < 0.62
    assert summary.envelope_held is False and not summary.has_map
    pasted = tomli.loads(words.envelope_table(summary))
    assert load_commanded(None, **pasted).envelope.gust == pytest.approx(1.5 * summary.gusts.largest, abs=0.1)


def test_a_downdraught_is_told_from_less_thrust_by_what_px4_commanded(tmp_path):
    gust = Gust(acceleration=(0, 0, -2), t=(3, 4))
    summary = shadow(tmp_path, fly(gust=[gust], sensor={"source": "none"}), has_bag=False, seconds=8.9)
    assert summary.gusts.largest == pytest.approx(2, abs=0.3) and summary.ended == "time_up"
    assert summary.gusts.largest_at_s == pytest.approx(8.2, abs=0.25) and summary.gusts.largest_step < 0.3


@pytest.mark.slow
def test_flying_backward_is_flying_into_the_unseen(tmp_path):
    summary = shadow(tmp_path, fly(to=(-4, 0, 1.6)), seconds=7)
    assert reasons(summary) == ["unseen"]


@pytest.mark.slow
def test_the_limits_and_a_box_that_is_given_count(in_the_open, tmp_path):
    summary = shadow(tmp_path, in_the_open, has_bag=False, seconds=9, limits={"box_max": (4, 9, 9)})
    assert reasons(summary) == ["limits", "box"]


def test_a_carried_vehicle_maps_and_is_judged_but_meets_no_gust(at_a_wall, tmp_path):
    def disarm(topics):
        topics["vehicle_status"].fields["arming_state"][:] = 1
        topics["vehicle_land_detected"].fields["landed"][:] = 1

    summary = shadow(tmp_path, at_a_wall, edit=disarm, seconds=8)
    assert summary.flown_s == 0 and summary.carried_s > 3 and summary.gusts is None
    assert "obstacle" in reasons(summary)


@pytest.mark.slow
def test_a_sensor_that_freezes_is_named_and_would_have_stopped_the_flight(in_the_open, tmp_path):
    last = in_the_open.frames[55]
    frames = [replace(f, depth_m=last.depth_m) if f.time_s > last.time_s else f for f in in_the_open.frames]
    summary = shadow(tmp_path, Flown(in_the_open.samples, frames), seconds=7.5)
    assert "frozen" in words.sensor_fault_lines(summary)[0] and "sensor" in reasons(summary)


def test_a_reset_of_the_position_is_no_gust(in_the_open, tmp_path):
    def reset(topics):
        fields = topics["vehicle_local_position"].fields
        fields["x"][2000:] += 3
        fields["xy_reset_counter"][2000:] = 1

    summary = shadow(tmp_path, in_the_open, has_bag=False, edit=reset, seconds=6)
    assert any("reset by 3.0" in text for _, text in summary.events)
    assert summary.gusts.largest_step < 0.3 and summary.interventions == []


def test_a_planner_that_raises_is_a_failure_and_costs_no_folder(in_the_open, tmp_path, monkeypatch):
    monkeypatch.setattr(ExplainingJob, "run", lambda _: 1 / 0)
    summary = shadow(tmp_path, in_the_open, has_bag=False, seconds=1)
    assert len(summary.failures) == 1 and "ZeroDivisionError" in summary.failures[0]
    assert (tmp_path / "summary.json").exists()
