"""Measures what a real camera's depth costs in the flight log.

python -m scripts.log_rate FOLDER

FOLDER holds depth images as 16-bit PNG files in millimetres, named depth_*.png. Each is cropped, or mirrored
at its edges, to the size wanted: scaling would change how well it compresses.
"""

import argparse
import io
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from mapping.frames import DepthImage, Pinhole
from offboard.log.writer import LogWriter
from offboard.sensors.millimetres import in_whole_millimetres
from offboard.settings import FlightSettings, Mission

MODES = ((640, 360, 15), (848, 480, 30))
"""Width, height and Hz."""
FRAMES = 60


@dataclass(frozen=True, slots=True)
class LogRate:
    megabytes_per_s: float
    rounding_ms: float
    """Processor time for a frame, on the sensor's thread."""
    writing_ms: float
    """The same on the log's thread, without the disk."""


def measure(folder: Path, width: int, height: int, rate_hz: float) -> LogRate:
    images = [_read(path, width, height) for path in sorted(folder.glob("depth_*.png"))]
    if not images:
        raise FileNotFoundError(f"{folder} holds no depth_*.png; name the folder of recorded depth images")
    stream = io.BytesIO()
    writer = LogWriter(stream, FlightSettings(mission=Mission(waypoints=((0, 0, 1),))), None)
    rounding_s = writing_s = 0.0
    for index in range(FRAMES):
        began_s = time.thread_time()
        frame = in_whole_millimetres(images[index % len(images)])
        rounded_s = time.thread_time()
        writer.frame(frame)  # Each fills a chunk, so a repeated one gains nothing from the last.
        rounding_s += rounded_s - began_s
        writing_s += time.thread_time() - rounded_s
    writer.finish()
    return LogRate(
        megabytes_per_s=stream.tell() / FRAMES * rate_hz / 1e6,
        rounding_ms=1e3 * rounding_s / FRAMES,
        writing_ms=1e3 * writing_s / FRAMES,
    )


def _read(path: Path, width: int, height: int) -> DepthImage:
    with Image.open(path) as image:
        millimetres = np.asarray(image, np.uint16)
    rows, columns = (
        max(wanted - has, 0) for wanted, has in zip((height, width), millimetres.shape, strict=True)
    )
    padded = np.pad(millimetres, ((0, rows), (0, columns)), "symmetric")
    top, left = (padded.shape[0] - height) // 2, (padded.shape[1] - width) // 2
    depth_m = padded[top : top + height, left : left + width] * np.float32(0.001)
    return DepthImage(0.0, depth_m, Pinhole.from_field_of_view(width, height, 87, 58))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print("| depth | MB/s | rounding, ms a frame | writing, ms a frame | share of a core |")
    print("|---|---|---|---|---|")
    for width, height, rate_hz in MODES:
        rate = measure(folder, width, height, rate_hz)
        share = (rate.rounding_ms + rate.writing_ms) * rate_hz / 1e3
        print(
            f"| {width} × {height} at {rate_hz} Hz | {rate.megabytes_per_s:.1f} | {rate.rounding_ms:.1f} "
            f"| {rate.writing_ms:.1f} | {share:.0%} |"
        )


if __name__ == "__main__":
    main()
