import subprocess
import sys

import pytest

from tests.support.paths import ROOT

PROGRAM = """
import gc, sys
from numba.core.registry import CPUDispatcher
from offboard.pilot.warm_up import warm_up
from offboard.process.preparation import prepare
from worlds.scenario_file import load_scenario
from tests.support.flying import QUICK_SENSOR, fly

def compiled():
    kernels = [kernel for kernel in gc.get_objects() if type(kernel) is CPUDispatcher]
    ours = [k for k in kernels if k.py_func.__module__.startswith(("constraints", "mapping", "offboard"))]
    return {(kernel.__name__, str(signature)) for kernel in ours for signature in kernel.signatures}

name, sensor = sys.argv[1], {"model": sys.argv[2]}
if sys.argv[2] == "lidar":
    sensor["elevation_deg"] = [-22.5, 22.5]
errors = {"mount_error_deg": [0, 4, 0], "dust": 0.002, "sees_itself": True, "dark": ["trunk_*1"]}
warm_up(prepare(load_scenario(name, sensor=sensor)).settings)
before = compiled()
faults = [{"kind": "shove", "t": 1}, {"kind": "emergency_stop", "t": 2}]
errors["positioning"] = "gnss"
fly(name, sensor=sensor, simulation=QUICK_SENSOR | errors, fault=faults, timeout_s=4)
fly(name, sensor=sensor, simulation=QUICK_SENSOR, world="open", goal=[0, 0, 3], gust=[], timeout_s=3)
assert before and compiled() == before, compiled() - before
"""


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("paper", "ideal"),
        ("paper", "d435"),
        ("paper", "mid360"),
        ("fast", "mid360"),
        pytest.param("paper", "lidar", marks=pytest.mark.slow),
    ],
)
def test_no_kernel_is_left_to_compile_in_the_air(name, model):
    """In a process of its own, since other tests leave their kernels loaded."""
    subprocess.run([sys.executable, "-c", PROGRAM, name, model], cwd=ROOT, check=True)
