"""Loads pyrealsense2, or says why this computer cannot."""

import platform
import re
import sys
from typing import Any

from offboard.errors import InputError, missing_extra

_ARM_WHEELS = {(3, 10): "2.34", (3, 12): "2.38"}
"""The Pythons for which pyrealsense2 has a wheel for Linux on ARM, and the glibc that each needs."""
_DEBIAN_PACKAGES = {"libusb-1.0": "libusb-1.0-0", "libudev": "libudev1"}
_LIBRARY = "the RealSense library, pyrealsense2,"
_OTHER_WAYS = 'build librealsense with its Python bindings, or set sensor.source = "stream"'


def load_library() -> Any:
    try:
        import pyrealsense2
    except ImportError as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "pyrealsense2"
        raise (_why_absent() if is_absent else _why_unloadable(str(error))) from error
    return pyrealsense2


def _why_absent() -> InputError:
    if platform.system() == "Darwin":
        return InputError(f"{_LIBRARY} has no wheel for macOS; {_OTHER_WAYS}")
    major, minor = sys.version_info[:2]
    if platform.machine() == "aarch64" and (major, minor) not in _ARM_WHEELS:
        return InputError(f"{_LIBRARY} has no wheel for Python {major}.{minor} on ARM; {_ways_out()}")
    return missing_extra("The RealSense camera", "realsense")


def _why_unloadable(error: str) -> InputError:
    """`error` is the dynamic linker's."""
    installed = f"{_LIBRARY} is installed, but"
    if needed := re.search(r"GLIBC_([\d.]+)' not found", error):
        present = platform.libc_ver()[1] or "an older one"
        return InputError(
            f"{installed} needs glibc {needed[1]}, and this system has {present}; {_ways_out()}"
        )
    if needed := re.search(r"((?:GLIBCXX|CXXABI)_[\d.]+)' not found", error):
        return InputError(f"{installed} needs a newer libstdc++, with {needed[1]}; {_ways_out()}")
    if missing := re.search(r"(\S+)\.so\S*: cannot open shared object file", error):
        package = _DEBIAN_PACKAGES.get(missing[1])
        fix = f"run: sudo apt install {package}" if package else "install the system's package for it"
        return InputError(f"{installed} needs {missing[1]}, which this system lacks; {fix}")
    return InputError(f"{installed} does not load ({error}); {_OTHER_WAYS}")


def _ways_out() -> str:
    if platform.machine() != "aarch64":
        return f"use a newer system, {_OTHER_WAYS}"
    pythons = (f"{major}.{minor} with glibc {glibc}" for (major, minor), glibc in _ARM_WHEELS.items())
    return f"use Python {' or '.join(pythons)} or later, {_OTHER_WAYS}"
