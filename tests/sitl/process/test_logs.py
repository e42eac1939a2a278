import tempfile

import pytest

from sitl.process.handle import SimulationError
from sitl.process.logs import temporary_logs


@pytest.fixture(autouse=True)
def own_temporary_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_a_log_that_an_error_names_can_still_be_read():
    with pytest.raises(SimulationError) as raised, temporary_logs() as folder:
        (folder / "px4.log").write_text("replay: not found")
        raise SimulationError(f"PX4 ended with status 255; see {folder / 'px4.log'}")
    with open(str(raised.value).partition("see ")[2]) as log:
        assert log.read() == "replay: not found"


def test_nothing_is_left_after_a_flight_or_another_error(tmp_path):
    with temporary_logs() as folder:
        (folder / "px4.log").touch()
    with pytest.raises(SimulationError), temporary_logs():
        raise SimulationError("the battery is low")
    assert not list(tmp_path.iterdir())
