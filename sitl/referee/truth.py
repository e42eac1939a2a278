"""What really happened in a simulated flight: one row for each sample, at 50 Hz or more.

Position and velocity are those of the body's centre in the world frame, the quaternion turns FLU into ENU,
and the gust is in m/s². `t` is 0 at the end of take-off and negative before it.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from offboard.errors import InputError
from offboard.input_files import read_text

COLUMNS = ("t", "x", "y", "z", "qw", "qx", "qy", "qz", "vx", "vy", "vz", "gust_x", "gust_y", "gust_z")
TIME = 0
POSITION = slice(1, 4)
QUATERNION = slice(4, 8)
VELOCITY = slice(8, 11)
GUST = slice(11, 14)


def write_truth(path: Path, truth: NDArray[np.float64]) -> None:
    rows = np.reshape(truth, (-1, len(COLUMNS)))
    np.savetxt(path, rows, fmt="%.6f", delimiter=",", header=",".join(COLUMNS), comments="")


def read_truth(path: Path) -> NDArray[np.float64]:
    """The rows in the order of COLUMNS. The header identifies the format, so other columns may be added."""
    header, _, body = read_text(path, max_bytes=2**30).partition("\n")
    names = [name.strip().lower() for name in header.split(",")]
    if missing := [name for name in COLUMNS if name not in names]:
        raise InputError(f"{path}: has no column {', '.join(missing)}; give the truth.csv of a flight")
    if not body.strip():
        return np.empty((0, len(COLUMNS)))
    try:
        wanted = [names.index(name) for name in COLUMNS]
        return np.loadtxt(body.splitlines(), delimiter=",", usecols=wanted, ndmin=2)
    except ValueError as error:
        raise InputError(f"{path}: is damaged: {error}") from None
