"""Where PX4 alone would take the vehicle, if the whole companion computer were lost."""
