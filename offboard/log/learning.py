"""What a flight has learned, as its summary stores it and in words."""

from dataclasses import asdict
from typing import Any

from offboard.control.learning.experience import Experience

_DECIMALS = 5


def stored_learning(experience: Experience | None) -> dict[str, Any] | None:
    if experience is None:
        return None
    values = asdict(experience.learned())
    gains = [round(gain, _DECIMALS) for gain in values.pop("gains")]
    return {key: round(value, _DECIMALS) for key, value in values.items()} | {"gains": gains}


def learning_in_words(learning: dict[str, Any] | None) -> list[tuple[str, str]]:
    """Names and sentences. A controller with no policy has none."""
    if learning is None:
        return []
    if not learning["learned_s"]:
        return [("learned", "nothing: it never flew freely between take-off and landing")]
    own, best, starting, none = (
        f"{1e3 * learning[f'{key}error_m']:.0f} mm" for key in ("", "best_fixed_", "starting_", "no_policy_")
    )
    share = learning["regret"] / learning["loss"] if learning["loss"] else 0.0
    return [
        (
            "learned",
            f"to answer gusts {learning['lead_s']:.2f} s sooner ({learning['starting_lead_s']:.2f} s at "
            f"first) and {learning['gust_gain']:.2f} times as hard, in {learning['learned_s']:.0f} s",
        ),
        ("modelled error", f"{own} RMS; with no policy {none}, with the starting one {starting}"),
        (
            "regret",
            f"{learning['regret']:.2f}, {share:.0%} of the loss; the best fixed policy would have {best}",
        ),
    ]
