"""Replay a recorded list of arithmetic operations, with exact derivatives."""

import math

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel

Code = NDArray[np.int64]
"""A row for each operation: its kind, and the rows that hold its two operands."""

STATE, TIME, CONSTANT, OUTPUT, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, ABS, EXP, LOG, SIN, COS, TANH = range(
    15
)


@kernel
def replay(code: Code, numbers: Array, state: Array, time: float, derivatives: int) -> Array:
    """A row for each OUTPUT, which ends the code: its value, then its slope along the first axes of `state`.

    `numbers` holds each operation's own number: a constant, an exponent, or an axis of the state.
    """
    rows, outputs = np.zeros((len(code), 1 + derivatives)), 0
    for row in range(len(code)):
        kind, left, right = code[row, 0], code[row, 1], code[row, 2]
        if kind == STATE:
            axis = int(numbers[row])
            rows[row, 0] = state[axis]
            if axis < derivatives:
                rows[row, 1 + axis] = 1.0
        elif kind == TIME:
            rows[row, 0] = time
        elif kind == CONSTANT:
            rows[row, 0] = numbers[row]
        else:
            rows[row, 0], by_left, by_right = _operate(kind, rows[left, 0], rows[right, 0], numbers[row])
            for i in range(1, 1 + derivatives):
                rows[row, i] = by_left * rows[left, i] + by_right * rows[right, i]
            outputs += kind == OUTPUT
    return rows[len(code) - outputs :]


@kernel
def _operate(kind: int, a: float, b: float, exponent: float) -> tuple[float, float, float]:
    """The result and its derivatives in a and b. At a kink they are not finite."""
    if kind == ADD:
        return a + b, 1.0, 1.0
    if kind == SUBTRACT:
        return a - b, 1.0, -1.0
    if kind == MULTIPLY:
        return a * b, b, a
    if kind == DIVIDE:
        return a / b, 1.0 / b, -a / (b * b)
    if kind == POWER:
        return a**exponent, exponent * a ** (exponent - 1.0), 0.0
    if kind == ABS:
        return abs(a), a / abs(a), 0.0
    if kind == EXP:
        return math.exp(a), math.exp(a), 0.0
    if kind == LOG:
        return math.log(a), 1.0 / a, 0.0
    if kind == SIN:
        return math.sin(a), math.cos(a), 0.0
    if kind == COS:
        return math.cos(a), -math.sin(a), 0.0
    if kind == TANH:
        return math.tanh(a), 1.0 - math.tanh(a) ** 2, 0.0
    return a, 1.0, 0.0
