import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import ratewright as rw
from ratewright.reports.blocks import Chart, Exhibit, Figures, Table, Trace
from tests.browser import browsing, look_at, open_page
from tests.reports.samples import AWKWARD, awkward, level_chart, relativities, rich


def test_every_kind_of_block_is_drawn_unclipped_with_text_as_typed(tmp_path):
    path = rw.report([*rich().blocks, awkward()], tmp_path / "r.html", title="<i>Review</i>")
    with browsing(path) as page:
        seen = look_at(page)
        assert page.title() == "<i>Review</i>"
        links = page.locator("nav a").evaluate_all("links => links.map(link => link.hash)")
        assert [page.locator(link).count() for link in links] == [1] * 6
        table = page.locator("table").last
        assert table.locator("th").all_inner_texts() == ["=index", *AWKWARD]
        assert table.locator("td:first-child").all_inner_texts() == AWKWARD
        chart = page.locator(".chart[aria-label^='=SUM']")
        for at, level in enumerate(AWKWARD):
            chart.evaluate("(chart, xval) => Plotly.Fx.hover(chart, {xval}, ['xy', 'xy2'])", at)
            page.wait_for_timeout(80)
            hover = chart.locator(".hoverlayer").text_content()
            assert level in hover
            assert "<b>%{y}$x$" in hover
    charts = {chart["title"]: chart for chart in seen.charts}
    assert len(charts) == 10
    assert [chart["clipped"] for chart in seen.charts] == [[]] * 10
    assert {*AWKWARD, "<b>%{y}$x$", "=SUM(A1) <i>"} <= set(charts["=SUM(A1) <i>"]["labels"])
    assert set(AWKWARD) <= set(charts["Grid </script>"]["labels"])
    assert "<b>$x$&amp;" in charts["Drawn"]["labels"]
    assert charts["Territory"]["labels"][:5] == ["1", "0042", "2024-01", "10", "2"]
    assert "Warning " + " ".join(AWKWARD) in seen.text


def test_a_long_page_has_every_chart_by_the_time_it_prints(tmp_path):
    data = pd.DataFrame({"x": [1, 2], "y": [1, 3]})
    charts = [Chart(f"Chart {n}", data, "x", [Trace("y")]) for n in range(20)]
    # With its timers stopped, the page draws only the charts near the screen.
    stop = "window.setTimeout = () => 0"
    with browsing(rw.report(charts, tmp_path / "r.html"), wait=False, first_run=stop) as page:
        drawn = page.evaluate(
            "() => { const count = () => document.querySelectorAll('.chart .js-line').length;"
            "const before = count(); dispatchEvent(new Event('beforeprint'));"
            "return [before, count()] }"
        )
        assert drawn[0] < drawn[1] == 20
        assert page.locator("canvas").count() == 0


def test_the_policy_stops_a_script_that_is_not_ours_and_the_check_notices(tmp_path):
    path = rw.report(pd.DataFrame({"a": [1]}), tmp_path / "r.html")
    path.write_text(path.read_text().replace("<main>", "<main><script>1</script>"))
    with pytest.raises(AssertionError, match="Content Security Policy"):
        open_page(path)


def test_a_long_table_is_bounded_and_says_where_the_rest_is(tmp_path):
    table = pd.DataFrame({"loss": np.arange(50_000)})
    page = rw.report(table, tmp_path / "r.html", workbook="tables.xlsx").read_text()
    assert "The first 500 of 50,000 rows are shown. The whole table is in tables.xlsx." in page
    assert len(page) < 40_000
    assert "<td>599</td>" in rw.report(table[:600], tmp_path / "r.html", most_rows=None).read_text()


def test_an_arrow_table_and_a_yes_or_no_figure(tmp_path):
    results = [pa.table({"year": [2024], "paid": [1234.5]}), Figures({"converged": True})]
    page = rw.report(results, tmp_path / "r.html").read_text()
    assert "<td>2024</td><td>1,235</td>" in page
    assert "<dd>Yes</dd>" in page


def test_plotly_is_inlined_once(tmp_path):
    chart = level_chart("Class", relativities(["A", "B"]))
    one = rw.report(chart, tmp_path / "one.html").stat().st_size
    assert rw.report([chart] * 20, tmp_path / "many.html").stat().st_size < one + 100_000


def test_nothing_is_left_as_an_empty_panel(tmp_path):
    data = pd.DataFrame({"x": [1], "y": [np.nan]})
    blocks = [Chart("Lift", data, "x", [Trace("y")]), Table("Excluded", data[:0]), Exhibit("Z", [])]
    page = rw.report(Exhibit("Review", blocks), tmp_path / "r.html").read_text()
    assert "Lift: there are no values to draw." in page
    assert "Excluded: none." in page
    assert "<figure" not in page
    assert "<section" not in page


@pytest.mark.parametrize(
    ("results", "name", "message"),
    [
        ([], "r.html", "nothing to show"),
        ("x", "r.html", "cannot be shown"),
        (rich(), "r.pdf", "PDF"),
    ],
)
def test_mistakes_are_explained_and_write_nothing(tmp_path, results, name, message):
    with pytest.raises(rw.RatewrightError, match=message):
        rw.report(results, tmp_path / name)
    assert not list(tmp_path.iterdir())
