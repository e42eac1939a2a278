"""Flight code that is broken on purpose certifies its own steps, and the audit does not believe it."""

import json

import numpy as np
import pytest

from constraints.polytope import Polytope
from mapping import planner
from offboard.audit.flight import audit
from offboard.causes import Cause
from offboard.shield.safe_inputs import SafeInputs
from offboard.shield.shield import Shield

RAM = {"operator": "ram", "operator_s": 2.5}


def checks_failed(folder):
    return {disagreement.check for disagreement in audit(folder).disagreements}


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({"simulation": RAM | {"vibration": "moderate"}}, id="steered at the wall"),
        pytest.param(
            {
                "control": {"controller": "no-estimator"},
                "fault": [
                    {"kind": "state_stale", "t": 0.2, "duration_s": 0.15},
                    {"kind": "position_reset", "t": 0.6},
                    {"kind": "yaw_reset", "t": 0.9, "size": 8},
                ],
            },
            id="faults",
        ),
    ],
)
def test_it_agrees_with_unchanged_code(fly_by_wall, changes):
    result = audit(fly_by_wall(**changes))
    assert result.agrees and result.steps > 500 and result.frames > 50, result


def test_a_controller_with_no_barrier_claims_nothing(fly_by_wall):
    result = audit(fly_by_wall(control={"controller": "geometric"}))
    assert (result.agrees, result.steps, result.noise_exceeded_share) == (True, 0, None)


def test_the_geometric_controllers_steps_are_marked_certified(fly_by_wall, monkeypatch):
    judge = Shield.judge

    def certify(*arguments, **keywords):
        return judge(*arguments, **keywords)._replace(causes=Cause.NONE)

    monkeypatch.setattr(Shield, "judge", certify)
    folder = fly_by_wall(control={"controller": "geometric"})
    assert json.loads((folder / "summary.json").read_text())["uncertified_steps"] == 0
    assert "broke a face's row" in str(audit(folder))


def test_every_row_is_removed_and_it_is_steered_at_a_wall(fly_by_wall, monkeypatch):
    confine, everywhere = SafeInputs.confine, Polytope(np.empty((0, 3)), np.empty(0))
    monkeypatch.setattr(SafeInputs, "confine", lambda safe_inputs, _: confine(safe_inputs, everywhere))
    assert checks_failed(fly_by_wall(simulation=RAM)) == {"barrier"}


@pytest.mark.parametrize("shift_m", [1.0, 0.25])
def test_every_face_is_moved_out(fly_by_wall, monkeypatch, shift_m):
    grow = planner.free_polytope

    def moved(*arguments):
        faces = grow(*arguments)
        return Polytope(faces.normals, faces.offsets + shift_m)

    monkeypatch.setattr(planner, "free_polytope", moved)
    assert checks_failed(fly_by_wall()) == {"obstacles"}
