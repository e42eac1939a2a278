"""The plugin and the written worlds in Gazebo alone, with neither PX4 nor our launcher."""

import re
import subprocess
import uuid

import numpy as np
import pytest

from sitl.gazebo import world_file
from sitl.gazebo.installation import clean_environment
from sitl.referee.truth import GUST, TIME, VELOCITY, read_truth
from sitl.sdf import load_world
from sitl.sdf.writer import write_world
from tests.support.paths import ROOT
from worlds import bundled_names
from worlds.scenario import Scenario

pytestmark = pytest.mark.gazebo

DOCS = ROOT / "docs/gazebo.md"
FLOATING_BODY = """<sdf version="1.9"><world name="mine">
  <physics type="ode"><max_step_size>0.004</max_step_size><real_time_factor>0</real_time_factor></physics>
  <gravity>0 0 0</gravity>
  <model name="x500_0"><pose>2 0 1 0 0 1</pose>
    <link name="base_link"><inertial><mass>2</mass></inertial></link>
    <link name="payload"><inertial><mass>0.5</mass></inertial></link>
    <joint name="weld" type="fixed"><parent>base_link</parent><child>payload</child></joint>
  </model>
  {snippet}
</world></sdf>"""


@pytest.fixture
def gazebo(installation, tmp_path):
    def run(path, steps):
        world_file.write_server_config(tmp_path / "server.config", rendered=False)
        environment = clean_environment(installation.python.parent) | {
            "GZ_PARTITION": uuid.uuid4().hex,
            "GZ_SIM_RESOURCE_PATH": str(installation.px4_models),
            "GZ_SIM_SERVER_CONFIG_PATH": str(tmp_path / "server.config"),
            "GZ_SIM_SYSTEM_PLUGIN_PATH": str(world_file.PLUGIN_FOLDER),
        }
        command = [installation.gz, "sim", "-r", "-s", "--iterations", str(steps), path]
        return subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=200
        )

    return run


def documented_world(folder, old, new):
    snippet = re.search(r"```xml\n(.*?)```", DOCS.read_text(), re.DOTALL)[1]
    assert re.search(old, snippet, re.DOTALL)
    (folder / "mine.sdf").write_text(FLOATING_BODY.format(snippet=re.sub(old, new, snippet, flags=re.DOTALL)))
    return folder / "mine.sdf"


def test_the_documented_snippet_accelerates_a_whole_model_for_the_stated_time(gazebo, tmp_path):
    result = gazebo(documented_world(tmp_path, "</gust>", "</gust><start_s>0.5</start_s>"), 2000)
    assert result.returncode == 0 and "acts on x500_0, 2.500 kg" in result.stderr
    truth = read_truth(tmp_path / "wind.csv")
    assert truth[truth[:, GUST].any(axis=1), TIME][[0, -1]] == pytest.approx([2.5, 7.5], abs=0.005)
    assert truth[-1, VELOCITY] == pytest.approx([15, 15, 0], abs=0.03)


def test_a_gusts_file_plays_any_kind_of_gust(gazebo, tmp_path):
    gust = {"kind": "one_minus_cosine", "acceleration": (0, 2, 0), "duration_s": 1}
    scenario = Scenario.model_validate({"goal": (0, 0, 2), "gust": [gust]})
    world_file.write_gusts(tmp_path / "gusts.json", scenario, load_world("open"), 0)
    settings = "<gusts_file>gusts.json</gusts_file><start_s>0.1</start_s>"
    assert gazebo(documented_world(tmp_path, "<gust>.*</gust>", settings), 400).returncode == 0
    truth = read_truth(tmp_path / "wind.csv")
    assert np.abs(truth[:, GUST]).max() == pytest.approx(2, abs=1e-3)
    assert truth[-1, VELOCITY] == pytest.approx([0, 1, 0], abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3 3 0", "3 3", "needs 3 finite numbers"),
        ("</gust>", "</gust><link_name>hull</link_name>", "has no link hull"),
    ],
)
def test_a_mistake_stops_gazebo_and_says_why(gazebo, tmp_path, old, new, cause):
    result = gazebo(documented_world(tmp_path, old, new), 100)
    assert result.returncode == 1 and cause in result.stderr


@pytest.mark.parametrize("name", bundled_names("world"))
def test_a_bundled_world_loads_without_complaint(gazebo, tmp_path, name):
    write_world(load_world(name), tmp_path / "world.sdf")
    result = gazebo(tmp_path / "world.sdf", 5)
    assert result.returncode == 0 and "[Err]" not in result.stdout + result.stderr
    assert "http" not in (tmp_path / "world.sdf").read_text()
