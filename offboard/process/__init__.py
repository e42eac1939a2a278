"""Runs a flight: prepares it, drives the pilot over the link, and records the result."""
