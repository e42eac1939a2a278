"""Flies scenarios on local processes or a Dask cluster. A worker that dies costs one flight."""

import multiprocessing
import multiprocessing.connection
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any, NamedTuple

from offboard.audit.flight import audit
from offboard.errors import InputError, missing_extra
from offboard.log.folder import new_folder
from offboard.log.format import FLIGHT_LOG
from offboard.log.summary import Summary
from sitl.flight import Sim, SimulatedFlight
from sitl.process.bootstrap import FIND_OUR_PACKAGES
from sitl.process.logs import temporary_logs
from worlds.scenario import Scenario


@dataclass(frozen=True, slots=True)
class Order:
    scenario: Scenario
    sim: Sim
    px4_dir: Path | None
    folder: Path | None


class Audited(NamedTuple):
    summary: Summary
    disagreement: str | None = None
    """What the audit has found, unless it agrees."""


Answer = Audited | str
"""A flight, or why there is none."""


def fly_order(order: Order, scratch: str | None = None) -> Answer:
    """With no folder, it is logged for its audit in a temporary one: in direct mode, within `scratch`."""
    try:
        flight = SimulatedFlight(order.scenario, order.sim, px4_dir=order.px4_dir)
        if order.folder is not None:
            folder = new_folder(order.folder)
            return _audited(flight.run(folder), folder)
        if order.sim != "direct":  # In real time, the log needs its own thread.
            with temporary_logs() as folder:
                return _audited(replace(flight.run(folder), folder=None), folder)
        with TemporaryDirectory(prefix="safe-ogd-audit-", dir=scratch) as name:
            folder = Path(name)
            flight.log_only_to(folder / FLIGHT_LOG)
            summary = flight.run()
            (folder / "summary.json").write_text(summary.to_json(), encoding="utf-8")
            return _audited(summary, folder)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _audited(summary: Summary, folder: Path) -> Audited:
    """A flight whose log cannot be read keeps its result, but not its certificate."""
    try:
        found = audit(folder).disagreements
    except InputError as error:
        return Audited(summary, f"log: {error}")
    return Audited(summary, "; ".join(f"{check}: {words}" for check, words in found) or None)


class LocalWorkers:
    """One executor for each process: a crash breaks an executor with everything that it holds."""

    def __init__(self, count: int) -> None:
        self._scratch = mkdtemp(prefix="safe-ogd-workers-")
        """A worker that is killed cannot delete its temporary log."""
        self._idle = [self._new_worker() for _ in range(count)]
        self._busy: dict[Future[Answer], tuple[str, ProcessPoolExecutor]] = {}

    def fly(self, orders: Iterable[tuple[str, Order]]) -> Iterator[tuple[str, Answer]]:
        for name, order in orders:
            worker = self._idle.pop()
            try:
                future = worker.submit(fly_order, order, self._scratch)
            except BrokenProcessPool:  # It died between two flights.
                worker = self._new_worker()
                future = worker.submit(fly_order, order, self._scratch)
            self._busy[future] = name, worker
            if not self._idle:
                yield from self._collect()
        while self._busy:
            yield from self._collect()

    def close(self) -> None:
        for _, worker in self._busy.values():
            for process in list(worker._processes.values()):  # Python 3.14 has kill_workers for this.
                process.kill()
        for worker in (*self._idle, *(worker for _, worker in self._busy.values())):
            worker.shutdown(cancel_futures=True)
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _collect(self) -> Iterator[tuple[str, Answer]]:
        for future in wait(self._busy, return_when=FIRST_COMPLETED).done:
            name, worker = self._busy.pop(future)
            crashed = isinstance(future.exception(), BrokenProcessPool)
            self._idle.append(self._new_worker() if crashed else worker)
            yield name, "the worker process crashed" if crashed else future.result()

    def _new_worker(self) -> ProcessPoolExecutor:
        # As text, since unpickling a function of ours would import it before our packages are found.
        start = f"{FIND_OUR_PACKAGES}; from {__name__} import _start_worker; _start_worker(scratch)"
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(1, context, exec, (start, {"scratch": self._scratch}))


def _start_worker(scratch: str) -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        multiprocessing.connection.wait([parent.sentinel])
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class DaskWorkers:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("--scheduler", "dask") from None
        self._as_completed: Any = distributed.as_completed
        try:
            self._client: Any = distributed.Client(address, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address} ({error}); check the address") from None

    def fly(self, orders: Iterable[tuple[str, Order]]) -> Iterator[tuple[str, Answer]]:
        names = {self._client.submit(fly_order, order, pure=False): name for name, order in orders}
        for future in self._as_completed(list(names)):
            finished = future.status == "finished"
            yield names.pop(future), future.result() if finished else "the worker process crashed"

    def close(self) -> None:
        self._client.close()
