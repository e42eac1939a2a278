"""Eight voxels of a column, read as one unsigned integer, so that most can be dealt with at once."""

import numpy as np

from constraints.kernel import kernel

ALL_FREE = np.uint64(0x8080808080808080)
"""The sign bits of eight voxels."""
_LOW_BITS = np.uint64(0x7F7F7F7F7F7F7F7F)


@kernel
def obstacles_in(octet: np.uint64) -> np.uint64:
    """The sign bits of the voxels that are suspect or occupied."""
    return ((octet & _LOW_BITS) + _LOW_BITS) & ~octet & ALL_FREE


@kernel
def unknown_as_free(octet: np.uint64) -> np.uint64:
    """All the bits of the voxels that are unknown. With those bits set, a voxel is free."""
    return ((~(((octet & _LOW_BITS) + _LOW_BITS) | octet) & ALL_FREE) >> np.uint64(7)) * np.uint64(255)


@kernel
def place_of(sign_bit: np.uint64) -> int:
    """Which of the eight voxels has this bit. The product moves that number into the highest byte."""
    return int(np.int64((sign_bit >> np.uint64(7)) * np.uint64(0x0001020304050607) >> np.uint64(56)))
