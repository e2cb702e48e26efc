import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ratewright as rw
from ratewright.reports import sheets, write_workbook
from ratewright.reports.blocks import Exhibit, Table
from tests.reports.samples import AWKWARD, awkward, level_chart, relativities, rich


def opened(results, tmp_path):
    return openpyxl.load_workbook(rw.report(results, tmp_path / "r.xlsx"))


def test_tables_hold_real_numbers_with_formats_and_charts_are_native(tmp_path):
    book = opened(rich(), tmp_path)
    sheet = book["Relativities"]
    expected = relativities(list("ABCDE"))
    assert [cell.value for cell in sheet[1]] == list(expected.columns)
    assert [cell.value for cell in sheet["B"][1:]] == pytest.approx(expected["relativity"], 1e-15)
    assert (sheet["B2"].number_format, sheet["F2"].number_format) == ("#,##0.000", "#,##0")
    assert sheet.freeze_panes == "B2"
    assert book["Postcodes"].max_row == 601
    assert book["Postcodes"]["A44"].value == "00042"
    assert sum(len(sheet._charts) for sheet in book) == 6
    summary = {row[0]: row[1] for row in book["Summary"].values}
    assert summary["Change"] == 0.042
    assert any(str(text).startswith("Warning: Territory 0042") for text in summary)
    linked = {cell.value for cell in book["Contents"]["A"] if cell.hyperlink}
    assert linked == set(book.sheetnames[1:])


def test_text_is_never_a_formula(tmp_path):
    more = ["{=1+1}", "<r><t>x</t></r>", "https://example.com", "_x0041_"]
    chart = level_chart("Contents!A1", relativities(["A"]), label="=A1")
    book = opened({"More": pd.DataFrame({"=a": more}), "B": awkward(), "C": chart}, tmp_path)
    assert [cell.value for cell in book["=Table"]["A"]] == ["=index", *AWKWARD]
    assert pd.read_excel(tmp_path / "r.xlsx", "More", engine="calamine")["=a"].tolist() == more
    with zipfile.ZipFile(tmp_path / "r.xlsx") as parts:
        xml = "".join(parts.read(name).decode() for name in parts.namelist())
    assert "<f>" not in xml
    references = re.findall("<c:f>(.*?)</c:f>", xml)
    assert references
    assert all(re.fullmatch(r"'[BC] charts'![$A-Z0-9:]+", text) for text in references)


def test_tables_of_one_title_are_named_for_what_tells_them_apart(tmp_path):
    lift = Exhibit("Lift", [Table("Lift", pd.DataFrame({"bin": [1]}))])
    models = [Exhibit(f"{name}: GLM", [lift]) for name in ("frequency", "severity")]
    plans = [Exhibit(f"Plan: {name}", [lift]) for name in ("current", "proposed")]
    whole = Exhibit("Study", [Exhibit("Diagnostics", models), Exhibit("Plans", plans)])
    assert opened(whole, tmp_path).sheetnames[1:] == [
        f"{name} Lift" for name in ("frequency", "severity", "current", "proposed")
    ]


def test_sheet_names_are_valid_and_unique(tmp_path):
    names = ["a/b:[c]?", "x" * 40, "X" * 41, "'quoted'", "", "History", "contents", "🚗" * 20]
    tables = [Table(name, pd.DataFrame({"a": [1]})) for name in names]
    assert opened(Exhibit("Names", tables), tmp_path).sheetnames == [
        "Contents",
        "a b c",
        "x" * 31,
        "X" * 27 + " (2)",
        "quoted",
        "Sheet",
        "History (2)",
        "contents (2)",
        "🚗" * 15,
    ]


def test_values_that_excel_has_no_number_for(tmp_path):
    day = datetime.datetime(2024, 1, 31)
    values = [np.nan, np.inf, -np.inf, pd.NA, True, 12345678901234567, pd.Timestamp(day, tz="UTC")]
    sheet = opened(pd.DataFrame({"a": pd.Series(values, dtype=object)}), tmp_path)["Table"]
    expected = [None, "inf", "-inf", None, True, "12345678901234567", day]
    assert [cell.value for cell in sheet["A"][1:]] == expected


def test_rows_beyond_the_limit_go_on_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 4)
    book = opened(pd.DataFrame({"a": range(7)}), tmp_path)
    columns = [[cell.value for cell in sheet["A"]] for sheet in book.worksheets[1:]]
    assert columns == [["a", 0, 1, 2], ["a", 3, 4, 5], ["a", 6]]


def test_text_beyond_the_limit_is_cut_with_a_warning(tmp_path):
    with pytest.warns(rw.RatewrightWarning, match="40,000 characters"):
        text = opened(pd.DataFrame({"a": ["x" * 40_000]}), tmp_path)["Table"]["A2"].value
    assert (len(text), text[-5:]) == (32_767, "[cut]")


def test_a_workbook_needs_its_suffix(tmp_path):
    with pytest.raises(rw.RatewrightError, match=r"ends in \.xlsx"):
        write_workbook(rich(), tmp_path / "r.xls")
