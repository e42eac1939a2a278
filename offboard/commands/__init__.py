"""What people ask of a flight while it is under way, and what they are shown of it."""
