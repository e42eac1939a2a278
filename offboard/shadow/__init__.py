"""Maps, plans and judges a flight that somebody else flies: live, or from a ULog and a ROS bag."""
