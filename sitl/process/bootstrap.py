"""What a new Python process of ours runs first."""

from pathlib import Path

FIND_OUR_PACKAGES = (
    f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r}); "
    "import constraints, mapping, offboard, sitl, worlds; del sys.path[0]"
)
"""A child inherits its parent's search path, where the user's script may have the name of our package."""
