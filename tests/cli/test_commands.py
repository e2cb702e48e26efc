import sqlite3
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import ratewright as rw
from ratewright.cli.terminal import as_flags
from tests.studies import command

CELLS = "kind,claims,years\nA,1,20\nA,3,20\nB,4,10\nB,8,50\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cells.csv").write_text(CELLS)
    rw.save(rw.Plan(100, {"kind": {"A": 1.0, "B": 1.5}}), "new.json")
    rw.save(rw.Plan(120), "old.json")
    return tmp_path


def succeeds(*arguments):
    printed = command(*arguments)
    assert printed.exit_code == 0, printed.output
    return printed


def test_help_does_not_wait_for_the_library():
    printed = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ratewright", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in printed.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "pandas", "pydantic"}
    for name in ("demo", "run", "fit", "init", "rate", "compare", "export"):
        assert name in printed.stdout and "Usage" in succeeds(name, "--help").stdout


def test_fit_prints_relativities_and_writes_what_reloads(folder):
    printed = succeeds("fit", "cells.csv", "claims ~ kind", "--exposure", "years", "--out", "o")
    assert "0.500" in printed.stdout
    cells = pd.read_csv("cells.csv")
    assert rw.load("o/fit.json").predict(cells).tolist() == approx([2, 2, 2, 10])
    assert rw.load("o/plan.json").rate(cells).tolist() == approx([0.1, 0.1, 0.2, 0.2])
    assert pd.read_csv("o/relativities.csv")["relativity"].tolist() == approx([0.5, 1])
    rebased = succeeds("fit", "cells.csv", "claims ~ kind", "--exposure=years", "--base=kind=A")
    assert "2.000" in rebased.stdout


def test_fit_gives_the_base_and_doubts_a_forgotten_exposure_or_family(folder):
    printed = succeeds("fit", "cells.csv", "claims ~ kind", "--exposure", "years")
    assert "base of 0.2" in printed.stdout and "Warning" not in printed.stderr  # 12 / 60
    assert '--exposure "years"' in succeeds("fit", "cells.csv", "claims ~ kind").stderr
    printed = succeeds("fit", "cells.csv", "I(1000 * claims) ~ kind", "--exposure", "years")
    assert "too narrow" in printed.stderr


def test_init_offers_a_cap_that_suits_the_losses_and_none_for_cells(folder):
    (folder / "a.csv").write_text("kind,paid\n" + "A,100\nB,2500\n" * 5)
    (folder / "b.csv").write_text("kind,years,claims,loss\nA,900,40,5000\nB,800,50,7000\n")
    for name in "ab":
        succeeds("init", f"{name}.csv", "--out", f"{name}.toml")
    assert "# cap = 2_500 " in (folder / "a.toml").read_text()
    assert "# cap =" not in (folder / "b.toml").read_text()


def test_fit_takes_tobit_and_logistic(folder):
    amounts = {"year": range(2019, 2025), "paid": [0, 0, 100, 300, 200, 600], "won": list("NYNYYY")}
    pd.DataFrame(amounts).to_csv("a.csv", index=False)
    tobit = succeeds("fit", "a.csv", "paid ~ year", "--family", "tobit", "--left", "0").stdout
    assert "156.0" in tobit and "100.3" in tobit  # R's survreg: 156.006 and 100.254
    assert "0.6931" in succeeds("fit", "a.csv", "won ~ 1", "--family", "logistic").stdout  # ln 2


def test_awkward_names_and_levels_are_printed_as_typed(folder):
    levels = ["[red]x", "[/b]", "<b>:smile:", "=1+1", "a\x1b[2Jb"]
    pd.DataFrame({"[bold]Zone": levels, "n": [1, 2, 3, 4, 5]}).to_csv("a.csv", index=False)
    printed = succeeds("fit", "a.csv", 'n ~ Q("[bold]Zone")').stdout
    assert all(level in printed for level in [*levels[:4], "[bold]Zone", r"a\x1b[2Jb"])
    assert "\x1b" not in printed
    assert "'[/zone]'" in command("fit", "a.csv", 'n ~ Q("[/zone]")').stderr


def test_reader_options_are_flags_and_messages_offer_them_as_such(folder):
    (folder / "a.csv").write_text("start,n\n01/02/2024,1\n03/04/2024,2\n")
    assert "--day-first" in command("fit", "a.csv", "n ~ 1").stderr
    succeeds("fit", "a.csv", "n ~ 1", "--no-day-first")
    message = "Pass text=['a b', 'c'], day_first=False or decimal=','; not x=1 or 'text=2'."
    assert as_flags(message, ["text", "day_first", "decimal"]) == (
        "Pass --text 'a b' --text 'c', --no-day-first or --decimal ','; not x=1 or 'text=2'."
    )


def test_rate_keeps_the_user_s_columns(folder):
    rows = ["id,kind,value,start,note", "0042,A,1.50,01/02/2024,NA", "42,B,unknown,03/04/2024,"]
    (folder / "a.csv").write_text("\n".join(rows))
    succeeds("rate", "new.json", "a.csv", "--out", "b.csv")
    added = [",rate", ",100.0", ",150.0"]
    assert (folder / "b.csv").read_text().split() == list(map(str.__add__, rows, added))


def test_rate_writes_types_but_no_formulas(folder):
    (folder / "a.csv").write_text("id,kind,value,note\n0042,A,1.5,=1+1\n42,B,,{=1+1}\n")
    succeeds("rate", "new.json", "a.csv", "--out", "b.xlsx")
    cells = list(openpyxl.load_workbook("b.xlsx").active.iter_rows(min_row=2))
    assert [[cell.value for cell in row] for row in cells] == [
        ["0042", "A", 1.5, "=1+1", 100],
        ["42", "B", None, "{=1+1}", 150],
    ]
    assert {row[3].data_type for row in cells} == {"s"}
    succeeds("rate", "new.json", "a.csv", "--out", "b.parquet", "--column", "new rate")
    assert pd.read_parquet("b.parquet")[["id", "new rate"]].values.tolist() == [
        ["0042", 100],
        ["42", 150],
    ]


def test_rate_leaves_out_a_total_row_and_says_what_it_could_not_rate(folder):
    (folder / "a.csv").write_text("kind,years\nA,1\nZ,2\nB,4\nTotal,7\n")
    assert "--unseen" in command("rate", "new.json", "a.csv", "--out", "b.csv").stderr
    printed = succeeds("rate", "new.json", "a.csv", "--out", "b.csv", "--unseen", "blank")
    assert "2 rows of 3" in printed.stdout and "'Z'" in printed.stderr
    np.testing.assert_equal(pd.read_csv("b.csv")["rate"].to_numpy(), [100, np.nan, 150])


def test_rate_keeps_each_rate_on_its_row_past_blanks_and_empty_lines(folder):
    (folder / "a.csv").write_text("Book\n\nid,kind\n1,A\n\n,\n2,\n3,B\n4,\n")
    succeeds("rate", "new.json", "a.csv", "--out", "b.csv", "--unseen", "blank")
    rated = pd.read_csv("b.csv").set_index("id")["rate"].fillna(0)
    assert rated.to_dict() == {1: 100, 2: 0, 3: 150, 4: 0}


def test_compare_with_losses_and_without(folder):
    both = ("compare", "old.json", "new.json", "--data", "cells.csv")
    printed = succeeds(*both, "--loss", "claims", "--exposure", "years", "--out", "o")
    assert "'new' does best" in printed.stdout and "+8.3%" in printed.stdout  # 13,000 / 12,000
    assert (folder / "o/report.html").exists()
    printed = succeeds(*both)
    assert "'years' is taken" in printed.stderr and "+8.3%" in printed.stdout


def test_export_to_sql_and_back_from_a_workbook(folder):
    succeeds("export", "new.json", "--out", "p.xlsx")
    succeeds("export", "p.xlsx", "--out", "p.sql", "--table", "risks")
    database = sqlite3.connect(":memory:")
    pd.read_csv("cells.csv").to_sql("risks", database)
    rated = pd.read_sql((folder / "p.sql").read_text(), database)
    database.close()
    assert rated["rate"].tolist() == [100, 100, 150, 150]


def starts_and_runs(file, *options):
    succeeds("init", file, "--out", "work/first.toml", *options)
    succeeds("run", "work/first.toml")
    return rw.load("out/plan.json")


@pytest.mark.parametrize(
    ("name", "exposure", "loss"),
    [
        ("dataOhlsson.parquet", "duration", "skadkost"),
        ("AutoClaims.csv", None, "PAID"),
        ("swautoins.csv", "Insured", "Payment"),
    ],
)
def test_init_writes_a_study_that_runs(shared, name, exposure, loss):
    plan, data = starts_and_runs(shared / "data" / name), rw.read(shared / "data" / name)
    assert len(plan.tables) >= 3
    total = (plan.rate(data) * (data[exposure] if exposure else 1)).sum()
    assert total == approx(data[loss].sum(), rel=0.1)


def test_init_copes_with_awkward_headers_gaps_and_a_premium(folder):
    book = rw.data.simulate_book(6000).policies
    book = book[["area", "exposure", "claims", "loss", "premium"]].assign(age=book["driver_age"])
    book.loc[::50, ["exposure", "area"]] = 0, None
    book.loc[1::7, "area"] = None
    book["loss"] = book["loss"].where((book["loss"] > 0) & (book.index % 40 > 0))
    book = book.rename(columns={"area": 'Área "x"\\', "loss": "Sum €"})
    book.to_csv("my book.csv", index=False, sep=";", decimal=",")
    plan = starts_and_runs("my book.csv", "--loss", "sum €", "--decimal", ",")
    assert set(plan.columns) == {'Área "x"\\', "age"}
    used = book[(book["exposure"] > 0) & (book["Sum €"].notna() | (book["claims"] == 0))]
    assert plan.rate(used) @ used["exposure"] == approx(used["premium"].sum(), rel=0.005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run absent.toml", "no study file"),
        ("run", "no study file 'study.toml'"),
        ("export . --out ../p.csv", "is a folder"),
        ("run cells.csv", "not a study file"),
        ("run s.toml --data-dir absent", "no folder"),
        ("run s.toml --out new.json", "is a file"),
        ("demo --out cells.csv", "not a folder"),
        ("fit cell.csv claims~kind", "Did you mean 'cells.csv'"),
        ("fit cells.csv claims~knd", "Did you mean 'kind'"),
        ("fit cells.csv claims", "~"),
        ("fit cells.csv claims~kind --family poison", "--family 'poison' is not known"),
        ("fit cells.csv claims~kind --family tobit --exposure years", "no option 'exposure'"),
        ("fit cells.csv claims~kind --base first --base kind=A", "--base takes"),
        ("fit cells.csv claims~kind --where years>99", "no rows"),
        ("fit cells.csv claims~kind --sheet x", "--sheet does not apply"),
        ("init cells.csv --out s.toml", "would be lost"),
        ("init cells.csv --loss paid", "no column 'paid'"),
        ("init cells.csv --loss kind", "must hold numbers"),
        ("rate new.json cells.csv --out ./cells.csv", "would change the input"),
        ("rate new.json cells.csv --out b.txt", "must end in"),
        ("rate new.json cells.csv --out b.csv --column Kind", "has a column"),
        ("rate new.json cells.csv --out b.csv --unseen skip", "--unseen 'skip'"),
        ("rate new.json cells.csv --out b.csv --columns years", "no column 'kind'"),
        ("rate cells.csv cells.csv --out b.csv", "Cannot load"),
        ("compare new.json --data cells.csv", "two or more"),
        ("compare old.json new.json --data cells.csv --loss paid", "no column 'paid'"),
        ("compare column:x new.json --data cells.csv --loss claims", "no column 'x'"),
        ("export new.json --out new.json", "would change the input"),
        ("export new.json --out p.doc", "End the name in"),
        ("export absent.json --out p.csv", "no file"),
    ],
)
def test_a_mistake_is_one_message_and_changes_nothing(folder, arguments, message):
    (folder / "s.toml").write_text('[policies]\nfile = "cells.csv"')
    before = {file: file.read_bytes() for file in folder.iterdir()}
    printed = command(*arguments.split())
    assert printed.exit_code == 2
    assert printed.stderr.count("Error: ") == 1 and message in printed.stderr
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
