"""The errors that users are meant to see, each as one line."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from constraints.errors import InputError

__all__ = ["FlightError", "InputError", "missing_extra", "naming"]


class FlightError(RuntimeError):
    """A flight began, and could not be finished or judged."""


def missing_extra(feature: str, extra: str) -> InputError:
    python = shlex.quote(sys.executable)
    return InputError(f'{feature} needs an optional extra; run: {python} -m pip install "safe-ogd[{extra}]"')


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Make an InputError begin with the file that led to it."""
    try:
        yield
    except InputError as error:
        raise error if str(error).startswith(source) else InputError(f"{source}: {error}") from None
