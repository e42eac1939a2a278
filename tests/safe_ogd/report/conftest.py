import html
import json
import os
import re
import shutil
import subprocess

import pytest

from sitl.flight import SimulatedFlight
from tests.support.yard import yard
from worlds.scenario import Scenario

FLAGS = (
    "--headless --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync --use-angle=swiftshader --enable-unsafe-swiftshader --window-size=900,600 --dump-dom"
)


@pytest.fixture(scope="session")
def flown(tmp_path_factory):
    root = tmp_path_factory.mktemp("flown")
    (root / "yard.sdf").write_text(yard())
    (root / "run").mkdir()
    gust = {"acceleration": (0, 2, 0), "t": (1, 2)}
    scenario = Scenario(
        world=str(root / "yard.sdf"), goal=(5, 0, 1.6), map={"takeoff_height_m": 1.6}, gust=[gust]
    )
    assert SimulatedFlight(scenario, "direct").run(root / "run").passed
    return root


@pytest.fixture(scope="session")
def stalled(tmp_path_factory):
    """The folder of a flight that PX4 lets drift into a wall while the whole computer stalls."""
    root = tmp_path_factory.mktemp("stalled")
    (root / "yard.sdf").write_text(yard(post_y=1.6).replace("0.4 0.4 4", "20 0.2 4").replace("post", "wall"))
    (root / "run").mkdir()
    scenario = Scenario(
        world=str(root / "yard.sdf"),
        goal=(60, 0, 1.5),
        gust=[{"acceleration": (0, 4, 0)}],
        fault=[{"kind": "computer_stall", "t": 1, "duration_s": 0.6}],
    )
    summary = SimulatedFlight(scenario, "direct").run(root / "run")
    assert summary.collided and summary.uncertified_causes == {"stall": 1, "hand_over": 1}
    return root / "run"


@pytest.fixture
def folder(flown, tmp_path):
    """A copy of a flight's folder, with its world beside it."""
    shutil.copytree(flown, tmp_path, dirs_exist_ok=True)
    scenario = tmp_path / "run" / "scenario.toml"
    scenario.write_text(scenario.read_text().replace(str(flown), str(tmp_path)))
    return tmp_path / "run"


@pytest.fixture
def browse(tmp_path):
    """Opens a page, runs the body of a JavaScript function in it, and gives what that returns."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("needs Chromium on PATH: apt install chromium")

    def run(page, body):
        watch = """<script>const errors = [];
            addEventListener("error", (event) => errors.push(event.message));
            addEventListener("unhandledrejection", (event) => errors.push(String(event.reason)));
            addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));</script>"""
        probe = f"""<script>addEventListener("load", () => {{
            const value = (() => {{ {body} }})();
            document.documentElement.textContent = "RESULT" + JSON.stringify([value, errors]) + "END";
            }});</script>"""
        (tmp_path / "probed.html").write_text(page.read_text().replace("<main>", watch + "<main>", 1) + probe)
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        command = [chromium, *FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
        done = subprocess.run(
            [*command, (tmp_path / "probed.html").as_uri()], capture_output=True, timeout=300
        )
        found = re.search(r">RESULT(.*)END<", done.stdout.decode())
        assert found, done.stderr.decode()[-2000:]
        value, errors = json.loads(html.unescape(found[1]))
        assert errors == []
        return value

    return run
