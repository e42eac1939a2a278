"""Record what a plain Python function computes, by calling it on symbols."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from constraints import tape
from constraints.kernel import Array
from constraints.tape import Code


class Recording:
    """A list of operations on the time and the state. One that is repeated is kept once."""

    def __init__(self, state_size: int) -> None:
        self._rows: dict[tuple[int, int, int, float], int] = {}
        self.time = self.add(tape.TIME)
        self.state: NDArray[Any] = np.array([self.add(tape.STATE, number=axis) for axis in range(state_size)])

    def add(self, kind: int, left: int = 0, right: int = 0, number: float = 0.0) -> "Symbol":
        return Symbol(self, self._rows.setdefault((kind, left, right, float(number)), len(self._rows)))

    def symbol(self, value: Any) -> "Symbol":
        return value if isinstance(value, Symbol) else self.add(tape.CONSTANT, number=value)

    def symbols(self, values: object) -> NDArray[Any]:
        """A function's answer, flattened."""
        return np.array([self.symbol(value) for value in np.array(values, object).flat], object)

    def finish(self, outputs: Iterable["Symbol"]) -> tuple[Code, Array]:
        """The first two arguments of `replay`."""
        table = np.array([*self._rows, *[(tape.OUTPUT, output.row, 0, 0.0) for output in outputs]])
        return np.ascontiguousarray(table[:, :3], np.int64), table[:, 3].copy()


def _binary(kind: int, reflected: bool = False) -> Any:
    def operate(self: "Symbol", other: object) -> Any:
        if not isinstance(other, Symbol | Real):
            return NotImplemented  # An array then applies the operation to each of its elements.
        if isinstance(other, Real):  # Matrices are mostly zeros and ones.
            if (kind, float(other)) in ((tape.ADD, 0), (tape.MULTIPLY, 1)):
                return self
            if (kind, float(other)) == (tape.MULTIPLY, 0):
                return self.recording.symbol(0.0)
        rows = (self.row, self.recording.symbol(other).row)
        return self.recording.add(kind, *(rows[::-1] if reflected else rows))

    return operate


def _unary(kind: int) -> Any:
    return lambda self: self.recording.add(kind, self.row)


class Symbol:
    """Stands in for a number. numpy applies a function such as `np.sin` by calling its namesake here."""

    def __init__(self, recording: Recording, row: int) -> None:
        self.recording, self.row = recording, row

    __add__ = __radd__ = _binary(tape.ADD)
    __mul__ = __rmul__ = _binary(tape.MULTIPLY)
    __sub__, __rsub__ = _binary(tape.SUBTRACT), _binary(tape.SUBTRACT, reflected=True)
    __truediv__, __rtruediv__ = _binary(tape.DIVIDE), _binary(tape.DIVIDE, reflected=True)
    __abs__, exp, log = _unary(tape.ABS), _unary(tape.EXP), _unary(tape.LOG)
    sin, cos, tanh = _unary(tape.SIN), _unary(tape.COS), _unary(tape.TANH)

    def __neg__(self) -> Any:
        return self * -1.0

    def __pow__(self, exponent: float) -> Any:
        return self * self if exponent == 2 else self.recording.add(tape.POWER, self.row, number=exponent)

    def sqrt(self) -> Any:
        return self**0.5

    def hypot(self, other: object) -> Any:
        return (self**2 + self.recording.symbol(other) ** 2).sqrt()

    def tan(self) -> Any:
        return self.sin() / self.cos()

    def conjugate(self) -> "Symbol":
        return self

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("it compares a value that depends on t or x, or needs it as a float")

    __bool__ = __float__ = __index__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refuse
