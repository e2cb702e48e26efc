import pandas as pd
import pytest

import ratewright as rw
from ratewright.credibility import balance, complements, merit, years


@pytest.mark.parametrize("codes", [(2, 10), (2.0, 10.5), ("02", "10"), (False, True)])
def test_results_join_back_to_the_users_codes(codes):
    book = pd.DataFrame({"kind": [codes[0]] * 2 + [codes[1]] * 2, "loss": [1, 3, 20, 22]})
    book = pd.concat([book.assign(zone=1), book.assign(zone=7, loss=book.loss * 2)]).assign(years=1)
    single = rw.credibility.buhlmann_straub(book, value="loss", by="kind")
    assert book.kind.map(single.table["mean"]).tolist() == [3, 3, 31.5, 31.5] * 2
    columns = {"loss": "loss", "exposure": "years", "classes": "kind", "states": "zone"}
    blend = rw.credibility.blend(book, standards=50, **columns)
    assert book.join(blend.table["own"], ["kind", "zone"]).own.tolist()[::2] == [2, 21, 4, 42]
    assert len(book.merge(blend.relativities(), on=["kind", "zone"])) == len(book)


BOOK = pd.DataFrame(
    {
        "kind": [2, 2, 10, 10],
        "state": [9, 11] * 2,
        "loss": [1, 0, 6, 9],
        "years": 1,
        "year": [1, 2] * 2,
    }
)
CELLS = {"loss": "loss", "exposure": "years", "classes": "kind", "states": "state"}
GROUPS = {"loss": "loss", "exposure": "years", "by": "kind"}
RATES = {"rate": "years", "exposure": "years", "loss": "loss"}


def test_every_result_is_indexed_by_the_users_codes(tmp_path):
    estimates = merit.estimate(BOOK.assign(loss=[0, 5, 0, 9]), prior="loss", by="kind")
    assert estimates.model("excess_variance", 2).structure_variance == pytest.approx(1 - 1 / 2.5)
    drift = years.drifting_level(
        BOOK, value="loss", period="year", by="kind", k=1, scale="linear", other_k=1
    )
    balanced = balance(BOOK, **RATES, by="kind")
    split = merit.split_periods(
        BOOK, insured="kind", period="year", claims="loss", prior=1, subsequent=2
    )
    schedule = merit.discount_schedule(0.5, frequency={2: 0.1, 10: 0.2}, years=1)
    found = [
        complements.larger_group(BOOK, **GROUPS).index,
        complements.related_group(BOOK, **GROUPS, related={2: 10, 10: 2}).index,
        complements.harwayne(BOOK, **CELLS, subject=9).table.index,
        merit.modifications(BOOK, 0.5, by="kind", actual="loss", frequency=2).table.index,
        years.renewal_retention(BOOK, eligible="state", non_renewing="loss", by="kind").index,
        balance(BOOK[::2], **RATES, classes="kind").table.index,
        balanced.groups.index,
        balanced.table["group"].unique(),
        estimates.classes.index,
        drift.table.index,
        drift.segments,
        split["kind"],
        schedule.table.index.unique("class"),
    ]
    assert [list(codes) for codes in found] == [[2, 10]] * len(found)
    rw.report([estimates, drift, balanced, schedule], tmp_path / "page.html")


def test_a_blend_whose_states_are_called_state(tmp_path):
    result = rw.credibility.blend(BOOK, **CELLS, standards=50, balance=True)
    table, flat = result.table, result.worksheet()
    assert table.index.names == ["kind", "state"]
    assert table["own"].unstack("kind").columns.tolist() == [2, 10]
    assert table.loc[3:10, "own"].tolist() == [6, 9]
    assert table.groupby(level="state")["loss"].sum().to_dict() == {9: 7, 11: 9}
    assert result.balancing.groups.index.equals(pd.Index([9, 11], name="state"))
    assert flat["state"].tolist() == [9, 11, 9, 11]
    assert flat["state_indication"].tolist() == [3.5, 4.5, 3.5, 4.5]
    pd.testing.assert_frame_equal(
        rw.read(rw.export(result, tmp_path / "blend.csv")), flat, check_dtype=False
    )
    rates = rw.plans.RatingTable.from_result(result)
    plan = rw.Plan(1.0, [rates])
    assert plan.rate(BOOK).tolist() == pytest.approx(result.rates["rate"].tolist())


def test_a_factor_of_zero_is_not_taken_for_one():
    with pytest.raises(rw.RatewrightError, match="factor must be a positive"):
        merit.modifications(BOOK, 0.5, by="kind", actual="loss", frequency=2, factor=0)
