"""Flies the yard's campaign, and exits with 1 if it misses its requirements, as a check in CI would."""

import sys
from pathlib import Path

import safe_ogd

if __name__ == "__main__":  # The workers are new processes that import this file.
    campaign = Path(__file__).with_name("yard-campaign.toml")
    result = safe_ogd.stress(campaign, out="runs/yard-from-python", controllers=["safe-ogd"], flights=2)
    for record in result.records:
        print(f"{record.name}: {record.outcome} in gusts of {record.largest_gust:.1f} m/s²")
    sys.exit(0 if result.passed else 1)
