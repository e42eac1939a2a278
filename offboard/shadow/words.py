"""A shadow's summary in words, for the console and the page."""

from collections import Counter

import tomli_w

from offboard.shadow.envelope import HEADROOM
from offboard.shadow.interventions import Intervention
from offboard.shadow.reasons import WORDS
from offboard.shadow.summary import Ending, ShadowSummary

INTERVENTIONS_HEADER = ("", "t, s", "at east, north, up", "speed", "why")
_ENDINGS: dict[Ending, str] = {
    "disarmed": "the vehicle was disarmed",
    "time_up": "its time was up",
    "interrupted": "it was interrupted",
    "end_of_log": "the log ended",
    "link_lost": "the link was lost",
}


def headline_of(summary: ShadowSummary) -> str:
    if not (summary.flown_s or summary.carried_s):
        return "The vehicle never moved, so there was nothing to judge"
    if count := len(summary.interventions):
        return f"The shield would have acted {_times(count)}"
    if not summary.has_map:
        return "There was no map to judge by, and the vehicle kept to its limits"
    return "The shield would not have acted"


def is_clean(summary: ShadowSummary) -> bool:
    """It had a map and a flight to judge, and found nothing."""
    found = summary.interventions or summary.sensor_faults or summary.failures
    return summary.has_map and bool(summary.envelope_held) and not found


def facts_of(summary: ShadowSummary) -> list[tuple[str, str]]:
    moved = {"flown": summary.flown_s, "carried": summary.carried_s}
    course = "".join(f", {how} for {seconds:.1f} s" for how, seconds in moved.items() if seconds)
    facts = [("followed", f"{summary.duration_s:.1f} s{course}, until {_ENDINGS[summary.ended]}")]
    if course:
        facts.append(("speed", f"up to {summary.peak_speed_m_s:.1f} m/s"))
    if (gusts := summary.gusts) is None:
        facts.append(("gusts", "not measured, which takes some seconds of flight clear of the ground"))
    else:
        largest = f"up to {gusts.largest:.1f} m/s² at {gusts.largest_at_s:.1f} s"
        steps = f"{gusts.largest_step:.1f} m/s² sideways, {gusts.largest_vertical_step:.1f} vertically"
        facts += [("gusts", f"{largest}, median {gusts.median:.1f}"), ("gust steps", f"up to {steps}")]
        facts.append(("envelope", "held" if summary.envelope_held else "EXCEEDED"))
    if summary.hover_thrust is not None:
        facts.append(("hover thrust", f"{summary.hover_thrust:.2f}"))
    if summary.position_accuracy_m is not None:
        facts.append(("position", f"PX4 reports errors of up to {summary.position_accuracy_m:.2f} m"))
    for sensor in summary.sensors:
        rotation = ", ".join(f"{angle:.1f}" for angle in sensor.rotation_deg)
        placed = f"placed with rotation_deg [{rotation}] and clock_offset_s {sensor.clock_offset_s:.3f}"
        facts.append((f"sensor {sensor.name}", f"{sensor.frames} frames, {placed}"))
    if not summary.sensors:
        facts.append(("sensor", "none"))
    elif not summary.sensor_faults:
        facts.append(("sensor faults", "none"))
    return facts


def intervention_rows(interventions: list[Intervention]) -> list[tuple[str, ...]]:
    return [
        (
            str(number),
            f"{each.start_s:.1f} to {each.end_s:.1f}",
            "({:.1f}, {:.1f}, {:.1f})".format(*each.position),
            f"{each.speed_m_s:.1f} m/s",
            WORDS[each.reason],
        )
        for number, each in enumerate(interventions, 1)
    ]


def sensor_fault_lines(summary: ShadowSummary) -> list[str]:
    """One for each kind, however often it came."""
    counts = Counter(text for _, text in summary.sensor_faults)
    first_s = {text: time_s for time_s, text in reversed(summary.sensor_faults)}
    return [f"{text} ({_times(count)}, from {first_s[text]:.1f} s)" for text, count in counts.items()]


def envelope_table(summary: ShadowSummary) -> str:
    """TOML for a scenario. Empty if nothing was measured."""
    if not summary.needed_envelope:
        return ""
    comment = (
        f"# For days like this one: the gusts and the accuracy are {HEADROOM:g} times those met, or more."
    )
    return f"{comment}\n{tomli_w.dumps({'envelope': summary.needed_envelope})}"


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"
