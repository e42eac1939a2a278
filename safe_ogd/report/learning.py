"""The part of a flight's report that shows what the policy has learned."""

from dataclasses import asdict

import numpy as np

from offboard.control.learning.experience import TELLING_PERIOD_S
from offboard.log.learning import learning_in_words
from safe_ogd.report.charts import Chart, Curve
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.page import BLUE, GREEN, GREY, ORANGE, RED, Fact
from safe_ogd.report.timeline import Timeline

EXPLANATION = (
    "The vehicle needs time to tilt, so the policy learns to answer a changing gust ahead of its estimate. "
    f"The lead is told for a gust that swings every {TELLING_PERIOD_S:g} s. The errors come from a model of "
    "the loop, over the time in which it learned. The regret is its loss less that of the best fixed policy "
    "in hindsight, and is negative if changing the policy did better than any fixed one."
)


def facts(flight: FlightFolder) -> list[Fact]:
    """Without a summary, from the log's last record."""
    learning = (flight.summary and flight.summary.learning) or asdict(flight.log.learning[-1])
    return [Fact(name.capitalize(), text) for name, text in learning_in_words(learning)]


def charts(log: Timeline) -> list[Chart]:
    def curve(name: str, key: str, colour: str, factor: float = 1.0, dashed: bool = False) -> Curve:
        values = factor * np.array([getattr(learned, key) for learned in log.learning])
        return Curve(name, log.learning_time_s, values, colour, dashed)

    leads = [
        curve("level gusts", "lead_s", BLUE),
        curve("at first", "starting_lead_s", BLUE, dashed=True),
        curve("vertical gusts", "vertical_lead_s", GREY),
        curve("the reference", "reference_lead_s", ORANGE),
    ]
    errors = [
        curve("learned", "error_m", BLUE, 1e3),
        curve("best fixed", "best_fixed_error_m", GREEN, 1e3, dashed=True),
        curve("starting", "starting_error_m", ORANGE, 1e3),
        curve("none", "no_policy_error_m", GREY, 1e3),
    ]
    return [
        Chart("Learned lead", "s", leads),
        Chart("Modelled RMS error so far, by policy", "mm", errors),
        Chart(
            "Loss and regret so far", "loss", [curve("loss", "loss", GREY), curve("regret", "regret", RED)]
        ),
    ]
