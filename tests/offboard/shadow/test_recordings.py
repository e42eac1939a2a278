"""Bags of each kind, their clocks, real logs, and what is refused."""

import json
import math
import sys

import numpy as np
import pytest

from offboard.calibration.ulog import calibrate_from_ulog
from offboard.calibration.ulog_file import open_log
from offboard.errors import InputError
from offboard.log.format import FRAME, decode_frame
from offboard.log.reader import LogReader
from offboard.sensor_settings import Sensor
from offboard.shadow import bag_clock
from offboard.shadow.bag import Bag
from offboard.shadow.bag_frames import BagFrames, with_topics
from offboard.shadow.recorded import RecordedShadow
from safe_ogd.cli import main
from tests.offboard.calibration.made_up_ulog import BOOT_S
from tests.support import ros_messages
from tests.support.flown_by_px4 import DEPTH, UTC_AT_BOOT_S, Flown, write_bag, write_ulog
from worlds.scenario_file import load_commanded

SPAN_S = (BOOT_S, BOOT_S + 2)


@pytest.fixture
def flown(in_the_open):
    """Its first two seconds."""
    return Flown(in_the_open.samples[:200], in_the_open.frames[:19])


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def run_main(arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["safe-ogd", *arguments.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run_main


@pytest.mark.parametrize(
    ("storage", "name", "clock", "offset_s", "method"),
    [
        ("sqlite3", "bag", "timesync", None, "timesync_status"),
        ("mcap", "bag", "utc", None, "UTC"),
        ("mcap", "bag/bag.mcap", None, None, "PX4's topics"),
        ("ros1", "bag.bag", None, UTC_AT_BOOT_S, "--bag-offset"),
    ],
)
def test_each_bag_and_each_method_puts_the_frames_at_their_times(
    flown, tmp_path, storage, name, clock, offset_s, method
):
    write_bag(tmp_path / name.partition("/")[0], flown, storage, px4_topic=method == "PX4's topics")
    bag, log = Bag(tmp_path / name), open_log(write_ulog(tmp_path / "a.ulg", flown, clock), bag_clock.TOPICS)
    tied = bag_clock.tie_clocks(bag, log, SPAN_S, offset_s)
    frames = [arrival.frame for arrival in BagFrames(bag, with_topics([Sensor()], bag), tied, SPAN_S)]
    assert method in tied.method and len(list(bag_clock.doubts_about(tied, bag, SPAN_S))) == (clock == "utc")
    for frame, sent in zip(frames, flown.frames, strict=True):
        assert frame.time_s == pytest.approx(sent.time_s + BOOT_S - flown.samples[0].state.time_s, abs=0.002)
        assert np.allclose(frame.depth_m, sent.depth_m, atol=0.001) and frame.pinhole == sent.pinhole


@pytest.mark.parametrize(
    ("clock", "late_s", "sensor", "words"),
    [
        (None, 0, {}, "cannot be tied.*--bag-offset"),
        ("timesync", 600, {}, "runs from 610.0 to .* of one flight"),
        ("timesync", 0, {"topic": "/lidar"}, f"no frames on /lidar.*{DEPTH}"),
        ("timesync", 0, {"info_topic": "/other"}, "no CameraInfo comes on /other"),
        ("timesync", 0, [{}, {}], "sensor 1 has no topic"),
        ("timesync", 0, {"source": "none"}, "no use for a bag"),
    ],
)
def test_a_bag_that_cannot_be_used_is_refused(flown, tmp_path, clock, late_s, sensor, words):
    ulog, bag = (
        write_ulog(tmp_path / "a.ulg", flown, clock),
        write_bag(tmp_path / "bag", flown, late_s=late_s),
    )
    with pytest.raises(InputError, match=words):
        RecordedShadow(load_commanded(None, sensor=sensor), None, ulog, bag)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "either --connect URL or --ulog"),
        ("--connect udpin://:14540 --bag b", "--bag needs --ulog"),
        ("--connect nonsense", "not a connection URL"),
        ("--ulog a.ulg --bag-offset 3", "needs --bag"),
        ("--ulog a.ulg --bag b --bag-offset nan", "number of seconds"),
        ("--ulog a.ulg --seconds 0", "over 0"),
        ("--ulog b.ulg", "cannot read it"),
        ("--ulog no_imu.ulg", "in sensor_combined"),
        ("--ulog a.ulg --bag b", "does not exist"),
        ("--ulog a.ulg --bag a.ulg", "not a readable bag"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_folder(flown, run, tmp_path, arguments, words):
    write_ulog(tmp_path / "a.ulg", flown)
    write_ulog(tmp_path / "no_imu.ulg", flown, edit=lambda topics: topics.pop("sensor_combined"))
    code, out, err = run(f"shadow {arguments}")
    assert (code, out, len(err.splitlines())) == (2, "", 1) and words in err
    assert not (tmp_path / "runs").exists()


def test_each_sensor_gets_the_frames_of_its_own_topic(flown, tmp_path):
    table = ros_messages.points([(axis, "<f4") for axis in "xyz"], x=[3, 4], y=[0, 1], z=[0, 0])
    stamp_s = UTC_AT_BOOT_S + BOOT_S + 1
    scan = stamp_s + 0.1, "/points", ros_messages.cloud(table, stamp_s=stamp_s)
    bag = Bag(write_bag(tmp_path / "bag", flown, others=[scan]))
    log = open_log(write_ulog(tmp_path / "a.ulg", flown), bag_clock.TOPICS)
    sensors = with_topics([Sensor(topic="camera/depth"), Sensor(model="mid360", topic="/points")], bag)
    arrivals = list(BagFrames(bag, sensors, bag_clock.tie_clocks(bag, log, SPAN_S, None), SPAN_S))
    (cloud,) = [arrival.frame for arrival in arrivals if arrival.frame.sensor == 1]
    assert cloud.points_m.tolist() == [[3, 0, 0], [4, 1, 0]] and cloud.time_s == pytest.approx(BOOT_S + 1)
    assert len(arrivals) == len(flown.frames) + 1


def test_a_bags_tf_turns_an_ousters_cloud_and_gives_its_mounting(flown, tmp_path):
    table = ros_messages.points([(axis, "<f4") for axis in "xyz"], x=[-3], y=[0], z=[0])
    stamp_s = UTC_AT_BOOT_S + BOOT_S + 1
    scan = stamp_s + 0.1, "/points", ros_messages.cloud(table, "os_lidar", stamp_s=stamp_s)
    links = ros_messages.static_transforms(
        ("base_link", "os_sensor", (0, 0, 0.2), (0, 10, 0)), ("os_sensor", "os_lidar", (0, 0, 0), (0, 0, 180))
    )
    ulog, ouster = write_ulog(tmp_path / "a.ulg", flown), {"model": "lidar", "elevation_deg": [-22.5, 22.5]}
    keys = load_commanded(None, sensor=ouster | {"topic": "/points"})
    with pytest.raises(InputError, match="toward the Ouster's connector"):
        RecordedShadow(keys, None, ulog, write_bag(tmp_path / "bare", flown, others=[scan]))
    bag = write_bag(tmp_path / "bag", flown, others=[(stamp_s - 1, "/tf_static", links), scan])
    RecordedShadow(keys, None, ulog, bag).run(tmp_path, print)
    log = LogReader(tmp_path / "flight.mcap")
    (frame,) = (decode_frame(log.parse(entry)) for entry in log.entries() if entry.topic == FRAME)
    assert frame.points_m[0] == pytest.approx([3, 0, 0], abs=1e-5)
    assert (
        log.settings.sensor.rotation_deg == pytest.approx((0, 10, 0))
        and log.settings.sensor.position[2] == 0.2
    )


def test_the_command_prints_its_summary_and_leaves_its_folder(flown, run, tmp_path):
    write_ulog(tmp_path / "a.ulg", flown)
    write_bag(tmp_path / "bag", flown, frames=slice(5))
    code, out, err = run("shadow --ulog a.ulg --bag bag --json --out found")
    assert code == 0 and json.loads(out) == json.loads((tmp_path / "found/summary.json").read_text())
    assert "the bag covers only" in err and "no vehicle profile" in err and "no sound frame" in err
    assert {path.name for path in (tmp_path / "found").iterdir()} == {
        "flight.mcap", "report.html", "scenario.toml", "summary.json",
    }  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gentle_hover", "position_mode_flight"])
def test_a_real_vehicles_calm_flight_gives_small_gusts_and_its_hover_thrust(shared, tmp_path, name):
    ulog = shared / f"inputs/hardware/{name}.ulg"
    summary = RecordedShadow(load_commanded(None), None, ulog).run(tmp_path, print)
    assert summary.flown_s > 50 and summary.interventions == [] and summary.gusts.median < 0.5
    assert math.isclose(summary.hover_thrust, calibrate_from_ulog(ulog).profile.hover_thrust, rel_tol=0.03)
    assert 1 <= summary.needed_envelope["gust"] <= 2.5
