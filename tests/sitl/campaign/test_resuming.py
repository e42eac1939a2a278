"""A campaign never passes on flights that it did not fly."""

import json
import shutil
import struct
from contextlib import closing

import pytest

import worlds
from offboard.errors import FlightError, InputError
from safe_ogd.cli.commands import app
from safe_ogd.report.campaign import write_campaign_report
from sitl.campaign import results
from sitl.campaign.results import read_result
from sitl.campaign.workers import DaskWorkers
from sitl.sdf import load_world
from tests.support.made_up_campaigns import HOP, arrival, as_an_earlier_release_stored_it, by_gust, edit

HALF_HEIGHT, TALLER = struct.pack("<f", 1), struct.pack("<f", 1.5)
EDITS = {
    "campaign.toml": (b"[1, 0, 0]", b"[3, 0, 0]"),
    "scenario.toml": (b"[2, 0, 0]", b"[3, 0, 0]"),
    "vehicle.toml": (b"2.06", b"2.07"),
    "other-vehicle.toml": (b"2.06", b"2.07"),
    "world.sdf": (b"0 6 1", b"0 7 1"),
    "models/post/model.config": (b"1.9", b"1.8"),
    "models/post/post.sdf": (b"<link", b"<pose>1 0 0 0 0 0</pose><link"),
    "models/post/post.stl": (HALF_HEIGHT, TALLER),
    "gltf_buffer.bin": (HALF_HEIGHT, TALLER),
    "prior.pcd": (b"0 6 1", b"0 7 1"),
    "mission.waypoints": (b"8.00005", b"8.00006"),
    "wind.csv": (b"\n", b"\n\n"),
    "other-wind.csv": (b"\n", b"\n\n"),
    "vibration.csv": (b"0.1,0,", b"0.2,0,"),
}


@pytest.fixture
def hop(tmp_path):
    (tmp_path / "hop.toml").write_text(f"{HOP}gust = [{{ acceleration = [2, 0, 0] }}]")
    (tmp_path / "campaign.toml").write_text('scenario = "hop.toml"\nflights = 2')
    return tmp_path / "campaign.toml"


def stop_after(count, workers):
    def answer(name, scenario):
        if len(workers.flown) > count:
            raise KeyboardInterrupt
        return by_gust(name, scenario)

    return answer


def test_a_gust_raised_in_the_scenario_file_is_flown_and_fails(hop, workers, tmp_path, capsys):
    command = ["stress", str(hop), "--out", str(tmp_path / "res")]
    assert app(command, standalone_mode=False) == 0
    before = (tmp_path / "res/flights.jsonl").read_text()
    edit(tmp_path / "hop.toml", b"[2, 0, 0]", b"[12, 0, 0]")
    assert app(command, standalone_mode=False) == 1
    assert "flights with other settings or files" in capsys.readouterr().err
    assert (tmp_path / "res/flights.jsonl").read_text() == before


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_of_any_file_makes_another_campaign(project, workers, tmp_path, name):
    first = workers.stress(project, tmp_path / "res")
    edit(project.parent / name, *EDITS[name])
    assert workers.stress(project, tmp_path / "res").folder != first.folder
    assert len(workers.flown) == 2


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("sdf/forest.sdf", b"\n", b"\n\n"),
        ("scenarios/paper.toml", b"[10, 10, 1]", b"[10, 11, 1]"),
        ("vehicles/x500_depth.toml", b"mass_kg = 2.", b"mass_kg = 2.0"),
    ],
)
def test_so_does_an_edit_of_a_bundled_file(workers, tmp_path, monkeypatch, name, old, new):
    bundled = shutil.copytree(worlds.__path__[0], tmp_path / "worlds")
    monkeypatch.setattr(worlds, "__file__", str(bundled / "__init__.py"))
    (tmp_path / "stock.toml").write_text('matrix = { simulation = [{ model = "x500_depth" }] }')
    first = workers.stress(tmp_path / "stock.toml", tmp_path / "res")
    edit(bundled / name, old, new)
    assert workers.stress(tmp_path / "stock.toml", tmp_path / "res").folder != first.folder


@pytest.mark.parametrize("changes", [{"sim": "builtin", "logs": False}, {"logs": True}, {"seed": 1}])
def test_so_do_other_settings(hop, workers, tmp_path, changes):
    first = workers.stress(hop, tmp_path / "res", logs=False)
    assert workers.stress(hop, tmp_path / "res", **{"logs": False} | changes).folder != first.folder


def test_files_that_were_moved_and_renamed_resume(project, workers, tmp_path):
    workers.stress(project, tmp_path / "res")
    moved = project.parent.rename(tmp_path / "moved")
    for name in ("world.sdf", "mission.waypoints", "vehicle.toml", "prior.pcd", "vibration.csv", "wind.csv"):
        (moved / name).rename(moved / f"new-{name}")
        edit(moved / "scenario.toml", name.encode(), f"new-{name}".encode())
    for name in ("scenario.toml", "other-wind.csv"):
        (moved / name).rename(moved / f"new-{name}")
        edit(moved / "campaign.toml", name.encode(), f"new-{name}".encode())
    renamed = (moved / "campaign.toml").rename(moved / "renamed.toml")
    result = workers.stress(renamed, (tmp_path / "res").rename(tmp_path / "kept"), flights=3)
    assert (result.folder.name, workers.flown, result.notes) == ("kept", ["safe-ogd-0002"], [])


@pytest.mark.parametrize("name", ["models/post/post.stl", "other-vehicle.toml"])
def test_an_edit_while_it_flies_stops_it_and_it_resumes_once_restored(project, workers, tmp_path, name):
    def answer(*_):
        if len(workers.flown) == 3:
            edit(project.parent / name, *EDITS[name])
        return arrival()

    original, workers.answer = (project.parent / name).read_bytes(), answer
    with pytest.raises(FlightError, match=f"{name} changed while the campaign flew"):
        workers.stress(project, tmp_path / "res", flights=4)
    (project.parent / name).write_bytes(original)
    assert workers.stress(project, tmp_path / "res", flights=4).passed
    assert workers.flown == ["safe-ogd-0002", "safe-ogd-0003"]


def test_a_dask_worker_does_not_keep_the_mesh_of_an_earlier_campaign(project):
    distributed, world = pytest.importorskip("distributed"), project.parent / "world.sdf"
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):

        def top_of_the_post():
            with closing(DaskWorkers(cluster.scheduler_address)):
                loaded = client.submit(lambda: load_world(world).shapes[-1].triangles, pure=False)
                return loaded.result()[..., 2].max()

        assert top_of_the_post() == 2
        post = project.parent / "models/post/post.stl"
        post.write_bytes(post.read_bytes().replace(HALF_HEIGHT, TALLER))
        assert top_of_the_post() == 2.5


def test_results_of_an_earlier_release_resume_with_a_note_that_stays(hop, workers, tmp_path, capsys):
    as_an_earlier_release_stored_it(workers.stress(hop, tmp_path / "res").folder)
    for _ in range(2):
        app(["stress", str(hop), "--out", str(tmp_path / "res"), "--flights", "3"], standalone_mode=False)
        assert "Note: 2 flights were stored by an earlier release" in capsys.readouterr().err
    assert workers.flown == ["safe-ogd-0000", "safe-ogd-0001", "safe-ogd-0002"]
    assert "earlier release" in json.loads((tmp_path / "res/summary.json").read_text())["notes"][0]


def test_results_of_an_earlier_release_do_not_resume_where_they_can_be_told_apart(hop, workers, tmp_path):
    as_an_earlier_release_stored_it(workers.stress(hop, tmp_path / "res").folder)
    assert workers.stress(hop, tmp_path / "res", gust_scales=[2]).folder.name == "res-2"
    edit(tmp_path / "hop.toml", b'"open"', b'"forest"')
    assert workers.stress(hop, tmp_path / "res").folder.name == "res-3"


def test_flights_of_another_version_get_a_note(hop, workers, tmp_path, monkeypatch):
    workers.stress(hop, tmp_path / "res")
    monkeypatch.setattr(results, "pilot_version", lambda: "99.0")
    (note,) = workers.stress(hop, tmp_path / "res").notes
    assert note.startswith("2 flights were flown by safe-ogd 0.") and "this is 99.0" in note


def test_an_interruption_leaves_no_verdict_of_a_smaller_run(hop, workers, tmp_path):
    page = write_campaign_report(workers.stress(hop, tmp_path / "res").folder)
    workers.answer = stop_after(0, workers)
    with pytest.raises(KeyboardInterrupt):
        workers.stress(hop, tmp_path / "res", flights=5)
    assert not json.loads((tmp_path / "res/summary.json").read_text())["passed"]
    assert not page.exists()


def test_a_search_gives_no_limit_until_it_is_finished(hop, workers, tmp_path):
    search = {"breaking_point": {}, "flights": 1, "controllers": ["safe-ogd", "geometric"]}
    whole = workers.stress(hop, tmp_path / "whole", **search)
    count = len(workers.flown)
    for flown, finished in ((0, []), (3, []), (count - 1, ["safe-ogd"])):
        workers.answer = stop_after(flown, workers)
        with pytest.raises(KeyboardInterrupt):
            workers.stress(hop, tmp_path / f"cut{flown}", **search)
        cut = read_result(tmp_path / f"cut{flown}")
        assert not cut.passed and list(cut.breaking_points()) == finished
    workers.answer = by_gust
    resumed = workers.stress(hop, tmp_path / "cut3", **search)
    assert len(workers.flown) == count - 3
    assert resumed.passed and resumed.breaking_points() == whole.breaking_points()


def test_a_journal_cannot_name_a_file_outside_its_folder(hop, workers, tmp_path):
    folder = workers.stress(hop, tmp_path / "res").folder
    edit(folder / "flights.jsonl", b'"safe-ogd-0000"', b'"../../x"')
    with pytest.raises(InputError, match="is not the name of a flight"):
        write_campaign_report(folder)
