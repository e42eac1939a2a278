"""Finds the user's PX4 build and Gazebo, and says what is missing."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from offboard.errors import InputError
from offboard.findings import Finding
from offboard.px4.url import LOOPBACK

PX4_GUIDE = "https://docs.px4.io/main/en/dev_setup/dev_env.html"
GAZEBO_GUIDE = "https://gazebosim.org/docs/harmonic/install"
BINDINGS = {
    8: "gz.sim8, gz.transport13, gz.msgs10.image_pb2, sdformat14",
    9: "gz.sim9, gz.transport14, gz.msgs11.image_pb2, sdformat15",
    10: "gz.sim, gz.transport, gz.msgs.image_pb2, sdformat",
}
"""By gz-sim's major version."""
HARMONIC = 8
PROBE_TIMEOUT_S = 60.0


@dataclass(frozen=True, slots=True)
class Installation:
    px4_build: Path
    px4_models: Path
    gz: Path
    gz_version: str
    python: Path
    """The interpreter that has Gazebo's bindings."""
    can_render: bool

    @property
    def gz_major(self) -> int:
        return int(self.gz_version.partition(".")[0])


def find_installation(px4_dir: Path | str | None = None) -> Installation:
    findings, installation = survey(px4_dir)
    if installation is None:
        raise InputError(str(next(finding for finding in findings if finding.level == "fail")))
    return installation


def clean_environment(*first_on_path: Path) -> dict[str, str]:
    """Ours without PX4's variables. Gazebo's embedded Python follows the first python3 on PATH."""
    unwanted = ("PX4_", "PYTHONHOME", "VIRTUAL_ENV", "GZ_RELAY")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(unwanted)}
    path = os.pathsep.join([*map(str, first_on_path), os.environ.get("PATH", os.defpath)])
    return environment | {"PATH": path, "GZ_IP": LOOPBACK, "PYTHONDONTWRITEBYTECODE": "1"}


def survey(px4_dir: Path | str | None) -> tuple[list[Finding], Installation | None]:
    """The installation is None if any finding is a failure."""
    named = px4_dir or os.environ.get("PX4_DIR")
    source = Path(named or ".").expanduser().resolve()
    if source.parent.name == "build" and (source / "bin").is_dir():
        source = source.parents[1]
    build, models = source / "build/px4_sitl_default", source / "Tools/simulation/gz/models"
    findings = [_check_px4(source, build, models) if named else _no_px4()]

    gz = shutil.which("gz")
    version = (_output(gz, "sim", "--versions") or "").partition("\n")[0].strip() if gz else ""
    major = int(version.partition(".")[0]) if version[:1].isdigit() else 0
    if gz is None or major not in BINDINGS:
        detail = (
            "there is no gz on PATH" if gz is None else f"{gz} has gz-sim {version if major else 'missing'}"
        )
        return [
            *findings,
            Finding("Gazebo", "fail", detail, f"install Gazebo Harmonic: {GAZEBO_GUIDE}"),
        ], None
    if major == HARMONIC:
        findings.append(Finding("Gazebo", "ok", f"gz-sim {version}"))
    else:
        findings.append(Finding("Gazebo", "warn", f"gz-sim {version} is untried", "Harmonic (8) is tested"))

    pythons = [
        Path(gz).with_name("python3"),
        Path("/usr/bin/python3"),
        Path(shutil.which("python3") or "python3"),
    ]
    probe = f"import {BINDINGS[major]}"
    python = next((path for path in pythons if _output(str(path), "-c", probe) is not None), None)
    if python is None:
        fix = "install python3-gz-sim8, python3-gz-transport13 and python3-sdformat14, or set PYTHONPATH"
        findings.append(Finding("bindings", "fail", f"no python3 can {probe}", fix))
    else:
        findings.append(Finding("bindings", "ok", f"{python} has them"))

    engines = ("gz-rendering*/engine-plugins/*ogre2*", "gz-sim*/plugins/*sensors-system*")
    can_render = all(_has_library(Path(gz), pattern) for pattern in engines)
    if can_render:
        findings.append(Finding("renderer", "ok", "Ogre 2 is installed, so Gazebo renders the depth"))
    else:
        detail = "Gazebo has no Ogre 2 or no sensors system, so depth is ray-cast"
        findings.append(
            Finding("renderer", "warn", detail, "for rendered depth, install libgz-rendering8-ogre2")
        )
    if python is None or findings[0].level == "fail":
        return findings, None
    return findings, Installation(build, models, Path(gz), version, python, can_render)


def _no_px4() -> Finding:
    fix = f"pass --px4-dir or set PX4_DIR to a PX4-Autopilot folder that you have built: {PX4_GUIDE}"
    return Finding("PX4", "fail", "no folder is named", fix)


def _check_px4(source: Path, build: Path, models: Path) -> Finding:
    if not (source / "ROMFS").is_dir():
        return Finding("PX4", "fail", f"{source} is not PX4's source folder", _no_px4().fix)
    if not (build / "bin/px4").is_file() or not (build / "etc/init.d-posix/rcS").is_file():
        return Finding(
            "PX4", "fail", f"{source} has not been built", f"run `make px4_sitl` there: {PX4_GUIDE}"
        )
    if not (build / "bin/px4-gz_bridge").exists():
        fix = "install Gazebo, then run `make distclean` and `make px4_sitl` there"
        return Finding("PX4", "fail", f"{source} was built without Gazebo", fix)
    if not (models / "x500/model.sdf").is_file():
        fix = "run `git submodule update --init --recursive` there"
        return Finding("PX4", "fail", f"{models} has no x500", fix)
    return Finding("PX4", "ok", f"built in {build}")


def _output(*command: str) -> str | None:
    """None if the command fails."""
    try:
        return subprocess.check_output(
            command, stderr=subprocess.DEVNULL, env=clean_environment(), timeout=PROBE_TIMEOUT_S, text=True
        )
    except (OSError, subprocess.SubprocessError):
        return None


def _has_library(gz: Path, pattern: str) -> bool:
    library = gz.parents[1] / "lib"
    named = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    folders = [library, *library.glob("*-linux-*"), *map(Path, filter(None, named))]
    return any(any(folder.glob(pattern)) for folder in folders)
