"""Keeps the import that programs for safe-ogd 0.1 needed for `write_gusts`. Use `safe_ogd.write_gusts`."""

from worlds.scenario_file import load_scenario

__all__ = ["load_scenario"]
