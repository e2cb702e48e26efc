import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ratewright as rw
from ratewright import RatewrightError
from ratewright.data import parse_numbers
from ratewright.data.columns import as_events, as_frame, find_column, level_column, number_column
from ratewright.data.dates import as_date, date_column

NEW_YEARS_EVE = pd.Timestamp("2024-12-31")


@pytest.mark.parametrize(
    "value",
    [
        *("2024-12-31", "2024/12/31", "12/31/2024", "31.12.2024", "31-12-2024", " 31DEC2024 "),
        *("31-Dec-2024", "31st December 2024", "Dec. 31, 2024", "20241231", "45657"),
        *("2024-12-31T00:00:00+05:00", "12/31/2024 12:00:00 AM", 20241231, 20241231.0, 45657),
        datetime.date(2024, 12, 31),
        np.datetime64("2024-12-31"),
        pd.Timestamp("2024-12-31", tz="Asia/Tokyo"),
    ],
)
def test_every_form_of_a_date(value):
    dates = date_column(pd.DataFrame({"Loss Date": [value]}, index=["a"]), "loss date")
    assert dates.to_dict() == {"a": NEW_YEARS_EVE}
    assert dates.dtype == "datetime64[us]"
    assert as_date(value, "as_of") == NEW_YEARS_EVE


def test_arrow_dates_and_times_of_day():
    arrow = pd.Series([NEW_YEARS_EVE.date()], dtype=pd.ArrowDtype(pa.date32()))
    assert date_column(arrow.to_frame("d"), "d").tolist() == [NEW_YEARS_EVE]
    times = pd.DataFrame({"d": ["12/31/2024 6:00 PM", "31DEC2024:18:00:00", 45657.75]})
    assert set(date_column(times, "d")) == {pd.Timestamp("2024-12-31 18:00")}


def test_one_date_settles_the_order_of_its_column():
    data = pd.DataFrame({"eu": ["01/02/2024", "13/02/2024"], "us": ["01/02/2024", "02/13/2024"]})
    assert date_column(data, "eu")[0] == pd.Timestamp("2024-02-01")
    assert date_column(data, "us")[0] == pd.Timestamp("2024-01-02")
    with pytest.raises(RatewrightError, match=r"'13/02/2024'.*1 row \(1\)"):
        date_column(data, "eu", day_first=False)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/2024", "03/04/2024"], "day_first=True"),
        (["13/02/2024", "02/13/2024"], "mixes day-first"),
        (["2024-02-29", "2023-02-29"], r"'2023-02-29'.*1 row \(1\)"),
        (["2024-01-01 25:00"], "calendar lacks"),
        ([20241301], "calendar lacks"),
        ([2023, 2024], "cannot be read as a date"),
        (["2024-01-01", "soon"], r"'soon'.*1 row \(1\)"),
        (["2024-01-01", " ", None], r"blank in 2 rows \(1, 2\)"),
    ],
)
def test_bad_dates_are_refused(values, message):
    with pytest.raises(RatewrightError, match=message):
        date_column(pd.DataFrame({"d": values}), "d")


def test_blank_dates_can_be_allowed():
    dates = date_column(pd.DataFrame({"d": ["2024-12-31", "", None]}), "d", blanks=True)
    assert dates.isna().tolist() == [False, True, True]


@pytest.mark.parametrize("value", ["01/02/2024", 2024, None, "", ["2024-01-01"]])
def test_an_unclear_date_option_is_refused(value):
    with pytest.raises(RatewrightError, match="as_of="):
        as_date(value, "as_of")


@pytest.mark.parametrize(
    ("column", "event"),
    [
        (pd.Series(["Yes", "no ", None]), "Yes"),
        (pd.Series(["Y", "N", ""], dtype="category"), "Y"),
        (pd.Series(["TRUE", "FALSE", None]), "TRUE"),
        (pd.Series([True, False, None], dtype="boolean"), "True"),
        (pd.Series([True, False, None]), "True"),
        (pd.Series([1, 0, None]), None),
        (pd.Series(["1", "0", None]), None),
    ],
)
def test_events(column, event):
    values, label = as_events(column, "attorney")
    np.testing.assert_array_equal(values, [1, 0, np.nan])
    assert label == event


@pytest.mark.parametrize("values", [["Yes", "Maybe"], ["F", "M"]])
def test_an_event_is_never_guessed(values):
    with pytest.raises(RatewrightError, match=rf"'{values[1]}' in 1 row \(1\)"):
        as_events(pd.Series(values), "x")


def test_parse_numbers():
    mixed = pd.Series(["1.234,5", 1.234, "7 %", None, "(2)"], index=list("abcde"), name="x")
    expected = pd.Series([1234.5, 1.234, 0.07, np.nan, -2], index=mixed.index, name="x")
    pd.testing.assert_series_equal(parse_numbers(mixed), expected, check_exact=True)
    assert parse_numbers(pd.Series(["1.250"]), decimal=".").tolist() == [1.25]
    assert parse_numbers(pd.Series(["1", "x"]), errors="coerce").isna().tolist() == [False, True]
    assert parse_numbers(pd.Series([None], dtype=object)).isna().all()
    with pytest.raises(RatewrightError, match=r"'rate'.*'x' in 1 row \(1\)"):
        parse_numbers(pd.Series(["1", "x"]), "rate")


def test_headers_match_without_case_spaces_or_accents_where_unique():
    data = pd.DataFrame({" Année  Police": [1], "paid": [2], "PAID": [3]})
    assert find_column(data, "annee police").tolist() == [1]
    assert find_column(data, "PAID").tolist() == [3]
    with pytest.raises(RatewrightError, match="ambiguous"):
        find_column(data, "Paid")


def test_a_level_is_the_same_as_integer_float_or_text():
    data = pd.DataFrame({"class": [1, 1.0, "1", " 1", "01"]})
    assert level_column(data, "class").tolist() == ["1", "1", "1", "1", "01"]


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_polars_and_arrow_tables_are_taken(make):
    assert number_column(as_frame(make({"x": [1, 2]})), "x").tolist() == [1, 2]


@pytest.mark.parametrize("text", ["2024-02-29", "9999-12-31", "2024-12-31T23:59:58"])
def test_an_iso_option_reads_as_the_same_text_in_a_column_does(text):
    expected = date_column(pd.DataFrame({"day": [text]}), "day").iloc[0]
    assert as_date(text, "as_of") == as_date(expected, "as_of") == expected


@pytest.mark.parametrize("text", ["2023-02-29", "0024-12-31", "2024-W01-1", "2024-12-31T24:00:00"])
def test_iso_text_that_a_column_refuses_is_refused_as_an_option(text):
    with pytest.raises(ValueError, match="is not a date"):
        as_date(text, "as_of")


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_a_single_precision_number_on_an_edge_is_in_the_band_that_starts_there(dtype):
    typed = [0.0, 0.7, 0.9, -1.3, 1e-5, 123456.0, 1e30]
    frame = pd.DataFrame({"x": pd.array(typed, dtype=dtype)})
    assert number_column(frame, "x")[:-1].tolist() == typed[:-1]
    assert number_column(frame, "x")[-1] == pytest.approx(1e30)
    book = frame[:3].assign(claims=[1, 2, 4])
    for term in ("band(x, [0.7, 0.9])", "I(x >= 0.7) + I(x >= 0.9)"):
        fit = rw.GLM(f"claims ~ {term}").fit(book)
        assert fit.predict(book.assign(x=[0.1, 0.8, 1])).tolist() == pytest.approx([1, 2, 4])
    plan = rw.Plan(1, {"x": {"<0.7": 1, "0.7-<0.9": 2, "0.9+": 4}})
    assert plan.rate(book).tolist() == [1, 2, 4]


def test_a_database_s_decimals_are_the_levels_that_they_equal():
    frame = pd.DataFrame({"deductible": [Decimal("500.00"), Decimal("0.50"), 500]})
    assert level_column(frame, "deductible").tolist() == ["500", "0.5", "500"]
    assert rw.Plan(1, {"deductible": {500: 2, 0.5: 3}}).rate(frame).tolist() == [2, 3, 2]


def test_values_in_place_of_a_column_s_name_are_refused():
    frame = pd.DataFrame({"paid": [1, 2]})
    with pytest.raises(RatewrightError, match=r"by its name.*not as a Series"):
        number_column(frame, frame["paid"])
