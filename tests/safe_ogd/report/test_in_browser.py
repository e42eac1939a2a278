"""What a reader sees and can do, at a desk and on a phone."""

import io
import json
import re

import numpy as np
import pytest
from matplotlib.image import imread

from offboard.log.summary import read_summary
from safe_ogd.report import write_flight_report
from safe_ogd.report.page import Code, Page
from sitl.flight import SimulatedFlight
from tests.support.browser import CHROMIUM, NO_CHROMIUM, chromium
from tests.support.commands import wait_for
from worlds.scenario import Scenario

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason=NO_CHROMIUM)
DESK, PHONE = (1000, 700), (390, 700)
PLOTS = "document.querySelectorAll('.js-plotly-plot')"
VIEW = f"{PLOTS}[0]"


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def hovered(tmp_path_factory):
    """It hovers over open ground, and the gust comes only once it lands."""
    folder = tmp_path_factory.mktemp("hovered")
    gust = {"acceleration": (3, 3, 0), "t": (1.2, 2.5)}
    scenario = Scenario(goal=(0, 0, 2), hold_s=1, map={"takeoff_height_m": 2}, gust=[gust])
    assert SimulatedFlight(scenario, "direct").run(folder).passed
    return folder


def show(browser, page, size=DESK):
    browser.resize(size, touch=size == PHONE)
    browser.open(page.as_uri())
    wait_for(
        lambda: browser.value(f"location.href == '{page.as_uri()}' && document.readyState == 'complete'")
    )


def tiles(browser):
    pairs = "[...document.querySelectorAll('dt')].map((dt) => [dt.innerText, dt.nextSibling.innerText])"
    return dict(browser.value(pairs))


def traces(browser, plot):
    found = browser.value(f"{PLOTS}[{plot}].data.map(({{ name, x, y, z }}) => [name, [x, y, z ?? x]])")
    return {name: np.array(axes, float) for name, axes in found}


def middle_of(browser, element):
    """Scrolls to it."""
    browser.value(f"{element}.scrollIntoView({{ block: 'center' }})")
    browser.screenshot()  # Touches are aimed at what was last drawn.
    box = browser.value(f"{element}.getBoundingClientRect().toJSON()")
    return box["x"] + box["width"] / 2, box["y"] + box["height"] * 0.6


def test_a_collision_has_its_cause_beside_the_verdict_and_is_marked(browser, stalled):
    show(browser, write_flight_report(stalled))
    contact = read_summary(stalled / "summary.json").contact
    verdict, injected, stall, hit, _ = filter(None, browser.text("header").splitlines())
    assert verdict == f"Collided with {contact}" and contact.startswith("wall at ")
    assert injected == "At 1.00 s, the scenario injected computer_stall."
    assert stall == "At 1.60 s, let go: the control loop stalled for 0.6 s."
    assert "after the pilot had let go" in hit and "let go" in tiles(browser)["Control steps"]
    assert browser.value(f"{VIEW}.querySelector('.annotation-text').textContent") == f"contact with {contact}"
    assert traces(browser, 0)["contact"][1] == pytest.approx([1.5 - 0.3], abs=0.1)
    time_s, gap_m, _ = traces(browser, 1)["contact"].ravel()
    assert (f"wall at {time_s:.2f} s", gap_m) == (contact, 0)


def test_the_nearest_approach_is_named_and_marked(browser, flown):
    show(browser, write_flight_report(flown / "run"))
    words = tiles(browser)["Least clearance"].splitlines()[0]
    gap_m, time_s = map(float, re.fullmatch(r"(\S+) m from post at (\S+) s", words).groups())
    assert f"Marked: {words}." in browser.text("figure:not(.wide)")
    drawn = traces(browser, 1)
    assert drawn["nearest approach"][:2, 0] == pytest.approx([time_s, gap_m], abs=0.006)
    assert np.interp(time_s, *drawn["ground counted"][:2]) == pytest.approx(gap_m, abs=0.006)
    assert traces(browser, 0)["nearest approach"][0] == pytest.approx([3], abs=0.45)
    assert browser.value(f"{VIEW}.querySelector('.annotation-text').textContent") == words


def test_the_tiles_of_a_hover_agree_with_its_plots(browser, hovered):
    show(browser, write_flight_report(hovered))
    shown = tiles(browser)
    assert shown["Mission"].startswith("began at the goal") and "s in the air" in shown["Mission"]
    assert np.nanmax([values for _, values, _ in traces(browser, 1).values()][:2]) < 2

    peaks_m = {name: np.nanmax(values) for name, (_, values, _) in traces(browser, 3).items()}
    _, peak_m, left_out_m = map(float, re.findall(r"\d\.\d+", shown["Tracking error"]))
    assert peaks_m == pytest.approx({"mission": peak_m, "take-off and landing": left_out_m}, abs=6e-4)
    assert left_out_m > 2 * peak_m

    assert shown["Largest gust, m/s²"].startswith(
        f"{traces(browser, 4)['size applied'][1].max():.1f} applied"
    )
    longest_ms = float(re.findall(r"\d+\.\d+", shown["Step time"])[-1])
    assert np.nanmax(traces(browser, 5)["step"][1]) == pytest.approx(longest_ms, abs=0.006)


def test_the_wheel_scrolls_the_page_over_the_view(browser, tmp_path):
    page = Page("wheel")
    page.plot("view", [{"type": "scatter3d", "x": [0], "y": [0], "z": [0]}], {}, wide=True)
    page.table(["row"], [["text"]] * 50)
    show(browser, page.write(tmp_path / "wheel.html"))
    x, y = middle_of(browser, VIEW)
    browser.call("Input.dispatchMouseEvent", type="mouseWheel", x=x, y=y, deltaX=0, deltaY=200)
    wait_for(lambda: browser.value("scrollY") > 150, 20)


def test_an_edited_world_is_not_in_the_view(browser, folder):
    world = folder.parent / "yard.sdf"
    world.write_text(world.read_text().replace("0.4 0.4 4", "0.4 0.4 40"))
    show(browser, write_flight_report(folder))
    assert "has changed since the flight" in browser.text(".warning")
    assert {"map", "nearest approach"} <= set(traces(browser, 0)) and "obstacles" not in traces(browser, 0)


def test_on_a_phone_a_swipe_scrolls_and_the_plots_still_answer(browser, flown):
    show(browser, write_flight_report(flown / "run"), PHONE)
    for plot in (VIEW, f"{PLOTS}[1]"):
        x, y = middle_of(browser, plot)
        before = browser.value("scrollY")
        browser.swipe((x, y), (x, y - 150))
        wait_for(lambda before=before: browser.value("scrollY") > before + 100, 20)

    readout, (x, y) = browser.text("output"), middle_of(browser, f"{PLOTS}[1]")
    browser.swipe((x + 100, y), (x + 100, y), moves=0)
    wait_for(lambda: browser.text("output") != readout, 20)

    eye, (x, y) = browser.value(f"{VIEW}.layout.scene.camera.eye"), middle_of(browser, VIEW)
    browser.swipe((x, y), (x + 100, y), moves=2)
    wait_for(lambda: browser.value(f"{VIEW}.layout.scene.camera.eye.x") < eye["x"] - 1, 20)


def test_on_a_phone_the_view_shows_the_whole_track(browser, stalled):
    show(browser, write_flight_report(stalled), PHONE)
    drawn = traces(browser, 0)
    points = np.column_stack([drawn["track"][:, 0], drawn["track"][:, -1], drawn["goal"]])
    colours = ("#ff00ff", "#00ffff", "#ffff00")
    marker = {"color": colours, "size": 6}
    dots = {"type": "scatter3d", "mode": "markers", "marker": marker, "showlegend": False}
    dots |= dict(zip("xyz", points.tolist(), strict=True))
    browser.value(f"Plotly.restyle({VIEW}, {{ visible: 'legendonly' }}).then(() => 0)")
    browser.value(f"Plotly.addTraces({VIEW}, {json.dumps(dots)}).then(() => 0)")
    middle_of(browser, VIEW)
    pixels = imread(io.BytesIO(browser.screenshot()))[..., :3]
    for colour in ([1, 0, 1], [0, 1, 1], [1, 1, 0]):
        assert (np.abs(pixels - colour).max(axis=2) < 0.1).sum() > 10


@pytest.mark.parametrize("size", [PHONE, (768, 700), DESK])
def test_tables_fit_and_every_value_keeps_its_name(browser, tmp_path, size):
    page, long_word = Page("tables"), "/a_folder_with_a_long_name" * 4
    header = [
        "flight",
        "case",
        "world",
        "gust, m/s²",
        "outcome",
        "clearance, m",
        "uncertified steps",
        "again",
    ]
    page.table(
        header,
        [["00012", "dryden", "forest:1234", "4.2", "estimate_invalid", "0.58", "0.123%", Code(long_word)]],
    )
    page.table(["t, s", "What happened"], [["-3.54", long_word]])
    show(browser, page.write(tmp_path / f"{size[0]}.html"), size)
    cells = browser.value(
        """[...document.querySelectorAll("td")].map((cell) => ({
            right: cell.getBoundingClientRect().right,
            spills: cell.scrollWidth > cell.clientWidth,
            name: cell.closest("table").tHead.checkVisibility()
                ? cell.closest("table").rows[0].cells[cell.cellIndex].innerText
                : JSON.parse(getComputedStyle(cell, "::before").content),
        }))"""
    )
    assert browser.value("document.documentElement.scrollWidth") <= size[0]
    assert all(cell["right"] <= size[0] and not cell["spills"] for cell in cells)
    assert [cell["name"] for cell in cells] == [*header, "t, s", "What happened"]
