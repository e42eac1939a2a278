"""`connect`, and the drone that it gives."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from numbers import Real
from pathlib import Path
from types import TracebackType
from typing import Any, Literal

from numpy.typing import ArrayLike
from typing_extensions import Self

from constraints.kernel import Array
from offboard.commands.desk import Leg
from offboard.commands.orders import GoTo, Hold, Land, Steer, TakeOff, vector_of
from offboard.errors import FlightError, InputError
from offboard.findings import print_message
from offboard.log.summary import Summary
from safe_ogd.drone.channel import Channel
from safe_ogd.drone.frames import cloud_feed, depth_feed
from safe_ogd.drone.messages import DroneState, Event, Setup, Wait


def connect(
    scenario: str | Path | None = None,
    *,
    sim: Literal["builtin", "direct", "gazebo"] | None = None,
    url: str | None = None,
    arm: bool = False,
    fix_parameters: bool = False,
    out: str | Path | None = None,
    px4_dir: str | Path | None = None,
    live: bool = False,
    on_message: Callable[[str], None] = print_message,
    **changes: Any,
) -> "Drone":
    """A drone for `async with`: in a simulator, by default the built-in one, or the PX4 at `url`.

    `changes` replace the scenario's keys, and its goal is not flown. With a `url`, nothing arms without
    `arm`. `live` serves a view that only watches. Entering runs the checks, and raises InputError.
    """
    if sim is not None and url is not None:
        raise InputError("give sim or url, not both")
    if not isinstance(arm, bool):
        raise InputError(f"arm cannot be {arm!r}; give True or False")
    out_folder, px4_folder = (None if folder is None else Path(folder) for folder in (out, px4_dir))
    source = None if scenario is None else str(scenario)
    setup = Setup(source, changes, sim or "builtin", url, arm, fix_parameters, out_folder, px4_folder, live)
    return Drone(setup, on_message)


class Drone:
    """It flies in a process of its own. Leaving the block, in any way, stops and lands it.

    Positions are east, north and up in metres, and headings are anticlockwise from east. Once the flight has
    ended, orders raise FlightError.
    """

    def __init__(self, setup: Setup, on_message: Callable[[str], None]) -> None:
        self._setup, self._on_message = setup, on_message
        self._opened: Channel | None = None
        self._asked_to_take_off = self._told_of_error = False

    async def __aenter__(self) -> Self:
        if self._opened is not None:
            raise InputError("this drone has had its flight; call safe_ogd.connect again for another")
        channel = self._opened = Channel(self._setup, self._on_message)
        try:
            ready = await channel.until(lambda: channel.ready)
        except BaseException:
            channel.abort()
            raise
        if not ready:
            raise self._ending()
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        channel, cancelled, failed_before = self._channel, None, isinstance(self._channel.result, Exception)
        channel.send(Land(interrupted=kind is not None))
        while channel.result is None:
            try:
                await channel.wait(Wait(next(channel.tickets), "end"))
            except asyncio.CancelledError as again:
                cancelled = again  # The landing comes first.
        if cancelled is not None:
            raise cancelled
        matters = (self._asked_to_take_off or failed_before) and not self._told_of_error
        if kind is None and matters and isinstance(channel.result, Exception):
            raise channel.result

    @property
    def state(self) -> DroneState:
        return self._channel.state

    @property
    def position(self) -> Array:
        return self.state.position.copy()

    @property
    def events(self) -> list[Event]:
        """What the pilot has reported so far."""
        return list(self._channel.events)

    @property
    def summary(self) -> Summary:
        """Once the flight has ended."""
        result = self._channel.result
        if isinstance(result, Summary):
            return result
        raise FlightError(f"there is no summary: {result or 'the flight has not ended'}")

    async def new_events(self) -> AsyncIterator[Event]:
        """Each event from now on, as it comes, until the flight ends."""
        channel = self._channel
        count = len(channel.events)

        def has_more() -> bool:
            return len(channel.events) > count

        while await channel.until(has_more):
            count += 1
            yield channel.events[count - 1]

    async def takeoff(self) -> None:
        """Returns once it hovers. With a `url` and no `arm`, it waits until a human switches to Offboard."""
        self._asked_to_take_off = True
        channel = self._flying()
        channel.send(TakeOff())
        if not (await channel.wait(Wait(next(channel.tickets), "airborne")))[0]:
            raise self._ending()

    async def goto(self, goal: ArrayLike, yaw_deg: float | None = None) -> Leg:
        """Returns once it is there, and faces `yaw_deg`, or has given up. It hovers on either way.

        A later order replaces it on the move, and cancelling it stops the vehicle.
        """
        point, yaw_rad, channel = vector_of(goal, "the goal", "metres"), _radians(yaw_deg), self._flying()
        ticket = next(channel.tickets)
        try:
            _, leg = await channel.wait(Wait(ticket, "leg", GoTo(point, yaw_rad, ticket)))
        except asyncio.CancelledError:
            channel.send(Hold(ticket=ticket))
            raise
        if leg is None:
            raise self._ending()
        return leg

    def set_velocity(self, velocity: ArrayLike, yaw_deg: float | None = None) -> None:
        """Guarded flight, in m/s. It lapses after 0.5 s. By default it faces the way that it goes."""
        order = Steer(vector_of(velocity, "the velocity", "m/s"), _radians(yaw_deg))
        self._flying().send(order)

    async def hold(self, yaw_deg: float | None = None) -> None:
        """Stops whatever it is doing. Returns once it is at rest, and faces `yaw_deg`."""
        order, channel = Hold(_radians(yaw_deg)), self._flying()
        await channel.wait(Wait(next(channel.tickets), "rest", order))

    async def sleep(self, seconds: float) -> None:
        """Waits by the vehicle's clock, which in a simulator may run faster or slower than the wall's."""
        if not 0 <= seconds < math.inf:
            raise InputError(f"it cannot sleep for {seconds} s; give a time from 0 up")
        channel = self._channel
        if channel.result is not None:
            raise self._ending()
        if math.isnan(channel.state.time_s):  # The checks still wait for the program's frames.
            await asyncio.sleep(seconds)
        else:
            await channel.wait(Wait(next(channel.tickets), "time", seconds=seconds))

    async def land(self) -> None:
        """Stops, finds a site and lands. Returns once it is disarmed, which ends the flight."""
        channel = self._channel
        channel.send(Land())
        await channel.wait(Wait(next(channel.tickets), "end"))
        if self._asked_to_take_off and not (isinstance(channel.result, Summary) and channel.result.landed):
            raise self._ending()

    def feed_depth(
        self,
        depth_m: ArrayLike,
        fx: float,
        fy: float,
        cx: float,
        cy: float,
        captured_s: float | None = None,
        *,
        sensor: str | int | None = None,
    ) -> None:
        """For `sensor.source = "program"`, from any thread. `captured_s` is on `time.monotonic`.

        If several sensors are fed, `sensor` is this one's name, or its number in the list from 1.
        """
        self._channel.send(depth_feed(depth_m, (fx, fy, cx, cy), captured_s)._replace(sensor=sensor))

    def feed_cloud(
        self,
        points_m: ArrayLike,
        captured_s: float | None = None,
        delays_s: ArrayLike | None = None,
        *,
        sensor: str | int | None = None,
    ) -> None:
        """The same for points in the sensor's frame: x ahead, y left, z up. `delays_s` is for a scan."""
        self._channel.send(cloud_feed(points_m, delays_s, captured_s)._replace(sensor=sensor))

    @property
    def _channel(self) -> Channel:
        if self._opened is None:
            raise InputError("the drone is not connected; write `async with safe_ogd.connect(...) as drone`")
        return self._opened

    def _flying(self) -> Channel:
        if self._channel.result is not None:
            raise self._ending()
        if not self._asked_to_take_off:
            raise InputError("it has not been told to take off; first `await drone.takeoff()`")
        return self._channel

    def _ending(self) -> Exception:
        result, self._told_of_error = self._channel.result, True
        if isinstance(result, Exception):
            return result
        last = "".join(f" ({text})" for _, text in result.events[-1:])
        return FlightError(f"the flight has ended as {result.outcome}{last}")


def _radians(yaw_deg: float | None) -> float | None:
    if yaw_deg is not None and not (isinstance(yaw_deg, Real) and math.isfinite(yaw_deg)):
        raise InputError(f"yaw_deg cannot be {yaw_deg!r}; give degrees anticlockwise from east")
    return None if yaw_deg is None else math.radians(yaw_deg)
