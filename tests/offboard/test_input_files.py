import pytest

from offboard.errors import InputError
from offboard.input_files import find_file, read_text, read_toml, validate
from worlds.scenario import Scenario


def scenario(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return validate(Scenario, read_toml(tmp_path / "s.toml"), "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_line_ends_and_letter_case_make_no_difference(tmp_path, encoding):
    text = 'World = "Forêt.sdf"\r\nGoal = [1, 2, 3]\r\n'
    text += '[[GUST]]\r\nKind = "One-Minus-Cosine"\r\nforce = [1, 2, 3]\r\n'
    read = scenario(tmp_path, text, encoding)
    assert (read.world, read.gust[0].kind, read.gust[0].force) == ("Forêt.sdf", "one_minus_cosine", (1, 2, 3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[gusts]]", "unknown key 'gusts'; did you mean 'gust'?"),
        ("[[gust]]\naceleration = [1, 0, 0]", "'gust[1].aceleration'; did you mean 'acceleration'?"),
        ("[limits]\ntilt = 20", "did you mean 'tilt_deg'?"),
        ("[limits]\ngoal = [1, 2, 3]", "move it above the first [table]"),
        ("speed = 2", "it belongs under [limits]"),
        ("[gust]\nforce = [1, 0, 0]", "write it as [[gust]]"),
        ('[control]\nsolver = "osqb"', "did you mean 'osqp'?"),
        ("goal = [1, nan, 1]", "goal[2] cannot be nan"),
        ("goal = [1, 2]", "goal has too few values"),
        ("timeout_s = -1", "greater than 0"),
        ("hold_s = 1,5", "write decimals with a point"),
        ("world = forest", "put text in quotes"),
        ("seed = 1\nSeed = 2", "given twice"),
    ],
)
def test_a_mistake_gets_one_line_with_its_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=r"^[^\n]*s\.toml: [^\n]*$") as error:
        scenario(tmp_path, text)
    assert message in str(error.value)


def test_large_binary_and_missing_files_are_refused(tmp_path):
    (tmp_path / "a").write_bytes(b"PK\x03\x04\0\0 and more")
    for path, limit, cause in [
        ("a", 5, "over the limit"),
        ("a", 99, "not a text file"),
        ("b", 99, "does not exist"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / path, limit)


def test_a_file_is_found_as_windows_would_name_it(tmp_path):
    wanted = tmp_path / "Mes mondes" / "forêt.sdf"
    wanted.parent.mkdir()
    wanted.touch()
    assert find_file("mes mondes\\FORÊT.SDF", tmp_path, "world") == wanted
    assert find_file("forêt.sdf", wanted, "world") == wanted
    with pytest.raises(InputError, match=r"did you mean 'forêt\.sdf'"):
        find_file("foret.sdf", wanted, "world")


@pytest.mark.parametrize(
    ("text", "words"), [("", "holds no settings"), ("# x500\n", "holds no settings"), ("```toml\n", "```")]
)
def test_an_empty_or_pasted_file_is_refused_and_not_taken_for_the_defaults(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        scenario(tmp_path, text)
