"""Polytopes, the robust DCBF set, input limits and projection. Pure maths."""
