"""Simulated policy and claim transactions, with the rate history that priced them."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, whole_number
from ratewright.data.columns import Floats
from ratewright.experience.timeline import add_days, add_months, as_days, month_start, to_years
from ratewright.formatting import Format
from ratewright.results import Result

_BASE_RATE = 520.0
_CHANGES = (0.04, 0.02, 0.06, -0.02, 0.05)
_FREQUENCY, _SEVERITY = 0.09, 4_000.0
# For each level: its share of the book, the factor charged, and its true relative cost.
_LEVELS = {
    "territory": {"City": (0.3, 1.25, 1.45), "Rural": (0.2, 0.9, 0.75), "Suburb": (0.5, 1.0, 1.0)},
    "use": {
        "Business": (0.15, 1.15, 1.3),
        "Commute": (0.55, 1.0, 1.0),
        "Leisure": (0.3, 0.9, 0.85),
    },
}


class SimulatedTransactions(Result):
    """A simulated motor book.

    Attributes
    ----------
    policies, claims : DataFrame
        Transactions under the standard column names of `Ledger`, with full-term amounts.
    changes : DataFrame
        The rate history. Every change was across the board.
    manual : DataFrame
        The current rates, for ``Plan.from_table``.
    valuation : Timestamp
        The last day that the transactions cover.
    """

    title: ClassVar[str] = "Simulated transactions"
    formats: ClassVar[Mapping[str, Format]] = {"policy_id": "plain", "claim_id": "plain"}

    policies: pd.DataFrame
    claims: pd.DataFrame
    changes: pd.DataFrame
    manual: pd.DataFrame
    valuation: pd.Timestamp


def simulate_transactions(
    policies_per_year: int = 5_000,
    *,
    first_year: int = 2019,
    last_year: int = 2024,
    growth: float = 0.05,
    loss_trend: float = 0.05,
    seed: int = 0,
) -> SimulatedTransactions:
    """Simulate annual motor policies, their endorsements and cancellations, and their claims.

    Writing starts on 1 January of `first_year` at `policies_per_year` and rises by `growth` a
    year, so that year's earned premium is only half a year's. Rates change every 1 July after
    it. The base class has 0.09 claims a car-year, of mean size 4,000 at the start, rising by
    `loss_trend` a year. Claims are reported late, reserved low and paid in two parts. Territory
    and use matter more than the manual charges for them.
    """
    first = whole_number(first_year, "first_year", at_least=1900)
    last = whole_number(last_year, "last_year", at_least=first, at_most=first + 100)
    yearly = whole_number(policies_per_year, "policies_per_year", at_least=1)
    rise = 1 + number(growth, "growth", above=-1)
    trend = 1 + number(loss_trend, "loss_trend", above=-1)
    random = np.random.default_rng(whole_number(seed, "seed", at_least=0))
    days = as_days(np.arange(*month_start([first * 12, last * 12 + 12]).view(np.int64)))
    pace = rise ** (to_years(days, "day") - first)
    count = max(round(yearly * pace.sum() / 365.25), 1)
    change_dates = month_start(np.arange(first + 1, last + 1) * 12 + 6)
    changes = np.resize(_CHANGES, len(change_dates))
    levels = np.cumprod(np.append(1.0, 1 + changes))

    effective = np.sort(random.choice(days, count, p=pace / pace.sum()))
    expiry = add_months(effective, 12)
    new = pd.DataFrame(
        {
            "policy_id": np.arange(1, count + 1),
            "effective": effective,
            "expiry": expiry,
            "transaction_date": effective,
            "type": "new",
            **{name: _draw(random, name, count) for name in _LEVELS},
            "units": random.choice([1, 2], count, p=[0.75, 0.25]),
        }
    )
    changed, cancelled = (
        add_days(effective, random.integers(low, high, count))
        for low, high in [(20, 180), (180, 360)]
    )
    moves, cancels = random.random(count) < 0.12, random.random(count) < 0.06
    endorsed = new[moves].assign(
        transaction_date=changed[moves],
        type="endorse",
        territory=_draw(random, "territory", int(moves.sum())),
        units=random.choice([1, 2], int(moves.sum())),
    )
    ended = new[cancels].assign(transaction_date=cancelled[cancels], type="cancel", units=0)
    policies = pd.concat([new, endorsed, ended], ignore_index=True)
    level = levels[np.searchsorted(change_dates, as_days(policies["effective"]), side="right")]
    policies["premium"] = (_BASE_RATE * level * policies["units"] * _factors(policies, 1)).round(2)

    closes = np.where(cancels, cancelled, expiry)
    ends = np.concatenate([np.where(moves, changed, closes), closes[moves]])
    claims = _claims(random, policies.iloc[: len(ends)], ends, first, trend)
    manual = [("base_rate", "", _BASE_RATE * levels[-1])]
    manual += [(name, key, row[1]) for name, rows in _LEVELS.items() for key, row in rows.items()]

    def known(table: pd.DataFrame) -> pd.DataFrame:
        table = table[as_days(table["transaction_date"]) <= days[-1]]
        return table.sort_values("transaction_date", kind="stable", ignore_index=True)

    return SimulatedTransactions(
        policies=known(policies),
        claims=known(claims),
        changes=pd.DataFrame({"date": change_dates, "change": changes}),
        manual=pd.DataFrame(manual, columns=["variable", "level", "relativity"]),
        valuation=pd.Timestamp(days[-1]),
    )


def _draw(random: np.random.Generator, name: str, count: int) -> Any:
    shares = [row[0] for row in _LEVELS[name].values()]
    return pd.Index(list(_LEVELS[name]))[random.choice(len(shares), count, p=shares)].array


def _factors(risks: pd.DataFrame, column: int) -> Floats:
    factors = [
        risks[name].map({level: row[column] for level, row in rows.items()})
        for name, rows in _LEVELS.items()
    ]
    return np.asarray(np.prod(factors, axis=0), dtype=np.float64)


def _claims(
    random: np.random.Generator, covers: pd.DataFrame, ends: Any, first_year: int, trend: float
) -> pd.DataFrame:
    starts = as_days(covers["transaction_date"])
    lengths = (ends - starts).astype(np.int64)
    expected = _FREQUENCY * covers["units"].to_numpy() * _factors(covers, 2) * lengths / 365.25
    cover = np.repeat(np.arange(len(covers)), random.poisson(expected))
    count = len(cover)

    def wait(mean_days: float) -> Any:
        return random.exponential(mean_days, count).astype(np.int64)

    accident = add_days(starts[cover], random.integers(0, lengths[cover]))
    report = add_days(accident, wait(25))
    part_paid = add_days(report, wait(60))
    size = random.gamma(2.0, _SEVERITY / 2, count) * trend ** (to_years(accident) - first_year)
    claim = pd.DataFrame(
        {
            "claim_id": np.arange(1, count + 1),
            "policy_id": covers["policy_id"].to_numpy()[cover],
            "accident_date": accident,
            "report_date": report,
        }
    )
    settled = add_days(part_paid, wait(270))
    steps = [(report, 0.0, 0.65), (part_paid, 0.4, 0.42), (settled, 0.6, 0.0)]
    return pd.concat(
        claim.assign(
            transaction_date=date, paid=(paid * size).round(2), case_reserve=(held * size).round(2)
        )
        for date, paid, held in steps
    )
