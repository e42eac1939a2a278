"""Gusts as forces in time, and records of measured wind."""
