"""What `safe-ogd check --sim gazebo` reports."""

import socket
from pathlib import Path

from offboard.findings import Finding
from offboard.px4.url import LOOPBACK
from sitl.gazebo.installation import survey

OFFBOARD_PORT = 14540


def check_gazebo(px4_dir: Path | str | None = None) -> list[Finding]:
    """Without `px4_dir`, the variable PX4_DIR names PX4's source folder."""
    return [*survey(px4_dir)[0], _check_port()]


def _check_port() -> Finding:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((LOOPBACK, OFFBOARD_PORT))
        except OSError:
            detail = (
                f"UDP {OFFBOARD_PORT} is busy. --sim gazebo picks free ports, but --connect usually needs it"
            )
            return Finding("port", "warn", detail, "stop the other MAVSDK or MAVROS program")
    return Finding("port", "ok", f"UDP {OFFBOARD_PORT} is free")
