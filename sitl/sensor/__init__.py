"""The simulated depth camera and lidar."""
