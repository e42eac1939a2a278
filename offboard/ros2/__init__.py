"""ROS 2 with no ROS install: sensor frames and goals in, and the flight out, over DDS."""
