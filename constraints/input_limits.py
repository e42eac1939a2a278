"""Tilt and thrust limits as rows on the thrust vector, in m/s²."""

import math

import numpy as np

from constraints.polytope import Polytope

_SIDES = 12
_CAP_TILT_SHARE = 1 / 3


def thrust_limits(tilt_rad: float, least_vertical: float, most: float) -> Polytope:
    """A polytope inside the set {tilt <= tilt_rad, vertical part >= least_vertical, length <= most}."""
    azimuth = np.arange(_SIDES) * 2 * np.pi / _SIDES
    outward = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(_SIDES)])
    up = np.array([0.0, 0.0, 1.0])
    chord = math.cos(math.pi / _SIDES)
    cone = outward - chord * math.tan(tilt_rad) * up

    # A flat cap and one ring of facets, all of whose corners lie on the sphere of greatest thrust.
    cap_rad = _CAP_TILT_SHARE * tilt_rad
    inner_out, inner_up = chord * math.sin(cap_rad), math.cos(cap_rad)
    outer_out, outer_up = chord * math.sin(tilt_rad), math.cos(tilt_rad)
    ring = (inner_up - outer_up) * outward + (outer_out - inner_out) * up
    ring_offset = (inner_up - outer_up) * inner_out + (outer_out - inner_out) * inner_up

    return Polytope(
        np.vstack([cone, ring, up, -up]),
        np.array([0.0] * _SIDES + [most * ring_offset] * _SIDES + [most * inner_up, -least_vertical]),
    )
