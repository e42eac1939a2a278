"""Each test here speaks DDS, so it runs again in a new network namespace that has only loopback."""

import os
import shutil
import socket
import subprocess
import sys
from functools import cache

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
)
RAISE_LOOPBACK = """
import fcntl, os, socket, struct, sys
SIOCSIFFLAGS, IFF_UP = 0x8914, 1
fcntl.ioctl(socket.socket(), SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
"""


@cache
def python_in_a_namespace():
    """The command, or None if this user may not make a namespace."""
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    command = ["unshare", "--net", *as_root, sys.executable, "-c", RAISE_LOOPBACK]
    if shutil.which("unshare") and subprocess.run([*command, "-V"], capture_output=True).returncode == 0:
        return command
    return None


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
    environment = {name: value for name, value in os.environ.items() if name not in ROS_VARIABLES}
    done = subprocess.run(
        [*python_in_a_namespace(), "-mpytest", "-qs", "--slow", "-pno:cacheprovider", pyfuncitem.nodeid],
        cwd=ROOT, env=environment | {INSIDE: "1"}, capture_output=True, text=True, timeout=600,
    )  # fmt: skip
    print(done.stdout, done.stderr)
    if done.returncode or "1 passed" not in done.stdout:
        pytest.fail("it failed in its namespace: see the captured output", pytrace=False)
    return True
