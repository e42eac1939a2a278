import json
import tempfile

import pytest

from offboard.shield.shield import Shield
from safe_ogd.cli.campaign_console import show_campaign
from safe_ogd.report.campaign import write_campaign_report
from sitl.campaign import workers as real_workers
from sitl.campaign.workers import Audited, Order, fly_order
from tests.support.made_up_campaigns import HOP, arrival
from worlds.scenario_file import load_scenario

FOUND = "barrier: the setpoint broke a row"


@pytest.fixture
def campaign(tmp_path):
    path = tmp_path / "campaign.toml"
    path.write_text(f'flights = 2\ncontrollers = ["safe-ogd", "l1"]\n[scenario]\n{HOP}')
    return path


@pytest.fixture
def hop(tmp_path):
    (tmp_path / "hop.toml").write_text(HOP)
    return load_scenario(tmp_path / "hop.toml")


@pytest.mark.parametrize("disputed", ["safe-ogd-0001", "l1-0000"])
def test_one_disagreement_fails_a_campaign_and_shows_everywhere(
    campaign, workers, tmp_path, capsys, disputed
):
    workers.answer = lambda name, _: Audited(arrival(), FOUND if name == disputed else None)
    result = workers.stress(campaign, tmp_path / "res")
    assert result.shortfalls == ["the audit disagrees with 1 flights"]
    totals = json.loads((result.folder / "summary.json").read_text())["controllers"][disputed[:-5]]
    assert (totals["audited"], totals["audit_disagreements"]) == (2, 1)
    page = write_campaign_report(result.folder)
    assert f"The audit disagrees: {disputed}" in page.read_text() and FOUND in page.read_text()
    assert "<failure" in (result.folder / "junit.xml").read_text()
    show_campaign(result, page)
    printed = capsys.readouterr().out
    assert "The audit agrees with 3 of 4 flights" in printed and FOUND in printed


def test_flights_from_before_the_audit_resume_with_a_note(campaign, workers, tmp_path):
    journal = workers.stress(campaign, tmp_path / "res").folder / "flights.jsonl"
    lines = [json.loads(line) for line in journal.read_text().splitlines()]
    for line in lines:
        del line["audit_agrees"], line["audit_disagreement"]
    journal.write_text("".join(json.dumps(line) + "\n" for line in lines))
    result = workers.stress(campaign, tmp_path / "res", flights=3)
    assert result.passed and len(workers.flown) == 2 and result.totals().audited == 1
    assert result.notes == ["4 flights were flown by a release that had no audit, and are not audited"]


def test_a_flight_with_no_folder_is_audited_and_leaves_nothing(hop, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    order, step = Order(hop, "direct", px4_dir=None, folder=None), Shield.step
    summary, disagreement = fly_order(order)
    assert summary.passed and summary.folder is None and disagreement is None
    monkeypatch.setattr(Shield, "step", lambda *a, **k: step(*a, **k)._replace(barrier_m=9.0))
    assert "logged barrier value is wrong" in fly_order(order).disagreement
    assert not list(scratch.iterdir())


def test_a_flight_whose_log_is_lost_keeps_its_result_but_is_disputed(hop, tmp_path, monkeypatch):
    audit = real_workers.audit
    monkeypatch.setattr(real_workers, "audit", lambda folder: audit(folder / "lost.mcap"))
    summary, disagreement = fly_order(Order(hop, "direct", px4_dir=None, folder=tmp_path / "kept"))
    assert summary.passed and "cannot be read" in disagreement


def test_a_flight_in_real_time_is_audited_from_a_whole_temporary_folder(hop, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    flight = real_workers.SimulatedFlight
    monkeypatch.setattr(
        real_workers, "SimulatedFlight", lambda scenario, *_, **__: flight(scenario, "direct")
    )
    summary, disagreement = fly_order(Order(hop, "builtin", px4_dir=None, folder=None))
    assert summary.passed and summary.folder is None and disagreement is None and not list(scratch.iterdir())
