"""Levels and centres of regions, and development, on-level and trend as ratios of levels."""

from collections.abc import Iterable, Mapping
from dataclasses import field, replace
from typing import Any, ClassVar, Literal

import pandas as pd

from ratewright.data.arguments import number, numbers, several
from ratewright.data.arithmetic import quotient
from ratewright.errors import RatewrightError, check_choice
from ratewright.experience.densities import Density
from ratewright.experience.periods import period_labels, period_months
from ratewright.experience.regions import Organisation, Region, Transactions
from ratewright.experience.timeline import as_time, to_date
from ratewright.formatting import Format
from ratewright.results import Result

Source = Density | Transactions


class Valuations(Result):
    """The ``level`` of each named region and its centre: as years, and as true average dates."""

    title: ClassVar[str] = "Valuations"
    formats: ClassVar[Mapping[str, Format]] = {
        "level": "amount",
        **dict.fromkeys(["x", "y", "z"], "factor"),
    }

    table: pd.DataFrame
    term_months: float
    regions: Mapping[str, Region] = field(repr=False)


class Bridge(Result):
    """From reported loss and premium to those of the future policies, with no overlap.

    Attributes
    ----------
    table : DataFrame
        For loss and premium: ``reported``, the ``development``, ``on_level`` and ``trend``
        factors, and their product, ``projected``.
    indicated_change : float
        The projected loss ratio over the target, less 1.
    """

    title: ClassVar[str] = "Bridge to the future policies"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["reported", "projected"], "amount"),
        **dict.fromkeys(["development", "on_level", "trend"], "factor"),
        **dict.fromkeys(["loss_ratio", "target_loss_ratio"], "percent"),
        "indicated_change": "change",
    }

    table: pd.DataFrame
    loss_ratio: float
    target_loss_ratio: float
    indicated_change: float
    valuations: Valuations


def _check_source(source: Any, name: str) -> None:
    if not isinstance(source, Source):
        raise RatewrightError(
            f"{name} takes a Density or Transactions, not {type(source).__name__}. For a ledger, "
            "give Transactions(ledger.movements())."
        )


def value_regions(source: Source, regions: Mapping[str, Region]) -> Valuations:
    """Total a density or transactions over named regions, and find their centres.

    The table has ``level``, the centre ``x, y, z`` and, where times are calendar years, the mean
    ``policy_date``, ``exposure_date`` and ``valuation_date``. An empty region has no centre.
    """
    _check_source(source, "source")
    given = list(regions.values()) if isinstance(regions, Mapping) else []
    if not given or not all(isinstance(region, Region) for region in given):
        raise RatewrightError("Name the regions: {'Accident year 2020': Region('accident', 2020)}.")
    rows = []
    for region in given:
        row: dict[str, Any] = {"level": source.level(region)}
        if row["level"]:
            centre = source.centre(region)
            row |= dict(zip("xyz", centre, strict=True))
            for name in ("policy_date", "exposure_date", "valuation_date"):
                if 1900 < (time := getattr(centre, name)) < 2200:
                    row[name] = to_date(time)
        rows.append(row)
    table = pd.DataFrame(rows, index=pd.Index(list(regions), name="region"))
    return Valuations(table=table, term_months=source.term_months, regions=dict(regions))


def bridge(
    *,
    loss: Density,
    premium: Density,
    current_premium: Density,
    experience: Region,
    future: Region,
    target_loss_ratio: float,
) -> Bridge:
    """Carry a period's reported loss and premium to the future policies (Commodore).

    Development is one period at two statuses; on-level is one region under two densities; trend
    is one density over two regions, so it includes any growth in volume.

    Parameters
    ----------
    loss, premium, current_premium : Density
        Losses, premium as it was charged, and premium at current rates.
    experience, future : Region
    target_loss_ratio : float
    """
    sources = {"loss": loss, "premium": premium, "current_premium": current_premium}
    for name, source in sources.items():
        _check_source(source, name)
    if not isinstance(experience, Region) or not isinstance(future, Region):
        raise RatewrightError("experience= and future= each take a Region: Region('policy', 2025).")
    ultimate = replace(experience, as_of=None, since=None, policy_age=None, accident_age=None)
    rows = {}
    for name, past, current in [("loss", loss, loss), ("premium", premium, current_premium)]:
        levels = [past.level(experience), past.level(ultimate)]
        levels += [current.level(ultimate), current.level(future)]
        numbers(levels, f"The {name} of each region", above=0)
        rows[name] = [levels[0], *quotient(levels[1:], levels[:-1]), levels[-1]]
    steps = ["reported", "development", "on_level", "trend", "projected"]
    table = pd.DataFrame(rows, index=steps).T.rename_axis("amount")
    ratio = float(rows["loss"][-1] / rows["premium"][-1])
    target = number(target_loss_ratio, "target_loss_ratio", above=0)
    return Bridge(
        table=table,
        loss_ratio=ratio,
        target_loss_ratio=target,
        indicated_change=ratio / target - 1,
        valuations=value_regions(loss, {"Experience": experience, "Future policies": future}),
    )


def valuation_triangle(
    source: Source,
    years: Any,
    ages: Iterable[float],
    *,
    basis: Organisation = "accident",
    status: Literal["as_of", "policy_age", "accident_age"] = "as_of",
    valuation: Any = None,
) -> pd.DataFrame:
    """Give a cumulative triangle of a density or of transactions, for `develop`.

    `ages` are months: from the start of each period for ``"as_of"``, or else from each policy's
    or accident's own date. Cells that would not be complete by `valuation` are blank.
    """
    _check_source(source, "source")
    check_choice("status", status, ("as_of", "policy_age", "accident_age"))
    labels, months = period_labels(years), pd.Index(several(ages), name="age")
    last = float("inf") if valuation is None else as_time(valuation, "valuation", end_of_day=True)
    term = source.term_months / 12 if (basis, status) == ("policy", "accident_age") else 0.0

    def cell(opens: float, closes: float, age: float) -> float:
        if (opens if status == "as_of" else closes + term) + age > last + 1e-9:
            return float("nan")
        # Just short of the instant, since the first day of the next month is not yet counted.
        when: dict[str, Any] = {status: opens + age - 2e-9 if status == "as_of" else age}
        return source.level(Region(basis, opens, closes, **when))

    in_years = numbers(months, "ages", at_least=0) / 12
    cells = [
        [cell(opens, closes, age) for age in in_years]
        for opens, closes in period_months(labels) / 12
    ]
    return pd.DataFrame(cells, index=labels, columns=months)
