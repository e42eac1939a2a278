"""Reads and sets PX4's parameters, and tells one that is not there from a link that does not answer."""

from enum import Enum, auto

from mavsdk.asyncio.plugins.param import ParamAsync, ParamError, ParamResult

from offboard.px4.link import Link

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
