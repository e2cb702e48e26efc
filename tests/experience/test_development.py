import numpy as np
import pandas as pd
import pytest
from pytest import approx

from ratewright import RatewrightError, RatewrightWarning
from ratewright.experience import as_triangle, bornhuetter_ferguson, develop


def ragged(rows):
    return pd.DataFrame(map(pd.Series, rows))


SMALL = ragged([[100, 200, 220], [200, 300, 360], [100, 400], [50, 150], [80]])
SMALL.index, SMALL.columns = range(2019, 2024), [12, 24, 36]


def test_premium_development_in_mahlers_guide():
    triangle = ragged(
        [
            [869.550, 1412.750, 1440.185, 1444.559],
            [738.461, 1237.551, 1263.047, 1262.312],
            [729.324, 1266.620, 1274.723, 1273.771],
            [612.189, 1134.360, 1145.491, 1156.457],
            [565.457, 1066.840, 1085.465],
            [589.903, 1014.239],
            [552.572],
        ]
    )
    result = develop(triangle, average="simple", latest=2)
    assert result.factors["link"].tolist() == approx([1.80301, 1.01364, 1.00441, 1], abs=5e-6)
    assert result.ultimate[4:].tolist() == approx([1090.26, 1032.61, 1014.33], abs=0.005)


@pytest.mark.parametrize(
    ("options", "link"),
    [
        ({}, 1050 / 450),
        ({"average": "simple"}, (2 + 1.5 + 4 + 3) / 4),
        ({"average": "geometric"}, 36**0.25),
        ({"average": "medial"}, 2.5),
        ({"latest": 2}, 550 / 150),
        ({"latest": 2, "exclude": [(2021, 12)]}, 450 / 250),
        ({"selected": {12: 2.2}}, 2.2),
    ],
)
def test_averages_and_selections(options, link):
    assert develop(SMALL[::-1], **options).factors.loc[12, "link"] == approx(link)


def test_text_origins_are_ordered_by_maturity():
    named = SMALL[1:].set_axis(["Nov-19", "Dec-19", "Jan-20", "Feb-20"])
    assert develop(named, latest=1).factors.loc[12, "link"] == 3


def test_tails():
    def triangle(links):
        return pd.DataFrame([np.cumprod([100, *links])], columns=range(12, 72, 12))

    period = np.arange(1, 105)
    for tail, links in [
        ("exponential", 1 + 0.5**period),
        ("inverse_power", 1 + 0.8 * period**-2.0),
    ]:
        assert develop(triangle(links[:4]), tail=tail).tail == approx(links[4:].prod())
    assert develop(SMALL, tail="last").ultimate[2019] == approx(220 * 1.16)
    assert develop(SMALL, tail=1.05).ultimate[2021] == approx(400 * 1.16 * 1.05)


def test_bornhuetter_ferguson():
    assert bornhuetter_ferguson(30, 100, 4) == 105
    assert bornhuetter_ferguson(0, 100, np.inf) == 100
    result = develop(SMALL, selected={12: 2, 24: 1.25}, expected=dict.fromkeys(SMALL.index, 300))
    assert result.ultimate.tolist() == approx([220, 360, 460, 210, 260])
    assert result.table.loc[2023, "chain_ladder"] == 200


def test_a_tidy_table_of_increments():
    tidy = pd.DataFrame({"year": [2021, 2020, 2020], "age": [12, 24, 12], "paid": [7, 5, 10]})
    triangle = as_triangle(tidy, origin="year", age="age", value="paid", cumulative=False)
    assert develop(triangle).ultimate.to_dict() == {2020: 15, 2021: 10.5}


def test_growth_from_zero_is_not_dropped_silently():
    with pytest.warns(RatewrightWarning, match="grow from zero at age 12"):
        develop(SMALL.replace(50, 0), average="simple")


@pytest.mark.parametrize(
    ("triangle", "options", "message"),
    [
        (SMALL.reset_index(), {}, "numeric ages"),
        (SMALL.mul([0, 1, 1]), {}, "from age 12"),
        (SMALL, {"selected": {36: 1.1}}, "tail="),
        (SMALL, {"exclude": [(2000, 12)]}, "origin 2000"),
        (SMALL, {"tail": "exponential", "selected": {24: 3}}, "do not fall"),
        (SMALL, {"expected": {2019: 1}}, "no value for 2020"),
    ],
)
def test_refusals(triangle, options, message):
    with pytest.raises(RatewrightError, match=message):
        develop(triangle, **options)


def test_zeros_for_cells_not_yet_valued_are_pointed_out():
    with pytest.warns(RatewrightWarning, match="2021, 2022, 2023 fall to zero"):
        develop(SMALL.fillna(0))


def test_text_origins_keep_their_order_in_time_as_categories():
    named = SMALL.iloc[1:].set_axis(pd.CategoricalIndex(["Sep", "Oct", "Nov", "Dec"]))
    named.loc["Sep", 48] = named.loc["Oct", 36] = 400.0
    assert develop(named, latest=1).factors.loc[12, "link"] == approx(150 / 50)


@pytest.mark.parametrize(
    ("triangle", "options", "message"),
    [
        (SMALL.set_axis([2021, 2022, 2023], axis=1), {}, "years of valuation"),
        (SMALL, {"selected": [1.5, 1.1]}, "selected takes a mapping"),
        (SMALL, {"exclude": (2021, 12)}, "pairs"),
    ],
)
def test_mistaken_forms_are_refused(triangle, options, message):
    with pytest.raises(RatewrightError, match=message):
        develop(triangle, **options)


def test_bornhuetter_ferguson_pairs_its_rows():
    assert bornhuetter_ferguson([30, 10], [100, 60], [4, 2]).tolist() == [105, 40]
    with pytest.raises(RatewrightError, match="same index"):
        bornhuetter_ferguson(pd.Series({2022: 30}), pd.Series([100]), 4)
