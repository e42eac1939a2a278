"""Flies the yard at two speed limits, and compares the results."""

from pathlib import Path

import safe_ogd

for speed in (1.5, 3.5):
    summary = safe_ogd.fly(Path(__file__).with_name("yard.toml"), sim="direct", limits={"speed": speed})
    print(f"{speed} m/s: {summary.outcome} in {summary.flight_time_s} s, {summary.min_clearance_m} m clear")
