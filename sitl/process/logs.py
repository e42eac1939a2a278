"""A place for the simulator's logs, when a flight has no output folder."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp


@contextmanager
def temporary_logs() -> Iterator[Path]:
    """The folder is kept only if an error sends the user to a log in it."""
    folder, is_named = Path(mkdtemp(prefix="safe-ogd-logs-")).resolve(), False
    try:
        yield folder
    except Exception as error:
        is_named = str(folder) in str(error)
        raise
    finally:
        if not is_named:
            shutil.rmtree(folder)
