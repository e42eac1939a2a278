import safe_ogd
from safe_ogd.report.campaign import write_campaign_report

CAMPAIGN = """
controllers = ["safe-ogd", "geometric"]
[scenario]
world = "open"
goal = [3, 0, 1]
sensor = { source = "none" }
map = { unseen = "free" }
[matrix]
gust = [{ acceleration = [2, 0, 0], t = [0.5, 1.5] }, { acceleration = [0, 0, -12], t = [0.5, 2.5] }]
"""


def test_the_page_gives_the_verdict_the_rates_by_gust_and_the_worst_flight(tmp_path, browse):
    (tmp_path / "small.toml").write_text(CAMPAIGN)
    result = safe_ogd.stress(tmp_path / "small.toml", out=tmp_path / "out", jobs=1)
    verdict, curves, commands = browse(
        write_campaign_report(result.folder),
        """const all = (selector) => [...document.querySelectorAll(selector)];
        return [document.querySelector("h1").textContent,
            all(".js-plotly-plot").map((plot) => plot.data.map((curve) => [curve.name, curve.x, curve.y])),
            all("td code").map((cell) => cell.textContent)];""",
    )
    assert verdict.startswith("small: failed")
    assert curves == [[[name, [2, 12], [1, 0]] for name in ("safe-ogd", "geometric")]] * 2
    assert commands[0].startswith("safe-ogd fly ") and commands[0].endswith("--sim direct")
