"""Changing height with a sensor that cannot see straight up or down."""
