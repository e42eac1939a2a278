"""Reads and writes Gazebo's SDF worlds."""

from sitl.sdf.load import load_world, sample_world

__all__ = ["load_world", "sample_world"]
