import pytest

from sitl.sdf import load_world

LINK = (
    '<link name="l"><collision name="c"><geometry><box><size>1 1 1</size></box></geometry></collision></link>'
)
SAVED = '<state><model name="m"><link name="l"><velocity>{} 0 0 0 0 0</velocity></link></model></state>'


@pytest.mark.parametrize(
    ("inside", "words"),
    [
        ('<actor name="walker"/>', "the actor walker is left out"),
        ("<include><uri>person</uri><name>guard</name></include>", "the actor guard is left out"),
        (f'<model name="m"><static>1</static>{LINK}<plugin name="p"/></model>', "m has a plugin"),
        ('<include><uri>crate</uri><plugin name="p"/></include>', "crate has a plugin"),
        (
            f'<model name="m"><model name="door">{LINK}<joint type="revolute"/></model></model>',
            "m::door has a joint",
        ),
        (f'<model name="m">{LINK}</model>{SAVED.format(2)}', "m was moving"),
        (f'<model name="m">{LINK}</model>{SAVED.format(0.001)}', None),
        ('<model name="wind"><link name="l"/><plugin name="p"/></model>', None),
        ("<include><uri>crate</uri></include>", None),
    ],
)
def test_each_thing_that_would_move_in_gazebo_is_named(tmp_path, inside, words):
    for name, content in (
        ("person", '<actor name="person"/>'),
        ("crate", f'<model name="crate">{LINK}</model>'),
    ):
        (tmp_path / name).mkdir()
        (tmp_path / name / "model.sdf").write_text(f"<sdf>{content}</sdf>")
    ground = "<include><uri>model://ground_plane</uri></include>"
    (tmp_path / "w.sdf").write_text(f'<sdf><world name="w">{ground}{inside}</world></sdf>')
    assert [words in note for note in load_world(tmp_path / "w.sdf").notes] == ([True] if words else [])
