import numpy as np
import pytest

from offboard.commands.desk import Leg
from offboard.messages import Phase
from safe_ogd.live import readout
from safe_ogd.live.readout import Knowledge
from tests.safe_ogd.live.made_up import snapshot


@pytest.mark.parametrize(
    ("known", "words", "over"),
    [
        (Knowledge(age_s=30), "Getting ready", False),
        (Knowledge(snapshot(), 0.2), "Hovering", False),
        (Knowledge(snapshot(), 3.2), "Stale: no data for 3 s", False),
        (Knowledge(snapshot(phase=Phase.DONE), 9), "Ended: landed", True),
        (Knowledge(snapshot(phase=Phase.RELEASED), 9, "lost"), "Ended: handed over", True),
        (Knowledge(ending="ended"), "The flight has ended", True),
        (Knowledge(snapshot(), ending="lost"), "process has gone", True),
    ],
)
def test_the_headline_says_how_far_the_picture_can_be_believed(known, words, over):
    headline = readout.headline(known, 1)
    assert words in headline and ("data-over" in headline) == over


def test_each_phase_has_a_headline_of_its_own():
    assert len({readout.headline(Knowledge(snapshot(phase=phase)), 1) for phase in Phase}) == len(Phase)


def test_the_figures_show_what_has_gone_wrong():
    leg = Leg((1, 2, 3), "goal_blocked", "the goal is in an obstacle", 1.0, 2.0)
    figures = readout.figures(Knowledge(snapshot(certified=False, envelope_held=False, legs=[leg])))
    assert all(words in figures for words in ("UNCERTIFIED", "EXCEEDED", "goal blocked", "80 %", "3.0 m/s²"))


def test_there_are_no_figures_before_the_first_state():
    assert readout.figures(Knowledge(snapshot(np.full(3, np.nan)))) == ""


def test_an_event_is_never_read_as_markup():
    assert "&lt;b&gt;R&amp;D" in readout.events(Knowledge(snapshot(events=[(0.0, "<b>R&D")])))
