import re
from html import unescape

import numpy as np
import pytest

from offboard.causes import Cause
from offboard.commands.desk import Leg, Result
from offboard.messages import Phase
from offboard.tally import Tally
from safe_ogd.live import colours, readout
from safe_ogd.live.readout import Knowledge
from tests.safe_ogd.live.made_up import snapshot, snapshot_of_a_step

DOWN = snapshot(phase=Phase.DONE)
GUARDED = snapshot_of_a_step(phase=Phase.LANDING, causes=Cause.STALL, by_guardian=True)
DROPPING = snapshot_of_a_step(phase=Phase.LANDING, causes=Cause.NO_BARRIER, counted=False)
STRUCK = Tally(steps=9, uncertified_steps=2, uncertified_causes={"impact": 2})


@pytest.mark.parametrize(
    ("known", "words", "over"),
    [
        (Knowledge(age_s=30), "Getting ready", False),
        (Knowledge(snapshot(), 0.2), "Hovering", False),
        (Knowledge(snapshot(), 3.2), "Stale: no data for 3 s", False),
        (Knowledge(snapshot(phase=Phase.DONE), 9), "Down, with no result yet", True),
        (Knowledge(snapshot(phase=Phase.RELEASED), 9), "Handed over, with no result yet", True),
        (Knowledge(ending="ended"), "The flight has ended", True),
        (Knowledge(snapshot(), ending="lost"), "process has gone", True),
    ],
)
def test_the_headline_says_how_far_the_picture_can_be_believed(known, words, over):
    headline = readout.headline(known, 1)
    assert words in headline and ("data-over" in headline) == over


@pytest.mark.parametrize(
    ("known", "words", "level"),
    [
        (Knowledge(DOWN, result=Result("landed without contact", True)), "Ended: landed without", "good"),
        (Knowledge(DOWN, result=Result("collided with <b>", False)), "Ended: collided with &lt;b&gt;", "bad"),
        (Knowledge(DOWN), "no result yet", "plain"),
        (Knowledge(DOWN, tally=STRUCK), "Impact. Down", "bad"),
        (Knowledge(snapshot(phase=Phase.LANDING), tally=STRUCK), "Impact. Landing", "bad"),
        (Knowledge(DOWN, ending="ended"), "with no result", "bad"),
        (Knowledge(DOWN, ending="lost"), "process has gone", "bad"),
        (Knowledge(snapshot(phase=Phase.RELEASED)), "Handed over", "bad"),
        (Knowledge(GUARDED), "The guardian has the vehicle", "bad"),
    ],
)
def test_only_a_result_that_passed_ends_in_green(known, words, level):
    headline = readout.headline(known, 1)
    assert words in headline and f'class="live {level}"' in headline


@pytest.mark.parametrize(
    ("known", "words", "colour"),
    [
        (Knowledge(snapshot()), "certified", colours.CERTIFIED),
        (Knowledge(GUARDED), "UNCERTIFIED", colours.UNCERTIFIED),
        (Knowledge(DROPPING), "unshielded: no barrier", colours.NO_CERTIFICATE),
        (Knowledge(snapshot(), age_s=0.1), "unknown: no new step", colours.NO_CERTIFICATE),
        (Knowledge(snapshot(), age_s=5), "unknown: no new step", colours.NO_CERTIFICATE),
        (Knowledge(snapshot(), ending="lost"), "does not apply", colours.NO_CERTIFICATE),
        (Knowledge(snapshot(), ending="ended"), "does not apply", colours.NO_CERTIFICATE),
    ],
)
def test_only_a_certified_step_that_has_just_run_reads_as_certified(known, words, colour):
    assert f">{words}</dd>" in readout.figures(known) and known.colour == colour


def test_the_panel_names_the_present_cause_and_counts_all_so_far():
    tally = Tally(
        steps=80, uncertified_steps=7, uncertified_causes={"stall": 7}, unshielded_steps=3, guardian_steps=7
    )
    assert re.findall(r">([^<]+)</li>", unescape(readout.causes(Knowledge(GUARDED, tally=tally)))) == [
        "Now: the pipeline was silent",
        "7 of 80 steps uncertified",
        "Uncertified for 7 steps: the pipeline was silent",
        "Unshielded for 3 steps: the landing's drop has no barrier",
        "Guardian for 7 steps: it flew in the pipeline's place",
    ]
    assert "Now" not in readout.causes(Knowledge(GUARDED, age_s=2, tally=tally))


def test_each_phase_has_a_headline_of_its_own():
    assert len({readout.headline(Knowledge(snapshot(phase=phase)), 1) for phase in Phase}) == len(Phase)


def test_the_figures_show_what_has_gone_wrong():
    leg = Leg((1, 2, 3), "goal_blocked", "the goal is in an obstacle", 1.0, 2.0)
    figures = readout.figures(Knowledge(snapshot(certified=False, envelope_held=False, legs=[leg])))
    assert all(words in figures for words in ("UNCERTIFIED", "EXCEEDED", "goal blocked", "80 %", "3.0 m/s²"))


def test_the_referee_has_the_last_word_on_the_envelope():
    assert "EXCEEDED" in readout.figures(Knowledge(DOWN, result=Result("arrived", True, envelope_held=False)))


def test_there_are_no_figures_before_the_first_state():
    assert readout.figures(Knowledge(snapshot(np.full(3, np.nan)))) == ""


def test_an_event_is_never_read_as_markup():
    assert "&lt;b&gt;R&amp;D" in readout.events(Knowledge(snapshot(events=[(0.0, "<b>R&D")])))
