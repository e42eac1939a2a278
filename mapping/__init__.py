"""Sensor frames, the occupancy grid, free polytopes, the route and the reference."""
