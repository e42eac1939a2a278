"""Runs safe-ogd in a terminal of its own, where a test can read along and press Ctrl-C."""

import json
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import psutil

from scripts.process_faults import is_guardian
from tests.support.paths import ROOT


def wait_for(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, f"nothing came of waiting for {timeout_s} s"
        time.sleep(0.02)


def newest_summary(folder):
    return json.loads(max(folder.rglob("summary.json"), key=os.path.getmtime).read_text())


def guardian_of(process):
    (guardian,) = filter(is_guardian, psutil.Process(process.pid).children())
    return guardian


@contextmanager
def frozen(*processes):
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)


class Terminal:
    def __init__(self, process, folder):
        self.process, self.text, self._folder = process, "", folder
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def expect(self, words, timeout_s=120):
        wait_for(lambda: words in self.text or not self._reader.is_alive(), timeout_s)
        assert words in self.text, self.text

    def end(self, status, timeout_s=180):
        self._reader.join(timeout_s)
        assert self.process.wait(10) == status, self.text

    def summary(self):
        return newest_summary(self._folder)

    def _read(self):
        for line in self.process.stdout:
            self.text += line


@contextmanager
def terminal(folder, command):
    with subprocess.Popen(
        [sys.executable, "-um", "safe_ogd", *shlex.split(command.removeprefix("safe-ogd "))],
        cwd=folder, env=os.environ | {"PYTHONPATH": str(ROOT)}, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    ) as process:  # fmt: skip
        shown = Terminal(process, folder)
        try:
            yield shown
        finally:
            process.kill()
            lines = [line for line in shown.text.splitlines() if " to go " not in line]
            print(f"\n$ {command}", *lines, sep="\n")


def run(folder, command, status=0):
    with terminal(folder, command) as shown:
        shown.end(status)
    return shown
