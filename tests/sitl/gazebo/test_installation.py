import socket

import pytest

from offboard.errors import InputError
from sitl.flight import SimulatedFlight
from sitl.gazebo import check, installation
from sitl.gazebo.check import check_gazebo
from worlds.scenario import Scenario

BUILD = "build/px4_sitl_default"
PX4_FILES = (
    "ROMFS/README",
    f"{BUILD}/etc/init.d-posix/rcS",
    f"{BUILD}/bin/px4",
    f"{BUILD}/bin/px4-gz_bridge",
    "Tools/simulation/gz/models/x500/model.sdf",
)


@pytest.fixture(autouse=True)
def taken_port(monkeypatch):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        monkeypatch.setattr(check, "OFFBOARD_PORT", holder.getsockname()[1])
        yield holder


@pytest.fixture
def bare_machine(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    for name in ("PX4_DIR", "LD_LIBRARY_PATH"):
        monkeypatch.delenv(name, raising=False)


def create(path, script=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


def findings(px4_dir=None):
    return {finding.name: finding for finding in check_gazebo(px4_dir)}


def test_each_missing_part_of_px4_has_its_own_advice(bare_machine, tmp_path):
    assert "--px4-dir" in findings()["PX4"].fix
    advice = ("not PX4's source", "not been built", "not been built", "without Gazebo", "submodule")
    for name, words in zip(PX4_FILES, advice, strict=True):
        finding = findings(tmp_path)["PX4"]
        assert finding.level == "fail" and words in str(finding)
        create(tmp_path / name)
    assert findings(tmp_path)["PX4"].level == findings(tmp_path / BUILD)["PX4"].level == "ok"


def test_gazebos_version_and_renderer_are_judged(bare_machine, tmp_path):
    assert "no gz on PATH" in findings()["Gazebo"].detail
    create(tmp_path / "bin/python3")
    for version, level in (("7.9.0", "fail"), ("9.1.0", "warn"), ("8.14.0", "ok")):
        create(tmp_path / "bin/gz", f"echo {version}")
        assert findings()["Gazebo"].level == level
    assert findings()["renderer"].level == "warn"
    create(tmp_path / "lib/x86_64-linux-gnu/gz-rendering-8/engine-plugins/libgz-rendering-ogre2.so")
    create(tmp_path / "lib/x86_64-linux-gnu/gz-sim-8/plugins/libgz-sim-sensors-system.so")
    assert findings()["renderer"].level == "ok"


def test_missing_bindings_fail(bare_machine, monkeypatch, tmp_path):
    create(tmp_path / "bin/gz", "echo 8.14.0")
    monkeypatch.setitem(installation.BINDINGS, 8, "absent_bindings")
    assert findings()["bindings"].level == "fail"


def test_a_busy_port_is_a_warning(bare_machine, taken_port):
    assert findings()["port"].level == "warn"
    taken_port.close()
    assert findings()["port"].level == "ok"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"fault": [{"kind": "link_cut", "t": 1}]}, "cannot simulate the fault link_cut"),
        ({"simulation": {"mass_scale": 1.2}}, "cannot simulate simulation.mass_scale"),
        ({"fault": [{"kind": "sensor_nan", "t": 1}]}, "PX4_DIR"),
    ],
)
def test_a_launch_that_cannot_work_is_refused_before_anything_starts(bare_machine, tmp_path, keys, cause):
    scenario = Scenario.model_validate({"goal": (0, 0, 2), **keys})
    with pytest.raises(InputError, match=cause):
        SimulatedFlight(scenario, "gazebo")
    assert not any(tmp_path.iterdir())


@pytest.mark.gazebo
def test_a_real_stack_passes(gazebo_stack):
    assert all(finding.level != "fail" for finding in check_gazebo(gazebo_stack))
