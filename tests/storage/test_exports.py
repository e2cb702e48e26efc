"""Every format gives the premiums that the plan gives, in the program that will use it."""

import shutil
import sqlite3
import subprocess
import warnings
from contextlib import closing

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest

import ratewright as rw
from ratewright.plans import Plan, RatingTable
from ratewright.plans.steps import Credits, Load, Maximum, Minimum, Multiply, Round
from tests.plans import manuals

AWKWARD = ["O'Brien", "=1+1", "0042", "42", "NA", "a*", "A*", '"x"', "-", "é\nü", "*/ --", "'=2"]


def awkward_text():
    column = 'Agent\'s "name"'
    table = RatingTable(column, {level: at + 1 for at, level in enumerate(AWKWARD)}, name="=a/b*/")
    plan = Plan(10, [table, RatingTable("base", {"x": 2})], name="A\n*/ plan'", notes=["=note"])
    return plan, pd.DataFrame({column: [*AWKWARD, "ab", None, "042"], "base": "x"})


def every_kind_of_table():
    other = "(all other)"
    by_zone = {(zone, x): x / 10 + at for at, zone in enumerate("AB") for x in (10, 20, 40)}
    by_age = {("<30", "A"): 1.1, ("<30", "B"): None, ("30+", "A"): 1, ("30+", "B"): 0.7}
    tables = [
        RatingTable("age", {"18-24": 1.5, "25-<65": 1, "65-90": 1.2, "Missing": 1.7}),
        RatingTable("group", {"<25": 1.3, "25+": 0.9, "Unknown": 2}),
        RatingTable(["size", "zone"], by_age),
        RatingTable(
            ["zone", "make"], {("A", "Ford"): 1.2, ("B", "Kia"): 0.8, (other, other): 1.05}
        ),
        RatingTable("make", {"Ford": 1, other: 1.4}),
        RatingTable(["zone", "x"], by_zone, kind=["levels", "linear, clamp"]),
        RatingTable("x", {10: 1, 20: 1.1, 30: 1.5}, kind="log-log, extend"),
        RatingTable("y", {-1: 1, 0.5: 2, 3: 1.5, "Missing": 3}, kind="log-linear"),
        RatingTable("limit", {100: 1, 250.5: 1.1}),
    ]
    draws = np.random.default_rng(0)
    choices = {
        "age": [18, 24, 24.5, 25, 64.9, 65, 90, np.nan] * 3 + [17, 90.5],
        "group": ["<25", "25+", "Unknown", "24", "25"],
        "size": [30, 31, 45, 29],
        "zone": list("AAAAAABBBBBBC"),
        "make": ["Ford", "Kia", "Audi"] * 4 + [None],
        "x": [5, 10, 17.5, 20, 33, 40, 55] * 2 + [0],
        "y": [-1, 0, 0.5, 2, 3, np.nan] * 3 + [3.1],
        "limit": [100.0, 250.5],
    }
    risks = {
        name: pd.Series(values).sample(90, replace=True, random_state=draws).to_numpy()
        for name, values in choices.items()
    }
    steps = [
        Load(variable_expense=0.2, profit=0.05, fixed_expense=12),
        Minimum(400),
        Maximum("I(size * 200)"),
    ]
    return Plan(123.456789, tables, steps), pd.DataFrame(risks)


def expressions():
    tables = [
        RatingTable("minimum(a, 3)", {1: 1, 2: 1.1, 3: 1.2}),
        RatingTable("log(a / b)", {"<0": 0.9, "0+": 1.3}),
        RatingTable("I(a > 2 and c != 'x' or b in [3, 5])", {True: 1.5, False: 1}),
        RatingTable(
            "where(a % 2 == 0, 'even', fill_blank(c, 'none'))",
            {"even": 2, "x": 3, "none": 4, "X": 5},
        ),
        RatingTable("is_blank(c)", {True: 1.01, False: 1}),
    ]
    steps = [
        Multiply("exp(-a ** 2 / 50 + sqrt(b) - log1p(abs(a - b)))"),
        Multiply("clip(a // 2, 1, None)"),
        Credits("where(not 1 < b <= 3, 0.1, 0)"),
        Round(2),
    ]
    grid = pd.MultiIndex.from_product(
        [[1, 2, 3, 7, np.nan], [2, 3], ["x", "X", None]], names=list("abc")
    )
    return Plan(100, tables, steps), grid.to_frame(index=False)


def unrateable_units():
    plan, classes = manuals.workers_compensation()
    return plan, classes.replace({"class": {"5403": "9999"}}).assign(safety=[0.02, 0, 0, 0, 0])[1:]


def a_level_spelt_missing():
    other = "(all other)"
    cells = {("A", "Missing"): 2, ("A", other): 3, ("B", "Kia"): 5, (other, other): 7}
    tables = [
        RatingTable(
            "own", {"Missing": 1.1, "(Missing)": 1.2, other: 1.3}, kind="levels, no blanks"
        ),
        RatingTable("joined", {"Missing": 1.4, "x": 1.5, other: 1.6}),
        RatingTable(["zone", "make"], cells, kind="levels, no blanks"),
    ]
    risks = {
        "own": ["Missing", None, "(Missing)", "y", "y", "y", "y", "y"],
        "joined": ["x", "x", None, "Missing", "y", "x", "x", "x"],
        "zone": list("AAABBAAA"),
        "make": ["Missing", "Kia", "Kia", "Kia", "Missing", None, "Audi", "Kia"],
    }
    return Plan(100, tables), pd.DataFrame(risks)


CASES = [
    manuals.every_part,
    a_level_spelt_missing,
    manuals.homeowners,
    manuals.nurses,
    manuals.workers_compensation,
    awkward_text,
    every_kind_of_table,
    expressions,
    unrateable_units,
]


def rates_or_blanks(plan, risks):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rw.RatewrightWarning)
        rates = plan.rate(risks, unseen="blank").to_numpy()
    assert np.isfinite(rates).any()
    return rates


def in_sqlite(query, policies):
    connection = sqlite3.connect(":memory:")
    policies.to_sql("policies", connection, index=False)
    rated = pd.read_sql(query, connection)
    connection.close()
    return rated


def in_duckdb(query, policies):
    with duckdb.connect() as connection:
        connection.register("policies", policies)
        return connection.execute(query).df()


def run_sql(run, plan, risks, folder):
    query = rw.export(plan, folder / "plan.sql").read_text(encoding="utf-8")
    rated = run(query, risks.assign(position=range(len(risks))))
    assert list(rated.columns) == [*risks.columns, "position", "rate"]
    return rated.sort_values("position")["rate"].to_numpy(float)


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
@pytest.mark.parametrize(
    "case",
    [manuals.every_part, a_level_spelt_missing, awkward_text, every_kind_of_table, expressions],
)
def test_exports_load_back(case, suffix, tmp_path):
    plan, risks = case()
    loaded = rw.load(rw.export(plan, tmp_path / f"plan.{suffix}"))
    np.testing.assert_allclose(rates_or_blanks(loaded, risks), rates_or_blanks(plan, risks), 1e-13)
    pd.testing.assert_frame_equal(loaded.to_table(), plan.to_table(), rtol=1e-14)
    for part in ("name", "steps", "round_each", "notes"):
        assert getattr(loaded, part) == getattr(plan, part)


@pytest.mark.parametrize("run", [in_sqlite, in_duckdb])
@pytest.mark.parametrize("case", CASES)
def test_sql_gives_the_rate_or_null(case, run, tmp_path):
    plan, risks = case()
    np.testing.assert_allclose(
        run_sql(run, plan, risks, tmp_path), rates_or_blanks(plan, risks), 1e-12
    )


def test_sql_gives_null_outside_a_range_and_for_text_that_is_not_a_number(tmp_path):
    plan, classes = manuals.workers_compensation()
    rates = run_sql(in_sqlite, plan, classes.assign(safety=[0.02, 0, 0, 0, 0]), tmp_path)
    assert np.isnan(rates).tolist() == [True, False, False, False, False]
    banded = Plan(1, {"age": {"<25": 2, "25+": 3}})
    ages = pd.DataFrame({"age": ["9", "100", "old", ""]})
    np.testing.assert_array_equal(
        run_sql(in_sqlite, banded, ages, tmp_path), [2, 3, np.nan, np.nan]
    )
    credits = pd.DataFrame({"credit": [0.5, 10]})
    np.testing.assert_array_equal(
        run_sql(in_sqlite, Plan(8, steps=[Credits("credit")]), credits, tmp_path), [4, np.nan]
    )
    with pytest.raises(Exception, match="no such column"):
        run_sql(in_sqlite, banded, pd.DataFrame({"other": [1]}), tmp_path)


def recalculate(books, folder):
    """Give each rater's rates as LibreOffice works them out; saving with openpyxl drops ours."""
    for book in books:
        openpyxl.load_workbook(book).save(book)
    assert shown_rates(books[0]).empty
    # The tests of one process share a profile, which is slow to make.
    profile = f"-env:UserInstallation={(folder.parent / 'libreoffice').as_uri()}"
    # The second sheet alone, in UTF-8 and at full precision: much quicker than a workbook.
    rater = "csv:Text - txt - csv (StarCalc):44,34,76,1,,1033,false,false,false,false,false,2"
    command = ["soffice", profile, "--headless", "--convert-to", rater, "--outdir", folder / "done"]
    subprocess.run([*command, *books], check=True, capture_output=True, timeout=300)
    sheets = (folder / "done" / f"{book.stem}-Rater.csv" for book in books)
    rows = (pd.read_csv(it, header=None, dtype=str, na_filter=False).iloc[2, 1:] for it in sheets)
    return [pd.to_numeric(row[row != ""], errors="coerce") for row in rows]


def shown_rates(book):
    with closing(openpyxl.load_workbook(book, read_only=True, data_only=True)) as opened:
        cells = [cell.value for cell in opened["Rater"][3][1:]]
    return pd.to_numeric(pd.Series([it for it in cells if it is not None]), errors="coerce")


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
@pytest.mark.filterwarnings("ignore::ratewright.RatewrightWarning")
def test_the_rater_sheet_recalculated_by_libreoffice(tmp_path):
    books, expected = [], []
    # Each book takes LibreOffice a second, and the nurses have no step that the others lack.
    for case in (case for case in CASES if case is not manuals.nurses):
        plan, risks = case()
        books.append(rw.export(plan, tmp_path / f"{case.__name__}.xlsx", policies=risks))
        expected.append(rates_or_blanks(plan, risks))
        np.testing.assert_allclose(shown_rates(books[-1]), expected[-1], 1e-12)

    # The formulas are live: another input, factor and base rate give another premium.
    edited = rw.export(Plan(100, {"zone": {"A": 1, "B": 2}}), tmp_path / "edited.xlsx")
    book = openpyxl.load_workbook(edited)
    book["Rater"]["B6"], book["zone"]["B3"], book["Plan"]["B3"] = " B ", 2.5, 200
    book.save(edited)
    assert rw.load(edited).trace({"zone": "B"}).premium == 500

    found = recalculate([*books, edited], tmp_path)
    for book, rates, wanted in zip([*books, edited], found, [*expected, [500]], strict=True):
        np.testing.assert_allclose(rates, wanted, 1e-11, err_msg=book.name)


def test_text_is_never_a_formula(tmp_path):
    plan, risks = awkward_text()
    book = openpyxl.load_workbook(rw.export(plan, tmp_path / "a.xlsx", policies=risks[:12]))
    levels = book.worksheets[2]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in levels] == [(it, "s") for it in AWKWARD]
    assert {cell.data_type for cell in book["Rater"][6]} == {"s"}
    cells = pd.read_csv(rw.export(plan, tmp_path / "a.csv"), dtype=str, keep_default_na=False)
    assert list(cells.columns[:3]) == ["variable", "level", "relativity"]
    assert not any(cell.startswith("=") for cell in cells.to_numpy().ravel())
    assert "0042" in list(cells["level"])


def test_a_formula_nested_deeper_than_excel_allows_is_refused(tmp_path):
    def plan(depth):
        return rw.Plan(100, {"abs(" * depth + "age" + ")" * depth: {"<25": 1.5, "25+": 1.0}})

    rw.export(plan(50), tmp_path / "plan.xlsx")
    with pytest.raises(rw.RatewrightError, match="too long for a spreadsheet"):
        rw.export(plan(70), tmp_path / "plan.xlsx")
