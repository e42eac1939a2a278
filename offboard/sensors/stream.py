"""Depth images and point clouds over loopback TCP, in a format that any driver can write.

The flight listens and the driver connects. Each frame is a 40-byte header and its data, little-endian:

    4s  b"SOGD"
    B   version: 1
    B   kind: 1 depth as float32 metres, 2 points as float32 x, y, z, 3 depth as uint16 millimetres,
        4 points as float32 x, y, z and seconds after the capture time
    B   clock: 0 PX4's, 1 this host's CLOCK_MONOTONIC
    B   sensor: which of the sensors that share this port, from 0
    d   capture time, s
    2I  width and height; for points, their number and 1
    4f  fx, fy, cx, cy in pixels; for points, ignored
"""

import contextlib
import math
import selectors
import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from mapping.frames import DepthImage, Frame, Pinhole, PointCloud
from offboard.errors import InputError
from offboard.px4.url import LOOPBACK
from offboard.sensors.millimetres import in_whole_millimetres

MAGIC = b"SOGD"
VERSION = 1
HEADER = struct.Struct("<4sBBBBdII4f")
MAX_ELEMENTS = 2**21
"""Pixels or points in one frame: 1920 × 1080 fits."""
LONGEST_SCAN_S = 0.5
KEPT_FRAMES = 4
SEND_TIMEOUT_S = 0.25
RECONNECT_PERIOD_S = 0.2
SILENCE_LIMIT_S = 2.0
"""A driver that stops for this long in the middle of a frame is dropped."""


class Kind(IntEnum):
    DEPTH_M = 1
    POINTS = 2
    DEPTH_MM = 3
    TIMED_POINTS = 4


class Clock(IntEnum):
    PX4 = 0
    HOST = 1


ELEMENT_BYTES = {Kind.DEPTH_M: 4, Kind.POINTS: 12, Kind.DEPTH_MM: 2, Kind.TIMED_POINTS: 16}


class StreamError(ValueError):
    """The bytes are not a frame."""


def encode(frame: Frame, clock: Clock = Clock.PX4) -> bytes:
    if isinstance(frame, DepthImage):
        kind, data, lens = Kind.DEPTH_M, frame.depth_m, frame.pinhole
        height, width = data.shape
    else:
        kind, data, lens = Kind.POINTS, frame.points_m, Pinhole(0, 0, 0, 0)
        height, width = 1, len(data)
        if frame.delays_s is not None:
            kind, data = Kind.TIMED_POINTS, np.column_stack([data, frame.delays_s])
    header = HEADER.pack(
        MAGIC,
        VERSION,
        kind,
        clock,
        frame.sensor,
        frame.time_s,
        width,
        height,
        lens.fx,
        lens.fy,
        lens.cx,
        lens.cy,
    )
    return header + data.astype("<f4", copy=False).tobytes()


def data_size(header: bytes) -> int:
    """Checks a header, and returns the number of bytes that follow it."""
    magic, version, kind, clock, _, time_s, width, height, fx, fy, cx, cy = HEADER.unpack(header)
    if magic != MAGIC:
        raise StreamError(f"a frame starts with {MAGIC!r}, not {magic!r}")
    if version != VERSION:
        raise StreamError(f"the format's version is {version}, and only {VERSION} is known")
    if kind not in ELEMENT_BYTES:
        raise StreamError(f"kind is {kind}, not 1 (depth, m), 2 (points), 3 (depth, mm) or 4 (timed points)")
    if clock not in tuple(Clock):
        raise StreamError(f"clock is {clock}, not 0 (PX4's) or 1 (the host's monotonic clock)")
    if not math.isfinite(time_s):
        raise StreamError(f"the time stamp is {time_s}")
    if max(width, height, width * height) > MAX_ELEMENTS:
        raise StreamError(f"{width} × {height} is over the limit of {MAX_ELEMENTS} pixels or points")
    if kind in (Kind.DEPTH_M, Kind.DEPTH_MM):
        if min(width, height) < 2:
            raise StreamError(f"an image of {width} × {height} is too small")
        if not (0 < fx < math.inf and 0 < fy < math.inf and 0 <= cx < width and 0 <= cy < height):
            raise StreamError(f"fx, fy, cx, cy = {fx}, {fy}, {cx}, {cy} do not fit {width} × {height} pixels")
    return int(width * height * ELEMENT_BYTES[kind])


def decode(header: bytes, data: bytes | bytearray, px4_time_of: Callable[[float], float]) -> Frame:
    """The frame behind a checked header. `px4_time_of` converts a stamp from the host's clock."""
    _, _, kind, clock, sensor, time_s, width, height, *lens = HEADER.unpack(header)
    if clock == Clock.HOST:
        time_s = px4_time_of(time_s)
    if kind == Kind.DEPTH_MM:
        values = np.frombuffer(data, "<u2") * np.float32(0.001)
    else:
        values = np.frombuffer(data, "<f4")
    if kind == Kind.POINTS:
        return PointCloud(time_s, values.reshape(-1, 3), sensor=sensor)
    if kind == Kind.TIMED_POINTS:
        rows = values.reshape(-1, 4)
        if not (np.abs(rows[:, 3]) <= LONGEST_SCAN_S).all():
            raise StreamError(f"a point's time is not within {LONGEST_SCAN_S:g} s of the frame's stamp")
        return PointCloud(time_s, rows[:, :3].copy(), rows[:, 3].copy(), sensor)
    return DepthImage(time_s, values.reshape(height, width), Pinhole(*lens), sensor)


class FrameSender:
    """The driver's end. It connects when it can, and drops the frames that nobody takes."""

    def __init__(self, port: int, clock: Clock = Clock.PX4) -> None:
        self._port = port
        self._clock = clock
        self._socket: socket.socket | None = None
        self._retry_at_s = 0.0

    def send(self, frame: Frame) -> bool:
        """Whether the frame was sent."""
        if self._socket is None and time.monotonic() < self._retry_at_s:
            return False
        try:
            if self._socket is None:
                self._socket = socket.create_connection((LOOPBACK, self._port), SEND_TIMEOUT_S)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.sendall(encode(frame, self._clock))
        except OSError:
            self.close()
            self._retry_at_s = time.monotonic() + RECONNECT_PERIOD_S
            return False
        return True

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None


class FrameReceiver:
    """The flight's end: serves one driver at a time on a thread of its own, and keeps the newest frames."""

    def __init__(
        self,
        port: int,
        px4_time_of: Callable[[float], float],
        on_message: Callable[[str], None],
        rounds_depth: bool = False,
        sensors: int = 1,
    ) -> None:
        """`sensors` is how many share the port."""
        try:
            self._server = socket.create_server((LOOPBACK, port))
        except OSError as error:
            raise InputError(
                f"cannot listen for sensor frames on port {port} ({error.strerror}); "
                "stop what uses it, or set another sensor.port"
            ) from error
        self.port: int = self._server.getsockname()[1]
        self._px4_time_of = px4_time_of
        self._on_message = on_message
        self._rounds_depth = rounds_depth
        self._frames: deque[Frame] = deque(maxlen=KEPT_FRAMES * sensors)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="sensor-stream", daemon=True)
        self._thread.start()

    def take(self) -> Frame | None:
        """The oldest frame not yet taken. It never waits."""
        return self._frames.popleft() if self._frames else None

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._server.close()

    def _serve(self) -> None:
        last_complaint = ""
        with selectors.DefaultSelector() as selector:
            selector.register(self._server, selectors.EVENT_READ)
            while not self._closing.is_set():
                if not selector.select(0.1):
                    continue
                try:
                    with contextlib.suppress(OSError, EOFError), self._server.accept()[0] as driver:
                        self._read_frames(driver)
                except StreamError as error:
                    if str(error) != last_complaint:
                        last_complaint = str(error)
                        self._on_message(f"Dropped the sensor's connection: {error}.")

    def _read_frames(self, driver: socket.socket) -> None:
        driver.settimeout(0.1)
        while True:
            header = bytes(self._read(driver, HEADER.size, between_frames=True))
            data = self._read(driver, data_size(header), between_frames=False)
            frame = decode(header, data, self._px4_time_of)
            self._frames.append(in_whole_millimetres(frame) if self._rounds_depth else frame)

    def _read(self, driver: socket.socket, size: int, between_frames: bool) -> bytearray:
        data = bytearray(size)
        view, filled, heard_s = memoryview(data), 0, time.monotonic()
        while filled < size:
            if self._closing.is_set():
                raise EOFError
            try:
                count = driver.recv_into(view[filled:])
            except TimeoutError:
                if (filled or not between_frames) and time.monotonic() - heard_s > SILENCE_LIMIT_S:
                    raise StreamError(f"it stopped after {filled} of {size} bytes") from None
                continue
            if count == 0:
                raise EOFError
            filled, heard_s = filled + count, time.monotonic()
        return data
