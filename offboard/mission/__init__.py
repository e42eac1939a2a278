"""What the user asks for: the keys of a flight, QGroundControl plans and prior maps."""
