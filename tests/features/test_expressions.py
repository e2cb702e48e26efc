from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import ratewright as rw
from ratewright.features import Expression

TABLE = pd.DataFrame(
    {
        "age": [20, 40, np.nan],
        "small": np.array([1, 2, 200], dtype=np.uint8),
        "state": ["NY", " NJ", None],
        "code": [1, 2, 3],
        "Claim Count": [0, 1, 2],
        "class": ["a", "b", "c"],
        "start": pd.to_datetime(["2023-12-31", "2024-01-01", None]),
        " Prénom ": [1, 1, 1],
        "limit": [Decimal("1.0"), Decimal("2.5"), None],
        "flag": [True, False, None],
        "day": [date(2023, 12, 31), date(9999, 12, 31), None],
        "arrow_day": pd.array(
            [date(2023, 12, 31), date(2024, 1, 1), None], pd.ArrowDtype(pa.date32())
        ),
    }
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("age / 10 + 1", [3, 5, None]),
        ("small - 2", [-1, 0, 198]),
        ("small * small", [1, 4, 40_000]),
        ("np.minimum(code, 2) % 2", [1, 0, 0]),
        ("clip(code, 2, None)", [2, 2, 3]),
        ("Q('Claim Count') ** 2", [0, 1, 4]),
        ("AGE + prenom", [21, 41, None]),
        ("class == 'b'", [False, True, False]),
        ("age > 25", [False, True, None]),
        ("18 < age <= 20", [True, False, None]),
        ("(age > 25) & (code < 3)", [False, True, False]),
        ("age > 25 or code == 3", [False, True, True]),
        ("not age > 25", [True, False, None]),
        ("(code > 1) + (code > 2)", [0, 1, 2]),
        ("state == 'NJ'", [False, True, None]),
        ("state not in ['NY']", [False, True, None]),
        ("code in ['1', 3.0]", [True, False, True]),
        ("code == '2'", [False, True, False]),
        ("where(age > 25, 1, 0)", [0, 1, None]),
        ("where(age > 25, 'old', state)", ["NY", "old", None]),
        ("is_blank(state)", [False, False, True]),
        ("fill_blank(age, 0)", [20, 40, 0]),
        ("start >= '2024-01-01'", [False, True, None]),
        ("limit == 1", [True, False, None]),
        ("limit in [1]", [True, False, None]),
        ("fill_blank(limit, 0)", [1, 2.5, 0]),
        ("flag == 1", [True, False, None]),
        ("day >= '2024-01-01'", [False, True, None]),
        ("arrow_day == start", [True, True, None]),
        ("7", [7, 7, 7]),
    ],
)
def test_values_and_blanks(text, expected):
    values = Expression(text).evaluate(TABLE)
    assert [None if pd.isna(value) else value for value in values] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agee + 1", "no column 'agee'.*Did you mean 'age'"),
        ("state + 1", "'state' must hold numbers"),
        ("age > 25 & code", "brackets"),
        ("lg(age)", "Did you mean 'log'"),
        ("ifelse(age > 1, 1, 0)", "Write where"),
        ("log(age, 10)", "takes 1 argument"),
        ("Claim Count", "Q\\("),
        ("start + 1", "dates"),
        ("center(age)", "model's formula"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(rw.RatewrightError, match=message):
        Expression(text).evaluate(TABLE)


def test_an_option_with_a_misspelt_awkward_name_gets_the_nearest():
    with pytest.raises(rw.RatewrightError, match="Did you mean 'Claim Count'"):
        Expression.resolve("Claim Cuont", TABLE.columns)
