"""The inputs of flights on real PX4 stay fixed. `make renew-replay` renews the answers expected to them."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from offboard.pilot.pilot import Pilot
from scripts.renew_replay import answers, answers_of, inputs_of, renew

ADVICE = "if the pilot was meant to change, run `make renew-replay`"
INPUTS, ANSWERS = inputs_of("px4_gazebo"), answers_of("px4_gazebo")


def check_against(path, inputs=INPUTS):
    with path.open(encoding="utf-8") as stream:
        expected = np.array(list(csv.reader(stream))[1:])
    found = np.array(list(answers(inputs)))
    assert len(found) == len(expected) > 900
    assert found[:, :3].tolist() == expected[:, :3].tolist(), ADVICE
    np.testing.assert_allclose(
        found[:, 3:].astype(float), expected[:, 3:].astype(float), 0, 1e-6, err_msg=ADVICE
    )
    return found


@pytest.mark.parametrize(
    ("flight", "phases"),
    [
        ("px4_gazebo", {"waiting", "takeoff", "cruise"}),
        ("px4_gazebo_landing", {"takeoff", "cruise", "brake", "landing", "touchdown", "done"}),
        ("px4_gazebo_orders", {"takeoff", "guarded", "brake", "landing", "touchdown", "done"}),
    ],
)
def test_the_pilot_answers_a_flight_on_real_px4_as_expected(flight, phases):
    found = check_against(answers_of(flight), inputs_of(flight))
    assert phases <= set(found[:, 1])
    assert "1" in found[:, 2]


def test_a_changed_pilot_fails_until_its_answers_are_renewed(tmp_path, monkeypatch):
    step, inputs = Pilot.step, INPUTS.read_bytes()

    def stronger(*call):
        answer = step(*call)
        setpoint = answer.setpoint and replace(answer.setpoint, thrust=answer.setpoint.thrust + 1e-5)
        return replace(answer, setpoint=setpoint)

    monkeypatch.setattr(Pilot, "step", stronger)
    with pytest.raises(AssertionError, match="make renew-replay"):
        check_against(ANSWERS)
    renew(INPUTS, tmp_path / "renewed.csv")
    check_against(tmp_path / "renewed.csv")
    assert INPUTS.read_bytes() == inputs


def test_answers_can_be_renewed_for_a_pilot_that_plans_at_other_times(monkeypatch):
    monkeypatch.setattr("offboard.pilot.planning_jobs._SHORTEST_PERIOD_S", 0.2)
    rows = list(answers(INPUTS))
    assert len(rows) > 900 and "takeoff" in {row[1] for row in rows}
