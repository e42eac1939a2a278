"""The error for bad input. It stands in the lowest package because the library raises it too."""


class InputError(ValueError):
    """Bad input or set-up, found before anything is armed. It names the cause and the fix."""
