"""Reads and sets PX4's parameters, and tells one that is not there from a link that does not answer."""

from enum import Enum, auto

from mavsdk.asyncio.plugins.param import ParamAsync, ParamError, ParamResult

from offboard.px4.link import Link
from offboard.px4.versions import release_of

ALWAYS_THERE = "MAV_SYS_ID"
_DENIALS = (ParamResult.DOES_NOT_EXIST, ParamResult.WRONG_TYPE, ParamResult.TYPE_MISMATCH)


class Unread(Enum):
    ABSENT = auto()
    NO_ANSWER = auto()


class Parameters:
    def __init__(self, link: Link) -> None:
        self._plugin = ParamAsync(link.system)

    async def read(self, name: str, integer: bool = False) -> float | Unread:
        """Most releases meet an unknown name with silence, which counts only if a known one is answered."""
        value = await self._ask(name, integer)
        if value is not Unread.NO_ANSWER or await self._ask(ALWAYS_THERE, True) is Unread.NO_ANSWER:
            return value
        value = await self._ask(name, integer)  # The link may only just have come back.
        return Unread.ABSENT if value is Unread.NO_ANSWER else value

    async def write(self, name: str, value: float, integer: bool = False) -> bool:
        """Whether PX4 has that value afterwards."""
        try:
            await (self._plugin.set_param_int if integer else self._plugin.set_param_float)(name, value)
        except ParamError:
            return False
        return await self.read(name, integer) == value

    async def _ask(self, name: str, integer: bool) -> float | Unread:
        try:
            return float(
                await (self._plugin.get_param_int if integer else self._plugin.get_param_float)(name)
            )
        except ParamError as error:
            return Unread.ABSENT if error.result in _DENIALS else Unread.NO_ANSWER


class NoAnswerError(Exception):
    """Its argument is the parameter's name."""


class OptionalParameters:
    """For parameters that a PX4 may lack. Each is asked for once, and not at all if the release lacks it."""

    def __init__(self, link: Link) -> None:
        self._parameters, self._release = Parameters(link), release_of(link.telemetry.version)
        self._values: dict[str, float | Unread] = {}

    async def integer(self, name: str) -> int | None:
        """None if PX4 has no such parameter. Raises NoAnswerError if it answers nothing."""
        value = await self._read(name, integer=True)
        return None if value is None else int(value)

    async def real(self, name: str) -> float | None:
        """As `integer`."""
        return await self._read(name, integer=False)

    async def _read(self, name: str, integer: bool) -> float | None:
        if self._release is not None and self._release.lacks(name):
            return None
        if name not in self._values:
            self._values[name] = await self._parameters.read(name, integer)
        value = self._values[name]
        if value is Unread.NO_ANSWER:
            raise NoAnswerError(name)
        return None if value is Unread.ABSENT else value
