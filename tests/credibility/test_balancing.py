import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from ratewright import RatewrightError, RatewrightWarning
from ratewright.credibility import balance, balancing_factor, swing_limits
from ratewright.credibility.balancing import UnreachableTargetError

CLASSES = pd.DataFrame(
    {
        "code": list("ABCD"),
        "payroll": [400e6, 50e6, 8e6, 120e6],
        "current": [3.0, 5, 8, 1],
        "formula": [2.925, 7.256893, 6.107116, 1.025609],
    }
)
COLUMNS = {"rate": "formula", "exposure": "payroll", "current": "current"}
LIMITS = {"swing_down": 0.11, "swing_up": 0.19}
books = st.lists(st.tuples(*[st.floats(0.1, 50)] * 3), min_size=1, max_size=12).map(
    lambda rows: pd.DataFrame(rows, columns=["payroll", "current", "formula"])
)


def test_c1_four_classes():
    result = balance(CLASSES, **COLUMNS, target=0.04, **LIMITS, classes="code")
    assert result.groups.loc["All", "factor"] == approx(1.040080, abs=1e-6)
    assert result.table["balanced"].tolist() == approx([3.042235, 5.95, 7.12, 1.066716], abs=1e-6)
    assert result.table["limit"].to_dict() == {"A": "", "B": "ceiling", "C": "floor", "D": ""}
    rounded = balance(CLASSES, **COLUMNS, target=0.04, **LIMITS, decimals=2)
    assert rounded.achieved == approx(0.0397, abs=5e-5)
    unlimited = balance(CLASSES, **COLUMNS, target=0.04)
    assert unlimited.groups.loc["All", "factor"] == approx(0.996824, abs=1e-6)


@given(books, st.floats(-0.11, 0.19), st.floats(0.01, 100))
def test_target_and_limits_are_met_together(book, target, scale):
    table = balance(book, **COLUMNS, target=target, **LIMITS).table
    assert book.payroll @ table.balanced == approx((1 + target) * (book.payroll @ book.current))
    assert table.change.between(-0.11 - 1e-12, 0.19 + 1e-12).all()
    free = (table.balanced / table.indicated)[table.limit == ""].to_numpy()
    assert free == approx(free[:1].repeat(len(free)))
    scaled = balance(book.assign(formula=book.formula * scale), **COLUMNS, target=target, **LIMITS)
    assert scaled.table.balanced.tolist() == approx(table.balanced.tolist())


@given(books, st.floats(-0.5, 1))
def test_without_limits_the_factor_is_a_ratio(book, target):
    factor = balance(book, **COLUMNS, target=target).groups.factor.iloc[0]
    assert factor == approx(
        (1 + target) * (book.payroll @ book.current) / (book.payroll @ book.formula)
    )


def test_groups_take_settings_from_mappings_or_columns():
    book = CLASSES.assign(group=[1, 1, 2, 2], up=[0.1, 0.1, np.nan, np.nan])
    result = balance(book, **COLUMNS, by="group", target={1: 0.05, "2": -0.02}, swing_up="up")
    assert result.groups.achieved.to_dict() == approx({1: 0.05, 2: -0.02})
    assert result.groups.at_ceiling.tolist() == [1, 0]


def test_a_new_class_takes_the_factor_and_no_limit():
    book = pd.DataFrame({"payroll": [1, 9], "current": [2, None], "formula": [4, 30]})
    assert balance(book, **COLUMNS, **LIMITS).table.balanced.tolist() == approx([2, 15])


def test_balancing_to_losses():
    book = pd.DataFrame({"payroll": [100, 300], "formula": [1, 2], "loss": [14, 0]})
    result = balance(book, rate="formula", exposure="payroll", loss="loss", per=100)
    assert result.table.balanced.tolist() == approx([2, 4])


def test_array_level_edges():
    assert balancing_factor([0, 1], [1, 1], 5, floor=[2, np.nan]) == approx(3)
    assert balancing_factor([1, 1], 1, 12, ceiling=[2, np.inf]) == approx(10)
    assert balancing_factor([1, 2], [0, 0], 0) == 1
    with pytest.raises(UnreachableTargetError, match=r"2\.00 to 6\.00") as caught:
        balancing_factor([1, 2], [1, 1], 7, floor=1, ceiling=3)
    assert caught.value.highest == 6


def test_traditional_band():
    assert swing_limits(0.1, benefit_change=0.02) == approx((0.18, 0.32))


def test_a_band_wholly_above_zero_forces_a_rise_where_the_target_allows_it():
    down, up = swing_limits(0.2, benefit_change=0.2)
    assert (down, up) == approx((-0.05, 0.55))
    rates = pd.DataFrame({"formula": [0.5, 2.0], "current": 1.0, "payroll": 1.0})
    columns = {"rate": "formula", "exposure": "payroll", "current": "current"}
    with pytest.warns(RatewrightWarning, match="must rise"):
        result = balance(rates, **columns, target=0.2, swing_down=down, swing_up=up)
    assert result.table["balanced"].tolist() == approx([1.05, 2.4 - 1.05])
    with pytest.raises(RatewrightError, match="to allow a fall"):
        balance(rates, **columns, target=0.04, swing_down=down, swing_up=up)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 0.25, **LIMITS}, r"allow -11.00% to \+19.00%"),
        ({"swing_down": 0.1, "swing_up": -0.2}, "swing_up is below the largest fall"),
        ({"swing_down": -0.15}, "not -0.15. Write 0.2 to allow a fall of 20%"),
        ({"swing_down": 15}, "positive fraction up to 1"),
        ({"target": {"A": 0}, "by": "code"}, "no value for 'B'"),
        ({"target": "formula"}, "differs within group"),
        ({"target": 0, "loss": "payroll"}, "not both"),
        ({"current": None}, "need current="),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(RatewrightError, match=message):
        balance(CLASSES, **(COLUMNS | options))
