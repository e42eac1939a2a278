import numpy as np

from tests.support.paths import DOCS
from tests.support.programs import code_blocks

PAGE = DOCS / "library.md"


def test_the_example_runs_safely_and_brings_the_cart_home():
    example = code_blocks(PAGE, "python")[0]
    assert len(example.splitlines()) <= 20
    names = {}
    exec(example, names)
    run = names["run"]
    assert (run.safe, run.uncertified_steps, run.noise_exceeded_steps) == (True, 0, 0)
    assert np.abs(run.states[-50:, 0]).max() < 0.1


def test_the_filter_gives_the_answer_that_the_page_shows(capsys):
    (example,) = code_blocks(PAGE, "py")
    exec(example, {})
    assert capsys.readouterr().out.strip() == example.rpartition("# ")[2].strip()
