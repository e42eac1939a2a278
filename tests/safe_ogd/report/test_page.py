import numpy as np
import pytest

from offboard.errors import InputError
from safe_ogd.report.page import Code, Page
from tests.support.yard import NAME


def test_names_stay_text_in_every_part_of_a_page(tmp_path, browse):
    page = Page(NAME)
    page.verdict("bad", NAME, NAME)
    for add in (page.warning, page.heading, page.paragraph):
        add(NAME)
    page.facts([(NAME, NAME)])
    page.table([NAME, NAME], [[NAME, Code(NAME)]])
    page.listing(NAME, NAME)
    trace = {"type": "bar", "name": NAME, "x": [NAME, "gap"], "y": np.array([1.5, np.nan])}
    page.plot(NAME, [trace], {"showlegend": True, "yaxis": {"title": {"text": NAME}}})
    texts, bold, values = browse(
        page.write(tmp_path / "page.html"),
        """const parts = "title, h1, h2, p, dt, dd, th, td, summary, pre, figcaption, .legendtext, .ytitle";
        const shown = [...document.querySelectorAll(parts), document.querySelector(".xtick")];
        return [shown.map((e) => e.textContent),
            document.querySelectorAll("b").length, document.querySelector(".js-plotly-plot").data[0].y];""",
    )
    assert texts == [NAME] * 18
    assert (bold, values) == (0, [1.5, None])


def test_a_page_that_cannot_be_written_gets_one_line(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        Page("title").write(tmp_path / "gone" / "page.html")
