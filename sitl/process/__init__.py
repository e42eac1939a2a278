"""Simulators and workers that run in processes of their own."""
