import re

import numpy as np

from tests.support.paths import DOCS

PAGE = DOCS / "library.md"


def test_the_example_runs_safely_and_brings_the_cart_home():
    example = re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    assert len(example.splitlines()) <= 20
    names = {}
    exec(example, names)
    run = names["run"]
    assert (run.safe, run.uncertified_steps, run.noise_exceeded_steps) == (True, 0, 0)
    assert np.abs(run.states[-50:, 0]).max() < 0.1
