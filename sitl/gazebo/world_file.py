"""The files that Gazebo loads: our world with the vehicle and the wind plugin in it, and a server config."""

import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

from sitl.gazebo.rendering import CAMERA_TOPIC, camera_pixels
from sitl.geodetic import world_origin
from sitl.geometry.outline import X500
from sitl.geometry.world import World
from sitl.model.builds import build_of
from sitl.model.simulator import standing_point
from sitl.sdf.writer import world_to_sdf
from sitl.wind.resolve import resolve_gusts
from worlds.scenario import Scenario

WORLD_NAME = "safe_ogd"
VEHICLE_NAME = "safe-ogd-vehicle"
"""No model of a written world has a hyphen in its name."""
PLUGIN_FOLDER = Path(__file__).parent / "gz_python"
BASE_LINK_Z = 0.24
"""In the frame of PX4's models."""
DROP_M = 0.002
SYSTEMS = ("physics", "user-commands", "scene-broadcaster", "imu", "air-pressure", "navsat", "magnetometer")
CLASS_NAMES = {"navsat": "NavSat"}


def write_gusts(path: Path, scenario: Scenario, world: World, seed: int) -> None:
    """A scenario's gusts, of any kind, as the plugin's <gusts_file>."""
    gusts = resolve_gusts(scenario.gust, world, build_of(scenario.simulation, scenario.vehicle).mass_kg, seed)
    path.write_text(json.dumps({"version": 1, "gusts": gusts}))


def write_flight_world(
    path: Path, scenario: Scenario, world: World, seed: int, rendered: bool, truth_port: int
) -> None:
    """Meshes and gusts are written beside `path`."""
    element = world_to_sdf(world, path.parent)
    element.set("name", WORLD_NAME)
    origin = world_origin(scenario)
    place = {"latitude_deg": origin.latitude_deg, "longitude_deg": origin.longitude_deg}
    for tag, value in (place | {"elevation": origin.altitude_amsl_m}).items():
        next(element.iterfind(f"spherical_coordinates/{tag}")).text = str(value)

    gusts_file = path.with_name("gusts.json")
    write_gusts(gusts_file, scenario, world, seed)
    element.extend([_vehicle(scenario, world, rendered), _wind(gusts_file, truth_port)])
    root = ElementTree.Element("sdf", version="1.9")
    root.append(element)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def write_server_config(path: Path, rendered: bool) -> None:
    """Only what the x500 needs. PX4's own config also loads a renderer and a video server."""
    plugins = [
        f'<plugin entity_name="*" entity_type="world" filename="gz-sim-{system}-system" '
        f'name="gz::sim::systems::{CLASS_NAMES.get(system, system.title().replace("-", ""))}">'
        f"{'<render_engine>ogre2</render_engine>' if system == 'sensors' else ''}</plugin>"
        for system in (*SYSTEMS, *["sensors"] * rendered)
    ]
    path.write_text("\n".join(["<server_config><plugins>", *plugins, "</plugins></server_config>\n"]))


def _vehicle(scenario: Scenario, world: World, rendered: bool) -> ElementTree.Element:
    x, y, z = standing_point(scenario, world)
    pose = x, y, z + X500.leg_height_m + DROP_M - BASE_LINK_Z, 0, 0, math.radians(scenario.start_yaw_deg)
    model = scenario.simulation.model
    return ElementTree.fromstring(
        f"""<model name="{VEHICLE_NAME}">
          <pose>{_words(pose)}</pose>
          <include merge="true"><uri>model://{model}</uri></include>
          {_light_camera(scenario) if rendered and model == "x500" else ""}
        </model>"""
    )


def _light_camera(scenario: Scenario) -> str:
    """Depth only, at the scenario's pose and size, and too light to change the flight."""
    sensor, (width, height) = scenario.as_it_is(0)[0], camera_pixels(scenario)
    pose = *sensor.position, *map(math.radians, sensor.rotation_deg)
    return f"""
        <link name="depth_link">
          <pose relative_to="base_link">{_words(pose)}</pose>
          <inertial>
            <mass>1e-4</mass><inertia><ixx>1e-8</ixx><iyy>1e-8</iyy><izz>1e-8</izz></inertia>
          </inertial>
          <sensor name="depth" type="depth_camera">
            <topic>{CAMERA_TOPIC}</topic>
            <always_on>true</always_on>
            <update_rate>{scenario.simulation.sensor_rate_hz}</update_rate>
            <camera>
              <horizontal_fov>{math.radians(sensor.horizontal_fov_deg)}</horizontal_fov>
              <image><width>{width}</width><height>{height}</height><format>R_FLOAT32</format></image>
              <clip><near>0.2</near><far>{2 * sensor.range_m}</far></clip>
            </camera>
          </sensor>
        </link>
        <joint name="depth_joint" type="fixed"><parent>base_link</parent><child>depth_link</child></joint>"""


def _wind(gusts_file: Path, truth_port: int) -> ElementTree.Element:
    """In a model of its own, because a plugin of the world would switch off the server config."""
    model = ElementTree.fromstring(
        f"""<model name="safe-ogd-wind">
          <static>true</static><link name="link"/>
          <plugin filename="gz-sim-python-system-loader-system" name="gz::sim::systems::PythonSystemLoader">
            <module_name>safe_ogd_wind</module_name>
            <model_name>{VEHICLE_NAME}</model_name><port>{truth_port}</port>
          </plugin>
        </model>"""
    )
    ElementTree.SubElement(model[-1], "gusts_file").text = str(gusts_file)
    return model


def _words(values: Iterable[float]) -> str:
    return " ".join(map(str, values))


def stage_models(px4_models: Path, folder: Path) -> Path:
    """Shadow any model of PX4's that draws a missing mesh with a copy that does not.

    A tree without its large files still flies, but Gazebo refuses a world that names them.
    """
    folder.mkdir()
    for source in px4_models.glob("*/model.sdf"):
        text = source.read_text(encoding="utf-8", errors="replace")
        drawn = re.sub(
            r"<visual\b.*?</visual>", lambda found: _if_present(found[0], px4_models), text, flags=re.S
        )
        if drawn != text:
            copy = folder / source.parent.name
            copy.mkdir()
            for entry in source.parent.iterdir():
                if entry != source:
                    (copy / entry.name).symlink_to(entry)
            (copy / source.name).write_text(drawn, encoding="utf-8")
    return folder


def _if_present(visual: str, px4_models: Path) -> str:
    meshes = re.findall(r"<uri>\s*model://(.*?)\s*</uri>", visual)
    return visual if all((px4_models / mesh).exists() for mesh in meshes) else ""
