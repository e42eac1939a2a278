from itertools import product

import numpy as np
import pytest

from constraints.safe_rows import first_departure, safe_input_rows


def test_a_rows_slack_is_the_barriers_surplus_at_the_worst_corner_of_the_box():
    for seed in range(20):
        random = np.random.default_rng(seed)
        shapes = [(2, 2), 2, (4, 3), 4, 3, 3, (3, 2), 2]
        limits, most, faces, offsets, state, drift, g, applied = (random.normal(size=s) for s in shapes)
        decays, half_widths = np.array([1.0, 1.0, 1.0, 0.0]), random.uniform(0, 1, 3)
        normals, bounds = safe_input_rows(
            limits, most, faces, offsets, decays, state, drift, g, 0.0, half_widths, 0.3
        )
        corners = drift + g @ applied + half_widths * np.array(list(product([-1, 1], repeat=3)))
        worst = (offsets - corners @ faces.T).min(axis=0)
        surplus = worst - 0.7 * decays * np.maximum(offsets - faces @ state, 0.0)
        assert bounds - normals @ applied == pytest.approx([*(most - limits @ applied), *surplus])


@pytest.mark.parametrize(
    ("bend", "input_matrix", "row"),
    [([0, 0, 5], [0, 0, 1], -1), ([0, 1e-4, 0], [0, 0, 1], 1), ([0, 0, 0], [1e-4, 0, 1], 0)],
)
def test_only_a_departure_along_the_directions_counts(bend, input_matrix, row):
    transition, constant, state = np.arange(9.0).reshape(3, 3), np.ones(3), np.array([1.0, -2.0, 4.0])
    drift, column = transition @ state + constant + bend, np.array(input_matrix, float).reshape(3, 1)
    assert first_departure(np.eye(2, 3), transition, constant, state, drift, column) == row
