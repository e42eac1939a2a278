"""Keeps an import that the docs of safe-ogd 0.1 showed. Use `safe_ogd.replay`."""

from offboard.log.replay import replay

__all__ = ["replay"]
