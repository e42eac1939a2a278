import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.text import Text

from offboard.causes import Cause
from offboard.log.format import FLIGHT_LOG, GUARDIAN_LOG
from offboard.log.recording import FlightLog
from offboard.log.summary import read_summary
from offboard.messages import Phase
from offboard.pilot.stages import Outcome
from safe_ogd.cli.console import show_summary
from safe_ogd.report import certificate, charts, verdict, write_flight_report
from safe_ogd.report.causes import causes
from safe_ogd.report.clearance import Approach
from safe_ogd.report.flight_folder import read_flight_folder
from safe_ogd.report.page import GREEN, GREY, RED
from safe_ogd.report.picture import draw
from safe_ogd.report.scene import moments
from safe_ogd.report.stretches import gaps_of, takeovers_of
from tests.safe_ogd.report import made_up
from tests.support.made_up_log import SETTINGS
from tests.support.paths import RELEASE_0_4

GUST = "the gust was outside the envelope"


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    return read_flight_folder(made_up.troubled(tmp_path_factory.mktemp("troubled")))


def slider_at(flight, time_s):
    slider = moments(flight, None)
    index = np.abs(slider["time"] - time_s).argmin()
    return slider["state"][index], slider["colour"][index], len(slider["edges"][index]) > 0


def words_of(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize(
    ("time_s", "expected"),
    [
        (0.3, ("cruise, certified", GREEN, True)),
        (0.6, (f"cruise, not certified: {GUST}", RED, True)),
        (1.2, ("the guardian has the vehicle: brake, not certified: the pipeline was silent", RED, True)),
        (2.0, ("no step ran, not certified", GREY, False)),
        (2.3, ("no step ran, not certified", GREY, False)),
        (3.2, ("landing, unshielded: no barrier acts", GREY, True)),
        (3.5, ("touchdown", GREY, False)),
    ],
)
def test_the_slider_says_certified_only_of_a_certified_step(troubled, time_s, expected):
    assert slider_at(troubled, time_s) == expected


def test_the_slider_stops_in_a_stall_that_is_shorter_than_its_period(tmp_path):
    with FlightLog(tmp_path / FLIGHT_LOG, SETTINGS) as log:
        made_up.fly(log, [*range(12), *range(19, 100)])
    assert moments(read_flight_folder(tmp_path), None)["state"].count("no step ran, not certified") == 1


def test_a_real_stall_and_its_hand_over_are_never_certified(stalled):
    slider = moments(read_flight_folder(stalled), None)
    after = {state for time_s, state in zip(slider["time"], slider["state"], strict=True) if time_s > 1.01}
    assert after == {"no step ran, not certified", "the pilot has let go, not certified"}


def test_each_cause_has_its_steps_and_its_times(troubled):
    assert certificate.cause_rows(troubled) == [
        ("The pipeline was silent", "45", "1.05 to 1.49", "stall"),
        ("The gust was outside the envelope", "21", "0.50 to 2.40", "gust"),
        ("The setpoint came late", "1", "2.40", "late_setpoint"),
    ]


def test_the_tiles_count_the_drop_the_guardian_and_the_gap(troubled):
    tiles = {fact.name: fact.value for fact in verdict.facts(troubled, None)}
    assert tiles == {
        "Steps in the log": "256, 66 uncertified",
        "Unshielded": "40 steps",
        "Guardian": "0.45 s, 45 steps",
        "No step ran": "for 0.41 s",
    }


def test_the_barriers_curve_is_green_only_where_a_barrier_acted(troubled):
    chart = charts.barrier(troubled)
    green, unshielded, _ = chart.curves
    assert np.isnan(np.interp([2.2, 3.2], green.time_s, green.values)).all()
    assert np.interp(3.2, unshielded.time_s, unshielded.values) == -0.1
    assert "certified" not in chart.note
    spans_s = {band.name: np.round(band.spans_s, 2).tolist() for band in charts.bands(troubled)}
    assert spans_s == {"no step": [[1.99, 2.4]], "guardian": [[1.05, 1.5]]}


def test_the_picture_names_the_causes_and_marks_the_stretches(troubled):
    figure = draw(troubled)
    assert f"45 steps: the pipeline was silent; 21 steps: {GUST}" in words_of(figure)
    assert "unshielded 40 steps" in words_of(figure)
    lines = {
        line.get_label(): line.get_xdata()[[0, -1]] for line in figure.axes[0].lines if len(line.get_xdata())
    }
    assert lines["guardian"] == pytest.approx([1.05, 1.5])
    assert lines["no step"] == pytest.approx([1.99, 2.4])
    assert lines["unshielded"] == pytest.approx([3.0, 3.39])


@pytest.mark.parametrize(
    ("contact_s", "words"),
    [
        (0.3, "in phase cruise, though every step until then was certified."),
        (1.2, "while the guardian had the vehicle; 35 steps had been uncertified, from 0.50 s on"),
        (2.3, "it hit when no step had run for 0.31 s."),
        (
            3.2,
            f"where no barrier acts; 66 steps had been uncertified, from 0.50 s on, at first because {GUST}.",
        ),
    ],
)
def test_a_contact_says_who_flew_and_under_what(troubled, flown, contact_s, words):
    summary = replace(read_summary(flown / "run/summary.json"), outcome="collided", collided=True, events=[])
    contact = Approach(is_contact=True, obstacle="post", gap_m=0, time_s=contact_s, position=np.zeros(3))
    assert any(words in cause for cause in causes(replace(troubled, summary=summary), contact))


def test_a_contact_in_the_drop_of_a_clean_flight_is_not_called_certified(flown):
    flight = read_flight_folder(flown / "run")
    time_s = flight.log.time_s[flight.log.unshielded][20]
    contact = Approach(is_contact=True, obstacle="post", gap_m=0, time_s=time_s, position=np.zeros(3))
    assert causes(flight, contact)[-1].endswith("in phase landing, where no barrier acts.")


@pytest.mark.parametrize(
    ("last_phase", "ending"),
    [
        (Phase.DONE, "landed it and disarmed"),
        (Phase.RELEASED, "left it to PX4 or the human pilot"),
        (Phase.LANDING, "was in phase landing when the log ended"),
    ],
)
def test_a_killed_flight_tells_what_the_guardian_did(tmp_path, last_phase, ending):
    flight = read_flight_folder(made_up.killed(tmp_path, last_phase))
    assert verdict.headline(flight, None) == ("bad", f"Process killed: the guardian {ending}")
    assert causes(flight, None) == [
        f"At 1.40 s, the guardian took the vehicle from a silent pipeline, and after 1.60 s {ending}.",
        "At 1.40 s, the guardian reported: the pipeline has died.",
        "At 2.00 s, the guardian reported: coming down.",
        "The flight left no summary, so nothing says whether it touched anything.",
    ]
    assert "<td>2.00</td><td>guardian: coming down</td>" in write_flight_report(tmp_path).read_text()


def test_steps_that_died_with_the_pipeline_are_not_called_a_stall(tmp_path):
    flight = read_flight_folder(made_up.killed(tmp_path))
    assert slider_at(flight, 1.2)[0] == "not in the log, not certified"
    assert "No step ran" not in [fact.name for fact in verdict.facts(flight, None)]


def test_nor_are_steps_that_a_slow_disk_dropped(troubled):
    log = replace(troubled.log, follows_dropped=np.isclose(troubled.log.time_s, 2.4))
    assert [gap.words for gap in gaps_of(log)] == ["not in the log"]


def test_a_pipeline_that_wakes_too_late_does_not_end_the_guardians_turn(tmp_path):
    with FlightLog(tmp_path / FLIGHT_LOG, SETTINGS) as log:
        made_up.fly(log, range(50))
        made_up.guard(log, range(54, 100), ends_as=Outcome.CONTROL_STALLED)
        made_up.fly(log, [100], phase=Phase.RELEASED, causes=Cause.NO_BARRIER, counted=False, corridor=None)
    with FlightLog(tmp_path / GUARDIAN_LOG, SETTINGS) as log:
        made_up.guard(log, range(90, 200), ends_as=Outcome.CONTROL_STALLED)
        made_up.guard(log, [200], phase=Phase.RELEASED, causes=Cause.HAND_OVER)
    flight = read_flight_folder(tmp_path)
    [takeover] = takeovers_of(flight.log)
    assert (takeover.start_s, takeover.end_s, flight.log.released_s) == pytest.approx((0.54, 2, 2))
    assert slider_at(flight, 1.5)[0].startswith("the guardian has the vehicle")
    assert slider_at(flight, 2.0)[0] == "the guardian has let go, not certified"


def test_the_log_and_the_summary_count_the_same_drop(flown):
    flight = read_flight_folder(flown / "run")
    assert certificate.tally_of(replace(flight, summary=None)) == flight.summary.tally
    assert flight.summary.unshielded_steps > 50


def test_the_drop_of_an_older_log_is_unshielded_too(tmp_path):
    flight = read_flight_folder(shutil.copytree(RELEASE_0_4 / "flight", tmp_path / "flight"))
    tally = certificate.tally_of(flight)
    assert (tally.uncertified_causes, tally.unshielded_steps) == ({}, 132)
    assert slider_at(flight, flight.log.time_s[flight.log.unshielded][60])[0].startswith(
        "landing, unshielded"
    )
    assert slider_at(flight, 1.0)[0].endswith(", certified")


def test_the_console_names_the_causes_the_drop_and_the_guardian(flown, capsys):
    counts = {"uncertified_causes": {"gust": 1, "stall": 30}, "unshielded_steps": 90, "guardian_steps": 30}
    show_summary(replace(read_summary(flown / "run/summary.json"), steps=500, uncertified_steps=31, **counts))
    assert (
        "  control steps    500, of which 31 uncertified\n"
        "  uncertified      30 steps: the pipeline was silent\n"
        f"  uncertified      1 step: {GUST}\n"
        "  unshielded       90 steps: the landing's drop has no barrier\n"
        "  guardian         30 steps: it flew in the pipeline's place\n"
    ) in capsys.readouterr().out


def test_the_player_colours_the_polytope_as_its_step_was_judged(troubled, browse):
    shown = browse(
        write_flight_report(troubled.path),
        """const slider = document.querySelector("input");
        const view = document.querySelector(".js-plotly-plot");
        const seen = {};
        for (let index = 0; index <= slider.max; index += 3) {
            slider.value = index;
            slider.dispatchEvent(new Event("input"));
            const state = document.querySelector("output").textContent.split(" · ")[1];
            seen[state] = view.data.find((trace) => trace.meta === "polytope").line.color;
        }
        return seen;""",
    )
    assert [state for state, colour in shown.items() if colour == GREEN] == ["cruise, certified"]
    assert shown[f"cruise, not certified: {GUST}"] == RED
