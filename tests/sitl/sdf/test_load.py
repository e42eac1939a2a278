import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

from offboard.errors import InputError
from sitl.sdf import load_world
from sitl.sdf.writer import write_world
from tests.support.builders import CUBE, collada, install_model, link, model

pytestmark = pytest.mark.usefixtures("no_installed_models")

QUARTER = np.pi / 2


def centres(world):
    return [shape.bounds.mean(axis=0) for shape in world.shapes]


@pytest.mark.parametrize(
    ("geometry", "above", "beside"),
    [
        ("<box><size>2 4 6</size></box>", 7, 9),
        ("<cylinder><radius>2</radius><length>2</length></cylinder>", 9, 8),
        ("<sphere><radius>3</radius></sphere>", 7, 7),
        ("<capsule><radius>1</radius><length>2</length></capsule>", 8, 9),
        ("<ellipsoid><radii>1 2 3</radii></ellipsoid>", 7, 9),
        ("<cone><radius>1</radius><length>2</length></cone>", 9, np.hypot(9, 1)),
        ("<plane><normal>1 0 0</normal><size>1 1</size></plane>", 0, 10),
    ],
)
def test_each_geometry_has_its_size(load, geometry, above, beside):
    assert_allclose(load(model(geometry)).distance([[0, 0, 10], [10, 0, 0]]), [above, beside], atol=0.004)


def test_poses_of_models_links_and_collisions_compose(load):
    inner = link(extra="<pose>0 0 1 0 0 0</pose>", inside="<pose>1 0 0 0 0 0</pose>")
    world = load(
        f'<model name="a"><pose>10 0 0 0 0 {QUARTER}</pose>'
        f'<model name="b"><pose degrees="true">2 0 0 0 0 90</pose>{inner}</model></model>'
    )
    assert world.shapes[0].name == "a::b"
    assert_allclose(centres(world), [[9, 2, 1]], atol=1e-9)


def test_poses_follow_named_frames(load):
    world = load(
        '<frame name="f"><pose rotation_format="quat_xyzw">1 0 0 0 0 1 1</pose></frame>'
        '<frame name="g" attached_to="f"><pose>2 0 0 0 0 0</pose></frame>'
        + model(extra='<pose relative_to="a::link">1 0 0 0 0 0</pose>', name="b")
        + model(extra='<pose relative_to="g">0 0 3 0 0 0</pose>', name="a")
    )
    assert_allclose(centres(world), [[1, 3, 3], [1, 2, 3]], atol=1e-9)


def test_an_include_is_placed_by_its_placement_frame(load, tmp_path):
    install_model(tmp_path / "post", model(extra='<frame name="foot"><pose>0 0 -0.5 0 0 0</pose></frame>'))
    world = load(
        "<include><uri>post</uri><placement_frame>foot</placement_frame><pose>1 0 0 0 0 0</pose></include>"
    )
    assert_allclose(centres(world), [[1, 0, 0.5]])


@pytest.mark.parametrize(
    ("folder", "uri"),
    [
        ("models/crate", "model://crate"),
        ("far/away/crate", "model://Crate"),
        ("parts/my crate", "parts\\my crate\\model.sdf"),
        ("parts/crate", "file://{root}/parts/crate"),
        (
            "home/.gz/fuel/fuel.gazebosim.org/me/models/big crate/3",
            "https://fuel.ignitionrobotics.org/1.0/Me/models/Big Crate",
        ),
    ],
)
def test_includes_are_found_on_this_machine(load, tmp_path, monkeypatch, folder, uri):
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", f"/nowhere:{tmp_path}/far/away")
    install_model(
        tmp_path / folder, model("<mesh><uri>model://crate/c.stl</uri></mesh>", "<pose>0 0 7 0 0 0</pose>")
    )
    trimesh.creation.box().export(tmp_path / folder / "c.stl")
    source = f"<uri>{uri.format(root=tmp_path)}</uri>"
    world = load(f"<include>{source}</include><include>{source}<pose>3 0 0 0 0 0</pose></include>")
    assert_allclose(centres(world), [[0, 0, 7], [3, 0, 0]])
    assert [shape.name for shape in world.shapes] == ["thing", "thing (2)"]


def test_classics_own_ground_and_sun_need_no_files(load):
    world = load(
        "<include><uri>model://sun</uri></include><include><uri>model://ground_plane</uri></include>"
    )
    assert world.distance([[5000, 0, 2]]) == pytest.approx([2])


def test_a_saved_state_moves_and_scales_its_models(load):
    state = (
        '<state><model name="a"><pose>9 9 9 0 0 0</pose><scale>2 4 6</scale>'
        '<link name="link"><pose>1 2 3 0 0 0</pose></link></model>'
        '<model name="b"><pose>5 0 0 0 0 0</pose></model></state>'
    )
    world = load(model(name="a") + model(name="b") + state)
    assert_allclose(world.shapes[0].bounds, [[0, 0, 0], [2, 4, 6]])
    assert_allclose(centres(world)[1], [5, 0, 0])


@pytest.mark.parametrize("submesh", ["", "<submesh><name>Sheet</name></submesh>"])
def test_collada_has_its_unit_and_scale_and_like_gazebo_no_up_axis(load, tmp_path, submesh):
    (tmp_path / "sheet.dae").write_text(collada(unit=0.01, up_axis="Y_UP"))
    world = load(model(f"<mesh><uri>sheet.dae</uri><scale>2 1 1</scale>{submesh}</mesh>"))
    assert_allclose(world.shapes[0].bounds, [[0, 0, 3], [2, 2, 3]], atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_what_gazebo_tolerates_loads(tmp_path, encoding):
    body = model("<BOX><Size>2 2 2</Size></BOX>", name="Café") + '<plugin><gz:x a="1"/></plugin>'
    text = (
        f'\r\n<?xml version="1.0" encoding="UTF-8"?><!-- a -- b --><sdf><world name="w">{body}</world></sdf>'
    )
    (tmp_path / "mön de.world").write_bytes(text.encode(encoding))
    world = load_world(str(tmp_path / "mön de.world"))
    assert (world.shapes[0].name, world.distance([[3, 0, 0]])[0]) == ("Café", 2)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (model("<heightmap/>"), "<heightmap> cannot be loaded"),
        (model("<mesh><uri>gone.stl</uri></mesh>"), "gone.stl"),
        (model("<box><size>1 -1 1</size></box>"), "above zero"),
        (model("<box><size>1 nan 1</size></box>"), "write 3 numbers"),
        (model("<box><size>1,5 1 1</size></box>"), "decimal points"),
        (model("<box><sise>9 9 9</sise></box>"), "did you mean <size>"),
        (model().replace("collision", "colision"), "did you mean <collision>"),
        (model(extra="<psoe>1 0 0 0 0 0</psoe>"), "did you mean <pose>"),
        (model(""), "exactly one shape"),
        (model(extra='<pose relative_to="thing"/>'), "depends on itself"),
        (model(extra='<pose relative_to="gone"/>'), "no frame 'gone'"),
        (model() + "<population/>", "<population> cannot be loaded"),
        (model() + "<xacro:tree/>", "template"),
        (
            "<include><uri>model://a</uri></include><include><uri>model://b</uri></include>",
            "model://a, model://b",
        ),
        ("<model>", "not valid XML"),
        ("", "nothing here has a <collision>"),
    ],
)
def test_what_cannot_be_loaded_is_one_line_of_error(load, body, cause):
    with pytest.raises(InputError, match=r"^[^\n]*world_0.sdf: line 1: [^\n]*$") as error:
        load(body)
    assert cause in str(error.value)


@pytest.mark.parametrize(("levels", "copies", "cause"), [(20, 1, "nested over 16"), (10, 10, "over 100,000")])
def test_runaway_includes_are_refused(load, tmp_path, levels, copies, cause):
    install_model(tmp_path / "m0", model())
    for level in range(levels):
        install_model(
            tmp_path / f"m{level + 1}", model(extra=f"<include><uri>../m{level}</uri></include>" * copies)
        )
    with pytest.raises(InputError, match=cause):
        load(f"<include><uri>m{levels}</uri></include>")


def test_a_cycle_of_includes_is_refused(load, tmp_path):
    install_model(tmp_path / "loop", model(extra="<include><uri>model://loop</uri></include>"))
    with pytest.raises(InputError, match="includes itself"):
        load("<include><uri>model://loop</uri></include>")


def test_triangles_count_once_for_each_use(load, tmp_path):
    trimesh.creation.icosphere(subdivisions=5).export(tmp_path / "ball.stl")
    with pytest.raises(InputError, match="over 2,000,000 triangles"):
        load(model("<mesh><uri>ball.stl</uri></mesh>") * 100)


def test_entities_are_refused_in_worlds_and_meshes(load, tmp_path):
    entity = '<!DOCTYPE x [<!ENTITY a "aaaa">]>'
    (tmp_path / "e.world").write_text(f"{entity}<sdf><world>&a;</world></sdf>")
    (tmp_path / "e.dae").write_text(f"{entity}<COLLADA>&a;</COLLADA>")
    with pytest.raises(InputError, match="entities"):
        load_world(str(tmp_path / "e.world"))
    with pytest.raises(InputError, match="entities"):
        load(model("<mesh><uri>e.dae</uri></mesh>"))


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("forrest", "did you mean 'forest'"),
        ("forest:x", "forest:SEED"),
        ("forest:1:40", "at most 13"),
        ("forest:1:4:2:5000", "a length from 5 to 1000 m"),
    ],
)
def test_an_unknown_name_gets_advice(name, advice):
    with pytest.raises(InputError, match=advice):
        load_world(name)


def test_a_written_world_loads_back_the_same(load, tmp_path):
    geometries = [
        CUBE,
        "<cylinder/>",
        "<capsule/>",
        "<sphere/>",
        "<cone/>",
        "<plane><normal>0 1 3</normal></plane>",
    ]
    poses = [f"<pose>{3 * index} 0 1 0.3 {QUARTER if index == 1 else 0.2} 1</pose>" for index in range(6)]
    wind = "<wind><linear_velocity>5 2 0</linear_velocity></wind>"
    world = load("".join(map(model, geometries, poses)) + wind)
    write_world(world, tmp_path / "copy.sdf")
    copy = load_world(str(tmp_path / "copy.sdf"))
    points = np.random.default_rng(0).uniform((-2, -3, -1), (17, 3, 4), (500, 3))
    assert_allclose(copy.distance(points), world.distance(points), atol=1e-4)
    assert copy.wind == (5, 2, 0)


@pytest.mark.parametrize(
    ("name", "solids"),
    [
        ("px4_walls.sdf", 4),
        ("px4_kthspacelab.sdf", 7),
        ("px4_windy.sdf", 0),
        ("mighty_easy_forest.world", 166),
        ("avoidance_boxes3.world", 6),
        ("avoidance_window.world", 8),
    ],
)
def test_other_peoples_worlds_load_whole(shared, name, solids):
    world = load_world(str(shared / "inputs/worlds" / name))
    assert (len(world.obstacles.shapes), world.ground_height(0, 0, 0.05)) == (solids, pytest.approx(0))


def test_a_world_of_absent_fuel_models_names_them(shared):
    with pytest.raises(InputError, match=r"grasspatch.*Oak Tree.*Pine Tree"):
        load_world(str(shared / "inputs/worlds/px4_forest.sdf"))


def polyline(*points, height=2):
    corners = "".join(f"<point>{x} {y}</point>" for x, y in points)
    return f"<polyline>{corners}<height>{height}</height></polyline>"


def test_a_polyline_may_be_concave_and_have_a_hole(load):
    outline = polyline((0, 0), (0, 9), (3, 9), (3, 3), (9, 3), (9, 0), (0, 0))
    world = load(model(outline + polyline((1, 1), (2, 1), (2, 2), (1, 2), height=7)))
    points = [[6, 1.5, 1], [6, 1.5, 3], [5, 6, 1.1], [1.5, 1.5, 1], [6, 1.5, -1]]
    assert_allclose(world.distance(points), [-1, 1, 2, 0.5, 1], atol=1e-6)
    with pytest.raises(InputError, match="encloses no area"):
        load(model(polyline((0, 0), (1, 1), (2, 2))))


@pytest.mark.parametrize(
    ("before", "inside", "after"),
    [
        ("", '<x:a b="this & that &nbsp; &#0; a < b"c="1">\x0c & ]]></x:a>', ""),
        ("junk <other/>", "< x:a>1</x:a ><!foo bar>", "</sdf><more/>"),
    ],
)
def test_what_gazebos_parser_accepts_loads(tmp_path, before, inside, after):
    solid = model(CUBE).replace("<link", "<pose>1, 2, 3, 0, 0, 0</pose><link", 1)
    (tmp_path / "w.sdf").write_text(f"{before}<sdf><world>{inside}{solid}</world></sdf>{after}")
    assert_allclose(centres(load_world(tmp_path / "w.sdf")), [[1, 2, 3]])
