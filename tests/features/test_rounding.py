import pytest

from ratewright.features.rounding import roundest


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (97.3, 104.1, 100),
        (0.31, 0.37, 0.35),
        (-2.6, -2.4, -2.5),
        (-1, 3, 0),
        (100, 104.1, 104),
        (1.21e-9, 1.34e-9, 1.3e-9),
        (0, 0, 0),
    ],
)
def test_the_roundest_number_is_above_the_low_end_and_within_the_high(low, high, expected):
    assert roundest(low, high) == expected
