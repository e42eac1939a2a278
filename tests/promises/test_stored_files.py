"""What users stored with a release opens, whole, in every later one."""

import hashlib
import json
import math
import shutil
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path

import pytest
import tomli

import safe_ogd
from offboard.commands.orders import GoTo, Hold, Land, Steer, TakeOff
from offboard.log import format as wire
from offboard.log.reader import LogReader
from offboard.log.replay import Rerun, rerun
from offboard.log.summary import read_summary
from safe_ogd.report import write_flight_report
from safe_ogd.report.campaign import write_campaign_report
from safe_ogd.report.flight_folder import read_flight_folder
from tests.support.paths import RELEASE_0_1, RELEASE_0_4
from worlds.scenario_file import load_scenario


@dataclass(frozen=True)
class StoredFlight:
    """What a release itself read from its `flight` folder."""

    release: Path
    written_by: str
    records: dict[str, int]
    depth_digest: str
    """The start of the SHA-256 of all depth frames, as little-endian float32."""
    orders: list
    counted_from_s: float
    """Its summary counts the steps from this time on. Take-off ends at 0."""
    verdict: str


FLIGHT_0_1 = StoredFlight(
    release=RELEASE_0_1,
    written_by="0.1.0",
    records={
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
    },
    depth_digest="a7a564bc5b5354ef",
    orders=[],
    counted_from_s=0.0,
    verdict="Arrived without contact",
)
FLIGHT_0_4 = StoredFlight(
    release=RELEASE_0_4,
    written_by="0.4.0+493045b0",
    records={
        "/pilot/step": 1448,
        "/view/pose": 362,
        "/view/reference": 362,
        "/view/transform": 362,
        "/pilot/timing": 1448,
        "/pilot/frame": 73,
        "/pilot/job": 137,
        "/pilot/order": 5,
        "/pilot/plan": 137,
        "/view/points": 37,
        "/pilot/polytope": 102,
        "/view/scene": 40,
        "/pilot/learning": 23,
    },
    depth_digest="ef4498d8991f796c",
    orders=[
        TakeOff(),
        GoTo((0.6, 0.3, 1.1), math.radians(20), ticket=2),
        Steer((0.4, 0.0, 0.0)),
        Hold(),
        Land(),
    ],
    counted_from_s=-math.inf,
    verdict="Landed without contact",
)
each_release = pytest.mark.parametrize("release", [RELEASE_0_1, RELEASE_0_4], ids=["0.1", "0.4"])
each_flight = pytest.mark.parametrize("then", [FLIGHT_0_1, FLIGHT_0_4], ids=["0.1", "0.4"])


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


@pytest.mark.parametrize(
    ("path", "largest_gust"),
    [
        pytest.param(RELEASE_0_1 / "flight/scenario.toml", 2.2361, id="0.1"),
        pytest.param(RELEASE_0_4 / "camera.toml", 2.0, id="0.4-camera"),
        pytest.param(RELEASE_0_4 / "prior.toml", 1.4142, id="0.4-prior"),
    ],
)
def test_a_scenario_keeps_every_value_and_flies(path, largest_gust):
    assert_kept(tomli.loads(path.read_text()), load_scenario(path).model_dump(mode="json"))
    summary = safe_ogd.fly(path, sim="direct")
    assert summary.passed and summary.landed
    assert summary.largest_gust == largest_gust


@each_release
def test_a_profile_keeps_every_value_and_flies(release):
    path = release / "profile.toml"
    assert_kept(tomli.loads(path.read_text()), load_scenario(vehicle=path).vehicle.model_dump())
    assert safe_ogd.fly(RELEASE_0_1 / "flight/scenario.toml", sim="direct", vehicle=path).passed


@each_release
def test_a_summary_keeps_every_value(release):
    path = release / "flight/summary.json"
    assert_kept(json.loads(path.read_text()), json.loads(read_summary(path).to_json()))


@each_flight
def test_a_log_opens_whole_and_all_of_it_goes_through_the_pilot(then):
    log = LogReader(then.release / "flight/flight.mcap")
    entries = list(log.entries())
    assert Counter(entry.topic for entry in entries) == then.records
    assert log.complete and log.written_by == then.written_by
    assert_kept(json.loads(log.header["settings"]), log.settings.model_dump(mode="json"))
    frames = [wire.decode_frame(log.parse(entry)) for entry in entries if entry.topic == wire.FRAME]
    assert {frame.depth_m.shape for frame in frames} == {(24, 32)}
    depths = b"".join(frame.depth_m.astype("<f4").tobytes() for frame in frames)
    assert hashlib.sha256(depths).hexdigest().startswith(then.depth_digest)
    orders = [wire.decode_order(log.parse(entry)) for entry in entries if entry.topic == wire.ORDER]
    assert orders == then.orders
    steps = [item for item in rerun(log) if isinstance(item, Rerun)]
    assert (len(steps), steps[-1].logged.phase) == (then.records[wire.STEP], "done")


@each_flight
def test_a_flights_folder_gives_a_report_that_counts_as_its_summary_did(tmp_path, then):
    folder = shutil.copytree(then.release / "flight", tmp_path / "flight")
    scenario = folder / "scenario.toml"
    assert_kept(tomli.loads(scenario.read_text()), load_scenario(scenario).model_dump(mode="json"))
    flight = read_flight_folder(folder)
    assert flight.warnings == () and flight.referee is not None
    assert (flight.log.counted & (flight.log.time_s >= then.counted_from_s)).sum() == flight.summary.steps
    assert then.verdict in write_flight_report(folder).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("campaign", "results", "unflown"),
    [
        pytest.param(
            RELEASE_0_1 / "campaign.toml",
            "half-flown",
            [{"case": "step", "seed": 2103381653}, {"case": "dryden", "seed": 1081993679}],
            id="0.1",
        ),
        pytest.param(
            RELEASE_0_4 / "campaign.toml",
            "half-flown",
            [{"case": "mocap", "seed": 2103381653}, {"case": "shaken", "seed": 1081993679}],
            id="0.4",
        ),
        pytest.param(
            RELEASE_0_4 / "search.toml",
            "half-searched",
            [{"seed": 1826701615, "gust_size": 3.0}],
            id="0.4-search",
        ),
    ],
)
def test_a_half_finished_campaign_resumes_with_the_flights_that_it_had_planned(
    tmp_path, campaign, results, unflown
):
    folder, progress = shutil.copytree(campaign.with_name(results), tmp_path / results), []
    flown, total = (folder / "flights.jsonl").read_bytes(), 2 + len(unflown)
    result = safe_ogd.stress(
        campaign, out=folder, jobs=1, on_progress=lambda *counts: progress.append(counts)
    )
    assert (result.folder, progress) == (folder, [(done, total) for done in range(2, total + 1)])
    assert (folder / "flights.jsonl").read_bytes().startswith(flown)
    assert_kept(
        [*map(json.loads, flown.splitlines()), *unflown], [asdict(record) for record in result.records]
    )
    assert result.passed and write_campaign_report(folder).exists()
