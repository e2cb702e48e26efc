"""On-level premium by extension of exposures."""

from collections.abc import Mapping
from dataclasses import field
from inspect import signature
from typing import Any, ClassVar, Literal

import pandas as pd

from ratewright.data.arithmetic import quotient
from ratewright.errors import RatewrightError, check_choice, check_options
from ratewright.experience.ledger import Ledger
from ratewright.formatting import Format
from ratewright.results import Result


class Extension(Result):
    """Premium on level by extension of exposures: as it was, at current rates, and their ratio."""

    title: ClassVar[str] = "Extension of exposures"
    formats: ClassVar[Mapping[str, Format]] = {"premium": "amount", "on_level_premium": "amount"}

    table: pd.DataFrame
    basis: str
    year_start: int = field(repr=False)

    @property
    def factors(self) -> pd.Series:
        """The on-level factor of each period."""
        if "factor" not in self.table:
            raise RatewrightError("The ledger has no premium, so there is no on-level factor.")
        return self.table["factor"]


def extend_exposures(
    ledger: Ledger,
    plan: Any,
    basis: Literal["calendar", "policy", "written"] = "calendar",
    *,
    rate_months: float = 12,
    **options: Any,
) -> Extension:
    """Put premium on level by re-rating every transaction under the current `plan`.

    `basis` is calendar-period earned premium, policy-period earned premium or calendar-period
    written premium. `rate_months` is as for `Ledger.rerated`, and `options` as for
    `Ledger.summary`: give ``by=`` for factors by class or territory.
    """
    check_choice("basis", basis, ("calendar", "policy", "written"))
    if not isinstance(ledger, Ledger):
        raise RatewrightError("Extension of exposures takes a Ledger: give Ledger(policies).")
    check_options("extend_exposures", options, signature(ledger.summary).parameters)
    column, by_period = ("written" if basis == "written" else "earned") + "_{}", basis == "policy"
    past, current = (
        book.summary("policy" if by_period else "calendar", **options).table
        for book in (ledger, ledger.rerated(plan, rate_months=rate_months))
    )
    table = past.filter([column.format("exposure"), column.format("premium")])
    table = table.rename(columns=lambda name: name.partition("_")[2])
    table["on_level_premium"] = current[column.format("premium")].reindex(table.index, fill_value=0)
    if "premium" in table:
        table["factor"] = quotient(table["on_level_premium"], table["premium"])
    return Extension(table=table, basis=basis, year_start=options.get("year_start", 1))
