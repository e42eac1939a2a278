"""Passes a Gazebo depth camera or lidar to safe-ogd's sensor stream. Run it with Gazebo's Python."""

from __future__ import annotations

import argparse
import importlib
import math
import queue
import socket
import struct
import sys
from array import array
from contextlib import suppress
from typing import Any

HEADER = struct.Struct("<4sBBBxdII4f")
"""As in offboard/sensors/stream.py. The clock is PX4's, which is Gazebo's."""
DEPTH = 1
POINTS = 2
R_FLOAT32 = 13
BINDINGS = {"8": ("transport13", "msgs10"), "9": ("transport14", "msgs11"), "10": ("transport", "msgs")}
"""By gz-sim's major version."""


def stamp_s(message: Any) -> float:
    return float(message.header.stamp.sec + 1e-9 * message.header.stamp.nsec)


def encode_image(image: Any, fov_rad: float, stride: int) -> bytes:
    """Keeps every `stride`-th pixel of every `stride`-th row. Gazebo's pixels are square."""
    if image.pixel_format_type != R_FLOAT32:
        raise ValueError("the topic's images are not float32 depth; name the depth camera's topic")
    pixels, row_length = array("f", image.data), (image.step or 4 * image.width) // 4
    starts = range(0, image.height * row_length, stride * row_length)
    rows = [pixels[start : start + image.width : stride] for start in starts]
    focal = image.width / 2 / math.tan(fov_rad / 2) / stride
    lens = focal, focal, (image.width - 1) / 2 / stride, (image.height - 1) / 2 / stride
    header = HEADER.pack(b"SOGD", 1, DEPTH, 0, stamp_s(image), len(rows[0]), len(rows), *lens)
    return header + b"".join(row.tobytes() for row in rows)


def encode_scan(scan: Any) -> bytes:
    """A ray that meets nothing ends at the lidar's full range, and so only clears space."""
    points = array("f")
    for index, range_m in enumerate(scan.ranges):
        if range_m >= scan.range_min:
            layer, column = divmod(index, scan.count)
            azimuth = scan.angle_min + column * scan.angle_step
            elevation = scan.vertical_angle_min + (layer * scan.vertical_angle_step if layer else 0.0)
            reach_m = min(range_m, scan.range_max)
            level_m = reach_m * math.cos(elevation)
            points.extend(
                (level_m * math.cos(azimuth), level_m * math.sin(azimuth), reach_m * math.sin(elevation))
            )
    return (
        HEADER.pack(b"SOGD", 1, POINTS, 0, stamp_s(scan), len(points) // 3, 1, 0, 0, 0, 0) + points.tobytes()
    )


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("depth", "lidar"))
    parser.add_argument("topic", help="as `gz topic -l` shows it")
    parser.add_argument("--port", type=int, default=14650, help="the scenario's sensor.port, on loopback")
    parser.add_argument("--fov-rad", type=float, default=1.274, help="the camera's <horizontal_fov>")
    parser.add_argument(
        "--stride", type=int, default=4, choices=range(1, 17), metavar="N", help="keep 1 pixel in N"
    )
    parser.add_argument(
        "--gz-sim", choices=BINDINGS, default="8", help="gz-sim's major version; Harmonic is 8"
    )
    return parser.parse_args()


def main() -> None:
    options = parse_arguments()
    transport, messages = BINDINGS[options.gz_sim]
    module, name = ("image", "Image") if options.kind == "depth" else ("laserscan", "LaserScan")
    message_type = getattr(importlib.import_module(f"gz.{messages}.{module}_pb2"), name)
    node = importlib.import_module(f"gz.{transport}").Node()
    arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
    if not node.subscribe(message_type, options.topic, arrived.put):
        raise ValueError(f"{options.topic!r} is not a topic's name")

    flight: socket.socket | None = None
    while True:
        message = arrived.get()
        if not arrived.empty():
            continue
        depth = options.kind == "depth"
        frame = encode_image(message, options.fov_rad, options.stride) if depth else encode_scan(message)
        try:
            flight = flight or socket.create_connection(("127.0.0.1", options.port), timeout=1.0)
            flight.sendall(frame)
        except OSError:
            if flight:
                flight.close()
            flight = None


if __name__ == "__main__":
    try:
        with suppress(KeyboardInterrupt):
            main()
    except (ValueError, ImportError) as error:
        sys.exit(f"sensor bridge: {error}")
