import errno
import io
import subprocess
import sys
import threading
import time
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from google.protobuf import descriptor_pb2, message_factory
from mcap.reader import make_reader

from mapping.frames import DepthImage, Pinhole, PointCloud
from mapping.intake import SensorReport
from mapping.requests import Column, Plan, Request, Task
from mapping.sensing.sighting import Sighting
from offboard.causes import Cause
from offboard.log import format as wire
from offboard.log import recording as flight_log
from offboard.log.reader import LogReader
from offboard.log.recording import FlightLog
from offboard.log.writer import LogWriter
from offboard.messages import PositionSetpoint, Status
from offboard.sensor_settings import Sensor
from offboard.sensor_views import mount_of
from tests.support.made_up_log import BOX, SETTINGS, START_S, made_up_step
from tests.support.paths import ROOT
from tests.support.scenes import MARGIN

LENS = Pinhole.from_field_of_view(32, 24, 90, 70)
WALL = DepthImage(START_S, np.full((24, 32), 3, np.float32), LENS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "flight.mcap"


def messages(path, topic):
    log = LogReader(path)
    return [log.parse(entry) for entry in log.entries() if entry.topic == topic]


def plan_facing_a_wall():
    eye = np.array([1.0, 0, 1.5])
    request = Request(
        START_S,
        Task.TRAVEL,
        eye,
        eye[None],
        0,
        (Sighting(WALL, eye, np.eye(3), eye),),
        False,
        0,
        False,
        MARGIN,
        Column(1.3, 0.9),
        np.eye(3),
    )
    return Plan(
        request, (SensorReport(mount_of(Sensor()), None, START_S),), BOX, np.linspace(eye, [3, 1, 1.5], 20)
    )


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_steps_come_back_to_the_last_bit(path):
    state, status, now_s, step = made_up_step(0)
    broken = replace(state, position=np.array([np.nan, np.inf, -0.0]), reset_counter=np.int64(255))
    by_position = PositionSetpoint(np.ones(3) / 3, np.zeros(3), np.full(3, 1e-300), -2.5)
    calls = [
        (state, status, now_s, replace(step, causes=Cause.GUST | Cause.STALL)),
        (broken, Status(battery_fraction=np.nan), now_s + 1e-12, replace(step, setpoint=by_position)),
        (None, status, now_s, replace(step, setpoint=None, barrier_m=np.nan, corridor=None)),
    ]
    with FlightLog(path, SETTINGS) as log:
        for call in calls:
            log.step(*call)
    [polytope] = map(wire.decode_polytope, messages(path, wire.POLYTOPE))
    np.testing.assert_equal(asdict(polytope), asdict(BOX.faces))
    for call, message in zip(calls, messages(path, wire.STEP), strict=True):
        read = wire.decode_step(message, BOX)
        assert read[2] == call[2]
        for index in (0, 1, 3):
            np.testing.assert_equal(read[index] and asdict(read[index]), call[index] and asdict(call[index]))


def test_frames_settings_and_the_prior_map_come_back_to_the_last_bit(path):
    random = np.random.default_rng(0)
    depth = random.random((48, 64), np.float32)
    depth[0, :8:2] = np.nan, np.inf, -np.inf, 0
    frames = [
        DepthImage(1 / 3, depth[::2, ::2], LENS),
        PointCloud(2.0, random.random((7, 3), np.float32)),
        PointCloud(3.0, np.empty((0, 3), np.float32)),
    ]
    prior = random.random((50, 3))
    with FlightLog(path, SETTINGS, prior) as log:
        for frame in frames:
            log.frame(frame)
    read = [wire.decode_frame(message) for message in messages(path, wire.FRAME)]
    np.testing.assert_equal([asdict(frame) for frame in read], [asdict(frame) for frame in frames])
    assert read[0].depth_m.dtype == np.float32
    assert np.array_equal(wire.decode_prior(messages(path, wire.PRIOR)[0]), prior)
    assert LogReader(path).settings == SETTINGS


def test_calls_keep_their_order_and_each_step_its_duration(path):
    with FlightLog(path, SETTINGS) as log:
        log.step(*made_up_step(0))
        log.step_seconds(1.25e-4)
        log.frame(WALL)
        log.job()
        log.emergency_stop()
        log.plan(None)
        log.stop()
        log.step(*made_up_step(1))
        log.step_seconds(0.003)
    reader = LogReader(path)
    topics = [
        entry.topic.removeprefix("/pilot/") for entry in reader.entries() if entry.topic.startswith("/pilot/")
    ]
    assert " ".join(topics) == "polytope step timing frame job emergency_stop plan stop step timing"
    assert [timing.step_s for timing in messages(path, wire.TIMING)] == [1.25e-4, 0.003]
    assert reader.complete


def test_depth_is_compressed(path):
    random = np.random.default_rng(0)
    with FlightLog(path, SETTINGS) as log:
        for _ in range(20):
            log.frame(DepthImage(0, random.normal(3, 0.01, (96, 128)).astype(np.float32), LENS))
    assert path.stat().st_size < 0.7 * 20 * 96 * 128 * 4


def test_another_reader_finds_foxglove_messages_from_the_file_alone(path):
    with FlightLog(path, SETTINGS) as log:
        log.plan(plan_facing_a_wall())
        log.step(*made_up_step(100))
    found = {}
    with path.open("rb") as stream:
        for schema, channel, message in make_reader(stream, validate_crcs=True).iter_messages():
            classes = message_factory.GetMessages(
                descriptor_pb2.FileDescriptorSet.FromString(schema.data).file
            )
            found[channel.topic] = classes[schema.name].FromString(message.data)
    assert {topic: m.DESCRIPTOR.full_name for topic, m in found.items() if topic.startswith("/view/")} == {
        "/view/pose": "foxglove.PoseInFrame",
        "/view/reference": "foxglove.PoseInFrame",
        "/view/transform": "foxglove.FrameTransform",
        "/view/scene": "foxglove.SceneUpdate",
        "/view/points": "foxglove.PointCloud",
    }
    pose, (route, polytope) = found["/view/pose"], found["/view/scene"].entities
    assert (pose.timestamp.seconds, pose.pose.position.x, pose.pose.orientation.w) == (101, 1, 1)
    assert (route.lines[0].points[-1].x, route.lines[0].points[-1].y) == (3, 1)
    assert len(polytope.lines[0].points) == 2 * 12
    assert np.frombuffer(found["/view/points"].data, "<f4")[::3] == pytest.approx(4.0)


def test_a_log_opens_after_its_process_is_killed(path):
    program = (
        "import pathlib, sys\n"
        "from offboard.log.recording import FlightLog\n"
        "from tests.support.made_up_log import *\n"
        "with FlightLog(pathlib.Path(sys.argv[1]), SETTINGS) as log:\n"
        "    [log.step(*made_up_step(tick)) for tick in range(130)]\n"
        "    print(flush=True), input()\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, path], cwd=ROOT, **pipes) as process:
        try:
            process.stdout.readline()
            wait_for(lambda: path.exists() and path.stat().st_size and len(messages(path, wire.STEP)) == 130)
        finally:
            process.kill()
            process.wait()
    log = LogReader(path)
    assert sum(entry.topic == wire.STEP for entry in log.entries()) == 130
    assert not log.complete


def test_a_full_disk_is_reported_once_and_costs_under_a_second_of_log(path, monkeypatch):
    class SmallDisk(io.FileIO):
        def write(self, data):
            if self.tell() >= 40_000:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[: 40_000 - self.tell()])

    said, encoded, write_step = [], [], LogWriter.step
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", lambda self, mode: io.BufferedWriter(SmallDisk(self, mode)))
        patch.setattr(LogWriter, "step", lambda *call: (encoded.append(1), write_step(*call)))
        with FlightLog(path, SETTINGS, on_message=said.append) as log:
            for tick in range(1000):
                log.step(*made_up_step(tick))
            wait_for(lambda: log.failure)
            log.step(*made_up_step(1000))
    assert len(said) == 1 and "No space left" in said[0]
    assert 0 < len(encoded) - 100 <= len(messages(path, wire.STEP))


def test_a_writer_that_dies_does_not_reach_the_flight(path):
    said = []
    with FlightLog(path, SETTINGS, on_message=said.append) as log:
        log.frame(PointCloud(0, np.zeros(3, np.float32)))
        wait_for(lambda: log.failure)
        log.step(*made_up_step(0))
    assert len(said) == 1 and "logging has stopped" in said[0]


def test_an_earlier_log_is_never_overwritten(path, caplog):
    path.write_bytes(b"earlier")
    with FlightLog(path, SETTINGS) as log:
        log.step(*made_up_step(0))
    assert path.read_bytes() == b"earlier"
    assert "File exists" in caplog.text


@pytest.fixture
def disk_answers(monkeypatch):
    """The writer stands still until this is set."""
    answers, flush = threading.Event(), LogWriter.flush
    monkeypatch.setattr(LogWriter, "flush", lambda self: (answers.wait(), flush(self)))
    yield answers
    answers.set()


def test_a_slow_disk_drops_records_beyond_the_queue_and_the_log_says_so(path, monkeypatch, disk_answers):
    monkeypatch.setattr(flight_log, "QUEUE_BYTES", 100_000)
    said = []
    with FlightLog(path, SETTINGS, on_message=said.append) as log:
        for _ in range(100):
            log.frame(WALL)
        disk_answers.set()
    kept = len(messages(path, wire.FRAME))
    assert 0 < kept * WALL.depth_m.nbytes <= 100_000
    assert [message.records for message in messages(path, wire.DROPPED)] == [100 - kept]
    assert len(said) == 1 and "gaps" in said[0]


def test_a_disk_that_hangs_does_not_hold_up_the_exit(path, monkeypatch, disk_answers):
    monkeypatch.setattr(flight_log, "STUCK_S", 0.05)
    said = []
    with FlightLog(path, SETTINGS, on_message=said.append) as log:
        log.step(*made_up_step(0))
    assert len(said) == 1 and "does not answer" in said[0]
