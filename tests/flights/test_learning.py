"""What the learner earns in flight. docs/results.md has the full table."""

import pytest

from scripts import benchmark_learning as benchmark
from tests.support.flying import fly

CASES = benchmark.reported_cases(None)


def error_m(case, controller):
    flown = benchmark.fly(CASES[case], controller, seed=0)
    assert flown.passed
    return flown.mean_m


def test_with_a_wrong_profile_it_beats_the_fixed_lead_and_its_model_tells_what_the_others_had():
    case = dict(CASES["sine-2s-lag-1.4"], hold_s=10)
    case["simulation"] = case["simulation"] | {"vibration": "moderate"}
    name = case.pop("base")
    ours, fixed, none = (
        fly(name, control={"controller": controller}, **case)[0]
        for controller in ("safe-ogd", "fixed-lead", "no-learner")
    )
    assert ours.passed and ours.uncertified_steps == 0 and fixed.learning is none.learning is None
    assert ours.tracking_error_mean_m < min(
        0.8 * fixed.tracking_error_mean_m, 0.4 * none.tracking_error_mean_m
    )
    learning = ours.learning
    assert learning["lead_s"] > learning["starting_lead_s"] + 0.03 and 7 < learning["learned_s"] < 12
    assert learning["no_policy_error_m"] == pytest.approx(none.tracking_error_mean_m, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "rival", "share"),
    [
        *((f"sine-{period_s}s", "no-learner", 0.4) for period_s in (1, 2, 4)),
        ("dryden", "no-learner", 0.75),
        ("sine-2s-lag-0.6", "fixed-lead", 1),
        ("sine-2s-heavy", "no-learner", 0.4),
        ("sine-2s-racer", "no-learner", 0.4),
        ("calm-loud", "no-learner", 1),
        ("paper", "safe-ogd-offset", 1),
        ("dash", "safe-ogd-offset", 1),
    ],
)
def test_its_error_is_a_share_of_its_rivals(case, rival, share):
    assert error_m(case, "safe-ogd") < share * error_m(case, rival)
