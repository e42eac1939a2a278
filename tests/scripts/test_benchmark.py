"""The benchmark takes its inputs from flights, so it must keep up with the functions that it listens to."""

import os
from unittest.mock import patch

with patch.dict(os.environ):  # The peers' settings are not for the other tests.
    from scripts import benchmark


def test_fusion_is_timed_on_the_frames_of_a_flight(monkeypatch, capsys):
    monkeypatch.setattr(benchmark.peers, "octomap_fusion", lambda range_m: None)
    benchmark.fusion(160, 120, with_peer=False)
    work, times = capsys.readouterr().out.split(": median ")
    assert work == "160×120 frame into the grid"
    assert float(times.split()[0]) > 0
