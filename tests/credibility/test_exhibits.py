import numpy as np
import pandas as pd
import pytest

import ratewright as rw
from ratewright import credibility
from ratewright.credibility import complements, merit, years
from ratewright.reports.blocks import Chart, Exhibit, Table, exhibit

RNG = np.random.default_rng(0)
BOOK = pd.MultiIndex.from_product(
    [range(12), list("ABCD"), range(2020, 2024)], names=["code", "state", "year"]
).to_frame(index=False)
BOOK["exposure"] = RNG.lognormal(4, 1, 48).repeat(4)
BOOK["rate"] = (1 + BOOK.code) * 0.05
BOOK["loss"] = RNG.poisson(
    BOOK.exposure
    * BOOK.rate
    * RNG.gamma(9, 1 / 9, 48).repeat(4)
    * (1 + BOOK.code / 9) ** (BOOK.year - 2022)
)
BOOK["ratio"] = BOOK.loss / BOOK.exposure
YEARS = BOOK.groupby(["state", "year"], as_index=False)[["loss", "exposure"]].sum()
DOCTORS = pd.DataFrame({"x": range(6), "n": [91, 36, 17, 6, 2, 1], "y": [13, 8, 6, 1, 0, 1]})
CELLS = {"loss": "loss", "exposure": "exposure", "classes": "code", "states": "state"}
RATIOS = {"value": "ratio", "weight": "exposure"}
LIMITS = {"present": "rate", "target": 0.03, "swing_down": 0.2, "swing_up": 0.2}

# By a title that the exhibit must hold.
RESULTS = {
    "Class worksheet": lambda: credibility.blend(BOOK, **CELLS, periods="year"),
    "Rates held at a limit": lambda: credibility.blend(BOOK, **CELLS, periods="year", **LIMITS),
    "Rates, all parts together": lambda: credibility.blend(
        BOOK, **(CELLS | {"loss": ["loss", "ratio"]}), standards=500, balance=True
    ),
    "Credibility against size": lambda: credibility.buhlmann_straub(BOOK, **RATIOS, by="code"),
    "Variances": lambda: credibility.hierarchical(BOOK, **RATIOS, by=["code", "state"]),
    "Lines": lambda: credibility.hachemeister(BOOK, **RATIOS, by="code", period="year"),
    "State factors": lambda: complements.harwayne(BOOK, **CELLS, subject="A"),
    "Level and forecast": lambda: years.drifting_level(YEARS[:4], value="loss", period="year", k=4),
    "Segments": lambda: years.drifting_level(
        YEARS.query("year > 2021"), value="loss", period="year", k=4, by="state", other_k=[1]
    ),
    "Years": lambda: years.retention_weights(YEARS[:4], period="year", retention=0.8),
    "Indication": lambda: years.retention_indication(
        YEARS[:4],
        period="year",
        premium="exposure",
        loss="loss",
        retention=0.8,
        k=9000,
        expected_loss_ratio=0.6,
        industry_loss_ratio=0.55,
        countrywide_factor=1.1,
    ),
    "Insureds by prior claims": lambda: merit.estimate(
        DOCTORS, prior="x", subsequent="y", insureds="n"
    ),
    "Estimates that cannot be made": lambda: merit.estimate(BOOK, prior="loss", by="state"),
    "Discount": lambda: merit.discount_schedule(0.5, frequency={"a": 0.1, "b": 0.2}, years=5),
    "Models": lambda: merit.curves({"Basic": 0.5, "Root": merit.SquareRootRule(100)}),
    "Increase in manual rates": merit.off_balance_grid,
    "Modifications": lambda: merit.modifications(
        BOOK, 0.5, by="code", actual="loss", exposure="exposure", frequency=0.3
    ),
}


def leaves(block):
    if isinstance(block, Exhibit):
        return [leaf for inner in block.blocks for leaf in leaves(inner)]
    return [block] if isinstance(block, Table | Chart) else []


@pytest.mark.parametrize("title", RESULTS)
def test_each_result_reaches_the_page_and_the_workbook(title, tmp_path):
    result = RESULTS[title]()
    rw.report(result, tmp_path / "page.html")
    rw.export(result, tmp_path / "book.xlsx")
    assert title in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert result.title in repr(result)
    for block in leaves(exhibit(result)):
        assert len(block.data)
        if isinstance(block, Chart):
            assert {block.x, *(trace.column for trace in block.traces)} <= set(block.data)
        else:  # A label and a column of one name could not be told apart in a file.
            assert not set(block.data.index.names) & set(block.data)
