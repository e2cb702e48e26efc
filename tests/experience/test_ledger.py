"""The ledger against a day-by-day count, its invariants, and its refusals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ratewright import RatewrightError, RatewrightWarning
from ratewright.experience import (
    EarningPattern,
    Ledger,
    Writing,
    extend_exposures,
    on_level_factors,
    simulate_transactions,
)
from ratewright.plans.plan import Plan

PATTERNS = [None, EarningPattern.by_calendar([1, 3, 4, 2]), EarningPattern.by_age([3, 1, 2])]
LOSSES = ["claims", "paid", "reported"]


@st.composite
def books(draw):
    """Small books with any term, same-day changes, cancellations, audits and late bookings."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    policies, claims = [], []
    for policy in range(8):
        start = pd.Timestamp("2019-01-01") + pd.Timedelta(days=int(random.integers(0, 900)))
        length = int(random.choice([31, 182, 365, 800]))
        days = [0, *np.sort(random.integers(0, length, random.integers(0, 4)))]
        kinds = ["new", *["endorse"] * (len(days) - 1)]
        covered = length
        if len(days) > 1 and random.random() < 0.4:
            kinds[-1], covered = "cancel", days[-1]
        if random.random() < 0.3:
            days, kinds = [*days, length + 90], [*kinds, "audit"]
        for day, kind in zip(days, kinds, strict=True):
            policies.append(
                {
                    "policy_id": f"P{policy}",
                    "effective": start,
                    "expiry": start + pd.Timedelta(days=length),
                    "transaction_date": start + pd.Timedelta(days=int(day)),
                    "type": kind,
                    "premium": 0.0 if kind == "cancel" else random.uniform(50, 900),
                    "zone": random.choice(["A", "B"]),
                }
            )
        for day in random.integers(0, covered, 2) if covered else []:
            accident = start + pd.Timedelta(days=int(day))
            claims += [
                {
                    "claim_id": len(claims),
                    "policy_id": f"P{policy}",
                    "accident_date": accident,
                    "report_date": accident + pd.Timedelta(days=20),
                    "transaction_date": accident + pd.Timedelta(days=lag),
                    "paid": random.uniform(-10, 100),
                    "case_reserve": random.uniform(0, 100),
                }
                for lag in (20, 400)
            ]
    return pd.DataFrame(policies), pd.DataFrame(claims)


def ledger_of(book, valuation="2025-12-31", **options):
    return Ledger(*book, valuation=valuation, amounts="full_term", **options)


@settings(max_examples=8)
@given(books())
def test_totals_equal_a_day_by_day_count(book):
    earned, zones = [], {}
    for policy, rows in book[0].groupby("policy_id"):
        days = pd.date_range(rows["effective"].iloc[0], rows["expiry"].iloc[0], inclusive="left")
        daily = pd.DataFrame({"year": days.year, "zone": "", "premium": 0.0}, index=days)
        for row in rows.itertuples():
            if row.type == "audit":
                earned.append(
                    pd.DataFrame(
                        [[row.transaction_date.year, row.zone, row.premium]], columns=daily.columns
                    )
                )
            else:
                daily.loc[row.transaction_date :, ["zone", "premium"]] = (
                    row.zone,
                    row.premium / len(days),
                )
        earned.append(daily)
        zones[policy] = daily["zone"]
    expected = pd.concat(earned).groupby(["year", "zone"])["premium"].sum()
    table = ledger_of(book).summary("accident", by="zone").table
    found = table["earned_premium"]
    assert found[found != 0].to_dict() == approx(expected[expected != 0].to_dict())
    claims = book[1].assign(
        zone=[zones[c.policy_id][c.accident_date] for c in book[1].itertuples()]
    )
    paid = claims.groupby([claims["accident_date"].dt.year, "zone"])["paid"].sum()
    assert table["paid"][table["claims"] > 0].to_dict() == approx(paid.to_dict())


@settings(max_examples=7)
@given(books(), st.sampled_from(PATTERNS), st.sampled_from(["day", "month"]))
def test_periods_reconcile(book, pattern, time_basis):
    ledger = ledger_of(book, earning=pattern, time_basis=time_basis)
    calendar, policy = ledger.summary().table, ledger.summary("policy").table
    quarters = ledger.summary(period="quarter", by="zone").table
    for name in ("premium", "exposure"):
        written, earned, unearned = (f"{s}_{name}" for s in ("written", "earned", "unearned"))
        rolled = calendar[earned].cumsum() + calendar[unearned]
        assert calendar[written].cumsum().tolist() == approx(rolled.tolist())
        assert policy[written].tolist() == approx(policy[earned].tolist())
    flows = ["written_premium", "earned_premium", "earned_exposure", *LOSSES]
    assert calendar[flows].sum().tolist() == approx(policy[flows].sum().tolist())
    years = quarters[flows].groupby(lambda key: int(key[0][:4])).sum()
    assert years.to_numpy() == approx(calendar.loc[years.index, flows].to_numpy(), abs=1e-6)
    even = ledger_of(book, time_basis=time_basis).summary().table
    assert calendar["written_premium"].tolist() == approx(even["written_premium"].tolist())


@settings(max_examples=7)
@given(books(), st.sampled_from(PATTERNS), st.sampled_from(["2021-06-30", "2021-12-31"]))
def test_later_transactions_never_alter_an_earlier_valuation(book, pattern, valuation):
    then = [table[table["transaction_date"] <= valuation] for table in book]
    whole, part = ledger_of(book, earning=pattern), ledger_of(then, valuation, earning=pattern)
    for basis in ("calendar", "policy"):
        found = whole.summary(basis, by="zone", valuation=valuation).table
        pd.testing.assert_frame_equal(found, part.summary(basis, by="zone").table, atol=1e-7)
    rows = whole.earned_rows("quarter", valuation=valuation)
    totals = rows.groupby(rows["effective"].dt.year)[["exposure", "premium", *LOSSES]].sum()
    expected = whole.summary("policy", valuation=valuation).table.loc[totals.index]
    assert totals.to_numpy() == approx(
        expected[["earned_exposure", "earned_premium", *LOSSES]].to_numpy(), abs=1e-7
    )
    diagonal = whole.triangle(valuation=valuation).ffill(axis="columns").iloc[:, -1]
    by_accident = whole.summary("accident", valuation=valuation).table["reported"]
    assert diagonal.tolist() == approx(by_accident.tolist())


def test_extension_of_exposures_equals_the_parallelogram_on_an_even_book():
    months = pd.period_range("2018-01", "2021-12", freq="M")
    level = np.where(months >= "2019-04", 1.1, 1) * np.where(months >= "2020-10", 0.95, 1)
    blocks = pd.DataFrame({"month": months, "exposure": 10, "premium": 1000 * level})
    ledger, years = Ledger.from_blocks(blocks, period="month"), [2019, 2020, 2021]
    changes = {"date": ["2019-04-01", "2020-10-01"], "change": [0.1, -0.05]}
    for basis in ("calendar", "policy", "written"):
        found = extend_exposures(ledger, Plan(104.5), basis, years=years).factors
        assert found.tolist() == approx(on_level_factors(changes, years, 12, basis).tolist())


def test_earned_rows_recover_the_simulated_frequencies():
    book = simulate_transactions(8000, seed=3)
    before = book.policies.copy()
    ledger = ledger_of((book.policies, book.claims), book.valuation)
    rows = ledger.earned_rows()
    pd.testing.assert_frame_equal(book.policies, before)
    assert (rows["exposure"] > 0).all()
    totals = rows[rows["use"] == "Commute"].groupby("territory")[["claims", "exposure"]].sum()
    frequency = totals["claims"] / totals["exposure"]
    assert frequency.tolist() == approx([0.09 * 1.45, 0.09 * 0.75, 0.09], rel=0.1)
    city = ledger.triangle("claims", where={"territory": "City"}).ffill(axis="columns").iloc[:, -1]
    assert (
        city.tolist()
        == rows[rows["territory"] == "City"].groupby("period")["claims"].sum().tolist()
    )
    pd.testing.assert_frame_equal(book.claims, simulate_transactions(8000, seed=3).claims)


def small_book():
    policies = pd.DataFrame(
        {
            "policy_id": ["a", "a", "a", "b"],
            "effective": "2020-01-01",
            "expiry": "2021-01-01",
            "transaction_date": ["2020-01-01", "2020-04-01", "2020-07-01", "2020-01-01"],
            "type": ["new", "endorse", "cancel", "new"],
            "premium": [100.0, 200.0, 0.0, 100.0],
            "zone": ["N", None, None, None],
        },
        index=[10, 11, 12, 13],
    )
    claims = pd.DataFrame(
        {
            "claim_id": [1, 1, 2],
            "policy_id": ["a", "a", "b"],
            "accident_date": "2020-05-01",
            "report_date": "2020-05-10",
            "transaction_date": "2020-06-01",
            "paid": 5.0,
            "case_reserve": 0.0,
        },
        index=[20, 21, 22],
    )
    for table in (policies, claims):
        for name in table.filter(regex="date|effective|expiry"):
            table[name] = pd.to_datetime(table[name])
    return policies, claims


def test_a_blank_variable_is_unchanged_or_else_missing():
    table = ledger_of(small_book(), time_basis="month").summary(by="zone").table.loc[2020]
    assert table["earned_premium"].to_dict() == approx({"N": 75, "Missing": 100})
    assert table["paid"].to_dict() == {"N": 10, "Missing": 5}


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (13, "effective", "2020-02-30", "calendar lacks"),
        (13, "expiry", "2020-01-01", "not after"),
        (13, "expiry", "9999-12-31", "over 100 years"),
        (13, "expiry", None, "blank"),
        (13, "policy_id", " ", "blank"),
        (13, "policy_id", "a", "second time"),
        (13, "type", "reinstate", "reinstate"),
        (13, "type", "endorse", "no new or renewal"),
        (11, "transaction_date", "2019-12-31", "before its policy starts"),
        (11, "transaction_date", "2020-08-01", "was cancelled"),
        (11, "transaction_date", None, "blank"),
        (12, "transaction_date", "2021-01-02", "has expired"),
        (12, "expiry", "2020-07-01", "differs"),
        (12, "premium", -50.0, "amounts='charged'"),
        (11, "premium", np.nan, "blank"),
        (22, "policy_id", "c", "not among the policies"),
        (22, "accident_date", "2019-12-31", "outside its policy's cover"),
        (22, "report_date", "2020-04-30", "before its accident"),
        (22, "transaction_date", "2020-05-09", "before it is reported"),
        (21, "accident_date", "2020-05-02", "changes within one claim"),
        (22, "case_reserve", np.nan, "blank"),
    ],
)
def test_bad_rows_are_named(row, column, value, message):
    book = small_book()
    table = book[row >= 20]
    table[column] = table[column].astype(object).mask(table.index == row, value)
    with pytest.raises(RatewrightError, match=message) as caught:
        ledger_of(book)
    assert f"1 row ({row})" in str(caught.value)


def test_a_claim_after_cancellation_is_refused_unless_the_cover_is_by_report_date():
    policies, claims = small_book()
    late = claims.assign(report_date="2020-07-01", transaction_date="2020-07-01")
    with pytest.raises(RatewrightError, match=r"outside.*2 rows \(20, 21\)"):
        ledger_of((policies, late.assign(accident_date="2020-07-01")))
    with pytest.raises(RatewrightError, match=r"outside.*2 rows \(20, 21\)"):
        ledger_of((policies, late), claims_made=True)
    old = ledger_of((policies, claims.assign(accident_date="2018-03-01")), claims_made=True)
    assert old.summary("accident").table.loc[2018, "paid"] == 15
    assert old.summary("report").table.loc[2020, "paid"] == 15


def test_overlapping_terms_need_the_claims_policy_date():
    policies, claims = small_book()
    second = policies[3:].assign(effective="2020-03-01", expiry="2021-03-01", zone="S")
    policies = pd.concat([policies, second])
    with pytest.raises(RatewrightError, match=r"overlapping.*\(22\)"):
        ledger_of((policies, claims))
    dated = claims.assign(policy_effective=["2020-01-01", "2020-01-01", "2020-03-01"])
    assert ledger_of((policies, dated)).summary(by="zone").table.loc[(2020, "S"), "paid"] == 5


def test_no_claims_yet():
    policies, claims = small_book()
    ledger = ledger_of((policies, claims[:0]), "2020-12-31")
    assert ledger.summary("accident").table["reported"].tolist() == [0]
    assert ledger.earned_rows()["claims"].sum() == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda book: Ledger(book[0]), "amounts='full_term'"),
        (lambda book: Ledger(*book, amounts="full_term"), "valuation="),
        (lambda book: Ledger(book[0][:0]), "no rows"),
        (lambda book: ledger_of(book).summary(valuation="2026-01-01"), "own valuation"),
        (lambda book: ledger_of(book).summary(valuation="2019-12-31"), "before the first policy"),
        (lambda book: ledger_of(book).summary(years=[2015]), "without 2015"),
        (lambda book: ledger_of(book).summary(by="zones"), "Did you mean 'zone'"),
        (lambda book: ledger_of(book).triangle(valuation="2021-03-15"), "last day of a month"),
        (lambda book: ledger_of(book).triangle("earned_premium"), "basis='policy'"),
        (lambda book: ledger_of(book).triangle(where={"zone": "X"}), "no level 'X'"),
        (lambda book: ledger_of(book, earning=EarningPattern.by_age([1], 6)), "outlasts"),
        (lambda book: ledger_of((book[0].assign(claims=1), book[1])).earned_rows(), "Rename"),
        (lambda _: EarningPattern.by_calendar([1, -1, 1, 1]), "at least 0"),
        (lambda _: EarningPattern.by_calendar([1] * 5), "divide a year"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RatewrightError, match=message):
        call(small_book())


def test_terms_a_day_short_draw_a_warning():
    with pytest.warns(RatewrightWarning, match="end_of_day=True"):
        Ledger(small_book()[0].assign(expiry="2020-12-31"), amounts="full_term")


@pytest.mark.parametrize("dtype", [object, "category", "string", "string[pyarrow]"])
def test_any_type_of_text_column(dtype):
    policies, claims = small_book()
    policies = policies.assign(zone=["N", " ", "", "S"]).astype(
        dict.fromkeys(["policy_id", "zone"], dtype)
    )
    ledger = ledger_of((policies, claims.astype({"policy_id": dtype})), time_basis="month")
    assert ledger.summary(by="zone").table.loc[2020, "earned_premium"].to_dict() == approx(
        {"N": 75, "S": 100}
    )
    assert ledger.earned_rows()["zone"].tolist() == ["N", "N", "S"]


FLEETS = pd.DataFrame(
    {
        "effective": pd.Timestamp("2020-07-01"),
        "expiry": pd.Timestamp("2021-07-01"),
        "units": [1, 1, 3],
        "premium": [100, 150, 400],
        "period": "day",
    }
)


def test_a_rating_variable_may_share_its_name_with_a_total():
    ledger = Ledger(FLEETS, policy=None)
    table = ledger.in_force("2020-08-01", by="units")
    assert table["units"].to_dict() == {"1": 2, "3": 3}
    assert table["premium"].tolist() == [250, 400]
    with pytest.raises(RatewrightError, match="its own 'period'"):
        ledger.summary(by="period")


def test_writing_from_a_summary_keeps_its_fiscal_years():
    summary = Ledger(FLEETS, policy=None).summary(year_start=7)
    writing = Writing.from_table(summary, amount="written_exposure", period="period", complete=True)
    assert writing.exposure([2020, 2021])["written"].tolist() == approx([2.5, 2.5])
