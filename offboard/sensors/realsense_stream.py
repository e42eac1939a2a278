"""Finds a RealSense camera, and opens its depth stream."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from mapping.frames import DepthImage, Pinhole
from offboard.errors import InputError

MOST_PIXELS = 640 * 480
WANTED_RATE_HZ = 15
_SATURATED = 2**16 - 1


class DepthStream:
    """It ends with a USB reset, after which the camera is a new device."""

    def __init__(
        self,
        library: Any,
        devices: list[Any],
        serial: str | None,
        on_image: Callable[[DepthImage, Any], None],
    ) -> None:
        """`on_image` gets each image, with no time yet, and the library's frame. Raises RuntimeError too."""
        self._library, self._on_image = library, on_image
        self._device = self._choose(devices, serial)
        self.serial = self._info(self._device, "serial_number")
        self._sensor, profile = max(self._modes(self._device), key=lambda mode: _preference(mode[1]))
        lens = profile.get_intrinsics()
        self._pinhole = Pinhole(lens.fx, lens.fy, lens.ppx, lens.ppy)
        self._unit_m = np.float32(self._sensor.get_option(library.option.depth_units))
        self._sensor.open(profile)
        try:
            self._sensor.start(self._receive)
        except RuntimeError:
            self.close()
            raise

    def close(self) -> None:
        """Either step fails if the camera has gone."""
        with suppress(RuntimeError):
            self._sensor.stop()
        with suppress(RuntimeError):
            self._sensor.close()

    def _choose(self, devices: list[Any], serial: str | None) -> Any:
        """A camera that is not asked for is left alone, since another sensor may be streaming from it."""
        wanted = [device for device in devices if serial in (None, self._info(device, "serial_number"))]
        cameras = [device for device in wanted if self._modes(device)]
        if len(cameras) > 1:
            raise InputError(
                f"{len(cameras)} RealSense cameras are plugged in, {self._listing(cameras)}; set "
                "sensor.serial, in quotes, to the one that this table describes"
            )
        if not wanted and devices:
            raise InputError(
                f"no RealSense has the serial number {serial}, only {self._listing(devices)}; mend "
                "sensor.serial, or check the camera's USB 3 cable"
            )
        if not cameras:
            raise InputError("no RealSense depth camera was found; check its USB 3 cable and udev rules")
        return cameras[0]

    def _modes(self, device: Any) -> list[tuple[Any, Any]]:
        """Each depth profile, after its sensor."""
        depth = self._library.stream.depth, self._library.format.z16
        return [
            (sensor, profile.as_video_stream_profile())
            for sensor in device.query_sensors()
            for profile in sensor.get_stream_profiles()
            if (profile.stream_type(), profile.format()) == depth
        ]

    def _info(self, device: Any, name: str) -> str | None:
        key = getattr(self._library.camera_info, name)
        return str(device.get_info(key)) if device.supports(key) else None

    def _listing(self, devices: list[Any]) -> str:
        return " and ".join(
            f'"{self._info(device, "serial_number")}" ({self._info(device, "name")})' for device in devices
        )

    def _receive(self, frame: Any) -> None:
        counts = np.asarray(frame.get_data())
        depth_m = counts * self._unit_m
        depth_m[counts == _SATURATED] = 0.0
        self._on_image(DepthImage(0.0, depth_m, self._pinhole), frame)


def _preference(profile: Any) -> tuple[bool, float, int, int]:
    """Small enough to fuse quickly; then the widest view, the nearest rate and the finest picture."""
    lens = profile.get_intrinsics()
    pixels = lens.width * lens.height
    width_of_view = round(lens.width / lens.fx, 1)
    return pixels <= MOST_PIXELS, width_of_view, -abs(profile.fps() - WANTED_RATE_HZ), pixels
