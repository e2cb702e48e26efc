from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from ratewright.formatting import format_table, format_value, heading, printable


@pytest.mark.parametrize(
    ("value", "style", "text"),
    [
        (1.23456, "factor", "1.235"),
        (1234567.891, "amount", "1,234,568"),
        (12.5, "amount", "12.50"),
        (678013, "count", "678,013"),
        (0.0421, "change", "+4.2%"),
        (-0.0421, "change", "-4.2%"),
        (-0.00001, "change", "0.0%"),
        (0.00001, "change", "0.0%"),
        (2.675, "amount", "2.68"),
        (-1234.5, "amount", "-1,235"),
        (1.0625, "factor", "1.063"),
        (0.0125, "change", "+1.3%"),
        (98765432109876.0, "amount", "98,765,432,109,876"),
        (0.00412345, "amount", "0.00412"),
        (1234.56, "rate", "1,234.56"),
        (980, "rate", "980.00"),
        (0.0794712, "rate", "0.07947"),
        (1.0375, "exact_factor", "1.0375"),
        (1 / 3, "exact_factor", "0.333"),
        (0.0225, "percent", "2.25%"),
        (0.00041234, "percent", "0.041%"),
        (0.0, "percent", "0.0%"),
        (0.0428, "fine_percent", "4.280%"),
        (Decimal("1234567.891"), "amount", "1,234,568"),
        (0.655, "percent", "65.5%"),
        (1e-9, "p_value", "<0.0001"),
        (2024, "plain", "2024"),
        (2024.0, "plain", "2024"),
        (12345678901234567, "plain", "12345678901234567"),
        (np.float32(0.1), "plain", "0.1"),
        (0.1 + 0.2, "number", "0.3000"),
        (3.2e21, "factor", "3.200e+21"),
        (-np.inf, "factor", "-inf"),
        (np.nan, "factor", ""),
        (pd.NA, "count", ""),
        (None, "number", ""),
        (True, "number", "True"),
        (pd.Timestamp("2024-01-31"), "number", "2024-01-31"),
        (pd.Timestamp("2024-01-31 12:30"), "number", "2024-01-31 12:30:00"),
        (("A", 0.5), "factor", "A, 0.500"),
    ],
)
def test_values_are_written_as_an_actuary_would(value, style, text):
    assert format_value(value, style) == text


def test_a_column_shares_its_decimals_but_a_small_slope_is_not_shown_as_zero():
    table = pd.DataFrame({"estimate": [1.5, -2.25, 3.0, 4.0, 0.000021, 1e-15]})
    expected = ["1.500", "-2.250", "3.000", "4.000", "2.1e-05", "0.000"]
    assert format_table(table, {})["estimate"].tolist() == expected


def test_nullable_and_repeated_columns():
    table = pd.DataFrame({"a": pd.array([1200, None], "Int64"), "b": ["x", None]})
    written = format_table(table.set_axis(["n", "n"], axis=1), {})
    assert written.to_numpy().tolist() == [["1,200", "x"], ["", ""]]


def test_years_and_codes_take_no_thousands_separator():
    labels = ["accident_year", "Model Year", "PolicyID", "zip", "class_code"]
    amounts = ["paid", "PAID", "miles_per_year", "years"]
    table = pd.DataFrame(2020, index=[0], columns=labels + amounts)
    table["territory"] = pd.Categorical([2020])
    assert format_table(table, {}).iloc[0].tolist() == ["2020"] * 5 + ["2,020"] * 4 + ["2020"]


def test_headings_change_only_names_in_our_own_style():
    names = ["std_error", "p_value", "aic", "loss_ratio", "VehAge", "<b>", "25-<35"]
    expected = ["Std. error", "p-value", "AIC", "Loss ratio", "VehAge", "<b>", "25-<35"]
    assert [heading(name) for name in names] == expected


def test_control_characters_are_spelt_out():
    assert printable("a\x1b[2J\r\u202eé\n") == "a\\x1b[2J\\r\\u202eé\n"


def test_a_small_figure_among_large_ones_keeps_its_digits():
    table = format_table(pd.DataFrame({"estimate": [1.48, 2250.3, 1800.0]}), {})
    assert table["estimate"].tolist() == ["1.48", "2,250.30", "1,800.00"]
