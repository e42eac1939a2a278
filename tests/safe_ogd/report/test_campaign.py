import re
import shlex

import pytest

import safe_ogd
from safe_ogd.report.campaign import write_campaign_report
from tests.support.browser import CHROMIUM, NO_CHROMIUM, chromium
from tests.support.commands import wait_for
from tests.support.made_up_campaigns import MadeUpWorkers, arrival, as_an_earlier_release_stored_it, collision
from worlds.scenario_file import load_scenario

CAMPAIGN = """
controllers = ["safe-ogd", "geometric"]
[scenario]
world = "open"
goal = [3, 0, 1]
sensor = { source = "none" }
map = { unseen = "free" }
[matrix]
gust = [{ acceleration = [2, 0, 0], t = [0.5, 1.5] }, { acceleration = [0, 0, -12], t = [0.5, 2.5] }]
"""


def test_the_page_gives_the_verdict_the_rates_by_gust_and_the_worst_flight(tmp_path, browse):
    (tmp_path / "small.toml").write_text(CAMPAIGN)
    result = safe_ogd.stress(tmp_path / "small.toml", out=tmp_path / "out", jobs=1)
    verdict, curves, commands = browse(
        write_campaign_report(result.folder),
        """const all = (selector) => [...document.querySelectorAll(selector)];
        return [document.querySelector("h1").textContent,
            all(".js-plotly-plot").map((plot) => plot.data.map((curve) => [curve.name, curve.x, curve.y])),
            all("td code").map((cell) => cell.textContent)];""",
    )
    assert verdict.startswith("small: failed")
    assert curves == [[[name, [2, 12], [1, 0]] for name in ("safe-ogd", "geometric")]] * 2
    assert commands[0].startswith("safe-ogd fly ") and commands[0].endswith("--sim direct")


@pytest.fixture
def workers(monkeypatch):
    return MadeUpWorkers(monkeypatch)


@pytest.fixture(scope="module")
def phone():
    if CHROMIUM is None:
        pytest.skip(NO_CHROMIUM)
    with chromium((390, 700)) as browser:
        browser.call("Emulation.setTouchEmulationEnabled", enabled=True)
        yield browser


def show(browser, page):
    browser.open(page.as_uri())
    loaded = "document.readyState == 'complete' && decodeURIComponent(location.pathname)"
    wait_for(lambda: browser.value(loaded) == str(page))


def texts(browser, selector):
    return browser.value(f"[...document.querySelectorAll('{selector}')].map((part) => part.textContent)")


def row_of(browser, name):
    (row,) = (row for row in texts(browser, "tr") if row.startswith(name))
    return row


@pytest.mark.parametrize("flights", [None, 23])
def test_every_flight_has_a_command_that_follows_the_results(workers, phone, tmp_path, flights):
    result = workers.stress("quick", tmp_path / "res", flights=flights)
    write_campaign_report(result.folder)
    moved = result.folder.rename(tmp_path / "Zoë's $& 100% #1")
    workers.stress("quick", tmp_path / "res", seed=1)
    show(phone, moved / "report.html")
    commands = re.findall("^safe-ogd fly .*", "\n".join(texts(phone, "code, pre")), re.MULTILINE)
    seeds = [load_scenario(shlex.split(command)[2]).seed for command in commands]
    assert sorted(seeds) == sorted(record.seed for record in result.records)


def test_flights_that_broke_the_guarantee_or_have_no_verdict_are_named(workers, phone, tmp_path):
    answers = {
        "safe-ogd-0030": collision(),
        "safe-ogd-0031": arrival(envelope_held=False, min_clearance_m=3.0),
        "safe-ogd-0032": "the worker process crashed",
    }
    workers.answer = lambda name, _: answers.get(name, collision(uncertified_steps=5))
    show(phone, write_campaign_report(workers.stress("quick", tmp_path / "res", flights=33).folder))
    assert texts(phone, ".warning") == [
        "Collided while certified: safe-ogd-0030.",
        "Left the envelope, and had no guarantee: safe-ogd-0031.",
        "Could not be judged: safe-ogd-0032.",
    ]
    assert "collided while certified" in row_of(phone, "safe-ogd-0030")
    assert "left the envelope" in row_of(phone, "safe-ogd-0031")
    unjudged = row_of(phone, "safe-ogd-0032").partition("safe-ogd fly ")[0]
    assert unjudged.endswith("the worker process crashed") and "0.0" not in unjudged


def test_an_interrupted_search_is_not_called_complete(workers, phone, tmp_path):
    folder = workers.stress("breaking-point", tmp_path / "res").folder
    show(phone, write_campaign_report(folder))
    assert "complete" in phone.text("h1") and "up to 6.8 m/s²" in phone.text("main")
    cut = folder.rename(tmp_path / "cut")
    journal = cut / "flights.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:12]))
    show(phone, write_campaign_report(cut))
    assert "unfinished search for safe-ogd and geometric" in phone.text("h1")
    assert "up to" not in phone.text("main")


def test_the_page_says_that_earlier_results_are_taken_on_trust(workers, phone, tmp_path):
    as_an_earlier_release_stored_it(workers.stress("quick", tmp_path / "res").folder)
    show(phone, write_campaign_report(tmp_path / "res"))
    assert phone.text(".warning").startswith("12 flights were stored by an earlier release")
    assert len(texts(phone, "td code")) == 12


def test_a_swipe_over_a_plot_scrolls(workers, phone, tmp_path):
    show(phone, write_campaign_report(workers.stress("quick", tmp_path / "res").folder))
    phone.value("document.querySelector('.js-plotly-plot').scrollIntoView({block: 'center'})")
    before = phone.value("scrollY")
    phone.call("Input.dispatchTouchEvent", type="touchStart", touchPoints=[{"x": 200, "y": 380}])
    for y in range(360, 200, -20):
        phone.call("Input.dispatchTouchEvent", type="touchMove", touchPoints=[{"x": 200, "y": y}])
    phone.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
    wait_for(lambda: phone.value("scrollY") > before + 100, timeout_s=20)


def test_the_tables_fit_a_phone(workers, phone, tmp_path):
    show(phone, write_campaign_report(workers.stress("quick", tmp_path / "res").folder))
    assert phone.value("document.documentElement.scrollWidth") <= 390
