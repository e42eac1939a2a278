from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
RELEASE_0_1 = ROOT / "tests/promises/release_0_1"
RECORDINGS = ROOT / "tests/recordings"
