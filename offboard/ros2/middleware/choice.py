"""Finds the middleware that this computer has, or says how to get one."""

import platform
import sys
from collections.abc import Callable
from contextlib import suppress

from offboard.errors import InputError, missing_extra
from offboard.ros2.middleware.interface import Participant


def find_middleware() -> Callable[[int], Participant]:
    """What joins a domain, given its number. Raises InputError."""
    with suppress(ImportError):
        from offboard.ros2.middleware.cyclone import CycloneParticipant

        return CycloneParticipant
    try:
        from offboard.ros2.middleware.installed_ros import RclpyParticipant
    except ImportError as error:
        raise _why_there_is_none(error) from error
    return RclpyParticipant


def _why_there_is_none(error: ImportError) -> InputError:
    """`error` is from the import of rclpy."""
    if platform.machine() != "aarch64":
        return missing_extra("ROS 2", "ros2")
    if isinstance(error, ModuleNotFoundError) and (error.name or "") in ("rclpy", "rclpy.context"):
        return InputError(
            "ROS 2 needs cyclonedds, which has no wheel for Linux on aarch64, or else rclpy, which is not "
            'found; source the setup.bash of your ROS 2, use sensor.source = "stream", or build Cyclone DDS '
            '11, name it in CYCLONEDDS_HOME, and install "cyclonedds>=11,<12"'
        )
    major, minor = sys.version_info[:2]
    return InputError(
        f"rclpy is installed, but does not load in this Python {major}.{minor} "
        f"({str(error).splitlines()[0]}); source the setup.bash of your ROS 2, and install safe-ogd in a "
        "venv made by: /usr/bin/python3 -m venv --system-site-packages"
    )
