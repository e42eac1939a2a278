"""Flying real PX4 in Gazebo."""
