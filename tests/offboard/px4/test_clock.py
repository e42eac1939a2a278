import numpy as np
import pytest

from offboard.px4.clock import LONGEST_PAUSE_S, Px4Clock

BOOT_S = 500.0


def follow(clock, start_s, end_s, stamp_of):
    """Ticks of 10 ms on the host. `stamp_of` gives each tick's stamp, or None for silence."""
    answers = []
    for host_s in np.arange(start_s, end_s, 0.01).tolist():
        if (stamp_s := stamp_of(host_s)) is not None:
            clock.hear(host_s, stamp_s)
        answers.append(clock.now(host_s))
    assert (np.diff(answers) >= 0).all()
    return answers[-1]


@pytest.mark.parametrize("rate", [0.2, 0.6, 1.0, 2.0])
def test_it_follows_a_simulator_at_any_speed(rate):
    now_s = follow(Px4Clock(simulated=True), 0, 5.005, lambda host_s: BOOT_S + rate * host_s)
    assert now_s == pytest.approx(BOOT_S + rate * 5, abs=0.005)


def test_a_paused_simulator_does_not_age_its_state():
    clock = Px4Clock(simulated=True)
    follow(clock, 0, 1.005, lambda host_s: BOOT_S + host_s)
    assert follow(clock, 1.01, 6.005, lambda _: None) == pytest.approx(BOOT_S + 1, abs=0.05)
    assert follow(clock, 6.01, 7.005, lambda host_s: BOOT_S + host_s - 5) == pytest.approx(
        BOOT_S + 2, abs=0.005
    )


def test_time_runs_on_when_a_simulator_has_gone_for_good():
    clock = Px4Clock(simulated=True)
    clock.hear(0.0, BOOT_S)
    assert follow(clock, 0, LONGEST_PAUSE_S + 3, lambda _: None) == pytest.approx(BOOT_S + 3, abs=0.1)


def test_a_real_vehicles_clock_runs_through_silence():
    clock = Px4Clock(simulated=False)
    clock.hear(0.0, BOOT_S)
    assert follow(clock, 0, 2.005, lambda _: None) == pytest.approx(BOOT_S + 2, abs=0.005)


def test_a_real_link_that_starts_to_lag_shows_its_states_as_old():
    clock = Px4Clock(simulated=False)
    follow(clock, 0, 1.005, lambda host_s: BOOT_S + host_s)
    now_s = follow(clock, 1.01, 5.005, lambda host_s: BOOT_S + host_s - 0.3)
    assert now_s == pytest.approx(BOOT_S + 5, abs=0.01)


def test_a_slow_crystal_is_followed_for_a_whole_flight():
    now_s = follow(Px4Clock(simulated=False), 0, 200.005, lambda host_s: BOOT_S + host_s * (1 - 2e-4))
    assert now_s == pytest.approx(BOOT_S + 199.96, abs=0.001)


@pytest.mark.parametrize("last_delay_s", [0.0, 0.002])
@pytest.mark.parametrize("simulated", [False, True])
def test_the_backlog_after_a_stall_is_seen_to_be_old(simulated, last_delay_s):
    clock = Px4Clock(simulated)
    follow(clock, 0, 0.995, lambda host_s: BOOT_S + host_s)
    clock.hear(1 + last_delay_s, BOOT_S + 1)
    for index in range(1, 50):
        clock.hear(3 + index * 1e-4, BOOT_S + 1 + index * 0.01)
        assert clock.now(3 + index * 1e-4) == pytest.approx(BOOT_S + 3, abs=0.01)


def test_a_capture_time_on_the_host_allows_for_the_links_latency():
    clock = Px4Clock(simulated=False)
    follow(clock, 0, 1.005, lambda host_s: BOOT_S + host_s - 0.004)
    clock.one_way_latency_s = 0.004
    assert clock.px4_time_of(0.9) == pytest.approx(BOOT_S + 0.9, abs=2e-4)


def follow_with_pings(rate, lag_of, end_s):
    """A real vehicle, with a ping every 0.1 s. Returns by how much the estimate was off at worst."""
    clock, worst_s = Px4Clock(simulated=False), 0.0
    for tick in range(round(end_s * 100)):
        host_s = tick / 100
        if tick % 10 == 0:
            clock.hear_answer(host_s - lag_of(host_s) - 0.006)
        clock.hear(host_s, BOOT_S + rate * (host_s - lag_of(host_s)))
        worst_s = max(worst_s, abs(clock.now(host_s) - BOOT_S - rate * host_s))
    return worst_s


@pytest.mark.parametrize("rate", [0.95, 0.985, 1.015, 1.05])
def test_pings_keep_a_real_clock_that_runs_slow_or_fast_in_step(rate):
    assert follow_with_pings(rate, lambda _: 0.0, 120) < 0.012


def test_a_link_that_lags_more_and_more_does_not_pass_for_a_slow_clock():
    assert follow_with_pings(1.0, lambda host_s: 0.015 * host_s, 20) < 0.025
