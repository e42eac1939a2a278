"""The page in real Chromium: against made-up snapshots, and then against the built-in simulator."""

import json
import math
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import urlsplit

import pytest

from offboard.commands.orders import GoTo, Hold, Land
from safe_ogd.live.clicks import FARTHEST_M
from safe_ogd.live.watcher import live_view
from sitl.flight import SimulatedFlight
from tests.safe_ogd.live.made_up import HERE, made_up_flight, snapshot
from tests.support.browser import CHROMIUM, NO_CHROMIUM, chromium
from tests.support.commands import wait_for
from tests.support.paths import ROOT
from tests.support.yard import yard
from worlds.scenario import Scenario

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason=NO_CHROMIUM)

MIDDLE = (290, 300)
"""Of the scene, which has the left 580 of the window's 900 pixels. The camera keeps the vehicle there."""
RIGHT = (440, 300)


@pytest.fixture
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def neighbour():
    """Another origin, and the paths that it has been asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(b"<p>neighbour</p>")

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", asked
        server.shutdown()


def orders_until_stop(browser, flight):
    """Those that came before a press of the stop button, which shows that no more are on their way."""
    orders = []
    browser.press("Stop")
    wait_for(lambda: orders.extend(flight.desk.take_orders()) or Hold() in orders)
    assert orders[-1] == Hold()
    return orders[:-1]


def zoom_during_a_press(browser):
    x, y = MIDDLE
    stroke = partial(browser.call, "Input.dispatchMouseEvent", x=x, y=y, button="left", timestamp=time.time())
    stroke(type="mousePressed", clickCount=1)
    stroke(type="mouseWheel", deltaX=0, deltaY=10)
    stroke(type="mouseReleased", clickCount=1)


def click_the_vehicle(browser, flight):
    """The first click may come before the camera has been aimed."""

    def hit():
        browser.click(MIDDLE)
        return any(math.dist(order.goal, HERE) < 0.2 for order in orders_until_stop(browser, flight))

    wait_for(hit)


@pytest.mark.slow
def test_only_a_plain_click_on_a_live_picture_is_a_goal(browser):
    with made_up_flight() as flight:
        browser.open(flight.address)
        browser.expect("#certificate", "certified")
        click_the_vehicle(browser, flight)

        browser.value("document.querySelector('input[inputmode=decimal]').select()")
        browser.call("Input.insertText", text="2.5")
        browser.value("new Promise((resolve) => setTimeout(resolve, 100))")  # The panel sends every 50 ms.
        browser.click(RIGHT)
        (order,) = orders_until_stop(browser, flight)
        assert isinstance(order, GoTo) and order.goal[2] == 2.5 and order.goal[0] > HERE[0] + 1

        browser.drag([MIDDLE, (330, 300), MIDDLE])
        browser.drag([MIDDLE, (292, 301)], held_s=1.0)
        zoom_during_a_press(browser)
        assert orders_until_stop(browser, flight) == []

        flight.state = None
        browser.expect("#headline", "Stale")
        browser.click(RIGHT)
        browser.expect("#remark", "the picture is stale")
        flight.state = snapshot(certified=False)
        browser.expect("#certificate", "UNCERTIFIED")

        assert orders_until_stop(browser, flight) == []
        flight.view.suspend()
        browser.expect("#alarm", "Stale")
        browser.click(RIGHT)
        flight.view.resume()
        wait_for(lambda: not browser.text("#alarm"))
        browser.expect("#headline", "Hovering")
        assert browser.text("#remark") == "Told to stop and hover."
        assert orders_until_stop(browser, flight) == []

        browser.drag([MIDDLE, (290, 260), (290, 213)])  # The camera eases down until it looks at the horizon.
        assert orders_until_stop(browser, flight) == []
        wait_for(lambda: browser.click(RIGHT) or "too near the horizon" in browser.text("#remark"))
        assert all(math.dist(order.goal, HERE) <= FARTHEST_M for order in orders_until_stop(browser, flight))

        browser.press("Land")
        wait_for(lambda: flight.desk.wants_to_land)
        assert list(flight.desk.take_orders()) == [Land()]
    browser.expect("#headline", "The flight has ended")


def test_a_collision_that_only_the_referee_saw_ends_in_red(browser, tmp_path):
    (tmp_path / "yard.sdf").write_text(yard())
    fault = [{"kind": "shove", "t": 0.2, "offset": (2.6, 1.3, 0)}, {"kind": "mode_change", "t": 0.5}]
    scenario = Scenario(world=str(tmp_path / "yard.sdf"), goal=(5, 0, 1.2), fault=fault)
    flight = SimulatedFlight(scenario, "direct", pace=lambda _: None)

    @contextmanager
    def watch(desk, tell):
        with live_view(commands=False)(desk, tell) as address:
            browser.open(address)
            browser.expect("#headline", "Getting ready")
            yield

    flight.show_to(watch)
    summary = flight.run()
    browser.expect("#headline.bad", f"Ended: collided with {summary.contact}")
    assert browser.text("#certificate") == "does not apply"
    assert f"{summary.uncertified_steps} of {summary.steps} steps uncertified" in browser.text("#causes")
    assert "the vehicle was being left to PX4" in browser.text("#causes")


def test_a_page_that_hears_nothing_stops_saying_certified(browser):
    with made_up_flight(commands=False) as flight:
        browser.open(flight.address)
        browser.expect("#certificate.good", "certified")
        flight.view.suspend()
        try:
            browser.expect("#alarm", "Stale")
            assert "certified" not in browser.text("dl.live")
        finally:
            flight.view.resume()


def test_a_watching_page_has_no_buttons_and_keeps_to_itself(browser, neighbour):
    elsewhere, asked = neighbour
    browser.log_network()
    with made_up_flight(commands=False) as flight:
        browser.open(flight.address)
        browser.expect("#events", "took off")
        assert "only watches" in browser.text("#remark")
        assert not {"Stop", "Land"} & set(browser.text("body").split())
        assert browser.value("document.querySelectorAll('[class*=icon-share]').length") == 0
        assert browser.value("document.querySelectorAll('[class*=icon-adjustments]').length") == 1
        places = {urlsplit(url)[:2] for url in browser.requested() if not url.startswith(("data:", "blob:"))}
        own = urlsplit(flight.address).netloc
        assert places == {("http", own), ("ws", own)}

        fetch = f"fetch('{elsewhere}', {{mode: 'no-cors'}}).then(() => 'fetched', () => 'blocked')"
        assert browser.value(fetch) == "blocked"
        assert asked == []

        browser.open(elsewhere)
        browser.expect("p", "neighbour")
        outcome = browser.value(f"""new Promise((resolve) => {{
            const socket = new WebSocket("{flight.address.replace("http", "ws", 1)}");
            socket.onopen = socket.onerror = (event) => resolve(event.type);
        }})""")
        assert outcome == "error"
        browser.value(f"document.body.innerHTML = '<iframe src={flight.address}></iframe>'")
        wait_for(lambda: browser.value("1") and "frame-ancestors" in str(browser.events))

        browser.open(f"http://{own}/")
        browser.expect("body", "Open the whole address")


def test_a_click_moves_the_vehicle_and_the_land_button_lands_it(tmp_path):
    (tmp_path / "open.toml").write_text('world = "open"')
    command = [sys.executable, "-m", "safe_ogd", "fly", tmp_path / "open.toml", "--live", "--json"]
    command += ["--out", tmp_path / "out"]
    with (
        subprocess.Popen(
            command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as flight,
        chromium() as browser,
    ):
        try:
            address = next(filter(None, (re.search(r"Live view: (\S+)", line) for line in flight.stderr)))[1]
            browser.open(address)
            browser.expect("#headline", "Hovering")
            wait_for(lambda: not browser.text("#alarm"))
            browser.click(RIGHT)
            browser.expect("#last-leg", "arrived")
            browser.press("Land")
            browser.expect("#headline", "Ended: landed")
            browser.open("about:blank")
            printed, messages = flight.communicate(timeout=120)
        finally:
            flight.kill()
    summary = json.loads(printed)
    assert (flight.returncode, summary["outcome"], summary["collided"]) == (0, "landed", False), messages
    (leg,) = summary["legs"]
    last = (tmp_path / "out/truth.csv").read_text().splitlines()[-1].split(",")
    assert math.hypot(*leg["goal"][:2]) > 2 and math.dist(leg["goal"][:2], map(float, last[1:3])) < 0.7
    token = urlsplit(address).path.strip("/").encode()
    assert not any(token in path.read_bytes() for path in (tmp_path / "out").iterdir())
