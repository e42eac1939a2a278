"""The built-in simulator: the airframe, and a model of PX4's estimator, loops and modes."""
