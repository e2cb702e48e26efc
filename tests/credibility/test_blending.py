import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import xlogy

from ratewright import RatewrightError, RatewrightWarning
from ratewright.credibility import blend

COLUMNS = {"loss": "loss", "exposure": "payroll", "classes": "code", "states": "state"}
WEIGHTS, INDICATIONS = ["z_own", "z_state", "z_countrywide"], ["own", "state", "countrywide"]
PARTS = ["serious", "non_serious", "medical"]
FILING = {
    "loss": "loss",
    "exposure": "payroll",
    "classes": "code",
    "parts": "part",
    "per": 100,
    "underlying": "underlying",
    "countrywide": "national",
}
STANDARDS = {
    "standards": dict(zip(PARTS, [3.6e6, 1.25e6, 1e6], strict=True)),
    "exponent": 2 / 3,
    "countrywide_cap": 0.5,
}


def simulate(classes=40, states=12, seed=0):
    """Poisson counts; class, state and cell relativities have variances 0.25, 0.04 and 0.05."""
    rng = np.random.default_rng(seed)
    code, state = np.divmod(np.arange(classes * states), states)

    def relativities(variance, count):
        return rng.gamma(1 / variance, variance, count)

    true = relativities(0.25, classes)[code] * relativities(0.04, states)[state]
    cells = pd.DataFrame(
        {
            "code": code,
            "state": state,
            "true": 0.1 * true * relativities(0.05, len(code)),
            "payroll": rng.lognormal(4, 1.2, len(code)),
        }
    )
    book = cells.merge(pd.DataFrame({"year": range(4)}), how="cross")
    return book.assign(loss=rng.poisson(book.true * book.payroll))


BOOK = simulate()
CELLS = BOOK.groupby(["code", "state"])


def yearly(book=BOOK, **options):
    return blend(book, **(COLUMNS | {"periods": "year"} | options))


def error(estimate):
    true = CELLS.true.first().to_numpy()
    return np.mean((np.asarray(estimate) - true) ** 2 / true)


@contextlib.contextmanager
def whatever_it_warns():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RatewrightWarning)
        yield


def test_it_predicts_next_years_mine_injuries(shared):
    keys = ["PRIMARY", "US_STATE"]
    mines = pd.read_parquet(shared / "data/usMSHA1316.parquet").dropna(subset=keys)
    mines = mines[mines.EMP_HRS_TOTAL > 0]
    result = blend(
        mines[mines.YEAR < 2016],
        loss="NUM_INJURIES",
        exposure="EMP_HRS_TOTAL",
        classes="PRIMARY",
        states="US_STATE",
        periods="YEAR",
    )
    later = mines[mines.YEAR == 2016].groupby(keys)[["NUM_INJURIES", "EMP_HRS_TOTAL"]].sum()
    later = later.join(result.table.estimate, how="inner")
    actual, predicted = later.NUM_INJURIES, later.estimate * later.EMP_HRS_TOTAL
    predicted *= actual.sum() / predicted.sum()
    assert len(later) == 834
    assert 2 * xlogy(actual, actual / predicted).sum(skipna=False) <= 1320


def test_it_recovers_the_variances_of_a_simulated_book():
    variances = yearly(simulate(150, 40)).variances.iloc[0]
    assert variances[["within", "cell"]].tolist() == approx([1, 0.05], rel=0.08)
    assert variances[["class", "state"]].tolist() == approx([0.25, 0.04], rel=0.35)


def test_it_is_nearer_the_truth_than_any_one_indication():
    table = yearly().table
    assert error(table.estimate) < 0.7 * min(error(table[name]) for name in INDICATIONS)
    assert table.index.names == ["code", "state"]
    assert table.own.tolist() == approx((CELLS.loss.sum() / CELLS.payroll.sum()).tolist())


def test_one_state_gives_the_gamma_poisson_posterior_mean():
    result = yearly(BOOK[BOOK.state == 0], states=None, within_variance=1)
    table, shape = result.table, 1 / result.variances["class"].iloc[0]
    posterior = (shape + table.loss) / (shape / table.state + table.exposure)
    assert table.estimate.tolist() == approx(posterior.tolist())


def test_exactly_proportional_states_restate_to_own_rates():
    book = BOOK.assign(loss=BOOK.payroll * (1 + BOOK.code) * (3 + BOOK.state))
    table = yearly(book).table
    assert table.countrywide.tolist() == approx(table.own.tolist(), rel=1e-5)
    assert table.estimate.tolist() == approx(table.own.tolist(), rel=1e-5)


def test_units_grain_and_order_of_rows_do_not_matter():
    table = yearly().table
    halves = pd.concat([BOOK] * 2).assign(
        loss=lambda x: x.loss * 500, payroll=lambda x: x.payroll / 2
    )
    other = yearly(halves.sample(frac=1, random_state=0), per=100).table
    assert other[WEIGHTS].to_numpy() == approx(table[WEIGHTS].to_numpy(), abs=1e-7)
    assert other.estimate.tolist() == approx((1e5 * table.estimate).tolist())


def test_a_common_trend_is_not_taken_for_chance():
    book = BOOK.assign(
        loss=np.random.default_rng(1).poisson(BOOK.true * BOOK.payroll * 1.5**BOOK.year)
    )
    assert yearly(book).variances.within.iloc[0] == approx(1, rel=0.1)


def test_a_single_year_still_beats_own_experience():
    result = blend(CELLS[["payroll", "loss"]].sum().reset_index(), **COLUMNS)
    assert result.variances.within_from.tolist() == ["residuals"]
    assert error(result.table.estimate) < 0.7 * error(result.table.own)


def test_credibility_rests_on_expected_losses():
    largest = (CELLS.payroll.sum() * CELLS.true.first()).argsort().iloc[240]
    book = BOOK.assign(loss=BOOK.loss.mask(CELLS.ngroup() == largest, 0))
    before, after = yearly().table.iloc[largest], yearly(book).table.iloc[largest]
    assert after.own == 0
    assert after.z_own == approx(before.z_own, abs=0.05)
    assert after.countrywide / after.state == approx(before.countrywide / before.state, rel=0.01)


def test_present_rates_are_moved_by_the_state_and_earn_weight_as_they_deserve():
    good = yearly(BOOK.assign(rate=BOOK.true * (2 + BOOK.state)), present="rate").table
    state = BOOK.assign(expected=BOOK.true * BOOK.payroll).groupby("state").sum()
    moved = CELLS.true.first() * (state.loss / state.expected)
    assert good.state.tolist() == approx(moved.tolist())
    assert good.z_state.mean() > 0.9
    noise = np.random.default_rng(0).lognormal(0, 1, CELLS.ngroups)[CELLS.ngroup()]
    poor = yearly(BOOK.assign(rate=BOOK.true * noise), present="rate").table
    assert poor.z_state.mean() < 0.1
    assert poor.countrywide.tolist() == approx(good.countrywide.tolist())


class Prior:
    def predict(self, data):
        return data.payroll * 0.05 * (1 + data.code % 3)


def test_a_prior_is_a_column_or_a_fit():
    book = BOOK.assign(prior=Prior().predict(BOOK), loss=BOOK.loss * (1 + BOOK.code % 3))
    by_fit, by_column = yearly(book, expected=Prior()), yearly(book, expected="prior")
    pd.testing.assert_frame_equal(by_fit.table, by_column.table)
    # Measuring against a prior is measuring against an exposure that already holds it.
    plain = yearly(book, exposure="prior").table.estimate
    assert by_fit.relativities().relativity.tolist() == approx(plain.tolist())
    assert by_fit.base_rate is None
    assert by_fit.predict(book).tolist() == approx(
        (book.prior * plain.repeat(4).to_numpy()).tolist()
    )
    assert by_fit.predict(book, "rate")[::4].tolist() == approx(by_fit.table.estimate.tolist())


def test_a_pair_never_seen_gets_what_a_pair_with_no_exposure_gets():
    gap = (BOOK.code == 3) & (BOOK.state == 5)
    result = yearly(BOOK[~gap])
    empty = yearly(BOOK.assign(payroll=BOOK.payroll * ~gap, loss=BOOK.loss * ~gap)).table.loc[3, 5]
    pairs = result.relativities().set_index(["code", "state"])
    assert (len(pairs), pairs.seen.sum(), len(result.table)) == (480, 479, 479)
    assert empty.z_own == 0
    assert pairs.relativity[3, 5] * result.base_rate == approx(empty.estimate)
    assert result.predict(BOOK[gap]).tolist() == approx(
        (BOOK.payroll[gap] * empty.estimate).tolist()
    )
    new = pd.DataFrame({"code": ["new"], "state": [5]})
    with pytest.raises(RatewrightError, match="'code' has 'new'"):
        result.predict(new, "rate")
    assert result.predict(new, "rate", unseen="complement").item() == approx(empty.state)


def test_parts_are_blended_apart_and_added():
    wide = BOOK.assign(medical=BOOK.loss[::-1].to_numpy() * 3.0)
    result = yearly(wide, loss=["loss", "medical"])
    apart = sum(yearly(wide, loss=name).table.estimate for name in ("loss", "medical"))
    assert result.rates.estimate.tolist() == approx(apart.tolist())
    long = wide.melt(["code", "state", "year", "payroll"], ["loss", "medical"], "part", "paid")
    pd.testing.assert_frame_equal(yearly(long, loss="paid", parts="part").table, result.table)
    with pytest.raises(RatewrightError, match="differ in 'payroll'"):
        yearly(long.iloc[1:], loss="paid", parts="part")


def test_balancing_reproduces_each_states_losses():
    result = yearly(balance=True)
    predicted = result.predict(BOOK).groupby(BOOK.state).sum()
    assert predicted.tolist() == approx(BOOK.groupby("state").loss.sum().tolist())


def test_standards_by_hand():
    book = pd.DataFrame(
        {"code": list("abab"), "state": list("SSTT"), "payroll": 100, "loss": [10, 30, 30, 50]}
    ).assign(rate=[1, 4, 1, 1], claims=[1, 2, 9, 64])
    table = blend(
        book, **COLUMNS, present="rate", standards=32, claims="claims", countrywide_standards=100
    ).table
    # S has indication 40 / 500 and half of T's level; a expects 8 of the 32 needed.
    assert table.loc["a", "S"][INDICATIONS + WEIGHTS].tolist() == approx(
        [0.1, 0.08, 0.15, 0.5, 0.2, 0.3]
    )


def test_c1_four_classes():
    book = pd.DataFrame(
        {
            "code": np.repeat(list("ABCD"), 3),
            "part": PARTS * 4,
            "payroll": np.repeat([400e6, 50e6, 8e6, 120e6], 3),
            "current": np.repeat([3, 5, 8, 1], 3),
            "loss": np.array([440, 230, 500, 220, 70, 140, 0, 6, 11, 60, 23, 50]) * 1e4,
            "underlying": [1.2, 0.6, 1.2, 2, 1, 2, 3.5, 1.5, 3, 0.4, 0.2, 0.4],
            "national": [1.3, 0.55, 1.25, 2.6, 1.2, 2.3, 2.4, 1.1, 2.2, 0.35, 0.22, 0.42],
            "claims": [900, 9000, 9900, 120, 1500, 1620, 2, 30, 32, 60, 800, 860],
        }
    )
    result = blend(
        book,
        **FILING,
        **STANDARDS,
        countrywide_claims="claims",
        countrywide_standards=dict(zip(PARTS, [25, 300, 300], strict=True)),
        present="current",
        target=0.04,
        swing_down=0.11,
        swing_up=0.19,
    )
    expected = [
        [1, 0, 1.1],
        [1, 0, 0.575],
        [1, 0, 1.25],
        [0.425727, 0.287136, 3.194028],
        [0.542884, 0.228558, 1.262865],
        [1, 0, 2.8],
        [0.182209, 0.185664, 2.658038],
        [0.209659, 0.215443, 1.256578],
        [0.386196, 0.224915, 2.1925],
        [0.260991, 0.369504, 0.407624],
        [0.332813, 0.333593, 0.203898],
        [0.613048, 0.193476, 0.414087],
    ]
    worksheet = result.table[["z_own", "z_countrywide", "estimate"]].to_numpy()
    assert worksheet == approx(np.array(expected), abs=1e-6)
    assert result.rates.rate.tolist() == approx([3.042235, 5.95, 7.12, 1.066716], abs=1e-6)
    assert result.balancing.groups.factor.item() == approx(1.040080, abs=1e-6)


@pytest.mark.parametrize("options", [STANDARDS, {"credibilities": ("zs", "zn")}])
def test_b1_lambs_worksheet_with_filing_rounding(options):
    book = pd.DataFrame(
        {
            "code": "7600",
            "part": PARTS,
            "payroll": 135_892_859,
            "loss": [2_271_231, 770_985, 1_463_372],
            "underlying": [1.203, 0.637, 1.243],
            "national": [1.287, 0.917, 1.769],
            "zs": [0.59, 0.78, 1],
            "zn": [0.2, 0.11, 0],
        }
    )
    table = blend(book, **FILING, **options, rounding=True).table
    assert table.own.tolist() == [1.671, 0.567, 1.077]
    assert table.z_own.tolist() == [0.59, 0.78, 1]
    assert table.z_countrywide.tolist() == [0.2, 0.11, 0]
    assert table.estimate.tolist() == [1.496, 0.613, 1.077]
    assert table.expected.tolist() == approx([1_634_791, 865_638, 1_689_148], abs=1)


ragged_rows = st.tuples(
    st.integers(0, 4),
    st.integers(0, 3),
    st.integers(0, 2),
    st.sampled_from([0, 0.01, 1, 30, 1e6]),
    st.sampled_from([0, 0, 1, 7, 5e4]),
    st.sampled_from([np.nan, 0.5, 3]),
)
MODES = [
    {},
    {"periods": None, "balance": True},
    {"present": "rate"},
    {"present": "rate", "state_level": "credibility", "restate": "harwayne"},
    {"expected": "prior"},
    {"standards": 50, "countrywide_cap": 0.5},
    {"standards": 50, "present": "rate"},
]


@pytest.mark.parametrize("options", MODES)
@settings(max_examples=10)
@given(st.lists(ragged_rows, max_size=25))
def test_ragged_tables_give_a_true_blend(options, rows):
    book = pd.DataFrame(
        [(0, 0, 0, 2, 0, 1), *rows], columns=["code", "state", "year", "payroll", "loss", "rate"]
    )
    book = book.assign(loss=book.loss * (book.payroll > 0), prior=book.payroll * (1 + book.code))
    with whatever_it_warns():
        result = yearly(book, **options)
    table = result.table
    weights, indications = table[WEIGHTS].to_numpy(), table[INDICATIONS].to_numpy()
    assert np.isfinite(table.to_numpy()).all()
    assert np.isfinite(result.relativities().relativity).all()
    assert weights.min() >= 0
    assert weights.sum(1) == approx(1)
    assert table.estimate.tolist() == approx((weights * indications).sum(1))
    assert (table.z_own[table.exposure == 0] == 0).all()
    if "standards" not in options and book.loss.any():
        assert (table.estimate > 0).all()


def test_what_the_data_cannot_say_is_said():
    with pytest.warns(RatewrightWarning, match="no losses of 'loss' at all"):
        yearly(BOOK.assign(loss=0))
    with pytest.warns(RatewrightWarning, match="no losses of 'loss' in '0'"):
        yearly(BOOK.assign(loss=BOOK.loss * (BOOK.state > 0)), standards=1e5)
    with pytest.warns(RatewrightWarning, match=r"zero or less for \(0, 0\)"):
        yearly(BOOK.assign(loss=(1 + BOOK.loss) * (CELLS.ngroup() > 0)), standards=1e-6)
    with pytest.warns(RatewrightWarning, match="own experience is given no credibility"):
        yearly(BOOK.assign(loss=BOOK.payroll), within_variance=1)
    with whatever_it_warns(), pytest.warns(RatewrightWarning) as caught:
        yearly(BOOK.query("year == 0 and state == 0"))
    assert "chance cannot be told" in str(caught[0].message)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"payroll": -BOOK.payroll}, {}, "'payroll' is negative"),
        ({"payroll": 0}, {}, "has losses where 'payroll' is zero"),
        ({"payroll": 0, "loss": 0}, {}, "zero in every row"),
        ({"loss": -1}, {}, "less than zero"),
        ({"code": None}, {}, "'code' is blank"),
        ({"prior": 0}, {"expected": "prior"}, "must expect some loss"),
        ({}, {"expected": 3}, "be a fit"),
        ({}, {"standards": 0}, "positive"),
        ({}, {"standards": {"serious": 9}}, "no value for 'loss'"),
        ({}, {"exponent": 0.4}, "needs standards="),
        ({}, {"swing_up": 0.1, "present": "true"}, "needs balance= or target="),
        ({}, {"countrywide": "true", "standards": 9}, "countrywide_cap="),
        ({"z": 0.6}, {"credibilities": ("z", "z")}, "add to as much as 1.2"),
        ({}, {"present": "true", "target": 0.3, "swing_up": 0.1}, "cannot be reached"),
        ({}, {"present": "true", "underlying": "true"}, "only for balancing"),
        ({}, {"restate": "harwane"}, "Did you mean 'harwayne'"),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises(RatewrightError, match=message):
        yearly(BOOK.assign(**changes), **options)
