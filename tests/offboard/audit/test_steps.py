"""One value of an honest log is changed."""

import math
from functools import reduce

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from offboard.audit import model
from offboard.audit.flight import audit
from offboard.log import format as wire
from offboard.log.reader import LogReader


@pytest.fixture
def step(log):
    """A certified one, in the gust."""
    return next(step for step in log.messages(wire.STEP) if step.certified and step.position[0] > 1)


@pytest.fixture
def corridor(log, step):
    return [message for topic, message in log.records[: log.place_of(step)] if topic == wire.POLYTOPE][-1]


@pytest.fixture
def audited(log, tmp_path):
    return lambda: audit(log.write(tmp_path / "edited.mcap"))


def add_to(message, path, change):
    *parents, name = path.split(".")
    owner = reduce(getattr, parents, message)
    if isinstance(value := getattr(owner, name), float):
        setattr(owner, name, value + change)
    else:
        value[0] += change


def test_an_unchanged_log_agrees(audited):
    result = audited()
    assert result.agrees and 0 < result.decay_exceeded_share < result.noise_exceeded_share < 1


@pytest.mark.parametrize(
    ("path", "change", "words"),
    [
        ("attitude_setpoint.thrust", 1e-6, "from the logged one"),
        ("attitude_setpoint.thrust", 1e-6, "from that of the setpoint before"),
        ("attitude_setpoint.thrust", math.nan, "no corridor, estimate or attitude setpoint"),
        ("estimate.input", 1e-4, "from the logged one"),
        ("barrier_m", 1e-4, "logged barrier value is wrong"),
        ("state.position", 1e-4, "the state is not PX4's"),
        ("state.velocity", 1e-4, "the state is not PX4's"),
        ("position", 1e-4, "the state is not PX4's"),
        ("estimate.offset", 0.01, "more than a reset explains"),
        ("estimate.dt_s", 1e-4, "time step is wrong"),
        ("estimate.delivered_m_s2", 1e-4, "delivered thrust"),
        ("estimate.gust", 1e-4, "the gust is"),
        ("estimate.state.specific_force", 1e-4, "the specific force is"),
        ("estimate.thrust_scale", 0.01, "more than it may adapt"),
        ("estimate.measured_s", -0.1, "s old"),
        ("estimate.state.horizontal_accuracy_m", 0.5, "accurate to only"),
        ("estimate.state.position", 5.0, "beyond the gust allowance"),
        ("estimate.state.velocity", 4.0, "a stop needed"),
        ("now_s", 0.041, "after the last"),
    ],
)
def test_a_changed_value_is_named(audited, step, path, change, words):
    add_to(step, path, change)
    result = audited()
    assert not result.agrees and words in str(result)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_one_setpoint_that_is_tilted_by_a_thousandth_of_a_degree_is_found(audited, log, step, axis):
    attitude = Rotation.from_quat(step.attitude_setpoint.attitude[:], scalar_first=True)
    tilted = attitude * Rotation.from_euler(axis, 0.001, degrees=True)
    step.attitude_setpoint.attitude[:] = tilted.as_quat(scalar_first=True)
    ((check, words),) = audited().disagreements
    assert check == "setpoint" and f"at step {log.messages(wire.STEP).index(step) + 1} " in words


def test_dead_reckoning_cannot_jump(audited, step):
    step.estimate.measured_s -= step.estimate.dt_s
    step.estimate.state.position[0] += 0.01
    assert "dead reckoning strayed" in str(audited())


def test_px4_must_obey(audited, step):
    step.status.offboard = False
    assert "not armed in offboard mode" in str(audited())


def test_a_corridor_expires_after_five_seconds_or_sooner_if_the_position_drifts(audited, corridor):
    corridor.made_s -= 2
    assert "had expired" in str(audited())
    corridor.margin.accuracy_m = 0.0
    assert audited().agrees
    corridor.made_s -= 3
    assert "had expired" in str(audited())


def test_a_corridor_that_holds_unseen_space_certifies_nothing(audited, corridor):
    corridor.assumed = True
    assert "held unseen space" in str(audited())


@pytest.mark.parametrize(
    ("by_guardian", "causes", "is_checked"),
    [
        (True, "stall", True),
        (True, "late_setpoint stall", True),
        (True, "gust stall", False),
        (False, "late_setpoint", False),
    ],
)
def test_a_guardians_step_is_checked_if_only_the_silence_is_against_it(
    audited, step, by_guardian, causes, is_checked
):
    step.by_guardian, step.causes, step.certified = by_guardian, causes, False
    assert audited().agrees
    step.estimate.input[0] += 0.01
    assert audited().agrees is not is_checked


def test_steps_may_be_missing_only_where_the_guardian_takes_over_or_gives_back(audited, log, step):
    steps = log.messages(wire.STEP)
    first = steps.index(step)
    for lost in (*steps[first - 8 : first], *steps[first + 10 : first + 18]):
        del log.records[log.place_of(lost)]
    assert {"late", "estimate"} <= {disagreement.check for disagreement in audited().disagreements}
    for flown in steps[first : first + 10]:
        flown.by_guardian, flown.causes, flown.certified = True, "stall", False
    assert audited().agrees


def test_a_stop_takes_as_far_as_braking_in_the_largest_gust(honest):
    settings = LogReader(honest / "flight.mcap").settings
    slow_m, fast_m = model.stopping_distance_m(settings, np.array([5.0, 10.0]), np.zeros(2))
    braking_m_s2 = 9.8 * math.cos(math.pi / 12) - settings.envelope.gust
    assert fast_m - 2 * slow_m == pytest.approx((10**2 - 2 * 5**2) / (2 * braking_m_s2))
