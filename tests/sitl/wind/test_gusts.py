import json
import subprocess
import sys
import typing

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sitl.wind.gusts
from offboard.errors import InputError
from offboard.input_files import validate
from sitl.geometry.shapes import Mesh, Primitive, rotation_from_euler, upright
from sitl.sdf import load_world
from sitl.wind.gusts import Wind
from sitl.wind.resolve import resolve_gusts
from tests.support.builders import WALL, on_ground
from worlds.gust import Gust, GustKind

HERE, STILL, EAST = (0, 0, 1), (0, 0, 0), (4, 0, 0)


def wind(*gusts, world=None, seed=0):
    return Wind(json.loads(json.dumps(resolve_gusts(gusts, world or on_ground(), 2.0, seed))))


def played(blowing, times):
    return np.array([blowing.acceleration(t, HERE, STILL) for t in times])


@pytest.fixture
def record(tmp_path):
    (tmp_path / "wind.csv").write_text("t,u,v\n0,0,1\n1,0,2\n2,0,4\n3,0,1\n")
    return str(tmp_path / "wind.csv")


def test_gusts_add_up_within_their_regions_and_times():
    both = wind(Gust(acceleration=(3, 3, 0), x=(1, 10), z=(0, 2)), Gust(force=(0, 0, -2), t=(2, 7)))
    assert both.acceleration(3, (5, 99, 1), STILL) == (3, 3, -1)
    assert both.acceleration(8, (5, 0, 1), STILL) == (3, 3, 0)
    assert both.acceleration(3, (5, 0, 3), STILL) == (0, 0, -1)
    assert both.acceleration(-0.1, (5, 0, 1), STILL) == (0, 0, 0)
    assert both.bound == pytest.approx(18**0.5 + 1)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"kind": "pulse"}, [0, 4, 4, 0, 0, 0]),
        ({"kind": "pulse", "duration_s": 0.3, "period_s": 1}, [0, 4, 0, 4, 0, 4]),
        ({"kind": "one_minus_cosine"}, [0, 0, 2, 4, 2, 0]),
        ({"kind": "sinusoid", "phase_deg": 90}, [0, 4, 0, -4, 0, 4]),
    ],
)
def test_each_shape_runs_from_the_start_of_its_time(keys, expected):
    blowing = wind(Gust(acceleration=EAST, t=(1, 9), **keys))
    assert_allclose(played(blowing, np.arange(0.5, 3.1, 0.5))[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize("kind", typing.get_args(GustKind))
def test_every_kind_reaches_its_scaled_bound_and_never_exceeds_it(kind, record):
    gust = Gust(kind=kind, force=(1, -2, 0.5), file=record if kind == "series" else None).scaled_to(4.24, 2.0)
    blowing = wind(gust, world=load_world("forest"))
    sizes = [
        np.linalg.norm(blowing.acceleration(t, (t / 6, t / 6, 1), (1, 1, 0))) for t in np.arange(0, 60, 0.05)
    ]
    assert max(sizes) == pytest.approx(4.24, abs=1e-9)


def test_dryden_depends_on_the_seed_and_not_on_the_callers_step():
    gust = Gust(kind="dryden", acceleration=EAST)
    fine = played(wind(gust), np.arange(1000) * 0.004)
    assert_allclose(played(wind(gust), np.arange(40) * 0.1), fine[::25], atol=1e-9)
    assert not np.allclose(played(wind(gust, seed=1), np.arange(40) * 0.1), fine[::25])


def test_dryden_has_the_standards_strength_and_memory():
    gust = Gust(kind="dryden", acceleration=(0, 10, 0), mean_share=0.2, deviation_share=0.1, air_speed=46)
    samples = played(wind(gust), np.arange(0, 1000, 0.5))
    assert_allclose(samples.mean(axis=0), [0, 2, 0], atol=0.1)
    assert_allclose(samples.std(axis=0), [1, 1, 0.51], rtol=0.07)
    # Eddies of 23 m pass in 0.5 s: the correlation is then 1/e along the wind, and half of that across it.
    memory = [np.corrcoef(samples[:-1, axis], samples[1:, axis])[0, 1] for axis in (1, 0)]
    assert_allclose(memory, [0.368, 0.184], atol=0.06)


def test_a_series_is_drag_turned_along_the_vector_and_states_its_scale(record):
    gust = Gust(kind="series", acceleration=(1, 0, 0), file=record, scale=2)
    drag = [(0.25 * speed + 0.5 * 1.225 * 0.04 * speed**2) / 2 for speed in (2, 4)]
    assert_allclose(played(wind(gust), [0, 1, 2, 5]), [[x, 0, 0] for x in (*drag, 1, drag[1])], atol=1e-9)
    assert "× 2.00 (peak 8.0 m/s), 25.0 % of it cut" in resolve_gusts([gust], on_ground(), 2, 0)[0]["note"]


TILTED = rotation_from_euler(0.4, 0.3, 0.2)


@pytest.mark.parametrize(
    "shape",
    [
        Primitive("", "box", np.array([2.0, 1, 1]), np.array([0.5, 0.3, 1]), TILTED),
        Primitive("", "cylinder", np.array([0, -2.0, 1]), np.array([0.3, 0.3, 2]), TILTED),
        Primitive("", "plane", np.array([-2.0, 0, 0]), np.ones(3), rotation_from_euler(0, 1.4, 0)),
        upright("", "sphere", (1, 1, 3), (1, 1, 1)),
        Mesh("", upright("", "box", (2.5, 0, 1), (1, 3, 2)).triangles),
    ],
)
def test_the_adversary_rocks_a_hovering_vehicle_against_the_nearest_obstacle(shape):
    world = on_ground(WALL, shape)
    toward = world.nearest(HERE) - HERE
    pushes = played(wind(Gust(kind="adversary", acceleration=EAST), world=world), np.arange(0, 4, 0.01))
    along = pushes @ toward / np.linalg.norm(toward)
    assert_allclose(np.abs(along), 4, atol=0.1 if shape.kind == "mesh" else 1e-6)
    assert along[0] < 0 and np.count_nonzero(np.diff(np.sign(along))) >= 4


def closest_pass(gust, seed):
    """A lagging controller with a force estimate follows a line 1 m from a trunk."""
    world = on_ground(upright("trunk", "cylinder", (8, 1.2, 4), (0.4, 0.4, 8)))
    blowing, track = wind(gust, world=world, seed=seed), []
    y = speed = thrust = estimate = 0.0
    for t in np.arange(0, 6, 0.01):
        push = blowing.acceleration(t, (2 * t, y, 1), (2, speed, 0))[1]
        estimate += (push - estimate) * 0.01 / 0.06
        thrust += (-8 * y - 4.5 * speed - estimate - thrust) * 0.01 / 0.12
        speed += (thrust + push) * 0.01
        y += speed * 0.01
        track.append((2 * t, y, 1))
    return world.obstacles.distance(track).min()


def test_the_adversary_gets_nearer_than_the_best_timed_step():
    step = min(closest_pass(Gust(acceleration=(0, 4, 0), t=(t, 9)), 0) for t in np.arange(3, 4, 0.1))
    adversary = [closest_pass(Gust(kind="adversary", acceleration=EAST), seed) for seed in range(6)]
    assert max(adversary) < step


def test_the_wind_runs_in_a_python_with_no_packages():
    data = resolve_gusts([Gust(kind="adversary", acceleration=EAST)], on_ground(WALL), 2, 0)
    module = f"__import__('runpy').run_path({sitl.wind.gusts.__file__!r})"
    code = f"print({module}['Wind']({data}).acceleration(0, (3, 0, 1), (0, 0, 0))[0])"
    assert subprocess.check_output([sys.executable, "-IS", "-c", code], text=True) == "-4.0\n"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"force": EAST}, "either acceleration"),
        ({"x": [5, 1]}, "lower end first"),
        ({"t": [-5, -1]}, "end of take-off"),
        ({"duration_s": 1}, "a step gust has no duration_s"),
        ({"kind": "series"}, "needs file"),
        ({"kind": "pulse", "period_s": 0.5}, "shorter than"),
    ],
)
def test_a_gust_that_would_not_blow_as_written_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        validate(Gust, {"acceleration": EAST} | keys, "s.toml")
