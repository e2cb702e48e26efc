import json
import shutil
from pathlib import Path
from typing import get_args

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ratewright as rw
from ratewright.plans import Plan, select
from ratewright.plans.steps import Add, Step
from ratewright.storage.documents import FORMAT_VERSION
from tests.plans import manuals
from tests.storage.test_exports import in_duckdb, in_sqlite, recalculate, run_sql

STORED = Path(__file__).parent / "stored"
RISKS = pd.DataFrame({"zone": ["0042", "NA", "0042"], "age": [24, 25, 65]})
TYPED = [
    ["Rating Variable", "Level", "Factor"],
    ["Base Rate", None, "$1,200.00"],
    ["zone", "0042", 1],
    ["zone", "NA", "110%"],
    [None, None, None],
    ["age", "18-24", 1.5],
    ["age", "65+", 1.25],
    ["age", "25-64", 1],
]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def csv(path, rows):
    pd.DataFrame(rows).to_csv(path, index=False, header=False)
    return path


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_files_of_format_version_1_still_open(suffix):
    """These files were written by ratewright 0.1.0. Never write them again."""
    plan = rw.load(STORED / f"plan_v1.{suffix}")
    assert plan.rate(manuals.homeowners()[1]).tolist() == [705, 221]


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_every_key_and_step_of_format_version_1_still_opens(suffix):
    """These files were written by ratewright 0.1.0. Never write them again."""
    plan, risks = manuals.every_part()
    loaded = rw.load(STORED / f"every_part_v1.{suffix}")
    # (100 * 2 * 0.5 * 1.5 * 2 * 2 * 0.9 * 1.25 + 10) / 0.8 + 25; the maximum; half of
    # 2 * (100 * 2 * 3 + 10) / 0.8 + 25 for each of two units; the minimum.
    assert loaded.rate(risks).tolist() == [881, 5000, 775, 775, 200]
    pd.testing.assert_frame_equal(loaded.to_table(), plan.to_table())
    assert (loaded.steps, loaded.name, loaded.notes) == (plan.steps, plan.name, plan.notes)
    assert {type(step) for step in loaded.steps} == set(get_args(Step))


def test_what_is_written_does_not_change_within_a_format_version(tmp_path):
    plan, stored = manuals.every_part()[0], STORED / f"every_part_v{FORMAT_VERSION}"
    written = json.loads(rw.save(plan, tmp_path / "a.json").read_text())
    assert written["plan"] == json.loads(stored.with_suffix(".json").read_text())["plan"]
    written = rw.export(plan, tmp_path / "a.csv").read_text()
    assert written == stored.with_suffix(".csv").read_text()


def test_an_edited_export_never_loses_its_steps_silently(tmp_path):
    homes, rows = manuals.homeowners()[1], pd.read_csv(STORED / "plan_v1.csv")
    for edited in (
        rows.rename(columns=str.upper),
        rows.drop(columns="format_version"),
        rows.assign(format_version=1.0),
    ):
        edited.to_csv(tmp_path / "a.csv", index=False)
        assert rw.load(tmp_path / "a.csv").rate(homes).tolist() == [705, 221]
    book = openpyxl.load_workbook(STORED / "plan_v1.xlsx")
    book["Plan"].append(["Minimum premium", 300])
    book["Plan"].title = "Summary"
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(rw.RatewrightWarning, match="'Minimum premium' on sheet 'Summary' is not"):
        assert rw.load(tmp_path / "a.xlsx").rate(homes).tolist() == [705, 221]
    book["Summary"].delete_rows(4)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(rw.RatewrightError, match="lost its 'Format version'"):
        rw.load(tmp_path / "a.xlsx")


def test_typed_headers_and_bands_that_could_be_read_two_ways(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Factor,Level,Relativity\nbase,,100\nzone,A,1.2\n")
    assert rw.load(path).trace({"zone": "A"}).premium == 120
    path.write_text("variable,level,factor\nbase,,100\nzone,A,1\nZONE,Омск,2\n", "cp1251")
    assert rw.load(path, encoding="cp1251").trace({"zone": "Омск"}).premium == 200
    path.write_text("variable,level,relativity,selected\nbase,,100,100\nzone,A,1.2,1.1\n")
    with pytest.warns(rw.RatewrightWarning, match="'relativity' and 'selected', and the first"):
        assert rw.load(path).trace({"zone": "A"}).premium == 120
    path.write_text("variable;level;relativity\nbase;;100\nsum;<5.000;0,9\nsum;5.000+;1,1\n")
    with pytest.raises(
        rw.RatewrightError, match=r"'<5.000', '5.000\+' is in doubt in 2 rows \(3, 4"
    ):
        rw.load(path)


def test_typed_plans(tmp_path):
    by_sheet = {
        "Base": [["Base rate", 1200]],
        "zone": [["level", "relativity"], ["0042", 1], ["NA", 1.1]],
        "Ages": [
            ["Driver age factors"],
            [],
            ["age", "Factor"],
            ["<25", 1.5],
            ["25-64", 1],
            ["65+", 1.25],
        ],
    }
    (tmp_path / "european.csv").write_text(
        "variable;level;relativity\nintercept;;1200\nzone;0042;1\nzone;NA;1,1\n"
        "age;<25;1,5\nage;25-64;1\nage;65+;1,25\n"
    )
    for path in (
        csv(tmp_path / "typed.csv", TYPED),
        tmp_path / "european.csv",
        workbook(tmp_path / "tidy.xlsx", Plan=TYPED),
        workbook(tmp_path / "sheets.xlsx", **by_sheet),
    ):
        assert rw.load(path).rate(RISKS).tolist() == pytest.approx([1800, 1320, 1500]), path.name


def test_typed_two_way_tables_and_what_is_assumed(tmp_path):
    rows = [TYPED[0], ["zone:age", "0042:<30", 2], [None, "0042:30+", 3], [None, "NA:<30", 4]]
    with pytest.warns(rw.RatewrightWarning) as said:
        plan = rw.load(workbook(tmp_path / "a.xlsx", Rates=rows, Notes=[["Filed", "today"]]))
    assert plan.rate(RISKS).tolist() == [2, 4, 3]
    messages = " ".join(str(warning.message) for warning in said)
    assert all(part in messages for part in ("'Notes'", "no base rate", "the one above is used"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["age", "60-70", 1], "'25-64' and '60-70' overlap"),
        (["age", "10-15", 1], "gap between '10-15' and '18-24'"),
        (["zone", "NA", 1], "duplicate rows for 'NA'"),
        (["zone", "B", None], r"'relativity' is blank in 1 row \(('Plan, row )?9"),
        (["zone", "B", "high"], "must hold numbers but has 'high'"),
        (["zone", "B", "+10%"], "a change, not a factor"),
        (["zone", None, 1], "'level' is blank"),
        (["base", None, 5], "base rate is given in 2 rows"),
    ],
)
def test_faults_in_a_typed_plan_are_named(row, message, tmp_path):
    for path in (
        csv(tmp_path / "a.csv", [*TYPED, row]),
        workbook(tmp_path / "a.xlsx", Plan=[*TYPED, row]),
    ):
        with pytest.raises(rw.RatewrightError, match=f"Cannot load.*{message}"):
            rw.load(path)


def test_a_newer_version_is_refused(tmp_path):
    document = json.loads((STORED / "plan_v1.json").read_text()) | {"format_version": 99}
    (tmp_path / "a.json").write_text(json.dumps(document))
    pd.read_csv(STORED / "plan_v1.csv").assign(format_version=99).to_csv(
        tmp_path / "a.csv", index=False
    )
    book = openpyxl.load_workbook(STORED / "plan_v1.xlsx")
    book["Plan"]["B4"] = 99
    book.save(tmp_path / "a.xlsx")
    for suffix in ("json", "csv", "xlsx"):
        with pytest.raises(rw.RatewrightError, match=r"version 99.*newer.*Upgrade"):
            rw.load(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "damaged or cut short"),
        (lambda text: "[]", "no format_version"),
        (lambda text: text.replace('"kind": "plan"', '"kind": "pie"'), "neither a plan nor a fit"),
        (lambda text: text.replace('"base_rate"', '"base"'), "base_rate: Field required"),
        (lambda text: text.replace('"add"', '"run"'), "steps.2"),
        (lambda text: text.replace('"cap"', '"cpa"'), "cpa"),
        (lambda text: text.replace('"amount": "extras"', '"amount": "I(open(1))"'), "not allowed"),
    ],
)
def test_damaged_json(damage, message, tmp_path):
    (tmp_path / "a.json").write_text(damage((STORED / "plan_v1.json").read_text()))
    with pytest.raises(rw.RatewrightError, match=f"Cannot load.*{message}"):
        rw.load(tmp_path / "a.json")


def test_an_export_that_has_lost_a_part_is_refused(tmp_path):
    pd.read_csv(STORED / "plan_v1.csv").drop(columns="settings").to_csv(
        tmp_path / "a.csv", index=False
    )
    with pytest.raises(rw.RatewrightError, match="settings"):
        rw.load(tmp_path / "a.csv")
    book = openpyxl.load_workbook(STORED / "plan_v1.xlsx")
    del book["tier"]
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(rw.RatewrightError, match="'tier', which has no sheet"):
        rw.load(tmp_path / "a.xlsx")


def test_rewording_a_step_does_not_pass_for_changing_it(tmp_path):
    book = openpyxl.load_workbook(rw.export(Plan(100, steps=[Add(50)]), tmp_path / "a.xlsx"))
    book["Plan"]["B5"] = "Add 60"
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(rw.RatewrightWarning, match="'Add 60' is defined as 'Add 50'"):
        assert rw.load(tmp_path / "a.xlsx").trace({}).premium == 150


def test_a_failed_export_leaves_the_earlier_file(tmp_path):
    plan, homes = manuals.homeowners()
    path = rw.export(plan, tmp_path / "plan.xlsx")
    before = path.read_bytes()
    with pytest.raises(rw.RatewrightError, match="no column 'tier'"):
        rw.export(plan, path, policies=homes.drop(columns="tier"))
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_other_things_are_routed_or_refused(tmp_path):
    selection = select(Plan(100, {"zone": {"A": 1.234}})).round(1)
    assert pd.read_csv(rw.export(selection, tmp_path / "a.csv"))["selected"].tolist() == [100, 1.2]
    with pytest.warns(rw.RatewrightWarning, match="worksheet of a selection"):
        assert rw.load(tmp_path / "a.csv").trace({"zone": "A"}).premium == 120
    assert rw.load(rw.save(selection, tmp_path / "a.json")).trace({"zone": "A"}).premium == 120
    assert pd.read_csv(rw.export(RISKS, tmp_path / "b.csv"))["age"].tolist() == [24, 25, 65]
    assert (
        'FROM "rating"."risks"'
        in rw.export(selection.plan, tmp_path / "a.sql", table="rating.risks").read_text()
    )
    for call, message in (
        (lambda: rw.export(RISKS, tmp_path / "b.sql"), "a plan also goes to"),
        (lambda: rw.save(RISKS, tmp_path / "b.json"), "Only a plan or a fit"),
        (lambda: rw.save(selection, tmp_path / "b.xlsx"), "writes JSON"),
        (lambda: rw.load(tmp_path / "none.json"), "no file"),
        (lambda: rw.load(tmp_path / "b.csv"), "needs the columns"),
    ):
        with pytest.raises(rw.RatewrightError, match=message):
            call()


def test_a_fit_goes_through_the_envelope(tmp_path):
    data = pd.DataFrame({"class": list("AABB"), "claims": [1, 3, 4, 8], "years": [20, 20, 10, 50]})
    fit = rw.GLM("claims ~ C(class)", family="poisson", exposure="years").fit(data)
    loaded = rw.load(rw.save(fit, tmp_path / "fit.json"))
    assert loaded.predict(data).tolist() == pytest.approx([2, 2, 2, 10])
    table = pd.read_csv(rw.export(fit, tmp_path / "fit.csv"))
    assert table["relativity"].tolist() == pytest.approx([0.5, 1])


def test_fits_plan_exports_and_sql_agree_on_fremtpl2(shared, tmp_path):
    policies = pd.read_parquet(shared / "data" / "freMTPL2freq.parquet")
    claims = pd.read_parquet(shared / "data" / "freMTPL2sev.parquet").merge(policies, on="IDpol")
    frequency = rw.GLM(
        "ClaimNb ~ C(Area) + C(VehBrand) * C(VehGas) + C(Region) + C(minimum(VehPower, 12))"
        " + band(VehAge, [1, 3, 6, 11, 16]) + band(DrivAge, [21, 26, 31, 41, 51, 61, 71])"
        " + log(BonusMalus) + log(Density)",
        family="poisson",
        exposure="Exposure",
    ).fit(policies)
    severity = rw.GLM("ClaimAmount ~ band(DrivAge, [25, 45]) + C(Area)", family="gamma").fit(claims)
    plan = rw.Plan.from_fits(frequency, severity)
    expected = frequency.predict(policies, kind="rate") * severity.predict(policies, kind="rate")
    loaded = [rw.load(rw.export(plan, tmp_path / f"plan.{it}")) for it in ("json", "csv", "xlsx")]
    for each in (plan, *loaded):
        np.testing.assert_allclose(each.rate(policies), expected, rtol=1e-9)
    for run in (in_sqlite, in_duckdb):
        np.testing.assert_allclose(
            run_sql(run, plan, policies[::100], tmp_path), expected[::100], rtol=1e-9
        )
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed, so the rater was not recalculated")
    rater = rw.export(plan, tmp_path / "rater.xlsx", policies=policies[::50_000])
    np.testing.assert_allclose(recalculate([rater], tmp_path)[0], expected[::50_000], rtol=1e-9)


def test_a_base_rate_in_a_column_of_its_own(tmp_path):
    rows = [["variable", "level", "relativity", "Base rate"], ["zone", "A", 1.2, "$1,000"]]
    plan = rw.load(csv(tmp_path / "one.csv", [*rows, ["zone", "B", 1, None]]))
    assert plan.rate(pd.DataFrame({"zone": ["A", "B"]})).tolist() == [1200, 1000]
    with pytest.raises(rw.RatewrightError, match="base rate is given as"):
        rw.load(csv(tmp_path / "two.csv", [*rows, ["zone", "B", 1, 900]]))


@pytest.mark.parametrize("model", [rw.GLM("claim ~ age"), rw.Logistic("claim ~ C(age)")])
def test_slopes_and_odds_ratios_are_not_loaded_as_factors(model, tmp_path):
    fit = model.fit(pd.DataFrame({"claim": [0, 1, 0, 1, 1], "age": [1, 1, 2, 2, 2]}))
    for name in ("fit.csv", "fit.xlsx"):
        with pytest.raises(rw.RatewrightError, match="results of a fit"):
            rw.load(rw.export(fit, tmp_path / name))


def test_a_fits_intercept_is_not_loaded_as_a_base_rate(tmp_path):
    claims = pd.DataFrame({"amount": [900, 1100, 1500, 2500], "zone": list("AABB")})
    fit = rw.GLM("amount ~ zone", family="gamma").fit(claims)
    with pytest.raises(rw.RatewrightError, match="results of a fit"):
        rw.load(rw.export(fit, tmp_path / "fit.xlsx"))
