import math

import numpy as np
import pytest

from constraints import tape
from constraints.tape import ADD, CONSTANT, MULTIPLY, OUTPUT, STATE, TIME, replay

OPERATIONS = {
    "ADD": lambda a, b: a + b,
    "SUBTRACT": lambda a, b: a - b,
    "MULTIPLY": lambda a, b: a * b,
    "DIVIDE": lambda a, b: a / b,
    "POWER": lambda a, _: a**3,
    "ABS": lambda a, _: abs(a),
    "EXP": lambda a, _: math.exp(a),
    "LOG": lambda a, _: math.log(a),
    "SIN": lambda a, _: math.sin(a),
    "COS": lambda a, _: math.cos(a),
    "TANH": lambda a, _: math.tanh(a),
}


def replayed(rows, state, time=0.0, derivatives=2):
    """Each row is a kind, two operands and a number."""
    table = np.array(rows, float)
    return replay(table[:, :3].astype(np.int64), table[:, 3].copy(), np.array(state), time, derivatives)


@pytest.mark.parametrize(
    ("name", "a"), [(name, a) for name in OPERATIONS for a in (0.7, -1.3) if a > 0 or name != "LOG"]
)
def test_each_operation_has_its_value_and_the_slopes_of_central_differences(name, a):
    function, b, step = OPERATIONS[name], -0.4, 1e-6
    code = [(STATE, 0, 0, 0), (STATE, 0, 0, 1), (getattr(tape, name), 0, 1, 3), (OUTPUT, 2, 2, 0)]
    by_a = (function(a + step, b) - function(a - step, b)) / (2 * step)
    by_b = (function(a, b + step) - function(a, b - step)) / (2 * step)
    assert replayed(code, [a, b]).tolist() == [pytest.approx([function(a, b), by_a, by_b], abs=1e-7)]


@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_outputs_come_in_order_with_slopes_along_the_first_axes_only(derivatives):
    # x y t + 5, and then x y.
    code = [
        *[(STATE, 0, 0, 0), (STATE, 0, 0, 1), (TIME, 0, 0, 0), (CONSTANT, 0, 0, 5)],
        *[(MULTIPLY, 0, 1, 0), (MULTIPLY, 4, 2, 0), (ADD, 5, 3, 0), (OUTPUT, 6, 6, 0), (OUTPUT, 4, 4, 0)],
    ]
    expected = np.array([[65, 30, 20], [6, 3, 2]])[:, : 1 + derivatives]
    assert replayed(code, [2.0, 3.0], 10.0, derivatives).tolist() == expected.tolist()


def test_the_slope_at_a_kink_is_not_a_number():
    with np.errstate(invalid="ignore"):
        [(value, slope)] = replayed([(STATE, 0, 0, 0), (tape.ABS, 0, 0, 0), (OUTPUT, 1, 1, 0)], [0.0], 0.0, 1)
    assert value == 0 and math.isnan(slope)
