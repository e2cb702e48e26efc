import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import ratewright as rw
from tests.books import small_book, table_t, with_rows


def levels_of(formula, table, **options):
    return rw.GLM(formula, **options).fit(table).relativities().set_index("level")


@pytest.mark.parametrize(
    "code",
    [
        "__import__('pathlib').Path('ran').touch()",
        "open('ran', 'w')",
        "np.save('ran', exposure)",
        "exposure.to_csv('ran')",
        "I([open('ran', 'w') for _ in (1,)])",
        "I((lambda: open('ran', 'w'))())",
        "Q(open('ran', 'w'))",
        "C(kind, open('ran', 'w'))",
        "C(kind, Treatment(open('ran', 'w')))",
        "band(exposure, [open('ran', 'w')])",
        "I(f'{exposure}')",
        "I(exposure[0])",
        "I((x := 1))",
    ],
)
def test_only_listed_functions_are_allowed_and_nothing_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for formula, offset in [
        (f"claims ~ {code}", None),
        (f"{code} ~ 1", None),
        ("claims ~ 1", code),
    ]:
        with pytest.raises(rw.RatewrightError):
            rw.GLM(formula, offset=offset).fit(table_t())
    assert not list(tmp_path.iterdir())


def test_a_column_may_be_called_c_and_python_variables_are_not_seen():
    table = table_t().rename(columns={"kind": "C", "exposure": "log"})
    assert levels_of("claims ~ C(C)", table, exposure="log").relativity["A"] == pytest.approx(0.5)
    mileage = np.arange(4)
    with pytest.raises(rw.RatewrightError, match="no column 'mileage'"):
        rw.GLM("claims ~ mileage").fit(table[: len(mileage)])


def test_awkward_headers_are_found():
    table = table_t().set_axis(["class", "Claim Count", "Années (%)"], axis="columns")
    found = levels_of('Q("claim count") ~ C(class)', table, exposure="Années (%)")
    assert found.relativity["A"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("claims", "no response"),
        ("~ kind", "no response"),
        ("claims ~ (kind", "cannot be read"),
        ("claims ~ kind +", "cannot be read"),
        ("claims ~ 0", "no terms"),
        ("claims ~ band(age, [30, 20])", "rising edges"),
        ("claims ~ band(age, edge=[30])", "Did you mean 'edges'"),
        ("claims ~ band(age, cuts)", "does not see Python variables"),
        ("claims ~ C(kind, Sum)", "Treatment"),
        ("claims ~ bs(age)", "give df"),
        ("claims ~ cred(kind):age", "cred\\(class_code, state\\)"),
        ("claims ~ log(band(age, 3))", "term of its own"),
        ("claims ~ I(" + "(" * 200 + "age" + ")" * 200 + ")", "nested"),
        ("claims ~ I(" + "-" * 5000 + "age)", "nested"),
        ("claims ~ " + " + ".join(["age"] * 20_000), "characters"),
        ("claims ~ " + " * ".join(f"x{at}" for at in range(40)), "terms"),
        ("claims ~ (" + " + ".join(f"x{at}" for at in range(40)) + ") ** 30", "terms"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_or_oversized_formula_is_refused_at_once(formula, message):
    with pytest.raises(rw.RatewrightError, match=message):
        rw.GLM(formula)


@pytest.mark.parametrize("kind", [int, str])
def test_a_policy_number_as_a_factor_is_refused(kind):
    table = pd.DataFrame({"policy": np.arange(12_000).astype(kind), "claims": 1})
    with pytest.raises(rw.RatewrightError, match=r"12,000 columns.*cred.*group"):
        rw.GLM("claims ~ C(policy)").fit(table)


def test_a_band_includes_its_lower_edge():
    table = pd.DataFrame({"age": [24.9, 25, 34, 35, 50, 90], "claims": 1})
    exposure = levels_of("claims ~ band(age, [25, 35, 50])", table).exposure
    assert list(exposure.items()) == [("<25", 1), ("25-<35", 2), ("35-<50", 1), ("50+", 2)]


def test_counted_bands_share_exposure_equally_and_keep_ties_together():
    table = pd.DataFrame({"age": range(8), "years": [3, 1, 1, 1, 1, 1, 1, 3], "claims": 1})
    exposure = levels_of("claims ~ band(age, 4)", table, exposure="years").exposure
    assert exposure.to_dict() == {"<1": 3, "1-<4": 3, "4-<7": 3, "7+": 3}
    lumpy = pd.DataFrame({"bonus": [50] * 60 + list(range(51, 91)), "claims": 1})
    assert levels_of("claims ~ band(bonus, 5)", lumpy).exposure.tolist() == [60, 10, 10, 10, 10]


def test_an_empty_band_is_said_and_cannot_be_rated():
    table = pd.DataFrame({"age": [20, 60], "claims": [1, 2]})
    with pytest.warns(rw.RatewrightWarning, match="band '25-<50'"):
        fit = rw.GLM("claims ~ band(age, [25, 50])").fit(table)
    with pytest.raises(rw.RatewrightError, match="'25-<50' in 1 row"):
        fit.predict(pd.DataFrame({"age": [30]}))


def test_thin_levels_are_pooled_and_a_new_one_joins_them_with_a_warning():
    table = pd.DataFrame({"make": list("ABCD"), "years": [10, 5, 3, 1], "claims": [1, 1, 1, 1]})
    fit = rw.GLM("claims ~ group(make, min_exposure=5)", exposure="years").fit(table)
    np.testing.assert_allclose(fit.predict(table, "rate"), [0.1, 0.2, 0.5, 0.5])
    assert fit.relativities().level.tolist() == ["A", "B", "Other"]
    with pytest.warns(rw.RatewrightWarning, match="'Z' in 1 row.*'Other'"):
        assert fit.predict(pd.DataFrame({"make": ["Z"]}), "rate")[0] == pytest.approx(0.5)
    named = levels_of('claims ~ group(make, {"AB": ["A", "B"]})', table, exposure="years")
    assert named.exposure.to_dict() == {"AB": 15, "C": 3, "D": 1}


def test_levels_keep_their_natural_or_declared_order():
    table = pd.DataFrame({"brand": ["B10", "B2", "B1"], "claims": [1, 2, 3]})
    assert levels_of("claims ~ brand", table).index.tolist() == ["B1", "B2", "B10"]
    table["brand"] = pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True)
    assert levels_of("claims ~ brand", table).index.tolist() == ["low", "mid", "high"]


def test_levels_that_differ_only_in_case_are_pointed_out():
    with pytest.warns(rw.RatewrightWarning, match="differ only in case.*'A', 'a'"):
        rw.GLM("claims ~ kind").fit(table_t().assign(kind=list("AaBB")))


def test_float_levels_are_named_as_patsy_names_them():
    table = table_t().assign(kind=[1.0, 1.0, 2.0, 2.5])
    fit = rw.GLM("claims ~ C(kind)", base="first").fit(table)
    assert list(fit.coefficients.index) == patsy.dmatrix("C(kind)", table).design_info.column_names


@pytest.mark.parametrize("spline", ["bs(age, df=5)", "cr(age, df=4, constraints='center')"])
def test_a_spline_is_flat_beyond_its_training_range(spline):
    fit = rw.GLM(f"claims ~ {spline}").fit(small_book())
    rates = fit.predict(pd.DataFrame({"age": [10, 18, 19, 80, 85]}))
    assert rates[0] == rates[1] != rates[2]
    assert rates[3] == rates[4]
    assert fit.predict(pd.DataFrame({"age": [80]}))[0] == pytest.approx(rates[3])


def test_five_thousand_levels_are_codes_not_dummies():
    import tracemalloc

    rows = np.arange(100_000)
    table = pd.DataFrame(
        {"town": rows % 5000, "claims": 1 + (rows % 5000) % 3, "urban": rows // 50_000}
    )
    tracemalloc.start()
    fit = rw.GLM("claims ~ C(town) + urban", base="first").fit(table)
    relativities = fit.relativities()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(relativities.relativity[:5000], 1 + np.arange(5000) % 3)
    # Dummies would take 4 GB, and even one square matrix of the levels 200 MB.
    assert peak < 50e6


@pytest.mark.parametrize("formula", ["  claims ~ kind", "\n    claims ~\r\n    kind\n"])
def test_a_formula_may_be_indented_and_span_lines(formula):
    table = levels_of(formula, table_t().assign(claim=1), exposure="exposure")
    np.testing.assert_allclose(table["relativity"], [0.5, 1])


@pytest.mark.parametrize("pooling", ["min_exposure=10", "{'Other': ['C', 'Missing']}"])
def test_blanks_are_pooled_like_any_other_level(pooling):
    table = with_rows(table_t(), ("C", 1, 2.0), (None, 3, 3.0)).assign(use=list("xyxyxy"))
    fit = rw.GLM(f"claims ~ group(kind, {pooling}) + use", exposure="exposure", missing="level")
    fit = fit.fit(table)
    pooled = table.assign(kind=[*"AABB", "Other", "Other"])
    theirs = smf.poisson("claims ~ kind + use", pooled, exposure=pooled.exposure).fit(disp=False)
    np.testing.assert_allclose(fit.predict(table), theirs.predict())
    np.testing.assert_allclose(
        rw.Plan.from_fits(fit).rate(table) * table.exposure, theirs.predict()
    )


@pytest.mark.parametrize("term", ["kind", "cred(kind)"])
def test_blanks_beside_a_level_called_missing_are_pointed_out(term):
    table = with_rows(table_t(), ("Missing", 20, 2.0), (None, 30, 3.0))
    with pytest.warns(rw.RatewrightWarning, match="'kind' has both blanks and a level spelt"):
        found = levels_of(f"claims ~ {term}", table, exposure="exposure", missing="level")
    assert found.loc["Missing", "exposure"] == 5


def test_a_blank_is_rated_even_when_its_column_arrives_as_numbers():
    table = with_rows(table_t(), (None, 3, 4.0))
    fit = rw.GLM("claims ~ kind", exposure="exposure", missing="level").fit(table)
    assert fit.predict(pd.DataFrame({"kind": [np.nan]}), "rate").item() == pytest.approx(3 / 4)


@pytest.mark.parametrize("term", ["I(limit > 100)", "minimum(limit, 500)"])
def test_an_infinite_number_may_be_bounded_in_the_formula(term):
    table = table_t().assign(limit=[50, 50, np.inf, 900])
    fit = rw.GLM(f"claims ~ {term}", exposure="exposure").fit(table)
    np.testing.assert_allclose(fit.predict(table), [2, 2, 2, 10])
    assert fit.relativities()["relativity"].notna().all()


@pytest.mark.parametrize("ordered", [False, True])
def test_single_precision_categories_keep_their_spelling(ordered):
    share = pd.Categorical(np.array([0.1, 0.1, 0.2, 0.2], dtype="float32"), ordered=ordered)
    assert list(levels_of("claims ~ share", table_t().assign(share=share)).index) == ["0.1", "0.2"]


def test_a_number_called_intercept_must_be_quoted():
    table = table_t().assign(Intercept=[0, 0, 1, 1])
    with pytest.raises(rw.RatewrightError, match=r'Q\("Intercept"\)'):
        levels_of("claims ~ Intercept", table)
    found = levels_of('claims ~ Q("Intercept")', table, exposure="exposure")
    assert found["relativity"].item() == pytest.approx(2)


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("age + age**2", r"I\(age \*\* 2\)"),
        ("zone + age * age", r"I\(age \*\* 2\)"),
        ("year - built", r"I\(\.\.\. - built\)"),
    ],
)
def test_arithmetic_that_patsy_would_silently_drop_is_refused(terms, remedy):
    with pytest.raises(rw.RatewrightError, match=remedy):
        rw.GLM(f"claims ~ {terms}")


def test_powers_and_removals_of_terms_are_patsys():
    fit = rw.GLM("claims ~ (age + value + years)**2 - age:value - years - 1").fit(small_book())
    assert list(fit.coefficients.index) == ["age", "value", "age:years", "value:years"]


def test_numbers_held_as_objects_stay_a_slope_with_a_curve():
    book = small_book()
    model = rw.GLM("claims ~ where(age > 30, age, 30) + bs(value, df=3)")
    found = model.fit(book.astype({"age": object, "value": object}))
    pd.testing.assert_frame_equal(found.relativities(), model.fit(book).relativities())


def test_listed_levels_come_in_patsys_order(tmp_path):
    data = pd.DataFrame({"size": list("LLMMSS"), "claims": [1, 2, 3, 5, 2, 4]})
    formula = "claims ~ C(size, levels=['S', 'M', 'L'])"
    fit = rw.load(rw.save(rw.GLM(formula, base="first").fit(data), tmp_path / "fit.json"))
    expected = smf.poisson(formula, data).fit(disp=False).params
    pd.testing.assert_series_equal(fit.coefficients["estimate"], expected, check_names=False)
    with pytest.raises(rw.RatewrightError, match=r"'size' has 'L', which .* does not list"):
        rw.GLM("claims ~ C(size, levels=['S', 'M'])").fit(data)
    with pytest.raises(rw.RatewrightError, match="each level once"):
        rw.GLM("claims ~ C(size, levels=['S', 'S'])").fit(data)


def test_a_natural_spline_that_repeats_the_intercept_is_told_its_remedy():
    data = pd.DataFrame({"age": range(8), "claims": [1, 2, 3, 5, 2, 4, 3, 1]})
    with pytest.warns(rw.RatewrightWarning, match='Aliased.*constraints="center"'):
        rw.GLM("claims ~ cr(age, df=3)").fit(data)
