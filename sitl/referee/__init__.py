"""Judges a flight from its true poses and the true world."""
