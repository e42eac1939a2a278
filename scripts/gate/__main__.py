"""Flies a fixed sample, and exits with 1 if contacts, arrivals, times or uncertified steps have got worse.

It audits each flight, and also exits with 1 if the audit disagrees with any.

python -m scripts.gate            # with PX4_DIR set, also on real PX4 in Gazebo
python -m scripts.gate --renew    # stores what it flew, after a deliberate change
"""

import argparse
import itertools
import json
import os
import sys
from dataclasses import asdict
from pathlib import Path

from offboard.errors import InputError
from offboard.log.folder import new_folder
from scripts.gate.sample import fly_campaigns, fly_cases
from scripts.gate.scores import DIRECT, REAL_TIME, Score, regressions
from sitl.flight import Sim
from sitl.gazebo.installation import find_installation

STORED = Path(__file__).with_name("stored.json")


def read_stored() -> dict[str, Score]:
    return {name: Score(**values) for name, values in json.loads(STORED.read_text(encoding="utf-8")).items()}


def _store(scores: dict[str, Score]) -> None:
    lines = (f"{json.dumps(name)}: {json.dumps(asdict(scores[name]))}" for name in sorted(scores))
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--renew", action="store_true")
    renews = parser.parse_args().renew
    sims: list[Sim] = ["direct"]
    if os.environ.get("PX4_DIR"):
        find_installation()
        sims.append("gazebo")
    folder, stored, worse = new_folder(Path("runs/gate")), read_stored(), 0
    for sim in sims:
        for name, score in itertools.chain(fly_cases(sim, folder), fly_campaigns(sim, folder)):
            found = list(regressions(score, stored.get(name), DIRECT if sim == "direct" else REAL_TIME))
            worse += bool(found)
            print("WORSE" if found else "ok   ", "; ".join([f"{name}: {score}", *found]), flush=True)
            stored[name] = score
    if "gazebo" not in sims:
        print("Nothing flew on real PX4, because PX4_DIR is not set.")
    if renews:
        _store(stored)
        print(f"Stored in {STORED}. Say in the commit why any value got worse.")
        return 0
    print(f"The gate {f'failed: {worse} got worse' if worse else 'passed'}. The flights are in {folder}.")
    return 1 if worse else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        print(f"gate: {error}", file=sys.stderr)
        sys.exit(2)
