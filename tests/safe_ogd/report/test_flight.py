import json
from dataclasses import asdict

import numpy as np
import pytest

from offboard.errors import InputError
from offboard.log.recording import FlightLog
from safe_ogd.report import charts, verdict, write_flight_report, write_picture
from safe_ogd.report.causes import causes
from safe_ogd.report.clearance import clearance_of
from safe_ogd.report.flight_folder import read_flight_folder
from safe_ogd.report.scene import moments
from safe_ogd.report.track import sample
from sitl.flight import SimulatedFlight
from tests.support.made_up_log import SETTINGS, made_up_step
from tests.support.yard import NAME
from worlds.scenario import Scenario


def shown(folder):
    """The page without its scripts. The picture must succeed too."""
    assert write_picture(folder).read_bytes().startswith(b"\x89PNG")
    return write_flight_report(folder).read_text().split("<main>")[1].split("</main>")[0]


def least_drawn_m(flight):
    return np.nanmin([curve.values for curve in charts.clearance(flight, clearance_of(flight)).curves])


def test_the_page_opens_with_the_verdict_and_its_slider_moves_the_scene(folder, browse):
    page = browse(
        write_flight_report(folder),
        """const slider = document.querySelector("input");
        const [view, chart] = document.querySelectorAll(".js-plotly-plot");
        const at = (index) => {
            slider.value = index;
            slider.dispatchEvent(new Event("input"));
            const traces = Object.fromEntries(view.data.map((t) => [t.meta, [t.x, t.y, t.z]]));
            return { ...traces, time: chart.layout.shapes[0].x0,
                readout: document.querySelector("output").textContent };
        };
        const texts = (selector) => [...document.querySelectorAll(selector)].map((e) => e.textContent);
        return { first: texts("main > :first-child > *"), captions: texts("figcaption"),
            middle: at(slider.value), start: at(0),
            lines: document.querySelectorAll(".scatterlayer .trace").length,
            canvases: view.querySelectorAll("canvas").length, noWebGl: texts(".no-webgl") };""",
    )
    assert page["first"][0] == "Arrived without contact" and f"world {NAME}" in page["first"][1]
    assert page["captions"][1:] == [
        "Clearance", "Barrier value", "Tracking error", "Force per kg: estimated and applied", "Step time",
        "Learned lead", "Modelled RMS error so far, by policy", "Loss and regret so far",
    ]  # fmt: skip
    assert page["lines"] >= 10 and page["canvases"] > 0 and page["noWebGl"] == []
    start, middle = page["start"], page["middle"]
    assert np.ravel(start["vehicle"]) == pytest.approx([0, 0, 0.227], abs=0.02)
    assert start["polytope"][0] == start["map"][0] == []
    truth = read_flight_folder(folder).track
    assert np.ravel(middle["vehicle"]) == pytest.approx(sample(*truth, [middle["time"]])[0], abs=1e-3)
    assert 1 < middle["time"] < 3 and "cruise, certified" in middle["readout"]
    assert np.diff([axis[:2] for axis in middle["gust"]]).ravel() == pytest.approx([0, 1, 0])
    assert len(middle["polytope"][0]) >= 3 * 6
    assert np.median(middle["map"], axis=1)[:2] == pytest.approx([3, 1.3], abs=0.35)
    assert np.ptp(middle["obstacles"], axis=1) == pytest.approx([0.4, 0.4, 4])


def test_the_plots_agree_with_the_summary_and_the_gust(folder):
    flight = read_flight_folder(folder)
    assert flight.warnings == ()
    assert least_drawn_m(flight) == pytest.approx(flight.summary.min_clearance_m, abs=0.01)
    cruise = np.isin(flight.log.phase, ["cruise", "hold"])
    assert flight.log.tracking_error_m[cruise].max() == pytest.approx(
        flight.summary.tracking_error_max_m, abs=1e-4
    )
    assert flight.log.uncertified.sum() == flight.summary.uncertified_steps
    force = {curve.name: curve for curve in charts.force(flight).curves}
    for name in ("y", "y applied"):
        assert np.interp([0.9, 1.4, 3.4], force[name].time_s, force[name].values) == pytest.approx(
            [0, 2, 0], abs=0.4
        )


def test_the_log_holds_what_the_summary_says_was_learned(folder):
    flight = read_flight_folder(folder)
    stored, logged = flight.summary.learning, asdict(flight.log.learning[-1])
    assert stored["learned_s"] > 1 and logged.keys() == stored.keys()
    for key in ("learned_s", "loss", "regret", "no_policy_error_m"):
        assert logged[key] == pytest.approx(stored[key], abs=1e-5)
    assert f"to answer gusts {stored['lead_s']:.2f} s sooner" in write_flight_report(folder).read_text()


def test_step_times_reach_their_plot(tmp_path):
    with FlightLog(tmp_path / "flight.mcap", SETTINGS) as log:
        for tick, seconds in enumerate([2e-4, None, 0.004]):
            log.step(*made_up_step(tick))
            if seconds:
                log.step_seconds(seconds)
    [curve] = charts.step_time(read_flight_folder(tmp_path)).curves
    np.testing.assert_allclose([curve.time_s, curve.values], [[0, 0.01, 0.02], [0.2, np.nan, 4]])


def test_thinning_a_long_curve_keeps_its_one_spike():
    values = np.random.default_rng(0).random(400_001)
    values[:5000], values[123_457], values[-1] = np.nan, 9, -9
    kept = charts.extremes(values)
    assert len(kept) <= 3000 and {123_457, 400_000} <= set(kept)


def test_a_killed_flight_is_drawn_from_its_log_alone(folder):
    data = (folder / "flight.mcap").read_bytes()
    for path in list(folder.iterdir()):
        path.unlink()
    (folder / "flight.mcap").write_bytes(data[: len(data) * 2 // 3])
    page = shown(folder)
    assert "No verdict" in page and "The log breaks off" in page and "<td>cruise</td>" in page
    flight = read_flight_folder(folder)
    gap_m = np.linalg.norm(np.maximum(np.abs(flight.track[1][:, :2] - [3, 1.3]) - 0.2, 0), axis=1) - 0.39
    assert least_drawn_m(flight) == pytest.approx(gap_m.min(), abs=0.15)


def test_a_log_with_no_step_still_gets_its_report(tmp_path):
    with FlightLog(tmp_path / "flight.mcap", SETTINGS):
        pass
    assert "No verdict" in shown(tmp_path)


@pytest.mark.parametrize("name", ["summary.json", "truth.csv", "scenario.toml"])
def test_a_damaged_file_is_named_and_left_out(folder, name):
    (folder / name).write_text('{"t": ')
    warning, *others = read_flight_folder(folder).warnings
    assert name in warning
    # The summary holds the record of the world.
    assert ["as it is now" in other for other in others] == ([True] if name == "summary.json" else [])


def test_a_collision_leads_the_page_and_the_slider_starts_there(folder, tmp_path):
    fault = [{"kind": "shove", "t": 0.2, "offset": (2.6, 1.3, 0)}, {"kind": "mode_change", "t": 0.5}]
    (tmp_path / "crash").mkdir()
    scenario = Scenario(world=str(tmp_path / "yard.sdf"), goal=(5, 0, 1.2), fault=fault)
    SimulatedFlight(scenario, "direct").run(tmp_path / "crash")
    assert shown(tmp_path / "crash").startswith('\n<header class="bad"><h1>Collided with post')
    flight = read_flight_folder(tmp_path / "crash")
    assert causes(flight, clearance_of(flight).approach)[0] == "At 0.20 s, the scenario injected shove."
    slider = moments(flight, clearance_of(flight).approach)
    assert slider["time"][slider["first"]] == pytest.approx(0.2, abs=0.03)


def test_a_real_flight_does_not_claim_to_be_without_contact(folder):
    summary = json.loads((folder / "summary.json").read_text())
    real = {"collided": None, "min_clearance_m": None, "flown_in": "connect", "envelope_held": False}
    (folder / "summary.json").write_text(json.dumps(summary | real))
    (folder / "truth.csv").unlink()
    assert verdict.headline(read_flight_folder(folder), None) == ("good", "Arrived")
    assert "the guarantee did not apply" in write_flight_report(folder).read_text()


def test_truth_and_log_line_up_when_take_off_never_ended(tmp_path):
    flight = SimulatedFlight(Scenario(goal=(5, 0, 1.2)), "direct")
    flight.run(tmp_path, lambda step: flight.pilot.request_stop() if step.position[2] > 0.45 else None)
    read = read_flight_folder(tmp_path)
    assert not read.log.took_off
    true_m = sample(*read.track, read.log.time_s[read.log.airborne])
    assert np.abs(true_m - read.log.position[read.log.airborne]).max() < 0.1


def test_a_folder_without_a_log_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"holds no flight\.mcap"):
        write_flight_report(tmp_path)
