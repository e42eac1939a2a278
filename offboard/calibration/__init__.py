"""Fits a vehicle profile to a short flight or to one of PX4's logs."""
