import pytest

from sitl.flight import SimulatedFlight
from tests.support.edited_log import EditedLog
from tests.support.flying import write_world
from worlds.scenario_file import load_scenario


@pytest.fixture(scope="session")
def fly_by_wall(tmp_path_factory):
    """Flies a short way in a gust, with a wall 3 m ahead, and gives the folder with its log and summary."""

    def fly(**changes):
        folder = tmp_path_factory.mktemp("flight")
        keys = {
            "world": write_world(folder / "wall.sdf", (3.25, 0, 2, 0.5, 12, 4)),
            "goal": [1.9, 0.5, 1.2],
            "gust": [{"acceleration": [2, 1, 0], "x": [0.5, 1.5]}],
            "simulation": {"sensor_pixels": [48, 36]} | changes.pop("simulation", {}),
        }
        flight = SimulatedFlight(load_scenario("paper", **keys | changes), "direct")
        flight.log_only_to(folder / "flight.mcap")
        (folder / "summary.json").write_text(flight.run().to_json())
        return folder

    return fly


@pytest.fixture(scope="session")
def honest(fly_by_wall):
    return fly_by_wall()


@pytest.fixture
def log(honest):
    return EditedLog.read(honest / "flight.mcap")
