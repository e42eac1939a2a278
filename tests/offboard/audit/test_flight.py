"""Whole logs: old, broken and senseless ones, their summaries, and the command."""

import json
import shutil

import pytest
from typer.testing import CliRunner

import safe_ogd
from offboard.audit.flight import audit
from offboard.errors import InputError
from offboard.log import format as wire
from safe_ogd.cli.commands import app
from tests.support.edited_log import EditedLog
from tests.support.paths import RECORDINGS, RELEASE_0_1, RELEASE_0_4


@pytest.fixture
def folder(honest, tmp_path):
    return shutil.copytree(honest, tmp_path / "flight")


def change_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_an_honest_flight_is_audited_whole(honest):
    summary, result = json.loads((honest / "summary.json").read_text()), safe_ogd.audit(str(honest))
    assert (result.agrees, result.unchecked) == (True, ())
    assert result.steps == summary["steps"] - summary["uncertified_steps"] > 500


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("steps", 3),
        ("uncertified_steps", 3000),
        ("uncertified_causes", {"impact": 1}),
        ("unshielded_steps", 0),
        ("guardian_steps", 1),
    ],
)
def test_the_summary_must_have_the_logs_counts(folder, key, value):
    change_summary(folder, **{key: value})
    ((check, words),) = audit(folder).disagreements
    assert check == "summary" and words.startswith(f"{key} is {value} in summary.json")


def test_the_command_says_where_and_why_and_exits_by_its_verdict(folder):
    agreed = CliRunner().invoke(app, ["audit", str(folder)])
    assert agreed.exit_code == 0 and "audit agrees" in agreed.stdout and "Lemma 2's W" in agreed.stdout
    change_summary(folder, steps=3)
    disputed = CliRunner().invoke(app, ["audit", str(folder / "flight.mcap")])
    assert disputed.exit_code == 1 and "  summary: steps is 3" in disputed.stdout


def test_a_log_that_breaks_off_is_audited_up_to_there(log, honest, folder):
    path = log.write(folder / "flight.mcap")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    result = audit(folder)
    assert result.agrees and 100 < result.steps < audit(honest).steps
    assert "where the log breaks off" in str(result) and "Not checked: the summary's counts" in str(result)


def test_a_log_with_a_gap_is_audited_on_both_sides_of_it(log, folder):
    steps = [step for step in log.messages(wire.STEP) if step.certified]
    first, end = log.place_of(steps[200]), log.place_of(steps[260])
    corridors = [record for record in log.records[first:end] if record[0] == wire.POLYTOPE]
    log.records[first:end] = [
        (wire.DROPPED, wire.MESSAGE_OF[wire.DROPPED](records=end - first)),
        corridors[-1],
    ]
    log.write(folder / "flight.mcap")
    result = audit(folder)
    assert result.agrees and result.steps == len(steps) - 60 and "dropped in 1 gaps" in str(result)


def test_the_guardians_own_log_is_audited_after_the_flights(log, folder):
    steps = [step for step in log.messages(wire.STEP) if step.certified]
    for step in steps[300:]:
        step.by_guardian, step.causes, step.certified = True, "stall", False
    steps[400].attitude_setpoint.thrust += 0.001
    log.write(folder / "guardian.mcap")
    EditedLog(log.header, log.records[: log.place_of(steps[280])]).write(folder / "flight.mcap")
    assert "setpoint" in {disagreement.check for disagreement in audit(folder).disagreements}


@pytest.mark.parametrize(
    ("path", "has_summary"),
    [
        (RELEASE_0_1 / "flight/flight.mcap", True),
        (RELEASE_0_4 / "flight/flight.mcap", True),
        (RECORDINGS / "px4_gazebo.mcap", False),
        (RECORDINGS / "px4_gazebo_landing.mcap", False),
        (RECORDINGS / "px4_gazebo_orders.mcap", False),
    ],
    ids=["0.1", "0.4", "gazebo", "gazebo-landing", "gazebo-orders"],
)
def test_an_older_log_is_audited_as_far_as_it_can_be_and_says_how_far(path, has_summary):
    result = audit(path)
    assert result.agrees and result.steps > 600 and result.frames > 30
    assert "Not checked: setpoints, estimates and the gust allowance" in str(result)
    assert ("Not checked: the summary" not in str(result)) == has_summary


def test_faces_that_are_moved_out_show_in_an_older_log_too(tmp_path):
    log = EditedLog.read(RECORDINGS / "px4_gazebo.mcap")
    for faces in (*log.messages(wire.POLYTOPE), *(plan.free_space for plan in log.messages(wire.PLAN))):
        faces.offsets[:] = [offset + 1 for offset in faces.offsets]
    ((check, words),) = audit(log.write(tmp_path / "moved.mcap")).disagreements
    assert check == "obstacles" and "too near to the corridor" in words


@pytest.mark.parametrize("text", ["{", "[]", '{"flights": 4}'])
def test_a_summary_that_is_none_is_refused(folder, text):
    (folder / "summary.json").write_text(text)
    with pytest.raises(InputError, match=r"summary.json: is not the summary of a flight"):
        audit(folder)


def test_a_log_that_is_missing_empty_or_senseless_is_refused(log, tmp_path):
    with pytest.raises(InputError, match=r"flight.mcap: cannot be read"):
        audit(tmp_path)
    with pytest.raises(InputError, match="holds no control step"):
        audit(EditedLog(log.header).write(tmp_path / "empty.mcap"))
    log.messages(wire.STEP)[300].position.append(1.0)
    with pytest.raises(InputError, match="a record that makes no sense"):
        audit(log.write(tmp_path / "senseless.mcap"))
