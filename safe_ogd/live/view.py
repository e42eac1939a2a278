"""Lays the page out, and keeps it up with the flight until that ends."""

import itertools
import time
from dataclasses import replace

import viser

from constraints.kernel import Array
from safe_ogd.live import readout
from safe_ogd.live.camera import Cameras
from safe_ogd.live.channel import ViewEnd
from safe_ogd.live.controls import Controls
from safe_ogd.live.readout import Knowledge
from safe_ogd.live.scene import Scene

REFRESH_S = 0.1
_LAST_WORDS_S = 0.4
"""How long the last picture is given to reach the browsers."""
_PANEL_PX = 320


class View:
    def __init__(self, server: viser.ViserServer, flight: ViewEnd, commands: bool) -> None:
        self._server, self._flight, gui = server, flight, server.gui
        self._known, self._heard_s = Knowledge(), time.monotonic()
        self._obstacles: Array | None = None
        self._map_is_drawn = False
        gui.configure_theme(dark_mode=True, show_logo=False, show_share_button=False)
        gui.set_panel_label("safe-ogd")
        gui.main_panel.dock_right()
        gui.main_panel.set_width(_PANEL_PX)
        self._scene, self._cameras = Scene(server.scene), Cameras(server)
        # The buttons come before all that changes in height, so that they never move under the pointer.
        self._headline = gui.add_html(readout.headline(self._known, 0))
        self._controls = Controls(server, flight.submit, self._known_now) if commands else None
        if not commands:
            gui.add_html(readout.remark("This view only watches. --live-commands lets it command."))
        self._follow = gui.add_checkbox("Follow vehicle", True)
        self._headroom = gui.add_slider(
            "Map above, m", 0.0, 8.0, 0.5, 2.0, hint="How much of the map above the vehicle is drawn"
        )
        self._headroom.on_update(self._redraw_map)
        self._figures = gui.add_html("")
        gui.add_html(readout.legend())
        self._events = gui.add_html("")

    def run(self) -> None:
        for beat in itertools.count(1):
            due_s = time.monotonic() + REFRESH_S
            self._listen()
            with self._server.atomic():
                self._draw(self._known_now(), beat)
            if self._known.ending is not None:
                break
            time.sleep(max(due_s - time.monotonic(), 0.0))
        self._server.flush()
        time.sleep(_LAST_WORDS_S)

    def _known_now(self) -> Knowledge:
        return replace(self._known, age_s=time.monotonic() - self._heard_s)

    def _listen(self) -> None:
        try:
            update = self._flight.next_update(REFRESH_S)
        except (EOFError, OSError):
            self._known = replace(self._known, ending="lost")
            return
        if update is None:
            return
        if update.snapshot is not None:
            self._known, self._heard_s = Knowledge(update.snapshot), time.monotonic()
        self._known = replace(self._known, tally=update.tally, result=update.result)
        if update.obstacles is not None:
            self._obstacles, self._map_is_drawn = update.obstacles, False
        if update.flight_ended:
            self._known = replace(self._known, ending="ended")

    def _draw(self, known: Knowledge, beat: int) -> None:
        self._headline.content = readout.headline(known, beat)
        self._figures.content = readout.figures(known) + readout.causes(known)
        self._events.content = readout.events(known)
        if self._controls is not None:
            self._controls.show(known)
        if known.snapshot is None or (position := known.position) is None:
            return
        self._scene.show(known.snapshot, known.colour)
        self._cameras.aim(position, self._follow.value)
        if self._obstacles is not None and not self._map_is_drawn:
            self._map_is_drawn = True
            self._scene.show_map(self._obstacles, position[2], self._headroom.value)

    def _redraw_map(self, _: object) -> None:
        self._map_is_drawn = False
