from dataclasses import replace

import pytest

from scripts.gate.__main__ import read_stored
from scripts.gate.sample import CASES, sampled_campaigns
from scripts.gate.scores import DIRECT, Score, regressions
from sitl.campaign.journal import Record
from sitl.campaign.results import CampaignResult
from sitl.campaign.settings import load_campaign
from worlds import bundled_names

STORED = Score(flights=6, contacts=1, arrivals=4, time_s=10.0, steps=10_000, uncertified_steps=20)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"contacts": 2}, "contacts rose"),
        ({"arrivals": 3}, "arrivals fell"),
        ({"time_s": 11.5}, "time rose"),
        ({"uncertified_steps": 60}, "uncertified steps rose"),
        ({"flights": 5}, "5 flights could be judged"),
        ({"audit_disagreements": 1}, "the audit disagrees with 1 flights"),
    ],
)
def test_each_value_that_gets_worse_fails_the_gate(change, words):
    (found,) = regressions(replace(STORED, **change), STORED, DIRECT)
    assert words in found


def test_values_that_get_better_pass_it_and_missing_ones_do_not():
    better = replace(STORED, contacts=0, arrivals=6, time_s=8.0, uncertified_steps=0)
    assert not list(regressions(better, STORED, DIRECT)) and list(regressions(better, None, DIRECT))


def test_every_bundled_campaign_and_every_case_has_stored_values():
    stored, campaigns = read_stored(), [*sampled_campaigns("direct"), *sampled_campaigns("gazebo")]
    assert {campaign.name for campaign in campaigns} == set(bundled_names("campaign"))
    assert all(stored[f"campaign {campaign.name}"].flights >= campaign.flights for campaign in campaigns)
    assert all(f"case {path.stem} (direct)" in stored for path in CASES.glob("*.toml"))


@pytest.mark.parametrize("name", bundled_names("campaign"))
def test_no_bundled_campaign_passes_on_flights_that_get_nowhere(tmp_path, name):
    campaign = load_campaign(name, flights=1, controllers=["safe-ogd"])
    sizes = [0.3, 12.0] if campaign.breaking_point else [1.0]
    lost = {"outcome": "timeout", "steps": 100, "uncertified_steps": 1}
    records = tuple(
        Record(f"f{size}", "safe-ogd", 0, "", "open", 0, gust_size=size, **lost) for size in sizes
    )
    shortfalls = CampaignResult(campaign, tmp_path, records).shortfalls
    assert ("certified only" if campaign.breaking_point else "0.0% arrivals") in " ".join(shortfalls)
