"""Where the vehicle is, and what pushes it."""
