"""Code that runs in Gazebo's Python. It needs only the standard library and Gazebo's bindings."""
