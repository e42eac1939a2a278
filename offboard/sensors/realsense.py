"""Depth images from an Intel RealSense camera."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from typing import Any

from mapping.frames import DepthImage, Frame
from mapping.sensing.models import SENSOR_MODELS
from offboard.errors import InputError
from offboard.findings import Finding
from offboard.sensor_settings import Sensor
from offboard.sensors.millimetres import in_whole_millimetres
from offboard.sensors.realsense_library import load_library
from offboard.sensors.realsense_stream import DepthStream

UNSYNCHRONISED_AGE_S = 0.03
"""The assumed age of a frame whose stamp is not on the host's clock. `clock_offset_s` corrects it."""
ARRIVAL_DELAY_S = SENSOR_MODELS["d435"].latency_s
"""The assumed time from a capture to its arrival, where the library stamps only that."""
LOST_AFTER_S = 1.0
"""A camera that is silent for this long is opened anew, and a failed attempt is repeated after as long."""
STARTING_S = 3.0
"""A camera that has just been opened has this long for its first frame."""
_SETTLING_FRAMES = 3
"""The first frames may come before the library has matched the camera's clock to the host's."""
_OLDEST_S = 5.0


class _Stamp(Enum):
    CAPTURE = auto()
    ARRIVAL = auto()
    FOREIGN = auto()
    """On the camera's own clock."""


class RealSenseCamera:
    """Streams depth from `device`, by default the camera that the settings name, or the only one.

    The camera reports 0 both for "too far" and for "no match", so its images clear only the space in front of
    a surface that it has seen.
    """

    is_hopeless = False
    """It may come back after any silence."""

    def __init__(
        self,
        px4_time_of: Callable[[float], float],
        device: Any = None,
        *,
        sensor: Sensor | None = None,
        on_message: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._library = load_library()
        self._px4_time_of = px4_time_of
        self._device = device
        self._on_message = on_message
        self._sensor = sensor or Sensor(source="realsense")
        self._frames: deque[Frame] = deque(maxlen=2)
        self._received = 0
        self._stamp = _Stamp.CAPTURE
        self._due_s = time.monotonic() + STARTING_S
        """When it counts as lost, unless a frame comes."""
        self._is_lost = False
        try:
            self._stream = self._open(self._sensor.serial)
        except RuntimeError as error:
            raise InputError(
                f"the RealSense camera did not start ({error}); close other programs that use it"
            ) from error
        self._title = " ".join(filter(None, ["The RealSense camera", self._stream.serial]))
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="realsense", daemon=True)
        self._thread.start()

    def take(self) -> Frame | None:
        """The oldest frame not yet taken. It never waits."""
        return self._frames.popleft() if self._frames else None

    def why_silent(self) -> tuple[str, str]:
        return f"the camera has opened, and sent {self._received} frames", "check its USB 3 cable"

    def completed(self) -> tuple[Sensor, list[Finding]] | None:
        """The allowance for stamps of arrival is a setting, so that it is logged and can be replaced."""
        if self._received < _SETTLING_FRAMES:
            return None
        sensor, name = self._sensor, "sensor stamps"
        if self._stamp is _Stamp.CAPTURE:
            return sensor, []
        if self._stamp is _Stamp.FOREIGN:
            detail = (
                "they are not on this computer's clock, so each frame is taken to be "
                f"{UNSYNCHRONISED_AGE_S * 1e3:.0f} ms old on arrival"
            )
            fix = "turn on the camera's global time, or correct that with sensor.clock_offset_s"
            return sensor, [Finding(name, "warn", detail, fix)]
        if sensor.clock_offset_s == 0:
            sensor = sensor.model_copy(update={"clock_offset_s": -ARRIVAL_DELAY_S})
        detail = (
            "they are times of arrival, since the kernel passes on no metadata, and clock_offset_s = "
            f"{sensor.clock_offset_s:g} allows for the delay"
        )
        fix = "install librealsense's kernel patch, or set sensor.clock_offset_s to minus the true delay"
        return sensor, [Finding(name, "warn", detail, fix)]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._stream.close()

    def _open(self, serial: str | None) -> DepthStream:
        devices = (
            [self._device] if self._device is not None else list(self._library.context().query_devices())
        )
        return DepthStream(self._library, devices, serial, self._receive)

    def _watch(self) -> None:
        """Only the same camera is opened again: another would be mapped with this one's mounting."""
        while not self._closing.wait(LOST_AFTER_S / 10):
            if time.monotonic() < self._due_s:
                continue
            if not self._is_lost:
                self._is_lost = True
                self._on_message(f"{self._title} has stopped, and is being opened again.")
            self._stream.close()
            try:
                self._stream = self._open(self._stream.serial)
                self._due_s = time.monotonic() + STARTING_S
            except (InputError, RuntimeError):
                self._due_s = time.monotonic() + LOST_AFTER_S

    def _receive(self, image: DepthImage, frame: Any) -> None:
        domains, domain = self._library.timestamp_domain, frame.get_frame_timestamp_domain()
        now_s, age_s = time.monotonic(), time.time() - frame.get_timestamp() * 1e-3
        if domain == domains.system_time:
            self._stamp, age_s = _Stamp.ARRIVAL, age_s if 0 <= age_s < _OLDEST_S else 0.0
        elif domain == domains.global_time and 0 <= age_s < _OLDEST_S:
            self._stamp = _Stamp.CAPTURE
        else:
            self._stamp, age_s = _Stamp.FOREIGN, UNSYNCHRONISED_AGE_S
        self._frames.append(in_whole_millimetres(replace(image, time_s=self._px4_time_of(now_s - age_s))))
        self._received += 1
        self._due_s = now_s + LOST_AFTER_S
        if self._is_lost:
            self._is_lost = False
            self._on_message(f"{self._title} is back.")
