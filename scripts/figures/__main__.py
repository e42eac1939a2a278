"""Flies every figure that the docs give. It writes docs/results.md, the README's figures, and the pictures.

python -m scripts.figures           # about 80 minutes on two cores, with PX4_DIR set
python -m scripts.figures --full    # every campaign at its own size

Run nothing beside it: some flights are in real time. If it is stopped, it goes on where it was.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict

from scripts.figures import campaigns, corridor, faults, flights, gazebo, measurements
from scripts.figures.run import ROOT, NotFlown, Run, Section, table

SECTIONS: dict[str, Callable[[Run], Section]] = {
    "On real PX4 in Gazebo": gazebo.on_real_px4,
    "Campaigns": campaigns.direct_campaigns,
    "When the pipeline fails": faults.when_the_pipeline_fails,
    "Gaps and obstacles": measurements.capabilities,
    "Learning": flights.learning_table,
    "The paper's quadrotor": flights.paper_tables,
    "Speed": flights.speed_table,
    "Another plant": flights.hummingbird,
    "The map's errors": measurements.map_errors,
    "A sensor's calibration": measurements.calibrated_sensors,
    "The paper's pendulum": measurements.pendulum,
    "Computation": measurements.computation,
    "A long flight": measurements.long_flight,
    "The link": measurements.link,
    "The log's size": measurements.log_size,
}
_SOURCE = ("constraints", "mapping", "offboard", "safe_ogd", "sitl", "worlds", "scripts", ":!scripts/gate")
_README_TABLE = re.compile(r"(?<=<!-- figures -->\n).*(?=<!-- end -->)", re.DOTALL)


def _git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments, "--", *_SOURCE], cwd=ROOT, text=True).strip()


def _section(title: str, run: Run) -> Section:
    kept = run.folder / f"{re.sub(r'[^a-z0-9]+', '-', title.lower())}.json"
    if kept.exists():
        return Section(**json.loads(kept.read_text(encoding="utf-8")))
    began_s = time.monotonic()
    try:
        section = SECTIONS[title](run)
    except NotFlown as reason:
        print(f"{title}: not measured, because {reason}", flush=True)
        return Section(f"Not measured, because {reason}.")
    kept.write_text(json.dumps(asdict(section)), encoding="utf-8")
    print(f"{title}: {time.monotonic() - began_s:.0f} s", flush=True)
    return section


def page(sections: dict[str, Section], commit: str, full: bool) -> str:
    machine = f"{os.cpu_count()} cores of {platform.machine()} {platform.system()}"
    command = "make figures FULL=1" if full else "make figures"
    parts = [
        "# Results",
        f"`{command}` wrote this page from commit {commit}, on {machine} with Python "
        f"{platform.python_version()}. Every figure is from a simulator.",
        *(f"## {title}\n\n{section.text.strip()}" for title, section in sections.items()),
    ]
    return "\n\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    if _git("status", "--porcelain"):
        sys.exit("figures: the source has changes, and the page must name its commit; commit them first")
    commit = _git("log", "-1", "--format=%h")
    run = Run(ROOT / "runs/figures" / f"{commit}-{'full' if full else 'usual'}", full)
    run.folder.mkdir(parents=True, exist_ok=True)
    sections = {title: _section(title, run) for title in SECTIONS}
    if _git("status", "--porcelain") or _git("log", "-1", "--format=%h") != commit:
        sys.exit(f"figures: the source changed while it flew; remove {run.folder}, and run it again")
    (ROOT / "docs/results.md").write_text(page(sections, commit, full), encoding="utf-8")
    corridor.main()
    rows = [row for section in sections.values() for row in section.headlines]
    readme, headlines = ROOT / "README.md", table(("what", "where it flew", "result"), rows) + "\n"
    readme.write_text(_README_TABLE.sub(lambda _: headlines, readme.read_text(encoding="utf-8")), "utf-8")


if __name__ == "__main__":
    main()
