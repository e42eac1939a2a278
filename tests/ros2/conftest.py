"""Each test here speaks DDS, so it runs again in a new network namespace that has only loopback."""

import os
import shutil
import socket
import subprocess
import sys
from functools import cache
from importlib.util import find_spec

import pytest

from tests.support.paths import ROOT

INSIDE = "SAFE_OGD_TEST_NAMESPACE"
ROS_VARIABLES = (
    "ROS_DOMAIN_ID",
    "ROS_LOCALHOST_ONLY",
    "ROS_AUTOMATIC_DISCOVERY_RANGE",
    "ROS_STATIC_PEERS",
    "CYCLONEDDS_URI",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "RMW_IMPLEMENTATION",
)
RAISE_LOOPBACK = """
import fcntl, os, socket, struct, sys
SIOCSIFFLAGS, IFF_UP = 0x8914, 1
fcntl.ioctl(socket.socket(), SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
"""


class WithoutDds(pytest.Module):
    """Stands in for a file of tests that cannot even be imported."""

    def collect(self):
        pytest.skip(f"{self.path.name} needs cyclonedds, which the ros2 extra leaves out on Linux on aarch64")


def pytest_pycollect_makemodule(module_path, parent):
    if find_spec("cyclonedds") is None:
        return WithoutDds.from_parent(parent, path=module_path)
    return None


@cache
def python_in_a_namespace():
    """The command, or None if this user may not make a namespace."""
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    command = ["unshare", "--net", *as_root, sys.executable, "-c", RAISE_LOOPBACK]
    if shutil.which("unshare") and subprocess.run([*command, "-V"], capture_output=True).returncode == 0:
        return command
    return None


@cache
def run_in_a_namespace(*tests):
    environment = {name: value for name, value in os.environ.items() if name not in ROS_VARIABLES}
    options = "-qs", "-rp", "--slow", "--color=no", "-pno:cacheprovider"
    return subprocess.run(
        [*python_in_a_namespace(), "-m", "pytest", *options, *tests], cwd=ROOT, timeout=600,
        env=environment | {INSIDE: "1"}, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
    ).stdout  # fmt: skip


def is_quick(item):
    """These share one process, which takes longer to start than they take to run."""
    is_here = item.path.parent == ROOT / "tests/ros2"
    return is_here and not (item.get_closest_marker("ros") or item.get_closest_marker("slow"))


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if INSIDE in os.environ:
        tunnels = ("tunl", "sit", "gre", "erspan", "ip_vti", "ip6")  # A kernel may add these, down, to each.
        assert [name for _, name in socket.if_nameindex() if not name.startswith(tunnels)] == ["lo"]
        return None
    if pyfuncitem.get_closest_marker("ros") and not os.environ.get("ROS_PYTHON"):
        pytest.skip("needs ROS_PYTHON, a Python that has rclpy")
    if python_in_a_namespace() is None:
        pytest.skip("needs a network namespace, and `unshare --net` is missing or not permitted")
    together = [item for item in pyfuncitem.session.items if is_quick(item)]
    batch = together if pyfuncitem in together else [pyfuncitem]
    printed = run_in_a_namespace(*(item.nodeid for item in batch))
    print(printed)
    if f"PASSED {pyfuncitem.nodeid}" not in printed.splitlines():
        pytest.fail("it failed in its namespace: see the captured output", pytrace=False)
    return True
