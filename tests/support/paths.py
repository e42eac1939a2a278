from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
RELEASE_0_1 = ROOT / "tests/promises/release_0_1"
CASES = ROOT / "tests/flights/cases"
RECORDINGS = ROOT / "tests/recordings"
SHARED = ROOT.parent / "shared"
_HARDWARE = SHARED / "inputs/hardware"


def hardware(name):
    """A recording of other people's hardware, which is not part of this project."""
    if not (_HARDWARE / name).exists():
        pytest.skip(f"needs the recording {name}, which lies outside this checkout")
    return _HARDWARE / name
