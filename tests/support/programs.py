"""Runs programs as a user would: in a new process, from a folder of their own."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil

from tests.support.paths import ROOT


def run_python(folder, *arguments, succeeds=True):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=folder, env=os.environ | {"PYTHONPATH": path},
        capture_output=True, text=True, timeout=600,
    )  # fmt: skip
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    return done


def run_script(folder, text, name="program.py", succeeds=True):
    (folder / name).write_text(text, encoding="utf-8")
    return run_python(folder, name, succeeds=succeeds)


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@contextmanager
def python_running(program):
    """In a process group of its own, as a terminal's foreground job is."""
    with subprocess.Popen(
        [sys.executable, "-uc", program], stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def has_ended(process):
    deadline_s = time.monotonic() + 30
    while time.monotonic() < deadline_s:
        try:
            if not process.is_running() or process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False
