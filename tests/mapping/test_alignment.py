"""A sensor's true rotation and clock are found while it maps."""

import math

import numpy as np
import pytest

from mapping.alignment import verdict
from mapping.alignment.aligner import Alignment
from mapping.alignment.hand_eye import corrected
from mapping.alignment.patches import patches_of
from mapping.sensing.mount import Mount
from tests.support.carrying import Carried, straight, weaving, world_of

YARD = world_of(shed=((9, 3, 1.5), (3, 3, 3)), wall=((7, -3.5, 1.5), (10, 0.2, 3)))


def carried(model, seconds=4, path=weaving, **errors):
    return Carried(YARD, path, seconds, sensor={"model": model}, simulation=errors)


@pytest.mark.parametrize("model", ["d435", "mid360"])
def test_a_wrong_mounting_and_clock_are_named_corrected_and_given_room(model):
    found = carried(model, mount_error_deg=[3, -4, 2], stamp_error_s=0.04)
    mount, declared = found.report.mount, found.intake.settings.mount
    assert np.subtract(mount.rotation_deg, declared.rotation_deg) == pytest.approx([3, -4, 2], abs=0.6)
    assert mount.clock_offset_s == pytest.approx(-0.04, abs=0.004)
    assert found.has_found("its mounting is about") and found.has_found("ms late")
    assert 0.01 < found.report.room_m < 0.1 and not any(found.defects)


@pytest.mark.parametrize(("deviation_deg", "is_news"), [(0.2, True), (3.0, False)])
def test_a_rotation_that_is_too_uncertain_to_name_does_not_repeat_the_word_of_late_stamps(
    deviation_deg, is_news
):
    covariance = math.radians(deviation_deg) ** 2 * np.eye(3)
    told = Alignment(Mount((0, 0, 0), (0, 0, 0), 0.0), np.radians([2, 0, 0]), -0.03, covariance, 0.001, 1.0)
    assert verdict.is_news(told._replace(rotation_rad=np.radians([5, 0, 0]), clock_s=-0.031), told) == is_news


@pytest.mark.parametrize("model", ["d435", "mid360"])
def test_recent_frames_are_mapped_again_where_they_belong(model):
    found = carried(model, seconds=3, mount_error_deg=[3, -4, 2], stamp_error_s=0.04)
    assert not found.intake.is_outdated(found.report.mount)
    assert found.intake.is_outdated(found.intake.settings.mount)
    mapped = found.map_again(np.array([0, 0, 1.5]))
    sighting, hits = mapped[0]
    assert len(mapped) > 6 and sighting.frame is found.sightings[0].frame
    before_m, now_m = (
        np.quantile(seen.in_world(hits)[:, 2], 0.02) for seen in (found.sightings[0], sighting)
    )
    assert before_m < -0.25 and now_m > -0.15
    ground = found.occupied()[(np.abs(found.occupied()[:, :2] - [3.5, 0]) < 1.5).all(axis=1)]
    assert len(ground) > 300 and np.abs(ground[:, 2]).max() < 0.15


def test_a_sensor_that_is_as_declared_is_left_so():
    found = carried("d435")
    assert len(found.intake.aligner.motions) > 8
    assert (found.report.mount, found.report.room_m) == (found.intake.settings.mount, 0)
    assert not found.report.findings


def test_steady_motion_tells_nothing_of_the_clock():
    found = carried("d435", seconds=2, path=straight, stamp_error_s=0.04)
    assert found.intake.aligner.alignment.clock_deviation_s > 0.04 and not found.has_found("stamps")


def test_what_it_has_learned_outlasts_the_motions_that_told_it():
    found = carried("ideal", stamp_error_s=-0.05)
    aligner = found.intake.aligner
    newest = aligner.motions[-1]
    aligner.forget_before(60.0)
    assert not aligner.motions
    aligner.motions.append(newest._replace(stamps_s=newest.stamps_s[:1] * 2))  # It tells nothing.
    aligner.improve()
    assert aligner.alignment.clock_s == pytest.approx(0.05, abs=0.004)


@pytest.mark.parametrize("error_deg", [[0, 0, 180], [0, 20, 0]])
def test_a_gross_error_is_a_fault(error_deg):
    assert "rotation_deg" in carried("mid360", seconds=5, mount_error_deg=error_deg).report.defect


def test_patches_of_noisy_ground_have_no_bias():
    random = np.random.default_rng(0)
    rays = np.column_stack([np.ones(8000), random.uniform(-0.8, 0.8, 8000), random.uniform(-0.6, -0.3, 8000)])
    depths_m = -1.5 / rays[:, 2]
    patches = patches_of(rays * (depths_m + 0.002 * depths_m**2 * random.standard_normal(8000))[:, None], 6.0)
    assert len(patches.centres) > 20 and patches.centres[:, 2].mean() == pytest.approx(-1.5, abs=0.001)
    assert np.abs(patches.normals.mean(axis=0)) == pytest.approx([0, 0, 1], abs=0.01)


@pytest.mark.parametrize("declared_deg", [(0, 10, 0), (180, 0, 0), (0, 120, 0), (0, 90, 0), (0, 0, 270)])
def test_corrected_angles_give_the_turned_rotation_and_stay_near_the_declared_ones(declared_deg):
    mount, turn_rad = Mount((0, 0, 0), declared_deg, 0.0), math.radians(3)
    new = corrected(mount, np.array([0, turn_rad, 0, 0.01, 0, 0, 0, 0, 0]))
    cos, sin = math.cos(turn_rad), math.sin(turn_rad)
    about_y = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
    assert new.body_from_sensor == pytest.approx(about_y @ mount.body_from_sensor, abs=1e-9)
    assert new.rotation_deg == pytest.approx(declared_deg, abs=3.01) and new.clock_offset_s == 0.01
