"""Files that could be misread: each is read rightly, or refused with the option that settles it."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import ratewright as rw
from ratewright import RatewrightError, RatewrightWarning


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return rw.read(tmp_path / name, **options)

    return read


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def one_column(name, values, delimiter=";"):
    return f"k{delimiter}{name}\n" + "".join(f"a{delimiter}{value}\n" for value in values)


@pytest.mark.parametrize(
    ("name", "written", "expected"),
    [
        ("x", ["1.234", "0.5"], [1.234, 0.5]),
        ("x", ["1.234", "0,5"], [1234, 0.5]),
        ("x", ["1.234", "1.234.567"], [1234, 1234567]),
        ("x", ["$1,200", "$ -", "($3,400)", "$(5)"], [1200, 0, -3400, -5]),
        ("x", ["12,34,567.5", "1e+05", "1E6", "-1e-3"], [1234567.5, 1e5, 1e6, -0.001]),
        ("x", ["000012.50", "000100.00-"], [12.5, -100]),
        ("x", ["1", "NA", ".", "NULL", "", "Inf"], [1, None, None, None, None, np.inf]),
        ("x", ["None", "NA", "Full", ""], ["None", "NA", "Full", None]),
        ("x", ["NA", "NA"], ["NA", "NA"]),
        ("x", ["INF", "SUP"], ["INF", "SUP"]),
        ("x", ["00", "10", "20"], ["00", "10", "20"]),
        ("x", ["0042", "8810", "3A"], ["0042", "8810", "3A"]),
        ("x", ["1E5", "2E3", "4E1"], ["1E5", "2E3", "4E1"]),
        ("x", ["0x1F", "0x20"], ["0x1F", "0x20"]),
        ("x", ["EUR5", "EUR6"], ["EUR5", "EUR6"]),
        ("x", ["25-", "26-35", "36+"], ["25-", "26-35", "36+"]),
        ("x", ["TRUE", "false", ""], [True, False, None]),
        ("x", ["Yes", "No"], ["Yes", "No"]),
        ("x", ["12345678901234567", ""], ["12345678901234567", None]),
        ("x", ["123456789012345678901234", "1"], ["123456789012345678901234", "1"]),
        ("limits", ["25/50/25", "10/20/10"], ["25/50/25", "10/20/10"]),
        ("policy_no", ["20241231", "20240101"], [20241231, 20240101]),
        ("paid_to_date", ["45000", "45001"], [45000, 45001]),
        ("effective_limit", ["50000", "25000"], [50000, 25000]),
        ("expiry", ["99991231", "NA"], [pd.Timestamp("9999-12-31"), None]),
    ],
)
def test_a_column_is_read_as_meant(read, name, written, expected):
    assert cells(read(one_column(name, written))[name]) == expected


@pytest.mark.parametrize(
    ("name", "written", "message", "options", "expected"),
    [
        ("x", ["1.234", "12"], "'1.234'.*decimal=", {"decimal": ","}, [1234, 12]),
        ("x", ["1,234", "12"], "'1,234'.*decimal=", {"decimal": ","}, [1.234, 12]),
        ("x", ["1,234", "12"], "'1,234'.*decimal=", {"decimal": "."}, [1234, 12]),
        ("x", ["1", "2", "3A"], r"'3A' in 1 row \(4\).*text=", {"text": ["X"]}, ["1", "2", "3A"]),
        ("x", ["1.5", "tbd", "2"], r"row \(3\).*blank_w", {"blank_words": "tbd"}, [1.5, None, 2]),
        ("x", ["-"] * 3 + ["5", "7"], "'-'", {"blank_words": ["-"]}, [None] * 3 + [5, 7]),
        ("x", ["1", "2", "1E5"], "numbers=", {"numbers": ["x"]}, [1, 2, 100_000]),
        ("class", ["10", "11", "12-"], "text=", {"text": "class"}, ["10", "11", "12-"]),
        ("x", ["1.5", "2.5", "3,5"], r"'3,5' in 1 row \(4\)", {"text": "x"}, ["1.5", "2.5", "3,5"]),
        ("x", ["A", "#N/A"], r"Excel error.*\(3\)", {"blank_words": ["#N/A"]}, ["A", None]),
        ("x", ["01/02/2024"], "day_first=", {"day_first": True}, [pd.Timestamp("2024-02-01")]),
        ("x", ["01/02/2024"], "day_first=", {"day_first": False}, [pd.Timestamp("2024-01-02")]),
        ("x", ["2023-02-29"], r"calendar lacks.*\(2\)", {"text": ["x"]}, ["2023-02-29"]),
        (
            "end_date",
            ["20241231", "20241231", "0"],
            r"'0'.*\(4\)",
            {"blank_words": ["0"]},
            [pd.Timestamp("2024-12-31")] * 2 + [None],
        ),
    ],
)
def test_doubt_is_refused_and_an_option_settles_it(read, name, written, message, options, expected):
    with pytest.raises(RatewrightError, match=message):
        read(one_column(name, written))
    assert cells(read(one_column(name, written), **options)[name]) == expected


def test_other_columns_and_the_delimiter_settle_the_decimal_mark(read):
    assert read("a;b\n1.234;0,5\n")["a"].tolist() == [1234]
    assert read("a;b\n1.234;0.5\n")["a"].tolist() == [1.234]
    assert read('a,b\n1.234,"1,234"\n').iloc[0].tolist() == [1.234, 1234]
    with pytest.raises(RatewrightError, match="decimal="):
        read("a;b;c\n1.234;0,5;0.5\n")


def test_one_slip_does_not_turn_thousands_into_decimals(read):
    amounts = [f'"{amount:,}"' for amount in range(1_100, 9_000, 100)]
    with pytest.raises(RatewrightError, match="decimal="):
        read(one_column("x", [*amounts, '"1,20"'], ","))


@pytest.mark.parametrize(
    ("usual", "odd", "expected"),
    [("{}", "0042", "0042"), ("{}", "1.5", 1.5), ("{}.5", "NA", None), ("P{}", " P1 ", "P1")],
)
def test_one_odd_cell_deep_in_a_large_file_is_seen(read, usual, odd, expected):
    values = [usual.format(at) for at in range(60_000)]
    values[54_322] = odd
    assert cells(read(one_column("x", values))["x"][54_322:54_323]) == [expected]


def test_a_stray_word_deep_in_a_large_file_is_named_by_its_row(read):
    values = [f"{at}.5" for at in range(60_000)]
    values[54_322] = "pending"
    with pytest.raises(RatewrightError, match=r"data.csv.*'pending' in 1 row \(54326\)"):
        read("Title\n\n" + one_column("x", values))


@pytest.mark.parametrize(
    ("name", "written", "message", "expected"),
    [
        ("x", ["Urban", "URBAN"], "differ only in case", ["Urban", "URBAN"]),
        ("x", ["1", "n/a"], r"'n/a' in 1 row \(3\), read as blank", [1, None]),
        ("x", ["5%", "7"], "mixes percentages", [0.05, 7]),
        ("x", ["$5", "€7"], "mixes currencies", [5, 7]),
        ("policy_id", ["1.23457E+15"], "rounded off", [1.23457e15]),
        ("x", ["TX", "TX Total", "OH"], "subtotals", ["TX", "TX Total", "OH"]),
        ("x", list("1234ABC"), "read as text", list("1234ABC")),
        ("loss_date", ["31/12/24"], "two-digit years", [pd.Timestamp("2024-12-31")]),
        ("loss_date", ["23376"], "SAS or Stata", [pd.Timestamp("1963-12-31")]),
    ],
)
def test_what_was_assumed_is_said(read, name, written, message, expected):
    with pytest.warns(RatewrightWarning, match=message):
        assert cells(read(one_column(name, written))[name]) == expected


def test_a_level_called_total_is_not_a_total_row(read):
    assert len(read("kind,paid\nTotal,5\nPartial,7\nTotal,9\n")) == 3
    assert len(read("kind,paid\nPartial,5\nMinor,7\nTotal loss,90\n")) == 3
    once = "kind,paid\nPartial,5\nMinor,7\nTotal,90\n"
    with pytest.warns(RatewrightWarning, match="not the sum.*kept"):
        assert len(read(once)) == 3
    assert len(read(once, total_row=False)) == 3
    assert len(read(once, total_row=True)) == 2
    with pytest.raises(RatewrightError, match="total_row=True"):
        read("kind,state,paid\nPartial,TX,5\nMinor,OH,7\nTotal,,90\n")


def test_a_total_under_a_numeric_column_leaves_it_numeric(read):
    with pytest.warns(RatewrightWarning, match="Row 4 is a total row"):
        table = read("year;paid\n2023;1.000,5\n2024;2.000,5\nSumme;3.001\n")
    assert table.to_dict("list") == {"year": [2023, 2024], "paid": [1000.5, 2000.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "row 3 has 2.*pad_rows"),
        ("a,b,c\n1,2,3\n4", "row 3 has 1"),
        ("a,b\nx,1\ny,1,200\nz,3\n", "row 3 has 3.*in quotes"),
        ("a,b,c\nx,1,\ny,1,200,\nz,3,\n", "row 3 has 4"),
        ('a,b\n1,x\n2,"y\n3,z\n4,w\n', "Row 3 opens a quote"),
        ("a,b,a\n1,2,3\n", "duplicate columns named 'a'"),
        ("1,2\n3,4\n", "No header"),
        ("", "empty"),
        ("a,b\n1,x\0y\n", "Line 2 holds a NUL"),
        ("town,x\n拨斥陡狗,1\n".encode("gbk"), "line 2.*encoding="),
        ("a b c\n1 2 3\n", "delimiter=' '"),
        ("<html><table></table></html>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a kind of file"),
        (b"PK\x03\x04 cut short", "damaged"),
        (gzip.compress(b"a,b\n1,2\n")[:-6], "damaged"),
        ("town,x\nWrocław,1\n".encode("cp1250"), "line 2.*encoding="),
        ("town,x\nШилды,1\n".encode("cp1251"), "line 2.*encoding="),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(RatewrightError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a,b\n1,2\n3\n", {"pad_rows": True}, {"a": [1, 3], "b": [2, None]}),
        ("a  b c\n1 2   3\n", {"delimiter": " "}, {"a": [1], "b": [2], "c": [3]}),
        ("a\nWrocław\n".encode("cp1250"), {"encoding": "cp1250"}, {"a": ["Wrocław"]}),
        ("x,y\na,b\n1,2\n", {"header_row": 2}, {"a": [1], "b": [2]}),
        ("Année,b,b\n1,x,2\n", {"columns": ["annee"]}, {"Année": [1]}),
        ("a,b\n1.50,\nTotal,NA\n", {"text": True}, {"a": ["1.50", "Total"], "b": [None, "NA"]}),
        ("a\n0042\n", {"numbers": ["a"]}, {"a": [42]}),
        ("a\n45657\n", {"dates": ["a"]}, {"a": [pd.Timestamp("2024-12-31")]}),
        ("a\n1,5\n2,25\n", {}, {"a": [1.5, 2.25]}),
        ('a,"b\nc"\n1,"x\ny"\n2,z\n', {}, {"a": [1, 2], "b c": ["x\ny", "z"]}),
        ('a,b\n1,5" pipe\n2,z\n', {}, {"a": [1, 2], "b": ['5" pipe', "z"]}),
        ('"","a"\n"1",5\n"2",6\n', {}, {"column_1": [1, 2], "a": [5, 6]}),
        (",a,b\n0,x,y\n", {}, {"column_1": [0], "a": ["x"], "b": ["y"]}),
        ("Paid\nAY,12,24\n2023,5,7\n", {}, {"AY": [2023], "12": [5], "24": [7]}),
        ("As at:,2024-12-31\na,b\nx,1\n", {}, {"a": ["x"], "b": [1]}),
        ("a,b\n\nx,y\nz,w\n", {}, {"a": ["x", "z"], "b": ["y", "w"]}),
        ("a,b\n", {}, {"a": [], "b": []}),
        ("a:,b:\nx,y\nz,w\n", {}, {"a:": ["x", "z"], "b:": ["y", "w"]}),
        ("a,b\n1,\n", {}, {"a": [1], "b": [None]}),
    ],
)
def test_layouts_and_options(read, content, options, expected):
    assert {name: cells(column) for name, column in read(content, **options).items()} == expected


def test_a_column_with_no_header_is_kept_and_said(read):
    with pytest.warns(RatewrightWarning, match="Column 2 has values but no header"):
        assert read("a,,c\nx,y,z\nu,v,w\n").shape == (2, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"text": ["premum"]}, "Did you mean 'premium'"),
        ({"text": ["a"], "numbers": ["a"]}, "both"),
        ({"decimal": ";"}, "decimal="),
        ({"header_row": 0}, "counting from 1"),
        ({"day_first": "no"}, "True or False"),
        ({"encoding": "klingon"}, "not known"),
        ({"sheet": "Data"}, "does not apply"),
    ],
)
def test_a_wrong_option_is_never_ignored(read, options, message):
    with pytest.raises(RatewrightError, match=message):
        read("a,premium\n1,2\n", **options)


def test_a_missing_file_gets_the_nearest_name(tmp_path):
    (tmp_path / "policies.csv").touch()
    with pytest.raises(RatewrightError, match=r"Did you mean 'policies\.csv'"):
        rw.read(tmp_path / "polices.csv")


@pytest.mark.parametrize("name", ["x.parquet", "x.dta", "x.sas7bdat"])
def test_text_under_a_typed_name_is_refused(read, name):
    with pytest.raises(RatewrightError, match=name):
        read("a,b\n1,2\n", name)


def test_archives_have_a_size_limit_and_a_choice_of_member(read, tmp_path):
    large = b"a,b\n" + b"1,2\n" * 500_000
    with pytest.raises(RatewrightError, match=r"more than 1 MB.*max_unpacked_mb"):
        read(gzip.compress(large), max_unpacked_mb=1)
    with zipfile.ZipFile(tmp_path / "two.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("large.csv", large)
        archive.writestr("in/small.csv", "a,b\n3,4\n")
    with pytest.raises(RatewrightError, match="member="):
        rw.read(tmp_path / "two.zip")
    assert rw.read(tmp_path / "two.zip", member="small.csv")["a"].tolist() == [3]
    with pytest.raises(RatewrightError, match="max_unpacked_mb"):
        rw.read(tmp_path / "two.zip", member="large.csv", max_unpacked_mb=1)


def test_the_default_limit_refuses_an_archive_that_swells(read):
    with pytest.raises(RatewrightError, match="more than 200 MB"):
        read(gzip.compress(b"1,2\n" * 2_500_000) * 21)


def test_codes_that_are_one_number_are_named(read):
    with pytest.warns(RatewrightWarning, match=r"'1\.1', '1\.10', read as one number"):
        read("class,n\n1.10,1\n1.1,2\n2.5,3\n")
    assert read("rate,n\n1.10,1\n1.1,2\n")["rate"].tolist() == [1.1, 1.1]


def test_all_other_is_a_class_even_if_it_equals_the_rest(read):
    assert read("class,n\nA,1\nB,2\nC,3\nAll other,6\n")["n"].tolist() == [1, 2, 3, 6]


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"a": [1.234, 2]}).to_excel(book, sheet_name="Policies", index=False)
        pd.DataFrame({"b": [True]}).to_excel(book, sheet_name="Claims", index=False)
    assert rw.data.sheet_names(path) == ["Policies", "Claims"]
    with pytest.warns(RatewrightWarning, match="'Policies' was read, not 'Claims'"):
        assert rw.read(path, decimal=",")["a"].tolist() == [1.234, 2]
    assert rw.read(path, sheet="claims")["b"].tolist() == [True]
    assert rw.read(path, sheet="Policies", text=True)["a"].tolist() == ["1.234", "2"]
    with pytest.raises(RatewrightError, match="Did you mean 'Claims'"):
        rw.read(path, sheet="Claim")
    with pytest.raises(RatewrightError, match="max_unpacked_mb"):
        rw.read(path, max_unpacked_mb=0.001)


def test_a_cover_note_is_passed_over(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        book.add_worksheet("Notes").write_column(0, 0, ["Motor book", "As at December"])
        book.add_worksheet("Data").write_row(0, 0, ["state", "paid"])
    with pytest.warns(RatewrightWarning, match="'Data' was read, not 'Notes'"):
        assert rw.read(path).columns.tolist() == ["state", "paid"]


def test_stored_numbers_do_not_settle_the_decimal_mark_of_typed_ones(tmp_path):
    pd.DataFrame({"paid": [0.5, "1.234"]}).to_excel(path := tmp_path / "x.xlsx", index=False)
    with pytest.raises(RatewrightError, match="decimal="):
        rw.read(path)
    assert rw.read(path, decimal=",")["paid"].tolist() == [0.5, 1234]


def test_error_cells_and_uncalculated_formulas_do_not_become_blanks(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b", "c"], [1, 2, 3], [4, "#DIV/0!", "=A3*2"]):
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(RatewrightError, match=r"'b' has the Excel error '#DIV/0!' in 1 row \(3\)"):
        rw.read(path)
    with pytest.raises(RatewrightError, match=r"'c'.*no stored values"):
        rw.read(path, blank_words=["#DIV/0!"])
    assert rw.read(path, columns=["a"])["a"].tolist() == [1, 4]


def test_a_merged_label_fills_its_rows_and_a_far_cell_is_refused(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet("Near")
        sheet.write_row(0, 0, ["state", "paid"])
        sheet.merge_range(1, 0, 2, 0, "TX")
        sheet.write_column(1, 1, [5, 7])
        far = book.add_worksheet("Far")
        far.write("A1", "a")
        far.write("XFD7000", 1)
    assert rw.read(path, sheet="Near").to_dict("list") == {"state": ["TX", "TX"], "paid": [5, 7]}
    with pytest.raises(RatewrightError, match="100,000,000 cells"):
        rw.read(path, sheet="Far")


def test_parquet_keeps_its_types_unless_told(tmp_path):
    pd.DataFrame(
        {
            "code": ["1", "2"],
            "day": [20241231, 20240101],
            "id": pd.array([2**60 + 1, None], dtype="Int64"),
            "age": np.array([100, 20], dtype=np.int8),
            "size": pd.Categorical(["small", "large "], ["small", "large "], ordered=True),
        }
    ).to_parquet(path := tmp_path / "x.parquet")
    table = rw.read(path)
    assert table["code"].tolist() == ["1", "2"]
    assert cells(table["id"]) == [str(2**60 + 1), None]
    assert (table["age"] * table["age"]).tolist() == [10_000, 400]
    assert table["size"].cat.categories.tolist() == ["small", "large"]
    assert cells(rw.read(path, blank_words=[100])["age"]) == [None, 20]
    stated = rw.read(path, numbers=["code"], dates=["day"], text=["age"]).iloc[0]
    assert stated[["code", "day", "age"]].tolist() == [1, pd.Timestamp("2024-12-31"), "100"]
    assert rw.read(path, columns=["age"], text=["code"]).columns.tolist() == ["age"]


def test_the_files_of_a_parquet_folder_must_agree(tmp_path):
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "1.parquet")
    pd.DataFrame({"a": [2.5]}).to_parquet(tmp_path / "2.parquet")
    assert rw.read(tmp_path)["a"].tolist() == [1, 2.5]
    pd.DataFrame({"a": [3], "b": [4]}).to_parquet(tmp_path / "3.parquet")
    with pytest.raises(RatewrightError, match="do not both have 'b'"):
        rw.read(tmp_path)


def test_stata_labels_become_levels(tmp_path):
    labels = {"sex": {1: "male", 2: "female"}, "age": {99: "unknown"}}
    frame = pd.DataFrame({"sex": [2, 1], "age": [30, 99]})
    frame.to_stata(path := tmp_path / "x.dta", write_index=False, value_labels=labels)
    with pytest.warns(RatewrightWarning, match="'age' has labels for only some"):
        assert rw.read(path).to_dict("list") == {
            "sex": ["female", "male"],
            "age": ["30", "unknown"],
        }
