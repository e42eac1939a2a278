"""Keeps the first seconds of a flight as a small log, and checks that the pilot still answers it alike."""

from pathlib import Path

import safe_ogd

summary = safe_ogd.fly(Path(__file__).with_name("yard.toml"), sim="direct", out="runs/yard-log")
folder = Path(str(summary.folder))
safe_ogd.cut_log(folder / "flight.mcap", folder / "short.mcap", seconds=6, views=False)
print(safe_ogd.replay(folder / "short.mcap"))
