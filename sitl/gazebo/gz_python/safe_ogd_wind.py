"""A Gazebo system that pushes a vehicle with gusts on every physics step, and reports the truth.

Gazebo would answer an exception by switching the system off and flying on in calm air, so any error here
stops Gazebo. The settings are described in docs/gazebo.md.
"""

from __future__ import annotations

import json
import math
import os
import re
import runpy
import socket
import struct
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO
from xml.etree import ElementTree

SITL = Path(__file__).resolve().parents[2]
HEADER = "t,x,y,z,qw,qx,qy,qz,vx,vy,vz,gust_x,gust_y,gust_z"
ROW = struct.Struct("<14d")
"""To the launcher, on each step: HEADER's values, with Gazebo's clock for t."""
START = struct.Struct("<d")
"""From the launcher, once: when take-off ended."""
SETTINGS = ("module_name", "model_name", "link_name", "gust", "gusts_file", "start_s", "log", "port")
GUST_SIZES = {"acceleration": 3, "force": 3, "x": 2, "y": 2, "z": 2, "t": 2}
LONGEST_SEARCH_S = 120.0


def say(text: str) -> None:
    print(f"safe-ogd wind: {text}", file=sys.stderr, flush=True)


@contextmanager
def stop_gazebo_on_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not isinstance(error, (ValueError, OSError)):
            traceback.print_exc()
        say(f"stopping Gazebo: {error}")
        os._exit(1)


def read_gust(element: ElementTree.Element) -> dict[str, Any]:
    """A step gust, with its `force` not yet divided by the mass."""
    gust: dict[str, Any] = {"kind": "step", **dict.fromkeys("xyzt")}
    for part in element:
        if part.tag not in GUST_SIZES:
            raise ValueError(f"<gust> has no <{part.tag}>; it takes {', '.join(GUST_SIZES)}")
        values = gust[part.tag] = [float(word) for word in (part.text or "").split()]
        if len(values) != GUST_SIZES[part.tag] or not all(map(math.isfinite, values)):
            raise ValueError(f"<{part.tag}> needs {GUST_SIZES[part.tag]} finite numbers, not {part.text!r}")
        if len(values) == 2 and values[0] >= values[1]:
            raise ValueError(f"<{part.tag}> is an empty range; write the lower end first")
    if ("acceleration" in gust) == ("force" in gust):
        raise ValueError("a <gust> needs either <acceleration> or <force>")
    return gust


class WindSystem:
    def __init__(self) -> None:
        self._link: Any = None
        self._launcher: socket.socket | None = None
        self._log: TextIO | None = None
        self._start_s: float | None = None

    def configure(self, entity: int, sdf: Any, ecm: Any, _events: Any) -> None:
        with stop_gazebo_on_error():
            # The loader has imported the bindings, whose names carry the release.
            self._gz = next(sys.modules[name] for name in sys.modules if re.fullmatch(r"gz\.sim\d*", name))
            self._read_settings(ElementTree.fromstring(sdf.to_string("")))
            say(f"loaded {len(self._gusts)} gusts, and waits for a model named {self._model_name}*")

    def pre_update(self, info: Any, ecm: Any) -> None:
        with stop_gazebo_on_error():
            if info.paused:
                return
            # The clock already shows the end of this step; the pose is that of its start.
            time_s = (info.sim_time - info.dt).total_seconds()
            if self._link is None or not self._link.valid(ecm):
                self._find_vehicle(time_s, ecm)
            else:
                self._push(time_s, ecm)

    def reset(self, _info: Any, _ecm: Any) -> None:
        self._link = None

    def shutdown(self) -> None:
        if self._log:
            self._log.close()

    def _read_settings(self, plugin: ElementTree.Element) -> None:
        if unknown := [part.tag for part in plugin if part.tag not in SETTINGS]:
            raise ValueError(f"there is no setting <{unknown[0]}>; there are {', '.join(SETTINGS[1:])}")
        text = {part.tag: (part.text or "").strip() for part in plugin}
        self._model_name, self._link_name = text.get("model_name", "x500"), text.get("link_name", "base_link")
        self._fixed_start_s = float(text["start_s"]) if "start_s" in text else None
        self._gusts = [read_gust(element) for element in plugin.findall("gust")]
        if "gusts_file" in text:
            document = json.loads(Path(text["gusts_file"]).read_text())
            if not isinstance(document, dict) or document.get("version") != 1:
                raise ValueError(f"{text['gusts_file']} is not a gusts file of version 1")
            self._gusts += document["gusts"]
        elif not self._gusts:
            raise ValueError("give at least one <gust>, or a <gusts_file>")
        if "log" in text:
            self._log = Path(text["log"]).open("w", buffering=1)  # noqa: SIM115
            print(HEADER, file=self._log)
        if "port" in text:
            self._launcher = socket.create_connection(("127.0.0.1", int(text["port"])))
            self._launcher.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _find_vehicle(self, time_s: float, ecm: Any) -> None:
        gz = self._gz
        models = [gz.Model(entity) for entity in gz.World(gz.world_entity(ecm)).models(ecm)]
        model = next((model for model in models if model.name(ecm).startswith(self._model_name)), None)
        if model is None:
            if self._link is None and time_s > LONGEST_SEARCH_S:
                raise ValueError(
                    f"no model's name starts with {self._model_name} after {time_s:.0f} s; set <model_name>"
                )
            return
        self._link = gz.Link(model.link_by_name(ecm, self._link_name))
        if not self._link.valid(ecm):
            raise ValueError(f"{model.name(ecm)} has no link {self._link_name}; set <link_name>")
        self._link.enable_velocity_checks(ecm, True)
        self._mass_kg = sum(
            gz.Link(link).world_inertial(ecm).mass_matrix().mass() for link in model.links(ecm)
        )
        for gust in self._gusts:
            if "force" in gust:
                gust["acceleration"] = [part / self._mass_kg for part in gust["force"]]
        self._wind = runpy.run_path(str(SITL / "wind/gusts.py"))["Wind"](self._gusts)
        self._hover = runpy.run_path(str(SITL / "process/first_hover.py"))["FirstHover"]()
        self._start_s = self._fixed_start_s
        say(f"acts on {model.name(ecm)}, {self._mass_kg:.3f} kg, with up to {self._wind.bound:.2f} m/s²")

    def _push(self, time_s: float, ecm: Any) -> None:
        pose, motion = self._link.world_pose(ecm), self._link.world_linear_velocity(ecm)
        place, turn = pose.pos(), pose.rot()
        position, velocity = (place.x(), place.y(), place.z()), (motion.x(), motion.y(), motion.z())
        if self._start_s is None:
            self._start_s = self._takeoff_end(time_s, position[2], velocity)
        gust = (0.0, 0.0, 0.0)
        if self._start_s is not None:
            gust = self._wind.acceleration(time_s - self._start_s, position, velocity)
        if not math.hypot(*gust) <= self._wind.bound * (1 + 1e-6):
            raise ValueError(f"a gust of {gust} m/s² exceeds the declared bound of {self._wind.bound}")
        if any(gust):
            self._link.add_world_force(ecm, type(place)(*(self._mass_kg * part for part in gust)))
        row = (time_s, *position, turn.w(), turn.x(), turn.y(), turn.z(), *velocity, *gust)
        if self._launcher:
            self._launcher.sendall(ROW.pack(*row))
        if self._log:
            print(",".join(f"{value:.5f}" for value in row), file=self._log)

    def _takeoff_end(self, time_s: float, z: float, velocity: tuple[float, float, float]) -> float | None:
        if self._launcher is None:
            if not self._hover.reached(time_s, z, velocity):
                return None
            say(f"the vehicle hovers; gusts count from {time_s:.2f} s")
            return time_s
        try:
            data = self._launcher.recv(START.size, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return None
        if len(data) != START.size:
            raise ConnectionError("the launcher has gone")
        return float(START.unpack(data)[0])


def get_system() -> WindSystem:
    return WindSystem()
