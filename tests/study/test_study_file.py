from pathlib import Path

import pandas as pd
import pytest

import ratewright as rw
from ratewright.study import outputs
from tests.studies import run_file, run_text, table_of

BOOK = pd.DataFrame({"kind": list("AABB"), "claims": [1, 3, 4, 8], "years": [20, 20, 10, 50]})
DATA = '[policies]\nfile = "book.csv"\nexposure = "years"\nclaims = "claims"\n'
MODEL = DATA + '[models.m]\nformula = "claims ~ kind"\nexposure = "years"\ndiagnostics = false\n'
PLAN = MODEL + '[plans.p]\nfits = "m"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing to do"),
        ("format_version = 2\n[new_section]", "version 2, which is newer.*Upgrade"),
        ("title = \u201cMotor\u201d", "curly quotes"),
        ("seed =\xa01", "no-break space"),
        ("seed = 1\rtitle = 2\r", r"\[title\]: the value must be text"),
        ("[policies", "not valid TOML.*declaration"),
        ("[polices]", "At the top, line 1: there is no key 'polices'. Did you mean 'policies'"),
        (MODEL + 'famly = "gamma"', r"\[models.m\], line 9.*'famly'. Did you mean 'family'"),
        (MODEL + 'family = "gama"', r"\[models.m.family\].*Did you mean 'gamma'"),
        (MODEL + "penalty = {kind = 'lasso', strenght = 1}", r"m.penalty\].*mean 'strength'"),
        (MODEL + 'power = "high"', r"models.m.power\]: the value must be a number, not 'high'"),
        (MODEL + "left = 0", r"In \[models.m\]: GLM has no option 'left'"),
        (MODEL + "data = 'claims'", r"no \[claims\] section"),
        (DATA + "[models.m]", "'formula' must be given"),
        (MODEL.replace("~ kind", "~ knd"), r"In \[models.m\].*Did you mean 'kind'"),
        (MODEL.replace("kind", "__import__('os').getcwd()"), r"models.m.formula\]"),
        (DATA + "derived.x = \"open('x', 'w')\"", r"policies.derived.x\]"),
        (DATA + 'filters = "years"', "true or false"),
        (DATA + 'filters = "years > 99"', "No rows are left.*years > 99"),
        (DATA + "cap = 5", "cap needs the column of losses"),
        (DATA.replace('"years"', '"yeers"'), "Did you mean 'years'"),
        (DATA.replace("book", "books"), "no file 'books.csv'.*Did you mean 'book.csv'"),
        ('out = "../elsewhere"\n' + DATA, "no key 'out'"),
        (DATA + "[holdout]\nshare = 20", "less than 1, not 20"),
        (DATA + "[holdout]\nshare = 0.2\nlast = 1", "exactly one of"),
        (DATA + "[holdout]\nlast = 1", "column of periods"),
        (DATA + "[holdout]\nwhere = 'years > 0'", "no rows for training"),
        (MODEL + '[plans.p]\nfits = "n"', r"\[plans.p\]: there is no model 'n'"),
        (PLAN + 'file = "book.csv"', "exactly one of"),
        (PLAN + "steps = [{step = 'add', amont = 5}]", "item 1.*Did you mean 'amount'"),
        (PLAN + "steps = [{step = 'add'}]", "'amount' must be given"),
        (
            PLAN + "off_balance.change = 'indicated'\n[plans.current]\nfits = 'm'",
            r"needs an \[indication\]",
        ),
        (PLAN + "off_balance.change = 0.03", r"needs a current plan.*Add \[plans.current\]"),
        (PLAN + "cap_factors = 0.1\n[plans.current]\npremium = 'years'", "with cap_changes"),
        (PLAN + "off_balance = 0.03", "write { change = 0.03 }"),
        (PLAN + "off_balance = { change = 3% }", "no per cent sign.*\n  off_balance ="),
        (PLAN + "fits = 'm'", "only once"),
        (PLAN + "export = 'p'", "goes at the top"),
        (MODEL + "cap = 5", r"is a key of \[policies\], \[claims\]"),
        (DATA + 'filters = "years = 20"', "Write =="),
        (DATA + 'filters = "years > 1 && claims > 1"', "Write and, or, not"),
        (MODEL.replace("kind", "band(years, c(15, 30))"), "square brackets"),
        (PLAN + "cap_changes = 0.1", "needs a current plan"),
        ('export = "q"\n' + PLAN, "no plan 'q'"),
        (
            MODEL + "[blends.b]\nclasses = 'kind'\nprior = 'm'\n[plans.p]\nblends = 'b'",
            "relativities to 'm'",
        ),
        ("[indication]\nprofit = 0\nvariable_expense = 0\ndevelopment.tale = 1", "mean 'tail'"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(rw.RatewrightError, match=message):
        run_text(tmp_path, text, book=BOOK)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_by_notepad_is_read(tmp_path, unwritten, encoding):
    BOOK.to_csv(tmp_path / "book.csv", sep=";", index=False)
    (tmp_path / "s.toml").write_text('title = "Société"\n' + MODEL, encoding, newline="\r\n")
    result = run_file(tmp_path / "s.toml", out=tmp_path / "out")
    assert result.report.title == "Société"
    assert result.plan.rate(BOOK).tolist() == pytest.approx([0.1, 0.1, 0.2, 0.2])


def test_a_failed_run_leaves_the_earlier_output_whole(tmp_path, monkeypatch):
    absolute = MODEL.replace("book.csv", (tmp_path / "book.csv").as_posix())
    files = run_text(tmp_path, absolute, book=BOOK).files
    earlier = {file: file.read_bytes() for file in files}
    assert len(earlier) == 5
    assert tmp_path.as_posix().encode() not in earlier[tmp_path / "out/report.html"]
    export = outputs.export

    def failing_last(thing, path):
        if path.name == "plan.json":
            raise rw.RatewrightError("The disk is full.")
        return export(thing, path)

    monkeypatch.setattr(outputs, "export", failing_last)
    with pytest.raises(rw.RatewrightError, match="full"):
        run_text(tmp_path, MODEL, book=BOOK.assign(claims=[5, 5, 5, 5]))
    assert {file: file.read_bytes() for file in (tmp_path / "out").iterdir()} == earlier


def test_an_input_is_never_an_output(tmp_path):
    rw.save(rw.Plan(1), tmp_path / "out/plan.json")
    with pytest.raises(rw.RatewrightError, match="would change the input"):
        run_text(tmp_path, PLAN + '[plans.current]\nfile = "out/../out/plan.json"', book=BOOK)


def test_python_callers_get_the_warnings(tmp_path, unwritten):
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "s.toml").write_text(DATA + '[models.m]\nformula = "claims ~ kind"')
    with pytest.warns(rw.RatewrightWarning, match=r"In \[models.m\]: The model has no exposure"):
        result = rw.study.run(tmp_path / "s.toml", out=tmp_path / "out")
    assert result.warnings[0] in [getattr(it, "text", "") for it in result.report.blocks[0].blocks]


def test_a_stored_study_of_format_version_1_gives_its_rates(tmp_path, unwritten):
    result = run_file(Path(__file__).with_name("stored") / "study_v1.toml", out=tmp_path)
    zones = pd.DataFrame({"zone": ["A", "B"]})
    # Capped training losses per year, 400 / 4 and 1,200 / 2, loaded for expenses of 20%.
    assert result.plans["indicated"].rate(zones).tolist() == pytest.approx([125, 750])
    # B's factor may rise from 2 to 2.5. A has 6 years and B has 4, now charged 150 and 300.
    base = 1.1 * (6 * 150 + 4 * 300) / (6 + 4 * 2.5)
    assert result.plan.rate(zones).tolist() == pytest.approx([base, 2.5 * base])
    assert list(result.comparison.summary.index) == ["current", "indicated", "proposed"]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (DATA + 'loss = "paid"\ncap = 3500', "2 rows over it hold 12 claims"),
        (
            MODEL.replace("[models", 'loss = "paid"\n[models') + '[plans.p]\nfits = "m"',
            "frequency alone",
        ),
        (DATA + '[models.m]\nformula = "claims ~ kind"\nweights = "years"', "for an average"),
    ],
)
def test_a_study_that_runs_but_misleads_is_doubted(tmp_path, unwritten, text, doubt):
    result = run_text(tmp_path, text, book=BOOK.assign(paid=1000 * BOOK["claims"]))
    assert doubt in " ".join(result.warnings)


def test_claims_alone_are_blended_and_shown_as_severities(tmp_path, unwritten):
    claims = pd.DataFrame({"kind": list("AAABBB"), "paid": [90, 100, 110, 280, 300, 320]})
    text = '[claims]\nfile = "book.csv"\nloss = "paid"\n[blends.b]\nclasses = "kind"'
    result = run_text(tmp_path, text, book=claims)
    assert result.blends["b"].table["own"].tolist() == pytest.approx([100, 300])
    assert table_of(result, "One-way: kind")["severity"].tolist() == [100, 300]
