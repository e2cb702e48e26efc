"""Time, present values and expense ratios."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from ratewright import RatewrightError
from ratewright.experience import (
    gross_rate,
    loss_ratio_from_combined,
    present_value,
    underwriting_ratios,
)
from ratewright.experience.timeline import add_months, as_time, to_date


def test_month_and_day_bases():
    assert as_time("2020-07-16", "date") - 2020 == approx(0.5 + 15 / 360)
    assert as_time("2020-06-30", "date", end_of_day=True) == 2020.5
    assert as_time("2020-07-01", "date", "day") - 2020 == approx(182 / 366)
    assert add_months(np.datetime64("2020-01-31"), 1) == np.datetime64("2020-02-29")


@given(st.dates(pd.Timestamp("1900-01-01").date(), pd.Timestamp("2100-01-01").date()))
def test_dates_survive_the_round_trip(date):
    assert to_date(as_time(date, "date", "day"), "day").date() == date
    assert to_date(as_time(date, "date")) == pd.Timestamp(date) + pd.Timedelta(days=date.day // 31)


def test_present_values():
    assert present_value([110, 121], 0.1) == approx(200)
    assert present_value([100, 110], 0.1, timing="start") == approx(200)
    assert present_value([110], 0.4641, periods_per_year=2, timing="middle") == approx(100)
    assert present_value([121], 0.1, times=[2]) == approx(100)
    with pytest.raises(RatewrightError, match="discount rate"):
        present_value([1], -1)
    with pytest.raises(RatewrightError, match="one time for each"):
        present_value([1, 2], 0.1, times=[1])


def test_underwriting_ratios_in_mahlers_guide():
    ratios = underwriting_ratios(
        written=85,
        earned=90,
        loss=58.5,
        adjustment_expense=0.07 * 58.5,
        commissions=8,
        other_acquisition=5,
        taxes=1,
        general=4,
    )
    assert ratios.tolist() == approx([0.65, 0.07, 0.20915, 0.25465, 0.90465], abs=5e-6)
    assert loss_ratio_from_combined(
        0.90465, underwriting_expense_ratio=0.20915, lae_ratio=0.07
    ) == approx(0.65)


def test_gross_rate():
    assert gross_rate(130, fixed_expense=20, variable_expense=0.2, profit=0.05) == approx(200)
    with pytest.raises(RatewrightError, match="nothing for losses"):
        gross_rate(100, variable_expense=0.7, profit=0.3)
    assert gross_rate([60, 70], fixed_expense=[20, 10], profit=0.2).tolist() == approx([100, 100])
    with pytest.raises(RatewrightError, match="same index"):
        gross_rate(pd.Series({"A": 60}), fixed_expense=pd.Series([20]))
