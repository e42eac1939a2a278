import importlib
import sys

import numpy as np
import pytest
from scipy.optimize import minimize

from safe_ogd.library import InputError


@pytest.fixture
def script():
    return lambda name: importlib.import_module(f"scripts.{name}")


@pytest.mark.parametrize("kind", ["gaussian", "uniform", "laplace"])
def test_the_noise_reaches_its_bound_and_never_passes_it(script, kind):
    noise = script("pendulum_model").draw_noise(kind, 0, 5000)
    assert np.linalg.norm(noise, axis=1).max() == pytest.approx(0.1, abs=1e-12)
    assert noise.std(axis=0) == pytest.approx([0.046, 0.046], abs=0.006)  # 0.05, less the shortening.


def test_an_uncontrolled_pendulum_is_scored_unsafe_and_a_projected_one_is_held(script):
    model = script("pendulum_model")
    noise = 0.5 * model.draw_noise("gaussian", 0, 100)
    for projected in (False, True):
        assert model.score_law(model.pendulum(), lambda x: np.zeros(1), noise, projected).safe is projected


@pytest.mark.parametrize("start", [(0.05, -0.1), (0.5, 0.3)], ids=["near upright", "saturated"])
def test_ilqr_finds_the_plan_that_a_general_optimiser_finds(script, start):
    model, ilqr = script("pendulum_model"), script("pendulum_ilqr")
    terminal = model.riccati(model.STATE_WEIGHT, model.INPUT_WEIGHT)[0] - model.STATE_WEIGHT

    def cost(torques):
        state, total = np.array(start), 0.0
        for torque in torques:
            state = model.drift(state) + model.INPUT_MATRIX[:, 0] * torque
            excess = np.abs([*state, torque]) - 0.98 * np.array([np.pi / 2, np.pi / 2, 4.0])
            total += model.paper_loss(state, torque) + np.sum(np.maximum(excess, 0.0) ** 2)
        return total + state @ terminal @ state

    plan = ilqr.Ilqr(penalty=1.0).plan(np.array(start))
    assert cost(plan) == pytest.approx(minimize(cost, plan + 0.05, method="SLSQP", tol=1e-10).fun, rel=1e-5)


def test_a_stored_actor_acts_the_same_and_a_wrong_file_is_named(script, tmp_path):
    actor_type = script("pendulum_ddpg").Actor
    layers = [np.array([[1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]), np.array([[-1.0, 5.0, 0.25]])]
    actor_type(layers).save(tmp_path / "actor")
    assert actor_type.load(tmp_path / "actor")(np.array([0.2, 0.5])) == pytest.approx(4 * np.tanh(-0.75))
    (tmp_path / "notes").write_text("not an actor")
    with pytest.raises(InputError, match="notes is not a DDPG actor"):
        actor_type.load(tmp_path / "notes")


def test_a_short_experiment_meets_the_targets(script, monkeypatch, capsys):
    controllers, experiment = script("pendulum_controllers"), script("pendulum")
    monkeypatch.setattr(experiment, "TUNING_SEEDS", experiment.TUNING_SEEDS[:1])
    monkeypatch.setattr(experiment, "table_rows", lambda *given: controllers.table_rows(*given)[:4])
    monkeypatch.setattr(sys, "argv", ["pendulum.py", "--runs", "2", "--steps", "300"])
    experiment.main()
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()[2:]]
    times_lqr = {row[0]: float(row[5]) for row in rows}
    assert [row[6] for row in rows] == ["6/6"] * 4
    assert times_lqr["Safe-OGD"] <= min(1.1, 0.8 * times_lqr["Weak gain"])
    assert times_lqr["iLQR"] == pytest.approx(1.0, abs=0.03)
