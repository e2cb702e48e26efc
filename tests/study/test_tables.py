import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ratewright as rw
from tests.studies import run_text, table_of, words_of

pytestmark = pytest.mark.usefixtures("unwritten")

POLICIES = pd.DataFrame(
    {
        "id": [1, 2, 3, 4, 5, 6],
        "zone": list("AAABBB"),
        "years": [1, 1, 2, 1, 1, 4],
        "n": [1, 2, 0, 1, 0, 2],
    }
)
# Policy 2 lacks its amounts, and there is no policy 9.
CLAIMS = pd.DataFrame({"id": [1, 4, 6, 6, 9], "paid": [100, 200, 300, 1000, 70]})
JOINED = """
    [policies]
    file = "policies.csv"
    key = "id"
    exposure = "years"
    claims = "n"
    {policies}
    [claims]
    file = "claims.csv"
    loss = "paid"
    {claims}
"""
PRICED = """
    [models.frequency]
    formula = "n ~ zone"
    exposure = "years"
    diagnostics = false
    [models.severity]
    formula = "paid ~ zone"
    family = "gamma"
    diagnostics = false
    [plans.proposed]
    fits = ["frequency", "severity"]
"""


def joined(folder, policies="", claims="", book=POLICIES, losses=CLAIMS):
    text = JOINED.format(policies=policies, claims=claims)
    return run_text(folder, text, policies=book, claims=losses)


def test_frequency_times_severity_is_the_losses_that_were_matched(tmp_path):
    result = joined(tmp_path, claims=PRICED)
    assert result.plan.rate(pd.DataFrame({"zone": ["A", "B"]})).tolist() == approx(
        [100 / 4, 1500 / 6]
    )
    said = " ".join(result.warnings)
    assert "No policy matches 1 claim for 70 (1 key: '9')" in said
    assert "1 policy has a count but no amount (2 counted)" in said
    assert "4 in place of 6" in said and "+50.0%" in said
    assert result.data["policies"].all["n_as_read"].tolist() == POLICIES["n"].tolist()


def test_counts_can_be_kept_and_the_overstatement_is_said(tmp_path):
    result = joined(tmp_path, claims='mismatch = "keep"' + PRICED)
    assert result.plan.rate(POLICIES).iloc[0] == approx(3 / 4 * 100)
    assert "expects 1,800 against an actual 'loss' of 1,600" in " ".join(result.warnings)


@pytest.mark.parametrize(("option", "words"), [("mismatch", "2 counted"), ("unmatched", "for 70")])
def test_faults_of_the_join_can_be_errors(tmp_path, option, words):
    with pytest.raises(rw.RatewrightError, match=rf"In \[claims\].*{words}"):
        joined(tmp_path, claims=f'{option} = "error"')


def test_a_repeated_key_never_doubles_a_claim(tmp_path):
    book = pd.concat([POLICIES, POLICIES.tail(1)])
    with pytest.raises(rw.RatewrightError, match=r"1 key: '6'.*2 claims for 1,300"):
        joined(tmp_path, book=book)
    first = joined(tmp_path, claims='duplicates = "first"', book=book).data
    assert first["policies"].all["loss"].tolist() == [100, 0, 0, 200, 0, 1300, 0]
    dropped = joined(tmp_path, claims='duplicates = "drop"', book=book).data
    assert dropped["policies"].all["id"].tolist() == [1, 2, 3, 4, 5]
    assert dropped["claims"].all["paid"].tolist() == [100, 200]


def test_keys_match_as_levels_do_and_blanks_match_nothing(tmp_path):
    book = POLICIES.assign(id=["1", "0002", None, "4", "X5", "6"])
    losses = pd.DataFrame({"id": [1.0, 2.0, None, 6.0], "paid": [10, 20, 30, 40]})
    result = joined(tmp_path, book=book, losses=losses)
    assert result.data["policies"].all["loss"].tolist() == [10, 0, 0, 0, 0, 40]
    assert "2 claims for 50" in result.warnings[0]


def test_every_change_to_the_totals_is_accounted_for(tmp_path):
    result = joined(
        tmp_path,
        policies='filters = "id != 4"\nderived.years = "minimum(years, 2)"',
        claims='cap = 500\nfilters = "paid > 100"',
    )
    claims = table_of(result, "Reconciliation of the claims")
    assert claims["loss"].tolist() == [1670, -170, -500, -200, 800]
    policies = table_of(result, "Reconciliation of the policies")
    assert policies["exposure"].tolist() == [10, 0, -2, -1, 7]
    assert policies["loss"].iloc[-1] == 800
    assert "removes 500" in words_of(result)


def test_a_claim_s_own_column_wins_and_a_difference_is_said(tmp_path):
    result = joined(tmp_path, losses=CLAIMS.assign(zone="A"))
    assert result.data["claims"].all["policy_zone"].tolist() == list("ABBB")
    assert "'zone' differs from the policy's in 3 rows" in result.warnings[-1]


def test_a_filter_that_a_blank_leaves_undecided_is_said(tmp_path):
    text = '[policies]\nfile = "book.csv"\nfilters = "years > 1"'
    result = run_text(tmp_path, text, book=POLICIES.assign(years=[None, 1, 2, 1, 1, 4]))
    assert "undecided in 1 row" in result.warnings[0]
    assert len(result.data["policies"].all) == 2


def test_losses_without_exposure_are_not_filtered_out_quietly(tmp_path):
    text = '[policies]\nfile = "book.csv"\nexposure = "years"\nclaims = "n"\nfilters = "{}"'
    book = POLICIES.assign(years=[0, 0, 0, 1, 1, 4])
    (said,) = run_text(tmp_path, text.format("years > 0"), book=book).warnings
    assert "leaves out 3 rows with no exposure but a claim count of 3, which no rate" in said
    assert run_text(tmp_path, text.format("id != 3"), book=book).warnings == ()
    assert run_text(tmp_path, text.format("id != 6"), book=book).warnings == ()


def test_a_message_names_the_row_that_a_spreadsheet_shows(tmp_path):
    (tmp_path / "book.csv").write_text("Motor book\n\nn,years\n1,2\n\n0,-1\n2,3\n")
    text = '[policies]\nfile = "book.csv"\n[models.m]\nformula = "n ~ 1"\nexposure = "years"'
    with pytest.raises(rw.RatewrightError, match=r"'years'.* 1 row \(6\)"):
        run_text(tmp_path, text)


def test_a_share_without_a_key_ignores_titles_and_filters(tmp_path):
    rows = "id,n\n" + "".join(f"{at},1\n" for at in range(200))

    def held(title="", keys=""):
        (tmp_path / "book.csv").write_text(title + rows)
        text = f'[policies]\nfile = "book.csv"\n{keys}\n[holdout]\nshare = 0.5'
        return run_text(tmp_path, text).data["policies"].holdout["id"].tolist()

    plain = held()
    assert held(title="Motor book\n\n") == plain
    assert held(keys='filters = "id >= 50"') == [it for it in plain if it >= 50]


def test_claims_follow_their_policies_into_the_holdout(tmp_path):
    data = joined(tmp_path, claims='[holdout]\nwhere = "id > 4"').data
    assert data["policies"].holdout["id"].tolist() == [5, 6]
    assert data["claims"].holdout["paid"].tolist() == [300, 1000]
    assert data["claims"].training["paid"].tolist() == [100, 200]


def test_a_share_keeps_policies_whole_whatever_the_order_of_rows(tmp_path):
    book = pd.MultiIndex.from_product([range(2000), [9, 10]], names=["id", "year"]).to_frame()
    text = 'seed = {}\n[policies]\nfile = "book.csv"\nkey = ["id", "year"]\nperiod = "year"\n'
    text += "[holdout]\n"

    def held(seed, rows, rule="share = 0.25"):
        return run_text(tmp_path, text.format(seed) + rule, book=rows).data["policies"].holdout

    first = held(0, book)
    assert (first["id"].value_counts() == 2).all()
    assert len(first) / len(book) == approx(0.25, abs=0.03)
    assert set(held(0, book.iloc[::-1])["id"]) == set(first["id"])
    assert len(set(held(1, book)["id"]) & set(first["id"])) == approx(2000 / 16, abs=40)
    assert set(held(0, book, "last = 1")["year"]) == {10}


def test_a_stored_study_holds_out_the_same_policies_under_any_pandas(tmp_path):
    def mixed(bits):  # SplitMix64's finaliser, which pandas applies to a number's bits
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        return bits ^ bits >> 31

    def held(keys):
        text = 'seed = 4\n[policies]\nfile = "book.csv"\nkey = "id"\n[holdout]\nshare = 0.5'
        result = run_text(tmp_path, text, book=pd.DataFrame({"id": keys, "n": 1}))
        return result.data["policies"].holdout["id"].tolist()

    bits = np.arange(40.0).view(np.uint64).tolist()
    draws = [mixed(mixed(4 + 1) ^ mixed(each)) for each in bits]
    assert held(range(40)) == [key for key, draw in enumerate(draws) if draw < 2**63]
    assert (
        "".join(held(list("abcdefghijkl"))) == "adfhjkl"
    )  # as pandas 2.2.3 and 3.1 both hash text
