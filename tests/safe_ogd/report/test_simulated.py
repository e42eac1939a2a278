"""Only the world that was flown in is drawn as the true one."""

import json
import shutil

import pytest

from safe_ogd.report import write_flight_report
from safe_ogd.report.clearance import clearance_of
from safe_ogd.report.flight_folder import read_flight_folder
from safe_ogd.report.picture import draw
from sitl.sdf import load_world
from tests.support.yard import yard

SHED = """<model name="shed"><static>true</static><pose>3 -4 1 0 0 0</pose><link name="link">
    <collision name="collision"><geometry>{}</geometry></collision></link></model>"""
BOX = "<box><size>1 1 2</size></box>"


def change_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def as_an_earlier_release_wrote_it(folder):
    path, new = folder / "summary.json", ("world_digest", "nearest_obstacle", "nearest_time_s")
    path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k not in new}))


def add_to_yard(world, element):
    world.write_text(world.read_text().replace("</world>", element + "</world>"))


@pytest.fixture
def crash(stalled, tmp_path):
    shutil.copytree(stalled.parent, tmp_path, dirs_exist_ok=True)
    scenario = tmp_path / "run" / "scenario.toml"
    scenario.write_text(scenario.read_text().replace(str(stalled.parent), str(tmp_path)))
    return tmp_path / "run"


def test_an_edit_far_from_a_collision_is_noticed_and_the_contact_stays_marked(crash):
    before = clearance_of(read_flight_folder(crash)).approach
    add_to_yard(crash.parent / "yard.sdf", SHED.format(BOX))
    flight = read_flight_folder(crash)
    assert flight.world is None and "yard.sdf has changed" in flight.warnings[0]
    after = clearance_of(flight).approach
    assert (after.words, after.position.tolist()) == (before.words, before.position.tolist())


@pytest.mark.parametrize(
    ("name", "old", "new"), [("shed.sdf", "3 -4", "3 -5"), ("shed.obj", "0 0 1", "0 0 2")]
)
def test_an_edit_of_an_included_model_or_its_mesh_is_noticed(folder, name, old, new):
    root, world = folder.parent, folder.parent / "yard.sdf"
    (root / "shed.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 0 1\nf 1 2 3\n")
    (root / "shed.sdf").write_text(f"<sdf>{SHED.format('<mesh><uri>shed.obj</uri></mesh>')}</sdf>")
    add_to_yard(world, "<include><uri>shed.sdf</uri></include>")
    change_summary(folder, world_digest=load_world(world).digest)
    assert read_flight_folder(folder).world_is_sure
    (root / name).write_text((root / name).read_text().replace(old, new))
    add_to_yard(world, " ")  # One process reads a world again only once its own file changes.
    assert read_flight_folder(folder).world is None


def test_an_edit_that_leaves_the_solids_alone_is_no_change(folder):
    add_to_yard(folder.parent / "yard.sdf", '<light name="sun" type="directional"/>')
    flight = read_flight_folder(folder)
    assert flight.world_is_sure and flight.warnings == ()


def test_a_world_that_has_gone_is_replaced_by_the_map(folder):
    (folder.parent / "yard.sdf").unlink()
    page = write_flight_report(folder).read_text()
    assert "Arrived without contact" in page and "The true obstacles are left out" in page
    assert "Clearance from the map" in page and " m from post at " in page


def test_a_world_that_moved_along_with_the_folder_is_found(folder, tmp_path_factory):
    moved = shutil.move(folder.parent, tmp_path_factory.mktemp("elsewhere") / "project")
    flight = read_flight_folder(moved / "run")
    assert flight.world_is_sure and flight.warnings == ()


def test_the_advice_for_a_changed_world_works(folder):
    (folder.parent / "yard.sdf").write_text(yard(post_y=0.0))
    assert "copy the world as it was flown into the flight's folder" in read_flight_folder(folder).warnings[0]
    (folder / "yard.sdf").write_text(yard())
    assert read_flight_folder(folder).world_is_sure


def test_an_older_flight_names_its_nearest_approach_and_does_not_vouch_for_its_world(folder):
    words = clearance_of(read_flight_folder(folder)).approach.words
    as_an_earlier_release_wrote_it(folder)
    flight = read_flight_folder(folder)
    assert clearance_of(flight).approach.words == words
    assert "yard.sdf as it is now" in flight.warnings[0]
    assert draw(flight).axes[0].get_title().startswith("Obstacles as they are now")


def test_an_older_flights_world_is_left_out_if_it_gives_another_clearance(folder):
    as_an_earlier_release_wrote_it(folder)
    (folder.parent / "yard.sdf").write_text(yard(post_y=0.0))
    flight = read_flight_folder(folder)
    assert flight.world is None and "has changed" in flight.warnings[0]


def test_an_older_flights_world_is_left_out_if_it_gives_another_contact(crash):
    as_an_earlier_release_wrote_it(crash)
    assert read_flight_folder(crash).world is not None
    world = crash.parent / "yard.sdf"
    world.write_text(world.read_text().replace("<pose>3 1.6", "<pose>3 1.30"))
    flight = read_flight_folder(crash)
    assert flight.world is None and clearance_of(flight).approach.words.startswith("contact with wall")
