import asyncio

import pytest

from offboard.preflight import checks as preflight
from offboard.preflight.checks import check_vehicle, wait_until_ready
from offboard.preflight.failsafes import check_failsafes
from offboard.px4.link import connect
from offboard.px4.parameters import Parameters, Unread
from offboard.px4.versions import RELEASES
from offboard.settings import Limits
from sitl.model.px4_parameters import OFFBOARD_READY
from tests.support.bench import BLIND, bench, played
from tests.support.failsafes import EVERY_FAILSAFE

ROOM = Limits(box_min=(-6, -8, 0.7), box_max=(6, 8, 4))
CASES = [
    ({}, None),
    ({"COM_RCL_EXCEPT": 1}, "radio is lost, PX4 takes the vehicle in Return mode (NAV_RCL_ACT is 2), blind"),
    ({"COM_RCL_EXCEPT": 1}, "set COM_RCL_EXCEPT to 5"),
    ({"COM_RCL_EXCEPT": 0, "NAV_RCL_ACT": 6}, "PX4 stops the motors"),
    ({"COM_RCL_EXCEPT": 0, "COM_RC_IN_MODE": 4}, None),
    ({"NAV_DLL_ACT": 1}, "in Hold mode (NAV_DLL_ACT is 1)"),
    ({"NAV_DLL_ACT": 1, "COM_DLL_EXCEPT": 4}, None),
    ({"BAT_CRIT_THR": 0.15}, None),
    ({"BAT_CRIT_THR": 0.18}, "raise limits.battery_fraction to 0.23"),
    ({"BAT_EMERGEN_THR": 0.18, "COM_LOW_BAT_ACT": 2}, "in Land mode"),
    ({"BAT_CRIT_THR": 0.18, "COM_LOW_BAT_ACT": 0}, None),
    ({"COM_FLTT_LOW_ACT": 3}, None),
    ({"COM_FLTT_LOW_ACT": 3, "BAT1_SOURCE": 1}, "set COM_FLTT_LOW_ACT to 1"),
    ({"COM_FLTT_LOW_ACT": 1, "BAT1_CAPACITY": 5000.0}, None),
    ({"COM_FLT_TIME_MAX": 300}, "300 s after take-off"),
    ({"GF_MAX_HOR_DIST": 15.0}, "beyond 15 m from home, PX4 takes the vehicle in Hold mode"),
    ({"GF_MAX_VER_DIST": 3.0, "GF_ACTION": 5}, "beyond 3 m above home, PX4 takes the vehicle in Land mode"),
    ({"GF_MAX_HOR_DIST": 21.0, "GF_MAX_VER_DIST": 5.0}, None),
    ({"GF_MAX_HOR_DIST": 15.0, "GF_ACTION": 1}, None),
    ({"COM_WIND_MAX": 8.0}, None),
    ({"COM_WIND_MAX": 8.0, "COM_WIND_MAX_ACT": 3}, "in a wind over 8 m/s"),
    ({"COM_POS_LOW_EPH": 2.0}, "after a hand-over to Hold"),
    ({"COM_POS_LOW_EPH": 2.0, "COM_POS_LOW_ACT": 2}, None),
    ({"CBRK_FLIGHTTERM": 0}, None),
    ({"CBRK_FLIGHTTERM": 0, "FD_FAIL_R": 0, "FD_FAIL_P": 50}, "at a tilt over 50°, PX4 stops the motors"),
    ({"COM_ACT_FAIL_ACT": 3}, "if a motor fails, PX4 takes the vehicle in Return mode"),
    ({"COM_IMB_PROP_ACT": 2}, "in Land mode (COM_IMB_PROP_ACT is 2)"),
    ({"NAV_TRAFF_AVOID": 4}, "in Hold mode (NAV_TRAFF_AVOID is 4)"),
]


@pytest.fixture
def taken_for_real(monkeypatch):
    monkeypatch.setattr(preflight, "is_simulator", lambda _: False)


def warnings_for(vehicle, changes=({},), limits=ROOM):
    """For each set of changes to its parameters, by name."""

    async def check():
        found, parameters = [], vehicle.commander.parameters
        usual = dict(parameters)
        async with connect(vehicle.url, 30, simulated=False) as link:
            await wait_until_ready(link, 30)
            for change in changes:
                with vehicle.lock:
                    parameters.update(usual | change)
                findings = await check_failsafes(link, limits)
                found.append({finding.name: finding for finding in findings if finding.level != "ok"})
        return found

    return asyncio.run(check())


def test_each_failsafe_is_one_warning_exactly_when_it_would_act(taken_for_real):
    with bench(parameters=OFFBOARD_READY | {"COM_RCL_EXCEPT": 4}) as vehicle:
        results = warnings_for(vehicle, [change for change, _ in CASES])
    for (change, words), found in zip(CASES, results, strict=True):
        if words is None:
            assert not found, change
        else:
            (finding,) = found.values()
            assert finding.level == "warn" and finding.fix and words in str(finding), change


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_release_is_asked_only_for_what_it_has_and_our_own_flights_get_no_warning(release, monkeypatch):
    answers, read = {}, Parameters.read

    async def note(self, name, integer=False):
        answers[name] = await read(self, name, integer)
        return answers[name]

    monkeypatch.setattr(Parameters, "read", note)
    with bench(played(px4=release.name)) as vehicle:
        changes = {name: value for name, value in EVERY_FAILSAFE.items() if not release.lacks(name)}
        quiet, loud = warnings_for(vehicle, [{}, changes])
    assert not quiet
    assert [name for name, value in answers.items() if isinstance(value, Unread)] == []
    assert {"wind limit", "accuracy failsafe", "time to return"} <= loud.keys()
    assert ("COM_DLL_EXCEPT" in loud["data link loss"].fix) == (release.name in ("1.17", "1.18"))
    assert ("imbalanced propeller" in loud) == (release.name != "1.18")
    assert ("COM_LOW_BAT_ACT to 5" in loud["time to return"].fix) == (release.name == "1.18")


def test_without_a_global_position_a_return_is_a_landing_and_a_missing_parameter_is_no_finding():
    with bench(played(global_position=False, radio=True)) as vehicle:
        del vehicle.commander.parameters["NAV_TRAFF_AVOID"]
        (found,) = warnings_for(vehicle)
    assert list(found) == ["radio loss"] and "in Land mode" in found["radio loss"].detail


def test_a_fence_is_a_warning_while_the_flight_box_is_open():
    with bench() as vehicle:
        (found,) = warnings_for(vehicle, [{"GF_MAX_HOR_DIST": 500.0}], Limits())
    assert list(found) == ["geofence"]


def test_a_link_that_answers_nothing_is_one_warning(monkeypatch):
    monkeypatch.setattr("sitl.mavlink.server.answer_parameter_message", lambda *_: [])
    with bench() as vehicle:
        (found,) = warnings_for(vehicle)
    assert [finding.detail for finding in found.values()] == ["PX4 did not answer for NAV_DLL_ACT"]


def test_no_failsafe_refuses_a_flight_or_is_switched_off_by_a_fix(taken_for_real):
    with bench(parameters=OFFBOARD_READY | EVERY_FAILSAFE) as vehicle:
        before = dict(vehicle.commander.parameters)
        findings = asyncio.run(check_vehicle(vehicle.url, BLIND, fix_parameters=True))
    assert vehicle.commander.parameters == before
    assert [finding for finding in findings if finding.level == "fail"] == []
    assert sum(finding.level == "warn" and "PX4 takes the" in finding.detail for finding in findings) == 11
