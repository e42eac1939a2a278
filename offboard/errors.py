"""The errors that users are meant to see, each as one line."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input or set-up, found before anything is armed. It names the cause and the fix."""


class FlightError(RuntimeError):
    """A flight began, and could not be finished or judged."""


def missing_extra(feature: str, extra: str) -> InputError:
    return InputError(
        f'{feature} needs an optional extra; in the safe-ogd checkout run: pip install ".[{extra}]"'
    )


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Make an InputError begin with the file that led to it."""
    try:
        yield
    except InputError as error:
        raise error if str(error).startswith(source) else InputError(f"{source}: {error}") from None
