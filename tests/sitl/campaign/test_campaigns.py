import csv
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import replace
from xml.etree import ElementTree

import psutil
import pytest

import safe_ogd
from offboard.errors import InputError
from safe_ogd.report.campaign import write_campaign_report
from sitl.campaign.breaking_point import limits, next_size
from sitl.campaign.journal import Record, read_records
from sitl.campaign.matrix import Matrix, Trial
from sitl.campaign.results import Rate
from sitl.campaign.settings import BreakingPoint, load_campaign
from worlds import bundled_names

NAME = "=HYPERLINK(1)<script>x</script>"
SMALL = f"""
flights = 4
turn_gusts = true
[scenario]
world = "open"
goal = [3, 0, 1]
sensor = {{ source = "none" }}
map = {{ unseen = "free" }}
[vary]
mass_scale = [0.95, 1.05]
[[matrix.case]]
name = "{NAME}"
gust = {{ acceleration = [2, 0, 0], t = [0.5, 1.5] }}
[[matrix.case]]
name = "downdraught"
gust = {{ acceleration = [0, 0, -12], t = [0.5, 2.5] }}
"""


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    path = tmp_path_factory.mktemp("campaign") / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="module")
def result(campaign):
    return safe_ogd.stress(campaign, out=campaign.parent / "one", jobs=1)


def verdicts(result):
    return [replace(record, repeat=None) for record in result.records]


def test_failures_are_counted_and_exported(result):
    summary = json.loads((result.folder / "summary.json").read_text())
    assert [summary[key] for key in ("flights", "collisions", "arrivals", "outside_envelope")] == [4, 2, 2, 2]
    assert not result.passed
    assert summary["certified_yet_collided"] == 0
    assert ElementTree.parse(result.folder / "junit.xml").getroot().get("failures") == "3"


def test_a_sensor_fault_that_passes_is_counted_and_can_fail_the_campaign(result, tmp_path):
    path = tmp_path / "frozen.toml"
    path.write_text(
        "flights = 1\nrequire = { sensor_faults = 0 }\n[scenario]\nworld = 'open'\ngoal = [8, 0, 1]\n"
        "fault = [{ kind = 'sensor_freeze', t = 1, duration_s = 0.8 }]"
    )
    frozen = safe_ogd.stress(path, out=tmp_path / "out", jobs=1)
    assert frozen.shortfalls == ["1 sensor faults"]
    assert result.totals().sensor_faults == 0


def test_names_stay_text(result):
    with (result.folder / "results.csv").open() as file:
        assert {row["case"] for row in csv.DictReader(file)} == {f"'{NAME}", "downdraught"}
    page = write_campaign_report(result.folder).read_text()
    assert "&lt;script&gt;x" in page and "<script>x" not in page


def test_the_command_of_a_failed_flight_repeats_it(result):
    failed = result.worst("safe-ogd", 1)[0]
    _, _, scenario, _, sim = shlex.split(failed.repeat)
    again = safe_ogd.fly(scenario, sim=sim)
    assert (again.contact, again.tracking_error_mean_m) == (failed.contact, failed.tracking_error_mean_m)


def test_a_killed_campaign_leaves_no_worker_and_resumes_to_the_same_result(campaign, result, tmp_path):
    command = [
        sys.executable,
        "-m",
        "safe_ogd",
        "stress",
        campaign,
        "--flights",
        "500",
        "--jobs",
        "1",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not read_records(tmp_path) and process.poll() is None:
            time.sleep(0.01)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    alive = psutil.wait_procs(workers, timeout=20)[1]
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)
    with (tmp_path / "flights.jsonl").open("a") as journal:
        journal.write('{"name": "cut sho')
    resumed = safe_ogd.stress(campaign, out=tmp_path, jobs=2)
    assert verdicts(resumed) == verdicts(result)
    assert (tmp_path / "flights.jsonl").read_text().count('"safe-ogd-0000"') == 1


def test_a_crashed_worker_is_one_error(campaign, tmp_path, monkeypatch):
    from sitl.campaign import workers

    wait, killed = workers.wait, []

    def kill_the_first_worker(*arguments, **options):
        for child in [] if killed else psutil.Process().children():
            if "spawn_main" in " ".join(child.cmdline()):
                killed.append(os.kill(child.pid, signal.SIGKILL))
        return wait(*arguments, **options)

    monkeypatch.setattr(workers, "wait", kill_the_first_worker)
    totals = safe_ogd.stress(campaign, out=tmp_path, jobs=1, flights=3).totals()
    assert (totals.flights, totals.errors, totals.collisions + totals.arrivals) == (3, 1, 2)


def test_a_dask_cluster_gives_the_same_result(campaign, result, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert verdicts(
            safe_ogd.stress(campaign, out=tmp_path, scheduler=cluster.scheduler_address)
        ) == verdicts(result)


def test_another_campaign_does_not_overwrite_this_one(campaign, result):
    before = (result.folder / "flights.jsonl").read_text()
    other = safe_ogd.stress(
        campaign,
        out=result.folder,
        jobs=1,
        flights=1,
        seed=5,
        breaking_point={"step": 10, "largest": 20, "resolution": 10},
    )
    assert other.folder != result.folder
    assert (result.folder / "flights.jsonl").read_text() == before
    certification, contact = other.breaking_points()["safe-ogd"]
    assert certification.fails_at == 10 <= contact.holds_at + 10


def test_the_search_brackets_both_limits():
    records, search = [], BreakingPoint(resolution=0.1)
    while size := next_size(search, records):
        records.append(
            Record("", "safe-ogd", 0, "", "", 0, size, collided=size > 7.7, uncertified_steps=size > 5.2)
        )
    for limit, true in zip(limits(records), (5.2, 7.7), strict=True):
        assert limit.holds_at <= true < limit.fails_at <= limit.holds_at + 0.1


def test_intervals_are_exact():
    assert Rate.of(1000, 1000).low == pytest.approx(0.025 ** (1 / 1000))
    assert (Rate.of(5, 10).low, Rate.of(5, 10).high) == pytest.approx((0.1871, 0.8129), abs=1e-4)


@pytest.mark.parametrize("name", bundled_names("campaign"))
def test_bundled_campaigns_are_valid_and_their_flights_differ(name):
    matrix = Matrix(load_campaign(name))
    matrix.check()
    flights = [matrix.scenario(Trial("safe-ogd", number))[0] for number in range(4)]
    assert len({(flight.world, flight.start, flight.goal, flight.gust) for flight in flights}) == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matrix": {"gusts": [[]]}}, "did you mean 'gust'"),
        ({"vary": {"mass": [1, 2]}}, "did you mean 'mass_scale'"),
        ({"vary": {"mass_scale": [1, 9]}}, "mass_scale cannot be 9"),
        ({"matrix": {"limits": [{"speed": 2}, {"sped": 3}]}}, "did you mean 'speed'"),
    ],
)
def test_a_mistake_is_refused_before_the_first_flight(campaign, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        safe_ogd.stress(campaign, out=tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()
