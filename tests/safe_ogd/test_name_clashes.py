"""The user's own files may have the names of our top-level packages."""

import pytest

from safe_ogd.name_clashes import PACKAGES
from tests.support.programs import run_python, run_script

HOP = 'world="open", goal=[0, 0, 1], gust=[], sensor={"source": "none"}, map={"unseen": "free"}'
FLY = f'print(safe_ogd.fly(sim="direct", {HOP}).outcome)\n'
NOT_FOR_US = 'raise SystemExit("the user\'s file was imported")\n'


@pytest.mark.parametrize("name", PACKAGES)
def test_a_script_with_the_name_of_a_package_flies(tmp_path, name):
    done = run_script(tmp_path, f"import safe_ogd\n{FLY}print(safe_ogd.Controller.__name__)", f"{name}.py")
    assert done.stdout.split() == ["arrived", "Controller"]


@pytest.mark.slow
def test_so_do_its_simulator_and_its_workers_among_files_of_every_such_name(tmp_path):
    for name in PACKAGES:
        (tmp_path / f"{name}.py").write_text(NOT_FOR_US)
    program = f"""
if __name__ == "__main__":
    import safe_ogd
    print(safe_ogd.fly(sim="builtin", {HOP}).outcome)
    print(safe_ogd.stress("quick", out="results", flights=1, jobs=1).records[0].outcome)
"""
    assert run_script(tmp_path, program, "sitl.py").stdout.split() == ["arrived", "arrived"]
    assert "margin" in run_python(tmp_path, "-m", "safe_ogd", "check").stdout


@pytest.mark.parametrize(
    "program",
    [
        f"import mapping\nimport safe_ogd\n{FLY}",
        f"import safe_ogd\nimport mapping\n{FLY}",
        "from safe_ogd import fly\nfrom mapping import survey",
        "from safe_ogd import fly\nimport mapping\nmapping.survey()",
    ],
    ids=["theirs first", "theirs second", "from theirs, last", "theirs last"],
)
def test_a_module_of_that_name_that_is_really_in_use_is_named_once(tmp_path, program):
    (tmp_path / "mapping.py").write_text("def survey(): pass")
    error = run_script(tmp_path, program, succeeds=False).stderr
    assert error.count("Traceback") == error.count("rename") == 1
    assert f"rename {tmp_path / 'mapping.py'}," in error.splitlines()[-1]


def test_a_package_of_that_name_is_named_by_its_folder(tmp_path):
    (tmp_path / "constraints").mkdir()
    (tmp_path / "constraints/__init__.py").touch()
    error = run_script(tmp_path, "import constraints\nfrom safe_ogd import System", succeeds=False).stderr
    assert f"rename {tmp_path / 'constraints'}," in error


def test_the_library_leaves_the_names_that_it_does_not_need_to_the_user(tmp_path):
    for name in ("mapping", "offboard"):
        (tmp_path / f"{name}.py").write_text("OWNER = 'user'")
    program = (
        "import mapping\nfrom safe_ogd import Run\nimport offboard\nprint(mapping.OWNER, offboard.OWNER)"
    )
    assert run_script(tmp_path, program).stdout.split() == ["user", "user"]
