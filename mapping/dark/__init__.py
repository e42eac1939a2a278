"""Finds things that return nothing, by the silence where something must answer."""
