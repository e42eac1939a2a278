"""Depth in whole millimetres, as real cameras measure it, and as the log holds it in 16 bits."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mapping.frames import DepthImage, Frame

NOT_WHOLE = 2**16 - 1
"""Stands for a pixel that 16 bits cannot hold exactly."""
_PER_M = np.float32(1000)


def in_whole_millimetres(frame: Frame) -> Frame:
    """Rounds toward the camera. A pixel that is no depth from 1 mm to 65.5 m stays as it is, as clouds do."""
    if not isinstance(frame, DepthImage):
        return frame
    depth_m = frame.depth_m
    with np.errstate(over="ignore", invalid="ignore"):
        millimetres = np.rint(depth_m * _PER_M)
        millimetres -= metres_of(millimetres) > depth_m
        fits = (millimetres > 0) & (millimetres < NOT_WHOLE)
        return replace(frame, depth_m=np.where(fits, metres_of(millimetres), depth_m))


def exact_millimetres(depth_m: NDArray[np.float32]) -> NDArray[np.uint16]:
    """NOT_WHOLE for each pixel that `metres_of` would not give back to the last bit."""
    with np.errstate(over="ignore", invalid="ignore"):
        millimetres: NDArray[np.uint16] = np.rint(depth_m * _PER_M).astype(np.uint16)
    millimetres[metres_of(millimetres).view(np.uint32) != depth_m.view(np.uint32)] = NOT_WHOLE
    return millimetres


def metres_of(millimetres: NDArray[np.uint16] | NDArray[np.float32]) -> NDArray[np.float32]:
    """Stored logs depend on every bit of this."""
    return np.asarray(millimetres / _PER_M, np.float32)
