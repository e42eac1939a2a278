import csv
import json
import math

import pytest

from tests.support.made_up_campaigns import HOP, arrival, as_an_earlier_release_stored_it

CAMPAIGN = f"""
flights = 8
turn_gusts = true
gust_scales = [0.5, 1]
[scenario]
{HOP}
[vary]
mass_scale = [0.95, 1.05]
latency_s = [0.008, 0.02]
[matrix]
limits = [{{ speed = 2 }}, {{ speed = 3 }}]
[[matrix.case]]
name = "one"
gust = {{ force = [0, 4, 0] }}
simulation = {{ latency_s = 0.03 }}
[[matrix.case]]
name = "two"
goal = [4, 0, 1]
gust = [{{ acceleration = [1, 0, 0] }}, {{ kind = "dryden", acceleration = [3, 4, 0] }}]
"""


@pytest.fixture
def campaign(tmp_path):
    (tmp_path / "campaign.toml").write_text(CAMPAIGN)
    return tmp_path / "campaign.toml"


def rows_of(result):
    with (result.folder / "results.csv").open() as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def test_each_row_holds_what_its_flight_was_given(campaign, workers, tmp_path):
    given = {}

    def answer(name, scenario):
        given[name] = scenario
        return arrival()

    workers.answer = answer
    rows = rows_of(workers.stress(campaign, tmp_path / "res"))
    assert len({row["mass_scale"] for row in rows.values()}) == 8
    for name, scenario in given.items():
        row, sizes = rows[name], [gust.size(scenario.vehicle.mass_kg) for gust in scenario.gust]
        assert float(row["mass_scale"]) == scenario.simulation.mass_scale
        assert float(row["latency_s"]) == scenario.simulation.latency_s
        assert float(row["matrix.limits.speed"]) == scenario.limits.speed
        assert float(row["gust_size"]) == pytest.approx(max(sizes), abs=1e-4)
        if row["case"] == "two":
            scale, (x, y, _) = float(row["gust_scale"]), scenario.gust[0].acceleration
            assert [float(row["gust_1_size"]), float(row["gust_2_size"])] == [scale, 5 * scale]
            assert float(row["gust_turn_deg"]) == pytest.approx(
                math.degrees(math.atan2(y, x)) % 360, abs=0.01
            )
            assert json.loads(row["matrix.goal"]) == [4, 0, 1]
        else:
            assert row["gust_2_size"] == row["matrix.goal"] == ""


def test_flights_that_an_earlier_release_stored_get_the_same_columns(campaign, workers, tmp_path):
    def columns(result):
        return [(row["mass_scale"], row["gust_size"]) for row in rows_of(result).values()]

    expected = columns(workers.stress(campaign, tmp_path / "res"))
    as_an_earlier_release_stored_it(tmp_path / "res")
    assert columns(workers.stress(campaign, tmp_path / "res")) == expected and not workers.flown


def test_a_flight_whose_worker_died_has_no_measurements_and_no_rank(campaign, workers, tmp_path):
    workers.answer = lambda name, _: "the worker process crashed" if name == "safe-ogd-0001" else arrival()
    result = workers.stress(campaign, tmp_path / "res", flights=2)
    assert [record.name for record in result.worst("safe-ogd", 5)] == ["safe-ogd-0000"]
    assert [row["min_clearance_m"] for row in rows_of(result).values()] == ["0.5", ""]
    flights = json.loads((result.folder / "results.json").read_text())["flights"]
    assert [flight["collided"] for flight in flights] == [False, None]
