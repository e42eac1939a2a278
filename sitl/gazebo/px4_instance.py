"""One PX4 SITL process that runs from a scratch folder, so that PX4's own tree is only read."""

import fcntl
import random
import re
import shutil
import socket
import subprocess
from collections.abc import Mapping
from pathlib import Path

from offboard.errors import InputError
from offboard.px4.url import LOOPBACK
from offboard.px4.versions import RELEASES
from sitl.gazebo.processes import Program
from sitl.process.handle import free_port

SIMULATOR_PARAMETERS: dict[str, float] = {
    "EKF2_MAG_TYPE": 6,
    **{release.gnss_delay: 0 for release in RELEASES},
    "EKF2_DECL_TYPE": 0,
    "SDLOG_MODE": 0,
}
"""For Gazebo only: its compass is mapped wrongly and its GPS has no delay. The log starts on arming."""
SHOWN_PRECISION = 1e-3
INSTANCES = range(20, 200)
"""The low numbers are left to PX4s that people start themselves."""
LOCK, SOCKET = "/tmp/px4_lock-{}", "/tmp/px4-sock-{}"
"""PX4 fixes these paths."""


def _free_instance() -> int:
    for instance in random.sample(INSTANCES, len(INSTANCES)):
        try:
            with open(LOCK.format(instance), "r+") as lock:
                fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except FileNotFoundError:
            pass
        except OSError:
            continue
        return instance
    raise InputError(f"PX4 instances {INSTANCES[0]} to {INSTANCES[-1]} all run; stop some")


class Px4Instance:
    def __init__(
        self,
        build: Path,
        environment: Mapping[str, str],
        parameters: Mapping[str, float],
        scratch: Path,
        folder: Path,
        link: str | None = None,
    ) -> None:
        """Parameters that this PX4 does not have are passed over. `link` replaces the one on `url`."""
        self._wanted = dict(parameters)
        self._bin, self._home, self._folder = build / "bin", scratch / "px4", folder
        self._instance = _free_instance()
        self._commands: list[subprocess.Popen[bytes]] = []
        own_port = offboard_port = free_port(socket.SOCK_DGRAM)
        while own_port == offboard_port:
            own_port = free_port(socket.SOCK_DGRAM)
        self.url = f"udpin://{LOOPBACK}:{offboard_port}"

        # One link on free ports replaces the stock four, whose fixed ports other programs may be using.
        startup = Path(shutil.copytree(build / "etc", scratch / "etc"))
        link = link or f"mavlink start -x -f -m onboard -r 4000000 -u {own_port} -o {offboard_port}"
        (startup / "init.d-posix/px4-rc.mavlink").write_text(f"{link}\n")
        # Every release runs its airframe file before any module starts. PX4_PARAM_ variables need 1.16.
        settings = "".join(f"\nparam set {name} {value} || true" for name, value in parameters.items())
        for airframe in (startup / "init.d-posix/airframes").glob(f"*_{environment['PX4_SIM_MODEL']}"):
            airframe.write_text(f"{airframe.read_text()}{settings}\n")
        self._home.mkdir()
        command = [self._bin / "px4", "-d", "-i", str(self._instance), "-w", self._home, startup]
        self.program = Program("PX4", list(map(str, command)), environment, folder / "px4.log")

    def booted(self, positions: tuple[str, ...] = ("local", "global", "home")) -> bool:
        """Whether it has started, and its estimator has these positions."""
        if "Startup script returned successfully" not in self.program.output():
            return False
        flags = self.ask("listener", "failsafe_flags")
        return all(f"{name}_position_invalid: False" in flags for name in positions)

    def version(self) -> str:
        found = dict(re.findall(r"PX4 (version|git-hash): (?:Release )?(\S+)", self.ask("ver", "all")))
        return f"{found.get('version', 'unknown')} ({found.get('git-hash', 'unknown')[:10]})"

    def parameters_taken(self) -> dict[str, float]:
        """Those of the given parameters that PX4 now has at the given values."""
        shown = {name: self.ask("param", "show", "-q", name).strip() for name in self._wanted}
        return {
            name: value
            for name, value in self._wanted.items()
            if re.fullmatch(r"-?[\d.]+", shown[name]) and abs(float(shown[name]) - value) < SHOWN_PRECISION
        }

    def switch_to_hold(self) -> None:
        """As a pilot would, from outside the offboard link. It does not wait."""
        self._commands.append(subprocess.Popen(self._client("commander", "mode", "auto:loiter")))

    def close(self) -> None:
        self.program.close()
        for command in self._commands:
            command.kill()
            command.wait()
        for leftover in (LOCK, SOCKET):
            Path(leftover.format(self._instance)).unlink(missing_ok=True)
        if logs := sorted(self._home.glob("log/*/*.ulg")):
            shutil.move(logs[-1], self._folder / "px4.ulg")

    def ask(self, module: str, *arguments: str) -> str:
        """What a command of PX4's shell prints."""
        try:
            return subprocess.run(
                self._client(module, *arguments), capture_output=True, timeout=10
            ).stdout.decode()
        except subprocess.TimeoutExpired:
            return ""

    def _client(self, module: str, *arguments: str) -> list[str]:
        return [str(self._bin / f"px4-{module}"), "--instance", str(self._instance), *arguments]
