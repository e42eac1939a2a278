"""Small worlds and files for the tests of this folder."""

from sitl.geometry.shapes import ground_plane, upright
from sitl.geometry.world import World

CUBE = "<box><size>1 1 1</size></box>"
WALL = upright("wall", "box", (5.5, 0, 5), (1, 40, 10))
"""Its near face is at x = 5."""


def on_ground(*shapes):
    return World("test", (ground_plane(), *shapes))


def link(geometry=CUBE, extra="", name="link", inside=""):
    collision = f'<collision name="collision">{inside}<geometry>{geometry}</geometry></collision>'
    return f'<link name="{name}">{extra}{collision}</link>'


def model(geometry=CUBE, extra="", name="thing"):
    return f'<model name="{name}">{extra}{link(geometry)}</model>'


def install_model(folder, text):
    folder.mkdir(parents=True)
    (folder / "model.sdf").write_text(f'<sdf version="1.9">{text}</sdf>')


def collada(unit=1.0, up_axis="Z_UP"):
    """A rectangle 100 by 200 units in x and y, moved 300 along z, whose material is missing."""
    return f"""<?xml version="1.0"?>
<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<asset><unit name="u" meter="{unit}"/><up_axis>{up_axis}</up_axis></asset>
<library_geometries><geometry id="g" name="g"><mesh>
<source id="p"><float_array id="a" count="12">0 0 0 100 0 0 100 200 0 0 200 0</float_array>
<technique_common><accessor source="#a" count="4" stride="3"><param name="X" type="float"/>
<param name="Y" type="float"/><param name="Z" type="float"/></accessor></technique_common></source>
<vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
<polylist count="1" material="m"><input semantic="VERTEX" source="#v" offset="0"/>
<vcount>4</vcount><p>0 1 2 3</p></polylist></mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene id="s"><node id="n" name="Sheet"><translate>0 0 300</translate>
<instance_geometry url="#g"><bind_material><technique_common><instance_material symbol="m" target="#gone"/>
</technique_common></bind_material></instance_geometry></node></visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#s"/></scene></COLLADA>"""
