"""The examples and the tutorial run as written."""

import json
import re
import shutil
from pathlib import Path

import pytest

from tests.support.paths import DOCS, ROOT
from tests.support.programs import code_blocks, run_python, run_script

EXAMPLES, TUTORIAL = ROOT / "examples", DOCS / "tutorial.md"
PRINTS = {
    "fly.py": r"1.5 m/s: arrived .*\n3.5 m/s: arrived ",
    "stress.py": r"0000: arrived .*\n.*0001: arrived ",
    "replay.py": r"All 60\d steps gave the logged setpoints",
    "gazebo_wind.py": r"yard-gusts.json</gusts_file>\n.*gz_python",
    "inspection.py": r"(.*: arrived .*\n){3}north: .* too near one\nlanded, ",
    "guarded.py": r"head on: now at \[ ?3\.[12] .*\naslant: now at \[ ?[6-9]\..*\ncollided: False",
    "safety_filter.py": r"Passed 0.[01]\d m from the pillar, ended at x = 2.0 m, certified: True",
    "own_plant.py": r"Highest level 0.9\d+, safe: True",
}


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_each_program_prints_what_it_should(tmp_path, name):
    assert re.search(PRINTS[name], run_python(tmp_path, EXAMPLES / name).stdout)


@pytest.mark.parametrize("page", [ROOT / "README.md", DOCS / "commands.md"], ids=lambda page: page.name)
def test_the_programs_that_show_the_api_arrive(tmp_path, page):
    (program,) = code_blocks(page, "python")
    assert run_script(tmp_path, program.replace('"builtin"', '"direct"')).stdout.startswith("arrived")


def test_the_tutorials_files_are_the_examples_and_its_commands_succeed(tmp_path):
    files = [
        shutil.copy(EXAMPLES / name, tmp_path) for name in ("yard.sdf", "yard.toml", "yard-campaign.toml")
    ]
    shown = code_blocks(TUTORIAL, "xml") + code_blocks(TUTORIAL, "toml")
    assert shown == [Path(file).read_text(encoding="utf-8") for file in files]
    commands = re.findall(r"^safe-ogd ([^#\n]*)", "".join(code_blocks(TUTORIAL, "sh")), re.M)
    for command in commands:
        run_python(tmp_path, "-m", "safe_ogd", *command.split())
    flight = json.loads((tmp_path / "runs/yard/summary.json").read_text())
    assert flight["outcome"] == "arrived" and flight["path_length_m"] > 10.5 and flight["largest_gust"] > 3.9
    assert (tmp_path / "runs/yard/report.html").exists() and (
        tmp_path / "runs/yard-campaign/report.html"
    ).exists()


def test_every_link_and_source_file_that_the_docs_name_exists():
    for page in (ROOT / "README.md", EXAMPLES / "README.md", *DOCS.glob("*.md")):
        text = page.read_text(encoding="utf-8")
        for name, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                assert heading in [
                    re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
                ], page.name
        for name in re.findall(
            r"\b(?:offboard|sitl|mapping|constraints|worlds|tests|scripts)/[\w/]+\.py", text
        ):
            assert (ROOT / name).exists(), f"{page.name}: {name}"
