"""The pipeline's handle on the guardian: it starts it, briefs it, and hears what it has flown."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from pathlib import Path

from mapping.corridor import Corridor
from offboard.errors import FlightError, InputError
from offboard.pilot.briefing import Briefing, GuardianStep
from offboard.process.line import Ended, Line, Setup, TakeOver
from offboard.px4.autopilot import POLL_S

_PROGRAM = (
    "import sys; sys.path[:] = {path!r}; import constraints, mapping, offboard; del sys.path[0]; "
    "from offboard.guardian.process import main; main({descriptor}, {url!r})"
)
"""Our packages come first, since a script of the user's may have the name of one."""


class GuardianProcess:
    def __init__(self, process: "subprocess.Popen[bytes]", line: Line) -> None:
        self.pid, self._line = process.pid, line
        self.url = ""
        """Where MAVSDK reaches the vehicle through it."""
        self.ended: Ended | None = None
        self.keeps_vehicle = False
        """It ends the flight itself."""
        self._steps: list[GuardianStep] = []
        self._briefed: Briefing | None = None
        self._corridor: Corridor | None = None
        """That of its newest step."""

    @property
    def has_died(self) -> bool:
        return self._line.is_cut

    def set_up(self, setup: Setup) -> None:
        self._line.send(setup)

    def brief(self, briefing: Briefing | None) -> None:
        """The corridor and the ways down are sent only when they change."""
        last, line = self._briefed, self._line
        line.flush()
        if briefing is None:
            if last is not None:
                line.send(None)
        elif line.is_backed_up:
            return
        else:
            news = {
                name: value
                for name, value in briefing._asdict().items()
                if last is None or value is not getattr(last, name)
            }
            line.send(news)
        self._briefed = briefing

    def take_over(self) -> None:
        self.keeps_vehicle = True
        self._line.send(TakeOver())

    def has_steps(self) -> bool:
        for message in self._line.receive():
            if isinstance(message, Corridor):
                self._corridor = message
            elif isinstance(message, Ended):
                self.ended = message
            else:
                self._add_step(*message)
        return bool(self._steps)

    def take_steps(self) -> list[GuardianStep]:
        self.has_steps()
        steps, self._steps = self._steps, []
        return steps

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """For a simulated stall of the whole computer."""
        os.kill(self.pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(self.pid, signal.SIGCONT)

    async def wait_until_ready(self) -> None:
        while not (messages := self._line.receive()):
            if self._line.is_cut:
                raise FlightError("the guardian could not start, so nothing was armed; see its message above")
            await asyncio.sleep(POLL_S)
        if isinstance(messages[0], InputError):
            raise messages[0]
        self.url = messages[0]

    def _add_step(self, flown: GuardianStep, has_corridor: bool) -> None:
        self.keeps_vehicle |= flown.ends_as is not None
        corridor = self._corridor if has_corridor else None
        self._steps.append(flown._replace(step=replace(flown.step, corridor=corridor)))


@asynccontextmanager
async def start_guardian(url: str) -> AsyncIterator[GuardianProcess]:
    """It opens `url`. Signals from the terminal do not reach it, and it outlives this process only to fly."""
    ours, theirs = socket.socketpair()
    path = [str(Path(__file__).parents[2]), *sys.path]
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM.format(path=path, descriptor=theirs.fileno(), url=url)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    line = Line(ours)
    guardian = GuardianProcess(process, line)
    try:
        await guardian.wait_until_ready()
        yield guardian
    finally:
        if guardian.ended is not None or not guardian.keeps_vehicle:
            process.kill()
            process.wait()
        line.close()
