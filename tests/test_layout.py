"""Rules of the source tree that import-linter cannot express."""

import ast
import re
import socket
from collections import Counter

import pytest

from offboard.causes import Cause, names_of
from safe_ogd.name_clashes import PACKAGES
from sitl.process.handle import free_port
from tests.support.paths import DOCS, ROOT
from tests.support.programs import code_blocks, python_running, run_script

LOADED = f"import sys; print(*sorted(sys.modules.keys() & {set(PACKAGES)}))"
OTHERS_OBJECTS = {"offboard/log/format.py"}
"""It fills in protobuf's descriptors."""


def sources(*packages):
    return [path for package in packages for path in (ROOT / package).rglob("*.py")]


def test_no_folder_of_the_source_holds_more_than_twenty_files():
    folder, count = Counter(path.parent for path in sources(*PACKAGES, "safe_ogd", "scripts")).most_common(1)[
        0
    ]
    assert count <= 20, f"split {folder}"


def test_the_guarantee_gives_the_size_of_what_is_trusted():
    section = (DOCS / "guarantee.md").read_text(encoding="utf-8").partition("## What is trusted")[2]
    rows = re.findall(r"^\| (`.*`) \| ([\d,]+) \|", section.partition("\n## ")[0], re.MULTILINE)
    assert len(rows) >= 4
    for names, stated in rows:
        parts = re.findall("`(.*?)`", names)
        paths = [ROOT / part for part in parts if part.endswith(".py")] + sources(*parts)
        lines = sum(len(path.read_text(encoding="utf-8").splitlines()) for path in paths)
        assert int(stated.replace(",", "")) == pytest.approx(lines, rel=0.1), names


def test_the_guarantee_lists_every_cause():
    page = (DOCS / "guarantee.md").read_text(encoding="utf-8")
    assert [name for name in names_of(~Cause.NONE) if f"`{name}`" not in page] == []


def test_flight_code_writes_only_into_its_own_fields():
    writes = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in sources("constraints", "mapping", "offboard")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) != "self"
    ]
    assert {write.partition(":")[0] for write in writes} == OTHERS_OBJECTS, writes


def test_the_library_loads_no_flight_code(tmp_path):
    (program,) = code_blocks(DOCS / "library.md", "python")
    assert run_script(tmp_path, program + LOADED).stdout.splitlines()[-1] == "constraints"


def test_checking_flying_and_replaying_a_connected_vehicle_load_no_simulator(tmp_path):
    (tmp_path / "hop.toml").write_text("goal = [0, 0, 1]")
    port = free_port(socket.SOCK_DGRAM)
    server = f"""
import sys
from safe_ogd.cli import main
sys.argv[1:] = ["sim", {str(tmp_path / "hop.toml")!r}, "--to", "udpout://127.0.0.1:{port}"]
main()
"""
    program = f"""
from safe_ogd.cli.commands import app
vehicle = "hop.toml --connect udpin://127.0.0.1:{port} --assume-empty --fix-parameters"
for command in (f"check {{vehicle}}", f"fly {{vehicle}} --arm --out run", "replay run"):
    assert not app(command.split(), standalone_mode=False), command
{LOADED}
"""
    with python_running(server):
        printed = run_script(tmp_path, program).stdout
    assert "Arrived, in a connected PX4" in printed and (tmp_path / "run/flight.png").exists()
    assert printed.splitlines()[-1] == "constraints mapping offboard worlds"
