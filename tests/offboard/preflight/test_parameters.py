import asyncio
import itertools
from dataclasses import replace

import pytest

from offboard.preflight import checks as preflight
from offboard.preflight.checks import check_vehicle
from offboard.preflight.link import check_version
from offboard.preflight.parameter_rules import LOSS_ACTIONS, RULES, loss_action
from offboard.preflight.parameters import check_parameters
from offboard.preflight.situation import Situation
from offboard.px4.link import connect
from offboard.px4.versions import RELEASES, Version
from offboard.settings import VehicleProfile
from tests.support.bench import BLIND, bench, played

OUTCOMES = ("wrecks", "returns", "drifts", "lands", "holds")
"""Worst first."""


def outcome(action, situation):
    """What PX4's failsafe.cpp and framework.cpp come to."""
    if action in ("Terminate", "Disarm"):
        return "wrecks"
    if action in ("Position", "Altitude", "Stabilized") and situation.radio:
        return {"Position": "holds", "Altitude": "drifts", "Stabilized": "wrecks"}[action]
    if action == "Land" or not situation.global_position:
        return "lands"
    return "holds" if action == "Hold" else "returns"


def check(vehicle, fix=False, settings=BLIND):
    return {finding.name: finding for finding in asyncio.run(check_vehicle(vehicle.url, settings, fix))}


@pytest.fixture
def taken_for_real(monkeypatch):
    monkeypatch.setattr(preflight, "is_simulator", lambda _: False)


def test_no_fix_of_the_loss_action_makes_a_failsafe_worse():
    for action, global_position, radio in itertools.product(LOSS_ACTIONS, (True, False), (True, False)):
        situation = Situation(False, True, global_position, radio)
        verdict = loss_action(LOSS_ACTIONS.index(action), situation)
        after = action if verdict.better is None else LOSS_ACTIONS[verdict.better]
        assert OUTCOMES.index(outcome(after, situation)) >= OUTCOMES.index(outcome(action, situation))
        assert outcome(after, situation) == "holds" or action == "Land" or not (global_position or radio)


@pytest.mark.parametrize("action", ["Position", "Altitude", "Hold", "Land"])
@pytest.mark.parametrize("radio", [True, False])
def test_a_sound_loss_action_stays_while_the_kind_of_position_is_unknown(action, radio):
    assert loss_action(LOSS_ACTIONS.index(action), Situation(False, False, False, radio)).better is None


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_each_release_passes_once_its_own_parameters_are_fixed(release, taken_for_real):
    off = {"COM_RC_OVERRIDE": 1, "MAN_OVERRIDE_SPD": -1.0, "COM_OF_LOSS_T": 0.1}
    with bench(played(px4=release.name, global_position=False, radio=True), off) as vehicle:
        found = check(vehicle, fix=True)
    parameters = vehicle.commander.parameters
    assert [name for name, finding in found.items() if finding.level == "fail"] == []
    assert found["PX4 version"].detail == f"{release.name}.0"
    assert parameters[release.stick_override] == {"COM_RC_OVERRIDE": 3}.get(release.stick_override, 1)
    assert (parameters["COM_OBL_RC_ACT"], parameters["COM_OF_LOSS_T"]) == (0, 0.1)
    assert "Position mode" in found["hand-over"].detail


@pytest.mark.parametrize(("version", "level"), [(Version(1, 16), "fail"), (Version(1, 23), "warn")])
def test_a_missing_parameter_is_named_and_refuses_only_a_known_release(version, level, taken_for_real):
    with bench(played(px4="1.18")) as vehicle:
        commander = vehicle.commander
        commander.release = replace(commander.release, version=version)
        del commander.parameters["MAN_OVERRIDE_SPD"]
        found = check(vehicle)
    assert found["stick override"].level == level
    assert "has no parameter" in found["stick override"].detail and "link" not in found["stick override"].fix
    assert (found["PX4 version"].level == "warn") == (level == "warn")


def test_silence_means_no_such_parameter_only_on_a_link_that_answers(monkeypatch):
    async def findings():
        async with connect(vehicle.url, 30, simulated=True) as link:
            absent = await check_parameters(link, fix=False)
            monkeypatch.setattr("sitl.mavlink.server.answer_parameter_message", lambda *_: [])
            return absent + await check_parameters(link, fix=False)

    monkeypatch.setattr("offboard.preflight.parameters.RULES", {"time-out": RULES["offboard-loss time-out"]})
    with bench(played(px4="1.14")) as vehicle:
        del vehicle.commander.parameters["COM_OF_LOSS_T"]
        absent, silent = asyncio.run(findings())
    assert "has no parameter COM_OF_LOSS_T" in absent.detail
    assert (silent.level, silent.detail) == ("fail", "PX4 did not answer for COM_OF_LOSS_T")


@pytest.mark.parametrize(
    ("version", "level"), [((1, 13, 3), "fail"), ((1, 14, 4), "ok"), ((2, 0, 0), "warn"), ((0, 0, 0), "warn")]
)
def test_only_a_version_that_is_too_old_is_refused(version, level):
    assert check_version(Version(*version)).level == level


def test_hardware_needs_a_profile_that_somebody_chose_and_that_px4_does_not_contradict(taken_for_real):
    def level(name, **profile):
        return check(vehicle, settings=BLIND.model_copy(update={"vehicle": VehicleProfile(**profile)}))[
            name
        ].level

    with bench(parameters={"MPC_THR_HOVER": 0.5, "NAV_DLL_ACT": 0}) as vehicle:
        assert level("vehicle profile", radius_m=0.2) == "fail"
        assert level("hover thrust", hover_thrust=0.728) == "fail"
        assert level("hover thrust", hover_thrust=0.3) == "warn"
        vehicle.hover()
        assert level("hover thrust", hover_thrust=0.728) == "ok"
