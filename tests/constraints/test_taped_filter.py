"""A point in the plane, x⁺ = x + u, that must keep h(x) = sign (‖x‖² − 1) from falling too fast."""

import numpy as np
import pytest

from constraints import tape
from constraints.polytope import Polytope
from constraints.tape import ADD, CONSTANT, MULTIPLY, OUTPUT, STATE, SUBTRACT
from constraints.taped_filter import search

ALPHA = 0.5
OUTSIDE, INSIDE = 1.0, -1.0


def disc(sign):
    return [
        *[(STATE, 0, 0, 0), (STATE, 0, 0, 1), (CONSTANT, 0, 0, 1), (CONSTANT, 0, 0, sign)],
        *[(MULTIPLY, 0, 0, 0), (MULTIPLY, 1, 1, 0), (ADD, 4, 5, 0), (SUBTRACT, 6, 2, 0)],
        *[(MULTIPLY, 7, 3, 0), (OUTPUT, 8, 8, 0)],
    ]


def filtered(rows, h, state, wanted, most=10.0, curvature=0.0):
    """None if the search gave up. `h` is the barrier's value at `state`."""
    table, limits = np.array(rows, float), Polytope.box([-most] * 2, [most] * 2)
    state, point = np.array(state, float), np.array(wanted, float)
    found = search(
        code=table[:, :3].astype(np.int64),
        numbers=table[:, 3].copy(),
        time=0.0,
        state=state,
        drift=state.copy(),
        input_matrix=np.eye(2),
        now=np.full((2, 1), h),
        normals=limits.normals,
        offsets=limits.offsets,
        curvature=np.full((1, 2), curvature),
        bend=np.zeros(1),
        lags=np.zeros(1, np.int64),
        radius=0.0,
        half_widths=np.zeros(2),
        alpha=ALPHA,
        rate=0.1,
        point=point,
    )
    return point if found else None


def test_a_safe_input_is_unchanged():
    assert filtered(disc(OUTSIDE), 3.0, (2, 0), (0.1, 0.3)).tolist() == [0.1, 0.3]


def test_an_input_beyond_its_limits_is_clipped():
    assert filtered(disc(OUTSIDE), 3.0, (2, 0), (3, 0.3), most=1.0) == pytest.approx([1, 0.3])


@pytest.mark.parametrize(("sign", "state", "curvature"), [(OUTSIDE, (2, 0), 0.0), (INSIDE, (0.5, 0), 2.0)])
def test_an_unsafe_input_moves_to_the_circle_on_which_the_barrier_has_just_halved(sign, state, curvature):
    h = sign * (np.dot(state, state) - 1)
    radius = np.sqrt(1 + sign * (1 - ALPHA) * h)
    for angle in np.linspace(-1, 1, 7):
        aim = (radius - 0.4 * sign) * np.array([np.cos(angle), np.sin(angle)])
        reached = state + filtered(disc(sign), h, state, aim - state, curvature=curvature)
        assert sign * (reached @ reached - 1) >= (1 - ALPHA) * h
        assert np.linalg.norm(reached - aim) == pytest.approx(0.4, rel=0.02)


def test_it_gives_up_if_no_input_within_the_limits_is_safe():
    assert filtered(disc(OUTSIDE), -0.75, (0.5, 0), (0, 0), most=0.1) is None


def test_it_gives_up_on_a_barrier_that_bends_more_than_was_declared():
    assert filtered(disc(INSIDE), 0.75, (0.5, 0), (1, 0), curvature=1.0) is None


def test_it_gives_up_at_a_kink():
    rows = [(STATE, 0, 0, 0), (tape.ABS, 0, 0, 0), (OUTPUT, 1, 1, 0)]
    with np.errstate(invalid="ignore"):
        assert filtered(rows, 1.0, (1, 0), (-1, 0)) is None


@pytest.mark.parametrize(("wanted", "is_found"), [(5.0, True), (100.0, False)])
def test_it_gives_up_once_its_rounds_are_spent(wanted, is_found):
    # On h = 1 − exp(x), a tangent moves the trial back by about 1, and at most twice that.
    rows = [
        (STATE, 0, 0, 0),
        (CONSTANT, 0, 0, 1),
        (tape.EXP, 0, 0, 0),
        (SUBTRACT, 1, 2, 0),
        (OUTPUT, 3, 3, 0),
    ]
    point = filtered(rows, 0.0, (0, 0), (wanted, 0), most=200.0, curvature=np.exp(wanted))
    assert (point is not None) == is_found
    assert point is None or -0.06 < point[0] <= 0
