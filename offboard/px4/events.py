"""PX4's own words: warnings, and the reasons why it will not arm.

They travel as numbered events. MAVSDK spells them out once it has downloaded the vehicle's event list. Until
then, or where there is no list, the common ones are recognised by their numbers.
"""

import asyncio
import re
from collections import deque
from contextlib import suppress

from mavsdk.asyncio.plugins.events import EventsAsync, EventsError

from offboard.px4.link import Link
from offboard.px4.telemetry import Fields, Mode

WARNING = 4
RUN_PREARM_CHECKS = 401
REPORT_WAIT_S = 0.5
KNOWN_REFUSALS = {
    "check_rc_dl_no_dllink": "no ground station is connected, and NAV_DLL_ACT demands one",
    "check_modes_offboard_signal": "it receives no offboard setpoints",
    "check_modes_local_pos": "it has no valid local position",
    "check_modes_local_alt": "it has no valid height",
    "check_modes_attitude": "it has no valid attitude",
    "check_modes_cannot_takeoff": "it cannot arm in this mode",
    "check_system_no_global_pos": "it has no global position",
    "check_system_safety_button": "the safety switch has not been pressed",
    "check_system_usb_connected": "it is connected by USB",
    "check_system_flight_term_active": "flight termination is active",
    "check_battery_missing": "it finds no battery",
    "check_battery_low": "the battery is low",
    "check_battery_critical": "the battery is critically low",
    "check_battery_emergency": "the battery is empty",
    "check_battery_unhealthy": "the battery is unhealthy",
    "check_man_control_kill_engaged": "the kill switch is on",
    "commander_arm_denied_calibrating": "a calibration is running",
    "commander_arm_denied_throttle_high": "the throttle stick is high",
}
MODE_REFUSALS = {
    Mode.HOLD: ("check_modes_global_pos", "Hold needs a global position"),
    Mode.POSITION: ("check_modes_manual_control", "Position mode needs a radio"),
}
"""PX4 reports these in any mode, but they count only in their own."""


def event_id(name: str) -> int:
    """The low 24 bits of the name's FNV-1a hash, under the autopilot's component id."""
    value = 0x811C9DC5
    for byte in name.encode():
        value = (value ^ byte) * 0x01000193 & 0xFFFFFFFF
    return 1 << 24 | value & 0xFFFFFF


REFUSALS_BY_ID = {event_id(name): text for name, text in KNOWN_REFUSALS.items()}


class Px4Events:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._plugin = EventsAsync(link.system)
        self._heard: deque[str] = deque(maxlen=20)
        link.listen("EVENT", self._note_event)
        link.listen("STATUSTEXT", self._note_text)

    def forget(self) -> None:
        self._heard.clear()

    async def refusal_reasons(self) -> list[str]:
        """Why PX4 would not arm now, with what it has complained of since `forget`."""
        self._link.send_command(RUN_PREARM_CHECKS)
        await asyncio.sleep(REPORT_WAIT_S)
        reasons = []
        with suppress(EventsError):
            report = await self._plugin.get_health_and_arming_checks_report()
            mode = report.current_mode_intention
            reasons = [re.sub(r"<[^>]*>", "", problem.message) for problem in mode.problems]
        return list(dict.fromkeys(reasons or self._heard.copy()))

    def _note_event(self, fields: Fields) -> None:
        # A check that does not block arming still reports, at a milder level.
        refusals = REFUSALS_BY_ID | {
            event_id(name): text
            for mode, (name, text) in MODE_REFUSALS.items()
            if mode == self._link.telemetry.mode
        }
        if fields["id"] in refusals and fields["log_levels"] & 0xF <= WARNING:
            self._heard.append(refusals[fields["id"]])

    def _note_text(self, fields: Fields) -> None:
        if fields["severity"] <= WARNING:
            self._heard.append(fields["text"].strip())
