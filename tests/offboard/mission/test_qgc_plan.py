import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from offboard.errors import InputError
from offboard.mission.keys import FlightKeys
from offboard.mission.qgc_plan import read_qgc_plan
from offboard.process.preparation import prepare

HOME = (60.0, 10.0, 400.0)
METRE_DEG = math.degrees(1 / 6_371_000)


def place(east, north):
    return [60 + north * METRE_DEG, 10 + 2 * east * METRE_DEG]


def item(command, east=0, north=0, altitude=5, frame=3):
    return {"command": command, "frame": frame, "params": [0, 0, 0, None, *place(east, north), altitude]}


@pytest.fixture
def plan(tmp_path):
    def write_and_read(*items, **fence):
        mission = {"items": items, "plannedHomePosition": HOME}
        document = {"fileType": "Plan", "version": 1, "mission": mission, "geoFence": fence}
        (tmp_path / "m.plan").write_text(json.dumps(document), encoding="utf-16")
        return read_qgc_plan(tmp_path / "m.plan")

    return write_and_read


def test_waypoints_are_metres_from_the_vehicle_and_landing_ends_above_its_point(plan):
    read = plan(item(22), item(16, 10, 20, 408, frame=0), item(206), item(21, 30, 0, 0), item(20))
    local = read.to_local(*place(0, 5), 401)
    assert_allclose(local.waypoints, [(0, -5, 5), (10, 15, 7), (30, -5, 7)], atol=0.001)
    assert local.above_sea == (False, True, True)
    assert read.left_out == ("the camera command (206) of item 3", "the second landing or return of item 5")
    assert read.home == HOME


def test_a_survey_is_flown_and_return_leads_back_over_the_start(plan):
    survey = {
        "complexItemType": "survey",
        "TransectStyleComplexItem": {"Items": [item(16, 9), item(16, 9, 9)]},
    }
    local = plan(survey, item(20)).to_local(*HOME)
    assert_allclose(local.waypoints, [(9, 0, 5), (9, 9, 5), (0, 0, 5)], atol=0.001)


def circle(inclusion, radius=10):
    return {"inclusion": inclusion, "circle": {"center": place(5, 0), "radius": radius}}


def test_circles_become_polygons_on_their_safe_side(plan):
    corners = [(1, 1), (3, 1), (1, 4)]
    triangle = {"inclusion": False, "polygon": [place(*corner) for corner in corners]}
    local = plan(item(16), polygons=[triangle], circles=[circle(True, 50), circle(False, 2)]).to_local(*HOME)
    assert_allclose(local.keep_out[0], corners, atol=0.001)
    assert_allclose(np.linalg.norm(np.subtract(local.fence, (5, 0)), axis=1), 50, atol=0.001)
    middles = (local.keep_out[1] + np.roll(local.keep_out[1], 1, axis=0)) / 2
    assert_allclose(np.linalg.norm(middles - (5, 0), axis=1), 2, atol=0.001)


def test_a_plan_for_another_place_is_refused_with_the_distance(plan):
    assert plan(item(16, 0, 199)).to_local(*HOME).waypoints
    with pytest.raises(InputError, match="1,500 m from the vehicle"):
        plan(item(16, 0, 1500)).to_local(*HOME)


@pytest.mark.parametrize(
    ("items", "fence", "cause"),
    [
        ([item(206)], {}, "no waypoints"),
        ([item(16), item(177)], {}, "item 2 .* changes the route"),
        ([item(16), item(21), item(22), item(16, 5)], {}, "item 3 flies on after a landing"),
        ([item(16), item(20), item(16, 5)], {}, "item 3 flies on after a landing or a return"),
        ([item(16, frame=10)], {}, "altitude frame 10"),
        ([item(16, altitude=math.nan)], {}, "altitude of item 1 is NaN"),
        ([{"command": 16}], {}, "'frame' is missing"),
        ([item(16)], {"circles": [circle(True), circle(True)]}, "more than one inclusion"),
        ([item(16)], {"circles": [circle(True, -1)]}, "radius is -1"),
        ([item(16)], {"circels": [circle(True)]}, "unknown key 'circels'"),
    ],
)
def test_a_plan_that_cannot_be_flown_as_drawn_is_refused(plan, items, fence, cause):
    with pytest.raises(InputError, match=f"m.plan: .*{cause}"):
        plan(*items, **fence)


def test_plans_saved_by_qgroundcontrol(shared):
    box, sample = (read_qgc_plan(shared / "inputs/plans" / name) for name in ("box.plan", "sample.plan"))
    assert_allclose(box.to_local(*box.home).waypoints[2], (-19.0, 14.56, 10), atol=0.02)
    assert sample.to_local(*sample.home).waypoints[-1] == (0, 0, 50)
    assert "the camera command (2000) of item 3" in sample.left_out
    for name, cause in (
        ("structured_scan.plan", "StructureScan"),
        ("without_mission.plan", "has no mission"),
    ):
        with pytest.raises(InputError, match=cause):
            read_qgc_plan(shared / "inputs/plans" / name)


def written(tmp_path, document):
    (tmp_path / "m.plan").write_text(document if isinstance(document, str) else json.dumps(document))
    return read_qgc_plan(tmp_path / "m.plan")


@pytest.mark.parametrize("home", [[60, 10, None], [60, 10], None])
def test_a_plan_needs_no_fence_and_a_home_altitude_only_for_altitudes_above_the_sea(tmp_path, home):
    document = {
        "fileType": "Plan",
        "mission": {"items": [item(22), item(16, 9)], "plannedHomePosition": home},
    }
    read = written(tmp_path, document)
    assert_allclose(read.to_local(*read.home).waypoints, [(0, 0, 5), (9, 0, 5)], atol=0.001)
    with pytest.raises(InputError, match="'geo_fence' would leave it with no fence"):
        written(tmp_path, document | {"geo_fence": {}})
    document["mission"]["items"].append(item(16, 9, 9, 410, frame=0))
    read = written(tmp_path, document)
    assert read.to_local(*HOME).waypoints[-1][2] == 10
    with pytest.raises(InputError, match="give the planned home an altitude"):
        read.to_local(*read.home)


def test_a_text_mission_has_its_home_its_waypoints_and_its_fence(tmp_path):
    rows = [
        (0, 16, 0, *HOME),
        (3, 22, 0, 0, 0, 4),
        (3, 16, 0, *place(9, 0), 6),
        (3, 5004, 2, *place(5, 5), 0),
    ]
    rows += [(3, 5001, 3, *place(x, y), 0) for x, y in ((-20, -20), (40, -20), (0, 30))]
    lines = [
        f"{n}\t0\t{f}\t{c}\t{p}\t0\t0\tnan\t{x}\t{y}\t{z}\t1" for n, (f, c, p, x, y, z) in enumerate(rows)
    ]
    read = written(tmp_path, "\r\n".join(["QGC WPL 110", *lines, ""]))
    local = read.to_local(*read.home)
    assert_allclose(local.waypoints, [(0, 0, 4), (9, 0, 6)], atol=0.001)
    assert (read.home, len(local.fence), len(local.keep_out), read.left_out) == (HOME, 3, 1, ())
    for kept, cause in (
        (lines[:-1], "line 6 lacks some of its corners"),
        (["0 1 2"], "line 2 does not hold 12"),
    ):
        with pytest.raises(InputError, match=cause):
            written(tmp_path, "\n".join(["QGC WPL 110", *kept]))


def test_all_that_px4_would_do_at_a_waypoint_is_named(plan):
    asks = item(16, 5) | {"params": [2, 0.5, 1, 0, *place(5, 0), 5], "autoContinue": False}
    assert plan(item(22), asks, item(19, 9), asks).left_out == (
        "the wait of items 2, 4",
        "the acceptance radius of items 2, 4",
        "the pass radius of items 2, 4",
        "the yaw (heading) of items 2, 4",
        "the pause (autoContinue is off) of items 2, 4",
        "the loiter of item 3",
    )


def prepared(tmp_path, plan, *items, **keys):
    plan(*items)
    return prepare(FlightKeys(plan=str(tmp_path / "m.plan"), **keys))


@pytest.mark.parametrize(("first", "climb_m"), [(item(22, 4, 0, 12), 12), (item(16, 2.5, 0, 20), 1.2)])
def test_only_a_take_off_command_climbs_blind(tmp_path, plan, first, climb_m):
    preparation = prepared(tmp_path, plan, first, item(21, 9))
    assert preparation.settings.map.takeoff_height_m == climb_m
    assert ["climbs 12 m straight up" in note for note in preparation.notes] == [True] * (climb_m == 12)


@pytest.mark.parametrize(
    ("items", "keys", "words"),
    [
        ([item(16, 9)], {}, "ends without Land, so PX4 would loiter"),
        ([item(17, 9), item(21)], {}, "item 1 of the plan loiters for ever"),
        ([item(16, 9), item(20)], {}, "not at RTL_RETURN_ALT"),
        ([item(16, 9), item(21)], {"commands": {"wait": True}}, "its landing, since this flight hovers"),
    ],
)
def test_a_plan_is_not_flown_in_another_sense_without_a_note(tmp_path, plan, items, keys, words):
    (note,) = prepared(tmp_path, plan, *items, **keys).notes
    assert words in note
