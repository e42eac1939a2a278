import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
RELEASE_0_1 = ROOT / "tests/promises/release_0_1"
RELEASE_0_4 = ROOT / "tests/promises/release_0_4"
CASES = ROOT / "tests/flights/cases"
RECORDINGS = ROOT / "tests/recordings"
INPUTS = Path(os.environ.get("SAFE_OGD_INPUTS") or ROOT.parent / "shared/inputs").expanduser().resolve()
"""Other people's files, which are not part of this project. docs/inputs.md lists them."""


def other_peoples(name):
    """That file or folder of the inputs. The test skips without it."""
    if not (INPUTS / name).exists():
        pytest.skip(f"needs {INPUTS / name}: set SAFE_OGD_INPUTS to the folder that docs/inputs.md describes")
    return INPUTS / name


def hardware(name):
    """A recording of other people's hardware."""
    return other_peoples(f"hardware/{name}")
