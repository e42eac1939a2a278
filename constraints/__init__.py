"""Polytopes, the robust DCBF set, input limits, projection and the learner. Pure maths."""
