from scripts.settings_reference import lines
from tests.support.paths import DOCS


def test_the_page_is_up_to_date():
    page = DOCS / "settings.md"
    assert page.read_text(encoding="utf-8") == "\n".join(lines()) + "\n"
