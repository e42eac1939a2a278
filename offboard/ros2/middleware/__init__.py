"""What carries ROS 2's messages, as plain bytes: Cyclone DDS, or else this computer's own rclpy."""
