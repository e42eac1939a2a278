"""docs/real-vehicle.md, word for word, on real PX4."""

import re

import numpy as np
import pytest
import tomli

from tests.support.commands import run, terminal, wait_for
from tests.support.paths import DOCS
from tests.support.programs import code_blocks
from tests.support.sih import sih

pytestmark = pytest.mark.sih

PAGE = DOCS / "real-vehicle.md"
RADIO = dict(re.findall(r"^\| ([\w ]+) \| `(commander .*)` \|$", PAGE.read_text(encoding="utf-8"), re.M))
COMMANDS = [block.strip() for block in code_blocks(PAGE, "sh") if "$URL" in block]


def test_the_page_has_each_step_that_is_flown_here():
    """It needs no PX4, so an edit to the page shows at once."""
    assert list(RADIO) == ["Take off and hover", "Switch to Offboard", "Land"]
    assert [command.split()[1] for command in COMMANDS] == ["calibrate", "check", "fly"]


def test_the_procedure_works_as_written_and_so_does_a_long_hold_with_arm(tree, tmp_path):
    with sih(tree, tmp_path) as px4:
        calibrate, check, fly = (command.replace("$URL", px4.url) for command in COMMANDS)

        def hand_over(shown):
            shown.expect("Ready")
            assert not px4.armed
            px4.hover(RADIO["Take off and hover"])
            px4.command(RADIO["Switch to Offboard"])
            shown.end(0)

        with terminal(tmp_path, calibrate) as shown:
            hand_over(shown)
        assert "not measured" not in shown.text
        profile = tomli.loads((tmp_path / "profile.toml").read_text())
        assert (profile["hover_thrust"], profile["thrust_slope"]) == pytest.approx((0.49, 1.0), rel=0.12)
        wait_for(lambda: px4.mode == "hold")
        px4.command(RADIO["Land"])
        wait_for(lambda: not px4.armed)

        scenario = code_blocks(PAGE, "toml")[0]
        (tmp_path / "first.toml").write_text(scenario)
        run(tmp_path, check)
        with terminal(tmp_path, fly) as shown:
            hand_over(shown)
        summaries = [shown.summary()]
        assert float(re.search(r"hovers at a thrust of (\S+)", shown.text)[1]) == pytest.approx(
            0.49, abs=0.035
        )

        (tmp_path / "first.toml").write_text(scenario.replace("hold_s = 5", "hold_s = 20"))
        stood_at = px4.position
        summaries.append(run(tmp_path, f"{fly} --arm").summary())
        wait_for(lambda: not px4.armed)
        assert px4.position - stood_at == pytest.approx([3, 0, 0], abs=2)
    print(
        tree.name,
        profile,
        *((s["uncertified_steps"], s["steps"], s["tracking_error_mean_m"]) for s in summaries),
    )
    assert all(summary["landed"] for summary in summaries)
    assert summaries[1]["steps"] > 2000
    assert np.all([summary["uncertified_steps"] <= 0.01 * summary["steps"] for summary in summaries])
