"""Keeps an import that the docs of safe-ogd 0.1 showed. Use `safe_ogd.cut_log`."""

from offboard.log.reader import cut_log

__all__ = ["cut_log"]
