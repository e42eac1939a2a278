import numpy as np
import pytest

from safe_ogd.library.experts import ExponentialWeights


@pytest.mark.parametrize("seed", range(5))
def test_the_mix_trails_the_best_expert_by_at_most_twice_the_gap_which_grows_as_root_t(seed):
    steps, count = 400, 7
    losses = np.random.default_rng(seed).uniform(0, 1, (steps, count))
    mixer, paid, gap = ExponentialWeights(count), 0.0, 0.0
    for row in losses:
        paid += mixer.weights @ row
        gap += mixer.update(row)
    assert paid - losses.sum(axis=0).min() <= 2 * gap
    assert 2 * gap <= np.sqrt(steps * np.log(count)) + 4 / 3 * np.log(count) + 2


def test_the_weight_goes_to_the_better_expert_and_a_tie_moves_none():
    mixer = ExponentialWeights(2)
    mixer.update(np.array([3.0, 3.0]))
    assert mixer.weights.tolist() == [0.5, 0.5]
    mixer.update(np.array([0.0, 1.0]))  # The gap is 1/2, so the rate is 2 ln 2.
    assert mixer.weights == pytest.approx([0.8, 0.2])
