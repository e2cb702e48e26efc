"""Against Lamb, "Partial Loss Development Based on Expected Losses for Workers' Compensation
Class Ratemaking". The files named exhibit* hold figures of its Exhibits 1 to 3."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import ratewright as rw
from ratewright import RatewrightError, RatewrightWarning
from ratewright.lines import workers_comp as wc


def read(name):
    return pd.read_csv(Path(__file__).parent / "data" / name, dtype={"class_code": str})


EXPERIENCE = read("exhibit1-class-7600.csv").rename(
    columns={"displayed_losses": "loss", "development_factor": "factor", "policy_year": "year"}
)
PARTS = pd.DataFrame(
    {
        "part": ["serious", "non_serious", "medical"],
        "underlying": [1.203, 0.637, 1.243],
        "national": [1.287, 0.917, 1.769],
        "benefits": [1.007, 1.004, 1.0],
    }
)
FILING = EXPERIENCE.merge(PARTS, how="left").assign(current=2.86)
COLUMNS = {"loss": "loss", "factor": "factor", "exposure": "payroll", "underlying": "underlying"}
COLUMNS |= {"classes": "class_code", "periods": "year", "parts": "part", "losses_are": "developed"}
TREND = {"serious": 1.092, "non_serious": 1.092, "medical": 0.975}
BUREAU = {
    "countrywide": "national",
    "standards": {"serious": 3.6e6, "non_serious": 1.25e6, "medical": 1e6},
    "adjustments": {"composite": 1.008, "benefits": "benefits", "trend": TREND},
    "loadings": {"manual_to_earned": 1.007},
    "current": "current",
    "swing_down": 0.14,
    "swing_up": 0.33,
    "rounding": True,
}
LAMB = {"development": "expected", "exponent": 0.5}
seeds = st.integers(0, 10_000)


def develop(data=FILING, **options):
    return wc.develop_losses(data, **COLUMNS | options)


def rates(data=FILING, **options):
    return wc.class_rates(data, **COLUMNS | BUREAU | options)


def book(seed):
    random = np.random.default_rng(seed)
    classes = []
    for code in range(8):
        size, hazard = random.uniform(0.05, 2), random.uniform(0.5, 3)
        classes.append(
            FILING.assign(
                class_code=f"{code:04}",
                group="AB"[code % 2],
                payroll=FILING["payroll"] * size,
                loss=FILING["loss"] * size * hazard * random.uniform(0.2, 2, 9),
                underlying=FILING["underlying"] * hazard,
                national=FILING["national"] * hazard,
                current=3.3 * hazard,
            )
        )
    return pd.concat(classes, ignore_index=True)


def test_development_of_class_7600():
    found = develop()
    assert found.table["reported"].tolist() == approx(FILING["printed_undeveloped"].tolist(), abs=1)
    assert found.table["on_expected"].tolist() == approx(FILING["printed_revised"].tolist(), abs=1)
    cell = found.table.loc[("7600", "1986", "serious")]
    assert cell[["reported", "expected", "on_expected"]].tolist() == approx(
        [459_015, 523_878.22, 844_044], abs=0.5
    )
    totals = found.totals
    assert totals["exposure"].tolist() == [135_892_859] * 3
    assert totals["by_factor"].tolist() == [2_271_231, 770_985, 1_463_372]
    assert totals["on_expected"].tolist() == approx([1_643_956, 768_810, 1_524_995], abs=1)
    assert totals["expected"].tolist() == approx([1_634_791, 865_638, 1_689_148], abs=0.5)
    fixed = found.table["factor"].groupby("part", sort=False).mean()
    assert fixed.tolist() == approx([2.394, 0.983, 1.369], abs=5e-4)


@pytest.mark.parametrize(
    ("options", "indicated", "z_own", "z_national", "formula", "total", "rate", "change"),
    [
        (
            {},
            [1.671, 0.567, 1.077],
            [0.59, 0.78, 1],
            [0.2, 0.11, 0],
            [1.496, 0.613, 1.077],
            3.39,
            3.41,
            0.192,
        ),
        (
            LAMB,
            [1.21, 0.566, 1.122],
            [0.67, 0.83, 1],
            [0.16, 0.08, 0],
            [1.221, 0.6, 1.122],
            3.12,
            3.14,
            0.098,
        ),
    ],
)
def test_worksheet_of_class_7600(
    options, indicated, z_own, z_national, formula, total, rate, change
):
    found = rates(**options)
    lines = found.worksheet[["indicated", "z_own", "z_countrywide", "formula"]]
    assert lines.to_numpy().T.tolist() == [indicated, z_own, z_national, formula]
    row = found.table.loc["7600"]
    assert row[["pure_premium", "formula_rate", "rate", "limit"]].tolist() == [
        total,
        rate,
        rate,
        "",
    ]
    assert [row["change"], found.change] == approx([change] * 2, abs=5e-4)


def test_methods_side_by_side():
    both = wc.compare_methods({"NCCI": rates(), "Lamb": rates(**LAMB)})
    assert both.table.loc[("7600", "Lamb"), "against_first"] == approx(-0.079, abs=5e-4)
    assert both.worksheet.loc[("7600", "serious"), "formula"].to_dict() == {
        "NCCI": 1.496,
        "Lamb": 1.221,
    }
    assert rates(development="expected").table["rate"].item() == 3.16
    with pytest.raises(RatewrightError, match="differ in their classes"):
        wc.compare_methods({"a": rates(), "b": rates(FILING.assign(class_code="1"))})
    with pytest.raises(RatewrightError, match="two or more"):
        wc.compare_methods({"a": rates()})


@pytest.mark.parametrize("standards", [(3.589e6, 1.246e6, 1e5), (3.653e6, 1.268e6, 1.7e6)])
def test_the_range_of_standards_that_the_credibilities_imply(standards):
    by_part = dict(zip(PARTS["part"], standards, strict=True))
    assert rates(standards=by_part).worksheet["z_own"].tolist() == [0.59, 0.78, 1]
    assert rates(standards=by_part, **LAMB).worksheet["z_own"].tolist() == [0.67, 0.83, 1]


def test_rounding_matters():
    filed = rates()
    assert filed.worksheet["formula"].sum() == approx(3.19, abs=0.005)
    assert round(filed.worksheet["adjusted"].sum() * 1.007, 2) == 3.42
    hundreds = 1_358_928.59
    own = np.array([2_271_231, 770_985, 1_463_372]) / hundreds
    z = np.minimum(PARTS["underlying"] * hundreds / [3.6e6, 1.25e6, 1e6], 1) ** (2 / 3)
    formula = z * own + (1 - z) * (PARTS["underlying"] + PARTS["national"]) / 2
    exact = (formula * 1.008 * PARTS["benefits"] * list(TREND.values())).sum() * 1.007
    assert rates(rounding=False).table["rate"].item() == approx(exact)


def test_supplied_credibilities_offset_disease_loading_and_limits():
    data = FILING.assign(zs=[0.59, 0.78, 1] * 3, zn=[0.2, 0.11, 0] * 3, group="contracting")
    options = {"standards": None, "credibilities": ("zs", "zn"), "by": "group"}
    options["loadings"] = {"manual_to_earned": 1.007, "offset": {"contracting": 1.02}}
    row = rates(data, disease_loading=0.05, swing_up=0.1, **options).table.iloc[0]
    # 3.39 x 1.007 x 1.02 + 0.05 = 3.532, against a ceiling of 2.86 x 1.1 = 3.146.
    assert row[["formula_rate", "rate", "limit"]].tolist() == [3.53, 3.15, "ceiling"]
    row = rates(FILING.assign(current=5.0)).table.iloc[0]
    assert row[["rate", "limit"]].tolist() == [4.3, "floor"]


def test_separate_tables_and_reported_losses_give_the_same_rate():
    reported = EXPERIENCE.assign(loss=EXPERIENCE["loss"] / EXPERIENCE["factor"])
    classes = pd.DataFrame({"class_code": [7600, 42], "group": "A", "current": [2.86, 1.0]})
    groups = pd.DataFrame({"group": ["B", "A"], "up": [0.5, 0.1]})
    before = reported.copy()
    with pytest.warns(RatewrightWarning, match="'42'.*no experience"):
        found = rates(
            reported,
            lookups=[PARTS[::-1], classes, groups],
            losses_are="reported",
            by="group",
            swing_up="up",
        )
    assert found.table.iloc[0][["formula_rate", "rate"]].tolist() == [3.41, 3.15]
    assert reported.equals(before)


def test_countrywide_credibility_from_claims():
    options = {"countrywide_claims": "claims", "countrywide_standards": 1000}
    # (27 / 1,000)^(2/3) = 0.09 is under both caps, and medical has no weight left.
    sheet = rates(FILING.assign(claims=27), **options).worksheet
    assert sheet["z_countrywide"].tolist() == [0.09, 0.09, 0]


def test_a_class_without_payroll_has_no_credibility():
    idle = FILING.assign(class_code="0005", payroll=0, loss=0, current=np.nan)
    found = rates(pd.concat([FILING, idle]))
    sheet = found.worksheet.loc["0005"]
    assert sheet["z_own"].tolist() == [0, 0, 0]
    assert sheet["indicated"].isna().all()
    assert sheet["formula"].tolist() == [1.245, 0.777, 1.506]  # Half national, half underlying.
    assert found.table["rate"]["7600"] == 3.41


def test_one_part_and_no_countrywide_experience():
    data = FILING[FILING["part"] == "serious"]
    found = wc.class_rates(data, **COLUMNS | {"parts": None}, standards=3.6e6, rounding=True)
    assert found.worksheet["formula"].item() == approx(0.59 * 1.671 + 0.41 * 1.203, abs=5e-4)
    assert found.worksheet["countrywide"].isna().all()
    assert found.table["rate"].item() == 1.48
    assert found.change is None


def given_pure_premiums(data, **options):
    """Rate classes whose formula pure premiums are known, by giving experience no weight."""
    data = data.assign(year=1992, loss=0, factor=1, z=0)
    options |= {"credibilities": ("z", "z"), "current": "current", "by": "group"}
    return wc.class_rates(data, **COLUMNS | options)


def test_balanced_rates_of_exhibit_2():
    printed = read("exhibit2-excerpt.csv").rename(
        columns={
            "industry_group": "group",
            "current_rate": "current",
            "payroll_hundreds": "payroll",
        }
    )
    # The excerpt is too short to give the printed factors, so take the targets that they imply.
    after = (
        printed.eval("payroll * formula_rate * balancing_factor").groupby(printed["group"]).sum()
    )
    target = after / printed.eval("payroll * current").groupby(printed["group"]).sum() - 1
    data = printed.melt(
        ["class_code", "group", "current", "payroll"], PARTS["part"].tolist(), "part", "underlying"
    )
    table = given_pure_premiums(data, target=target, rounding=True).table.loc[printed["class_code"]]
    assert table["formula_rate"].tolist() == printed["formula_rate"].tolist()
    assert table["rate"].tolist() == printed["printed_balanced_rate"].tolist()
    unbalanced = given_pure_premiums(data, rounding=True).table
    assert unbalanced["change"]["0016"] == approx(-0.063, abs=5e-4)  # Misprinted as -6.2%.


def test_factors_of_exhibit_2_without_limits():
    data = pd.DataFrame({"class_code": list("123"), "group": list("ABC"), "part": "all"})
    data = data.assign(payroll=1.0, current=1.0, underlying=[0.93024, 0.99768, 0.90113])
    found = given_pure_premiums(data, target={"A": -0.112, "B": -0.021, "C": -0.128})
    assert found.balancing.groups["factor"].tolist() == approx([0.9546, 0.9813, 0.9677], abs=5e-5)


@settings(max_examples=6)
@given(seeds)
def test_balancing_restores_the_level_within_limits(seed):
    data = book(seed)
    options = {"by": "group", "target": {"A": -0.05, "B": 0.08}, "rounding": False, **LAMB}
    options |= {"swing_down": 0.1, "swing_up": {"A": 0.05, "B": 0.15}}
    found = rates(data, **options)
    assert found.losses.totals["on_expected"].sum() != approx(data["loss"].sum())
    table = found.table.eval("before = exposure * current").eval("after = exposure * rate")
    totals = table.groupby("group")[["before", "after"]].sum()
    assert (totals["after"] / totals["before"]).tolist() == approx([0.95, 1.08])
    assert table["rate"].between(table["floor"], table["ceiling"]).all()
    shuffled = rates(data.sample(frac=1, random_state=seed), **options)
    assert shuffled.table["rate"].to_dict() == approx(table["rate"].to_dict())
    moved = rates(data, overall_target=0.02, **options)
    achieved = 1 + moved.balancing.groups["achieved"]
    assert [moved.change, achieved["B"] / achieved["A"]] == approx([0.02, 1.08 / 0.95])


@settings(max_examples=10)
@given(seeds)
def test_identities_of_development(seed):
    random = np.random.default_rng(seed)
    data = FILING.assign(factor=random.uniform(1, 5, 9), loss=random.uniform(0, 1e6, 9))
    expected = data["underlying"] * data["payroll"] / 100

    def revised(data):
        return develop(data).table["on_expected"].tolist()

    assert revised(data) == approx((expected + (data["loss"] - expected) / data["factor"]).tolist())
    assert revised(data.assign(factor=1)) == approx(data["loss"].tolist())
    assert revised(data.assign(loss=expected)) == approx(expected.tolist())
    more = develop(data.assign(loss=data["loss"] + 1), losses_are="reported").table
    more -= develop(data, losses_are="reported").table
    assert more["on_expected"].tolist() == approx([1] * 9)
    assert more["by_factor"].tolist() == approx(data["factor"].tolist())


@settings(max_examples=5)
@given(seeds)
def test_the_square_root_rule_gives_no_less_credibility(seed):
    bureau, root = (
        rates(book(seed), exponent=p, rounding=False).worksheet["z_own"] for p in (None, 0.5)
    )
    assert (root >= bureau).all()
    assert root.tolist() == approx((bureau**0.75).tolist())


def test_negative_development_warns_only_those_who_use_it():
    data = FILING.assign(loss=FILING["loss"].mask(FILING.index == 7, 0))
    with pytest.warns(RatewrightWarning, match=r"negative in 1 row \(7\)"):
        assert develop(data).table["on_expected"].iloc[7] == approx(
            277_398.5 * (1 - 1 / 0.962), abs=1
        )
    with pytest.warns(RatewrightWarning, match="negative"):
        rates(data, **LAMB)
    assert rates(data).table["rate"].item() < 3.41


def with_first(column, value):
    return FILING.assign(**{column: FILING[column].mask(FILING.index == 0, value)})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_first("factor", 0), {}, r"'factor' is zero or negative in 1 row \(0\)"),
        (with_first("factor", np.nan), {}, r"'factor' is blank in 1 row \(0\)"),
        (with_first("payroll", -1), {}, r"'payroll' is negative in 1 row \(0\)"),
        (with_first("payroll", 0), {}, "has losses where 'payroll' is zero"),
        (with_first("loss", -5), {}, "'loss' is negative"),
        (with_first("year", 1985), {}, r"repeated in 2 rows \(0, 3\)"),
        (with_first("underlying", 1), {}, "'underlying' differs within"),
        (with_first("current", np.nan), {}, "'current' differs within"),
        (FILING[1:], {}, "differ in 'payroll'"),
        (FILING[:0], {}, "no rows"),
        (FILING, {"losses_are": "ultimate"}, "losses_are"),
        (FILING, {"development": "both"}, "development"),
        (FILING, {"standards": None}, "Give standards="),
        (FILING, {"current": None}, "need current="),
        (FILING, {"swing_down": -0.5}, "Write 0.2 to allow a fall"),
        (FILING, {"target": 0.5}, "cannot be reached"),
        (FILING, {"adjustments": TREND}, "Name the factor first"),
        (FILING, {"adjustments": {"trend": {"serious": 1.1}}}, "no value for"),
        (FILING, {"loadings": 1.007}, "must name each factor"),
        (FILING, {"loadings": {"offset": 0}}, "positive"),
        (FILING, {"lookups": PARTS}, "both have 'underlying'"),
        (EXPERIENCE, {"lookups": PARTS[1:]}, "no row for 'serious'"),
        (EXPERIENCE, {"lookups": pd.concat([PARTS, PARTS])}, r"lookups\[0\].*repeated"),
        (EXPERIENCE, {"lookups": PARTS[["national"]]}, "shares none"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(RatewrightError, match=message):
        rates(data, **options)


def history():
    wide = read("exhibit3-verified-rows.csv").eval("payroll = payroll_hundreds * 100")
    wide = wide.assign(ncci_1989=wide["base_1989"], revised_1989=wide["base_1989"])
    long = wide.melt(["class_code", "payroll"], wide.filter(regex="ncci|revised").columns.tolist())
    long[["method", "year"]] = long["variable"].str.split("_", expand=True)
    return long


def steadiness(data, **options):
    columns = {"rate": "value", "exposure": "payroll", "classes": "class_code", "periods": "year"}
    return wc.stability(data, **columns | {"methods": "method"} | options)


@pytest.mark.parametrize(
    ("row", "printed"),
    [
        (("ncci", "0005"), [0.00376, 249_924.7, 0.139487, 9_263_689]),
        (("revised", "0005"), [0.00276, 187_964.9, 0.100483, 6_854_528]),
        (("ncci", "0008"), [0.00031, 2_793.723, 0.035532, 325_227.0]),
        (("revised", "0008"), [0.00035, 3_143.595, 0.042471, 386_249.4]),
    ],
)
def test_stability_of_a_class(row, printed):
    found = steadiness(history()).table.loc[row].tolist()[1:]
    assert found[0] == approx(printed[0], abs=5e-6)
    assert found[2] == approx(printed[2], abs=1e-6)
    assert found[1::2] == approx(printed[1::2], rel=1e-5)


def test_stability_totals_of_the_95_legible_classes():
    totals = steadiness(history()).totals
    assert totals.loc["ncci"].tolist() == approx(
        [0.1172, 1_716_543.8, 7.544163, 101_859_821.9, 95], rel=1e-7, abs=5e-7
    )
    assert totals.loc["revised"].tolist() == approx(
        [0.082382, 1_316_297.3, 6.311542, 89_812_798.4, 95], rel=1e-7, abs=5e-7
    )


def test_a_class_without_a_full_history_is_left_out_of_every_method():
    with pytest.warns(RatewrightWarning, match=r"1 class \('0005'\)"):
        found = steadiness(history()[1:])
    assert found.left_out["missing_rates"].to_dict() == {"0005": 1}
    assert found.totals["classes"].tolist() == [94, 94]
    assert ("revised", "0005") not in found.table.index


@settings(max_examples=10)
@given(seeds, st.floats(0.01, 100))
def test_properties_of_the_stability_statistics(seed, scale):
    years, values = (
        np.array([2018, 2019, 2021, 2022]),
        np.random.default_rng(seed).uniform(0.1, 30, 4),
    )
    data = pd.DataFrame(
        {"class_code": "1", "year": years, "value": values, "payroll": [1, 2, 3, 5]}
    )

    def row(values):
        return steadiness(data.assign(value=values), methods=None, exposure_years=3).table.iloc[0]

    found, simple = row(values), ["scatter", "last_change"]
    assert found["scatter"] == approx(
        np.polyfit(years, values, 1, full=True)[1][0] / values.sum() ** 2
    )
    assert found["weight"] == approx(0.1)
    assert row(values * scale)[simple].tolist() == approx(found[simple].tolist())
    assert 0 <= found["last_change"] < 1
    assert row(values[0] + values[1] * (years - 2018))["scatter"] == approx(0, abs=1e-20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[data["year"] > "1990"], "three years"),
        (lambda data: pd.concat([data, data[:1]]), "repeated"),
        (lambda data: data.assign(value=0), "zero or negative"),
        (lambda data: data.assign(payroll=range(len(data))), "exposure_years="),
        (lambda data: data[95:], "No class has a rate"),
    ],
)
def test_stability_refusals(change, message):
    with pytest.raises(RatewrightError, match=message):
        steadiness(change(history()))


def test_exhibits(tmp_path):
    balanced = rates(book(1), by="group", target=0.0, swing_up=0.05)
    results = [balanced, wc.compare_methods({"NCCI": rates(), "Lamb": rates(**LAMB)})]
    results.append(steadiness(history()))
    rw.report(results, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in ("Rates held at a limit", "Formula: Lamb", "1.221", "3.41", "101,859,822"):
        assert text in page
    rw.export(results, tmp_path / "book.xlsx")
    saved = pd.read_csv(rw.export(balanced, tmp_path / "rates.csv"), dtype={"class_code": str})
    assert saved.set_index("class_code")["rate"].to_dict() == balanced.table["rate"].to_dict()
    assert len(rw.plot(results[2]).data) == 4  # Each method's rates, and their line.
    assert "Class rates" in repr(balanced)
    assert "Lamb" in repr(results[1])


@pytest.mark.parametrize(
    ("call", "options"), [(wc.develop_losses, {}), (wc.class_rates, {"standards": 1e6})]
)
def test_the_state_of_the_losses_must_be_given(call, options):
    columns = {name: it for name, it in COLUMNS.items() if name != "losses_are"}
    with pytest.raises(RatewrightError, match=r"'reported' if.*'developed' if.*no default"):
        call(FILING, **columns, **options)


def test_decimals_round_the_rates_without_the_rest_of_a_filing():
    assert rates(rounding=False, decimals=1).table["rate"].item() == 3.4
