"""What users stored with a release opens, whole, in every later one."""

import json
import shutil
from collections import Counter
from dataclasses import asdict

import pytest
import tomli

import safe_ogd
from offboard.log import format as wire
from offboard.log.reader import LogReader
from offboard.log.replay import Rerun, rerun
from offboard.log.summary import read_summary
from safe_ogd.report import write_flight_report
from safe_ogd.report.campaign import write_campaign_report
from safe_ogd.report.flight_folder import read_flight_folder
from tests.support.paths import RELEASE_0_1
from worlds.scenario_file import load_scenario

RECORDS = {
    "/pilot/step": 997,
    "/view/pose": 250,
    "/view/reference": 250,
    "/view/transform": 250,
    "/pilot/timing": 997,
    "/pilot/frame": 50,
    "/pilot/job": 94,
    "/pilot/plan": 94,
    "/view/points": 25,
    "/pilot/polytope": 62,
    "/view/scene": 25,
    "/pilot/emergency_stop": 1,
}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE_0_1, tmp_path / "stored")


def assert_kept(written, read):
    """A later release may add keys, but not lose or change one."""
    if isinstance(written, dict):
        for key, value in written.items():
            assert_kept(value, read[key])
    elif isinstance(written, list):
        for pair in zip(written, read, strict=True):
            assert_kept(*pair)
    else:
        assert read == written


def test_a_scenario_keeps_every_value_and_flies(stored):
    path = stored / "flight/scenario.toml"
    assert_kept(tomli.loads(path.read_text()), load_scenario(path).model_dump(mode="json"))
    summary = safe_ogd.fly(path, sim="direct")
    assert summary.passed and summary.landed
    assert summary.largest_gust == read_summary(stored / "flight/summary.json").largest_gust


def test_a_profile_keeps_every_value_and_flies(stored):
    path = stored / "profile.toml"
    assert_kept(tomli.loads(path.read_text()), load_scenario(vehicle=path).vehicle.model_dump())
    assert safe_ogd.fly(stored / "flight/scenario.toml", sim="direct", vehicle=path).passed


def test_a_summary_keeps_every_value(stored):
    path = stored / "flight/summary.json"
    assert_kept(json.loads(path.read_text()), json.loads(read_summary(path).to_json()))


def test_a_log_opens_whole_and_all_of_it_goes_through_the_pilot(stored):
    log = LogReader(stored / "flight/flight.mcap")
    entries = list(log.entries())
    assert (Counter(entry.topic for entry in entries), log.complete, log.written_by) == (
        RECORDS,
        True,
        "0.1.0",
    )
    assert_kept(json.loads(log.header["settings"]), log.settings.model_dump(mode="json"))
    frames = [wire.decode_frame(log.parse(entry)) for entry in entries if entry.topic == wire.FRAME]
    assert {frame.depth_m.shape for frame in frames} == {(24, 32)}
    steps = [item for item in rerun(log) if isinstance(item, Rerun)]
    assert (len(steps), steps[-1].logged.phase) == (RECORDS[wire.STEP], "done")


def test_a_flights_folder_gives_a_report_that_counts_as_its_summary_did(stored):
    flight = read_flight_folder(stored / "flight")
    assert flight.warnings == () and flight.referee is not None
    assert (flight.log.counted & (flight.log.time_s >= 0)).sum() == flight.summary.steps
    assert "Arrived without contact" in write_flight_report(stored / "flight").read_text(encoding="utf-8")


def test_a_half_finished_campaign_resumes_with_the_flights_that_it_had_planned(stored):
    folder, progress = stored / "half-flown", []
    flown = (folder / "flights.jsonl").read_bytes()
    result = safe_ogd.stress(
        stored / "campaign.toml", out=folder, jobs=1, on_progress=lambda *counts: progress.append(counts)
    )
    assert (result.folder, progress) == (folder, [(2, 4), (3, 4), (4, 4)])
    assert (folder / "flights.jsonl").read_bytes().startswith(flown)
    assert_kept([json.loads(line) for line in flown.splitlines()], [asdict(r) for r in result.records[:2]])
    assert [(r.case, r.seed) for r in result.records[2:]] == [("step", 2103381653), ("dryden", 1081993679)]
    assert result.passed and write_campaign_report(folder).exists()
