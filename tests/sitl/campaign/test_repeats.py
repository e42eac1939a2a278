"""Every flight of a campaign can be flown again, and nothing else flies in its name."""

import shlex
import shutil

import pytest

from offboard.errors import InputError
from offboard.process.preparation import prepare
from safe_ogd.report.campaign import write_campaign_report
from sitl.campaign.matrix import Matrix, Trial
from sitl.campaign.repeats import repeat_file, write_repeat
from sitl.campaign.results import read_result
from sitl.campaign.settings import load_campaign
from tests.support.commands import run
from tests.support.made_up_campaigns import as_an_earlier_release_stored_it, edit
from worlds import bundled_names, pinned_files
from worlds.scenario_file import load_scenario


def repeated(folder):
    return [load_scenario(shlex.split(record.repeat)[2]) for record in read_result(folder).records]


@pytest.mark.parametrize("name", bundled_names("campaign"))
def test_the_file_of_a_flight_loads_as_the_scenario_that_flew(name, tmp_path):
    matrix = Matrix(load_campaign(name))
    for number in range(8):
        planned = matrix.plan(Trial("geometric", number))
        write_repeat(tmp_path, planned.record, planned.inputs)
        assert load_scenario(repeat_file(tmp_path, planned.record)) == planned.scenario


def test_a_plan_keeps_its_own_take_off(project, workers, tmp_path):
    for scenario in repeated(workers.stress(project, tmp_path / "res").folder):
        assert prepare(scenario).settings.map.takeoff_height_m == pytest.approx(2, abs=0.01)


def test_a_flight_that_passed_is_flown_again_from_another_folder_after_a_move(project, tmp_path):
    run(project.parent, "stress campaign.toml --flights 1 --jobs 1 --out res")
    moved = project.parent.rename(tmp_path / "it's moved")
    (record,) = read_result(moved / "res").records
    (tmp_path / "elsewhere").mkdir()
    again = run(tmp_path / "elsewhere", record.repeat).summary()
    assert (again["path_length_m"], again["steps"]) == (record.path_length_m, record.steps)


def test_results_that_moved_alone_find_their_files_even_beside_others_of_the_same_name(
    project, workers, tmp_path
):
    before = repeated(workers.stress(project, project.parent / "res").folder)
    other = shutil.copytree(project.parent, tmp_path / "other")
    edit(other / "world.sdf", b"0 6 1", b"0 7 1")
    assert repeated(other / "res") == before


def test_files_that_moved_alone_are_found_once_the_campaign_has_resumed(project, workers, tmp_path):
    workers.stress(project, tmp_path / "res")
    moved = project.parent.rename(tmp_path / "moved")
    with pytest.raises(InputError, match=r"world\.sdf, which it flew with, is gone"):
        repeated(tmp_path / "res")
    workers.stress(moved / project.name, tmp_path / "res")
    assert repeated(tmp_path / "res")[0].world == str(moved / "world.sdf")


def test_bundled_files_are_found_in_another_installation(workers, tmp_path, monkeypatch):
    workers.stress("gusts", tmp_path / "res", flights=32, controllers=["safe-ogd"])
    installed = shutil.copytree(pinned_files._BUNDLED_FOLDER, tmp_path / "worlds")
    monkeypatch.setattr(pinned_files, "_BUNDLED_FOLDER", installed)
    files = {gust.file for scenario in repeated(tmp_path / "res") for gust in scenario.gust}
    assert files == {None, str(installed / "campaigns/made-up-wind.csv")}


def test_edits_of_the_scenario_and_the_profile_do_not_reach_a_flight(project, workers, tmp_path):
    before = repeated(workers.stress(project, tmp_path / "res").folder)
    edit(project.parent / "scenario.toml", b"[2, 0, 0]", b"[12, 0, 0]")
    edit(project.parent / "vehicle.toml", b"2.06", b"2.5")
    write_campaign_report(tmp_path / "res")
    assert repeated(tmp_path / "res") == before


@pytest.mark.parametrize(
    "name",
    ["world.sdf", "models/post/post.stl", "prior.pcd", "mission.waypoints", "wind.csv", "vibration.csv"],
)
def test_a_flight_whose_file_has_changed_is_refused(project, workers, tmp_path, name):
    workers.stress(project, tmp_path / "res")
    with (project.parent / name).open("a") as file:
        file.write("\n")
    with pytest.raises(InputError, match=f"{name} has changed since it flew; restore"):
        repeated(tmp_path / "res")


def test_an_old_command_never_flies_the_campaign_that_took_the_folders_name(workers, tmp_path):
    (record,) = workers.stress("quick", tmp_path / "res", flights=1).records
    (tmp_path / "res").rename(tmp_path / "yesterday")
    workers.stress("quick", tmp_path / "res", flights=1, seed=1)
    with pytest.raises(InputError, match=r"take the command from their report\.html again$"):
        load_scenario(shlex.split(record.repeat)[2])


def test_the_report_of_an_earlier_release_prefers_the_scenario_that_it_kept(project, workers, tmp_path):
    folder = workers.stress(project, tmp_path / "res").folder
    before = repeated(folder)
    as_an_earlier_release_stored_it(folder)
    (folder / "repeat").mkdir()
    (folder / "repeat/safe-ogd-0000.toml").write_text("goal = [1, 2, 3]")
    write_campaign_report(folder)
    first, second = (load_scenario(repeat_file(folder, record)) for record in read_result(folder).records)
    assert (first.goal, second) == ((1, 2, 3), before[1])
