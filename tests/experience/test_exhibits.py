"""What the exhibits show, and that the diagrams' areas are the weights."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ratewright as rw
from ratewright import experience as ex

CHANGES = {
    "date": ["2008-05-01", "2008-09-01", "2009-10-01"],
    "change": [0.08, 0.05, -0.03],
    "applies": [None, "in_force", None],
}


def area(trace):
    x, y = np.array(trace.x) - 2000, np.array(trace.y)
    return abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


@pytest.mark.parametrize("chart", ["Parallelogram diagram", "Rectangle diagram"])
@pytest.mark.parametrize(("basis", "term"), [("calendar", 12), ("calendar", 24), ("policy", 6)])
def test_drawn_areas_are_the_weights(chart, basis, term):
    result = ex.parallelogram(CHANGES, [2008, 2009], term, basis)
    shapes = [trace for trace in rw.plot(result, chart).data if trace.hoveron == "fills"]
    assert [area(shape) for shape in shapes] == approx(result.weights["weight"].tolist(), abs=1e-5)


@pytest.mark.parametrize(("years", "step"), [([2009], 1), (range(1990, 2010), 2)])
def test_ticks_fall_on_whole_years(years, step):
    axis = rw.plot(ex.parallelogram(CHANGES, years), "Parallelogram diagram").layout.xaxis
    assert (axis.tick0, axis.dtick) == (0, step)
    assert axis.range[0] < years[0] < years[-1] + 1 < axis.range[1]


def test_a_report_holds_every_exhibit(tmp_path):
    book = ex.simulate_transactions(400, last_year=2022)
    ledger = ex.Ledger(book.policies, book.claims, valuation=book.valuation, amounts="full_term")
    summary, development = ledger.summary("accident"), ex.develop(ledger.triangle())
    regions = {
        "<b>Calendar</b>": ex.Region("calendar", 2021),
        "One day": ex.Region("policy", "2020-03-01", "2020-03-01", policy_age=1),
        "Empty": ex.Region("accident", 2030, as_of=2020),
    }
    patterns = pd.DataFrame({"quarter": range(1, 7), "old": 5, "new": range(1, 7)})
    results = [
        summary,
        ledger.summary(by="use"),
        development,
        ex.fit_trend(
            summary.table, value="average_premium", period="period", index="earned_premium"
        ),
        ex.indicate(summary, development=development, variable_expense=0.2, profit=0.05),
        ex.parallelogram(CHANGES, ["2009-01-01"], basis="in_force"),
        ex.parallelogram(CHANGES, [2009], basis="written"),
        ex.value_regions(ex.Transactions(ledger.movements()), regions),
        ex.law_change(patterns, old="old", new="new", year=2020, windows=[4], valuation_quarter=5),
    ]
    rw.report(results, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    titles = [
        "Link ratios",
        "Yearly change",
        "Projected loss ratio",
        "three dimensions",
        "all of it bias",
    ]
    assert [title for title in titles if title not in page] == []
    assert "<b>Calendar" not in page
