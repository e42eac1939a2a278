"""Click-to-go, stop and land. A view that only watches has none of this."""

from collections.abc import Callable

import viser

from offboard.commands.orders import GoTo, Hold, Land
from offboard.errors import InputError
from offboard.messages import Phase
from safe_ogd.live import readout
from safe_ogd.live.channel import ViewOrder
from safe_ogd.live.clicks import clicked_goal
from safe_ogd.live.readout import Knowledge

_COMING_DOWN = (Phase.LANDING, Phase.TOUCHDOWN)


class Controls:
    def __init__(
        self, server: viser.ViserServer, submit: Callable[[ViewOrder], None], known: Callable[[], Knowledge]
    ) -> None:
        gui = server.gui
        self._submit, self._known = submit, known
        self._stop = gui.add_button("Stop", color="red", icon=viser.Icon.HAND_STOP)
        self._land = gui.add_button("Land", icon=viser.Icon.ARROW_BAR_TO_DOWN)
        self._height = gui.add_number("Goal height, m", 1.5, step=0.1)
        self._remark = gui.add_html(readout.remark("Click the scene to fly there. Drag to look round."))
        self._height_chosen = False

        # viser runs coroutines in the order of their messages, so a stop cannot overtake the click before it.
        async def on_stop(_: object) -> None:
            self._order(Hold(), "Told to stop and hover.")

        async def on_land(_: object) -> None:
            self._order(Land(), "Told to land.")

        async def on_height(_: object) -> None:
            self._height_chosen = True

        async def on_click(click: viser.SceneClickEvent) -> None:
            self._go_to(click)

        self._stop.on_click(on_stop)
        self._land.on_click(on_land)
        self._height.on_update(on_height)
        server.scene.on_click()(on_click)  # type: ignore[arg-type]

    def show(self, known: Knowledge) -> None:
        """Until the user chooses a height, it is that of the first goal or hover."""
        self._stop.disabled = self._land.disabled = self._height.disabled = known.is_over
        snapshot = known.snapshot
        if self._height_chosen or snapshot is None or known.position is None:
            return
        if snapshot.goal is not None or snapshot.step.phase is Phase.HOLD:
            self._height_chosen = True
            height_m = (known.position if snapshot.goal is None else snapshot.goal)[2]
            self._height.value = round(float(height_m), 1)  # type: ignore[misc]

    def _go_to(self, click: viser.SceneClickEvent) -> None:
        known = self._known()
        try:
            if known.snapshot is None or known.position is None or known.snapshot.step.phase is Phase.WAITING:
                raise InputError("the flight has not begun")
            if known.is_over or known.snapshot.step.phase in _COMING_DOWN:
                raise InputError("the flight takes no more goals")
            if known.is_stale:
                raise InputError("the picture is stale")
            goal = clicked_goal(click.ray_origin, click.ray_direction, self._height.value, known.position)
        except InputError as error:
            self._remark.content = readout.remark(f"Not sent: {error}.", "bad")
        else:
            self._order(GoTo(goal), f"Told to fly to {readout.place(goal)}.")

    def _order(self, order: ViewOrder, words: str) -> None:
        self._submit(order)
        self._remark.content = readout.remark(words)
