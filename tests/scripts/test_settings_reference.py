from pathlib import Path

from scripts.settings_reference import lines


def test_the_page_is_up_to_date():
    page = Path(__file__).parents[2] / "docs/settings.md"
    assert page.read_text(encoding="utf-8") == "\n".join(lines()) + "\n"
