"""The programs of one Gazebo run. None outlives the process that started it."""

import ctypes
import re
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sitl.process.handle import SimulationError

PR_SET_PDEATHSIG = 1
STOP_TIMEOUT_S = 3.0
COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
COMPLAINT = re.compile(r"\[Err\]|ERROR|Error|Preflight Fail|stopping Gazebo|sensor bridge:")


class Program:
    def __init__(
        self, name: str, command: Sequence[str | Path], environment: Mapping[str, str], log: Path
    ) -> None:
        self.name, self.log = name, log
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment,
                preexec_fn=(lambda: prctl(PR_SET_PDEATHSIG, signal.SIGKILL)) if prctl else None,
            )

    def output(self) -> str:
        return COLOURS.sub("", self.log.read_text(errors="replace"))

    def failure(self, what: str) -> SimulationError:
        """An error that quotes the program's last complaint."""
        complaints = [line.strip() for line in self.output().splitlines() if COMPLAINT.search(line)]
        quoted = f" ({complaints[-1]})" if complaints else ""
        return SimulationError(f"{self.name} {what}{quoted}; see {self.log}")

    def check(self) -> None:
        if (status := self._process.poll()) is not None:
            raise self.failure(f"ended with status {status}")

    def close(self) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_TIMEOUT_S)
        self._process.kill()
        self._process.wait()
