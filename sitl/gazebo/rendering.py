"""Gazebo's own rendered sensors: when they can serve a scenario, how to bridge them, and whether they see."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mapping.frames import DepthImage, Frame
from offboard.errors import InputError
from offboard.table import Vector
from worlds.scenario import Scenario, Simulation

BRIDGE = Path(__file__).parent / "gz_python/sensor_bridge.py"
CAMERA_TOPIC = "/depth_camera"
LEAST_EXPECTED_SHARE = 0.02


@dataclass(frozen=True, slots=True)
class StockSensor:
    position: Vector
    fov_deg: tuple[float, float] | None = None


STOCK_SENSORS = {
    "x500_depth": StockSensor((0.132, 0.0, 0.021), (73.0, 58.0)),
    "x500_lidar_2d": StockSensor((0.12, 0.0, 0.075)),
}
STOCK_CAMERA_FOV_RAD = 1.274
STOCK_CAMERA_WIDTH = 640


def use_rendering(scenario: Scenario, can_render: bool) -> bool:
    """`auto` falls back to ray casting where `rendered` is refused."""
    if scenario.simulation.depth == "raycast" or scenario.sensors[0].source != "simulator":
        return False
    obstacle = _obstacle_to_rendering(scenario, can_render)
    if obstacle and scenario.simulation.depth == "rendered":
        raise InputError(f'simulation.depth is "rendered", but {obstacle}, or use "raycast"')
    return obstacle is None


def camera_pixels(scenario: Scenario) -> tuple[int, int]:
    """For our own camera. Gazebo's pixels are square, so the view's height sets the number of rows."""
    sensor, width = scenario.as_it_is(0)[0], scenario.simulation.sensor_pixels[0]
    across, down = (
        math.tan(math.radians(fov / 2)) for fov in (sensor.horizontal_fov_deg, sensor.vertical_fov_deg)
    )
    return width, math.ceil(width * down / across)


def bridge_arguments(scenario: Scenario, world_name: str, vehicle_name: str) -> list[str]:
    match scenario.simulation.model:
        case "x500_lidar_2d":
            return ["lidar", f"/world/{world_name}/model/{vehicle_name}/link/link/sensor/lidar_2d_v2/scan"]
        case "x500_depth":
            fov_rad = STOCK_CAMERA_FOV_RAD
            stride = min(max(STOCK_CAMERA_WIDTH // scenario.simulation.sensor_pixels[0], 1), 16)
        case _:
            fov_rad, stride = math.radians(scenario.sensors[0].horizontal_fov_deg), 1
    return ["depth", CAMERA_TOPIC, "--fov-rad", str(fov_rad), "--stride", str(stride)]


def refuse_if_blind(rendered: Frame, cast: Frame, range_m: float) -> None:
    """A broken renderer reports open sky. `cast` is what rays from the same pose meet."""
    seen, expected = _share_in_range(rendered, range_m), _share_in_range(cast, range_m)
    if expected > LEAST_EXPECTED_SHARE and seen < expected / 4:
        raise InputError(
            f"Gazebo's sensor is broken: {seen:.0%} of its rays meet anything, where the world fills "
            f'{expected:.0%} of its view; mend the renderer, or set simulation.depth = "raycast"'
        )


def _share_in_range(frame: Frame, range_m: float) -> float:
    reach_m = frame.depth_m if isinstance(frame, DepthImage) else np.linalg.norm(frame.points_m, axis=1)
    return np.count_nonzero((reach_m > 0) & (reach_m < range_m)) / max(reach_m.size, 1)


def _obstacle_to_rendering(scenario: Scenario, can_render: bool) -> str | None:
    sensor, model = scenario.as_it_is(0)[0], scenario.simulation.model
    if not can_render:
        return "Gazebo has no Ogre 2 or no sensors system; install them"
    if scenario.simulation.dark or scenario.simulation.sees_itself:
        return "Gazebo cannot render simulation.dark or sees_itself; remove them"
    if sensor.scans:
        return f"Gazebo cannot render the scan of a {sensor.model}; choose another sensor.model"
    if sensor.traits is None and scenario.simulation.sensor_noise != Simulation().sensor_noise:
        return "Gazebo cannot render simulation.sensor_noise; remove it"
    if (stock := STOCK_SENSORS.get(model)) is None:
        return None
    if math.dist(sensor.position, stock.position) > 0.02 or any(sensor.rotation_deg):
        return (
            f"{model}'s sensor is mounted elsewhere; set sensor.position = {list(stock.position)}, unrotated"
        )
    if stock.fov_deg and math.dist((sensor.horizontal_fov_deg, sensor.vertical_fov_deg), stock.fov_deg) > 2:
        across, down = stock.fov_deg
        return f"{model} sees less; set sensor.horizontal_fov_deg = {across:g}, vertical_fov_deg = {down:g}"
    return None
