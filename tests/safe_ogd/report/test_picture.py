from dataclasses import replace

import numpy as np
from matplotlib.text import Text

from offboard.causes import Cause
from safe_ogd.report import charts
from safe_ogd.report.flight_folder import read_flight_folder
from safe_ogd.report.picture import draw


def words_of(artist):
    return " ".join(text.get_text().replace("\n", " ") for text in artist.findobj(Text))


def test_it_gives_the_cause_and_marks_the_contact(stalled):
    flight = read_flight_folder(stalled)
    figure = draw(flight)
    assert "the control loop stalled" in words_of(figure)
    top_view, clearance = figure.axes[:2]
    assert f"contact with {flight.summary.contact}" in words_of(top_view)
    [mark] = (line for line in clearance.lines if line.get_marker() == "X")
    assert mark.get_xydata().tolist() == [[flight.summary.nearest_time_s, 0]]


def test_a_barrier_below_zero_is_explained_as_its_steps_were_judged(flown):
    flight = read_flight_folder(flown / "run")
    dip = np.abs(flight.log.time_s - 1) < 0.1

    def words(depth_m, certified):
        barrier_m = np.where(dip, depth_m, np.abs(flight.log.barrier_m))
        causes = flight.log.causes if certified else np.where(dip, Cause.GUST.value, flight.log.causes)
        log = replace(flight.log, barrier_m=barrier_m, causes=causes)
        return words_of(draw(replace(flight, log=log)).axes[2])

    assert "Below 0" not in words(0.05, certified=True)
    assert "kept for gusts: those steps stayed certified" in words(-0.05, certified=True)
    assert "no guarantee" in words(-0.05, certified=False)


def test_uncertified_steps_on_the_ground_are_drawn_too(flown):
    flight = read_flight_folder(flown / "run")
    upset = flight.log.phase == "touchdown"
    log = replace(flight.log, counted=flight.log.counted | upset)
    dots = charts.barrier(replace(flight, log=log)).curves[-1]
    assert np.isfinite(dots.values).sum() == log.uncertified.sum() > 0


def test_the_landing_is_told_apart_from_the_way_that_the_heading_measures(flown):
    flight = read_flight_folder(flown / "run")
    assert {"track", "landing"} <= {line.get_label() for line in draw(flight).axes[0].lines}
