"""Measures a sensor's true rotation and clock, from how its frames move against PX4's poses."""
