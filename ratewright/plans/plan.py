"""A rating plan: a base rate, tables, and the steps that combine them."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.data.columns import as_frame
from ratewright.errors import RatewrightError, check_options, listed, suggestion
from ratewright.formatting import Format
from ratewright.plans import tidy
from ratewright.plans.rating import Rater, RateTrace, trace, warn_of_joined_blanks
from ratewright.plans.steps import Multiply, Round, Step, SumUnits
from ratewright.plans.tables import RatingTable
from ratewright.plans.variables import expression_of
from ratewright.results import Result

Unseen = Literal["error", "base", "blank"]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Plan:
    """A base rate and tables; by default ``rate = base_rate * product of the tables' factors``.

    Parameters
    ----------
    base_rate : float
        The rate per unit of exposure of a risk whose every factor is 1.
    tables : sequence of RatingTable, or mapping
        A mapping is short for tables: ``{"territory": {"A": 1.0, "B": 1.2}}``, with a tuple of
        variables and tuples of levels for a table on several keys.
    steps : sequence of steps, optional
        The rating algorithm, in order. Tables that no step names multiply the base rate first.
    round_each : int, optional
        Round the running premium, halves up, to this many decimals after every step.
    name : str
        The plan's heading.
    notes : sequence of str
        What a reader should know about how the plan was made.
    """

    base_rate: float
    tables: Mapping[str, RatingTable]
    steps: tuple[Step, ...]
    round_each: int | None
    name: str
    notes: tuple[str, ...]

    def __init__(
        self,
        base_rate: float,
        tables: Iterable[RatingTable] | Mapping[Any, Any] = (),
        steps: Sequence[Step] = (),
        *,
        round_each: int | None = None,
        name: str = "Rating plan",
        notes: Sequence[str] = (),
    ) -> None:
        if not isinstance(base_rate, Real) or not 0 < float(base_rate) < math.inf:
            raise RatewrightError(f"The base rate must be a number above zero, not {base_rate!r}.")
        vars(self).update(
            base_rate=float(base_rate),
            tables=_tables_by_name(tables),
            steps=tuple(steps) if isinstance(steps, Iterable) else (steps,),
            round_each=None if round_each is None else Round(round_each).decimals,
            name=str(name),
            notes=(notes,) if isinstance(notes, str) else tuple(map(str, notes)),
        )
        self._check()

    def _check(self) -> None:
        if strays := [step for step in self.steps if not isinstance(step, Step)]:
            raise RatewrightError(
                f"steps holds {listed(strays)}. Use those of rw.plans.steps, such as Add(25)."
            )
        if sum(isinstance(step, SumUnits) for step in self.steps) > 1:
            raise RatewrightError("A plan can sum over units only once. Remove the other SumUnits.")
        _ = self.columns  # Reading each variable checks it against the formula language.
        for name, table in self.tables.items():
            if name in self.factors and (bad := table.values <= 0).any():
                raise RatewrightError(
                    f"Table '{name}' multiplies the rate, but its factor is zero or negative for "
                    f"{listed(np.array(table.row_labels)[bad].tolist())}. Give factors (0.9 for "
                    "10% off), or use the table in a Credits or Schedule step."
                )

    @classmethod
    def from_fits(
        cls,
        *fits: Any,
        controls: Sequence[str] | Mapping[str, Any] = (),
        offset: Literal["keep", "drop"] | None = None,
        tolerance: float = 0.001,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        unestimated: Literal["blank", "base", "error"] = "blank",
        name: str = "Rating plan",
    ) -> "Plan":
        """Multiply log-link fits (a frequency and a severity, say) into a base rate and tables.

        Parameters
        ----------
        *fits : fits
            Terms on the same variables join into one table, with bands cut at every fit's edges.
        controls : sequence of str, or mapping
            Columns that were fitted but are not rated on, such as the year. A factor is held at
            its base level and a number at its mean; a mapping says where to hold each instead.
        offset : {"keep", "drop"}, optional
            Keep an offset that is made of rating variables, as a step; drop one that measures
            exposure. If this is not said, an offset is left out, with a warning unless it is
            plainly exposure, as ``log(exposure)`` is.
        tolerance : float
            The largest relative error in any rate from tabulating curves. Factors, bands and
            terms linear in a number or its log are exact, and so is a curve at each whole value of
            a variable such as age.
        ranges : mapping, optional
            By column, the lowest and highest value to tabulate. By default a curve that cannot be
            extended exactly, such as a polynomial, reaches a little beyond the training values.
        unestimated : {"blank", "base", "error"}
            For a level with no finite estimate in some fit: leave it without a factor, so that
            rating it is an error; let that fit count as 1; or refuse. The first two warn.
        name : str
            The plan's heading.
        """
        from ratewright.plans.building import plan_from_fits

        plan = plan_from_fits(fits, controls, offset, tolerance, ranges or {}, unestimated)
        return plan.replace(name=name)

    @classmethod
    def from_table(cls, table: Any, *, base_rate: float | None = None, **options: Any) -> "Plan":
        """Read a tidy table with the columns ``variable, level, relativity``.

        The base rate is the row whose variable is ``base_rate`` (or ``Base rate``, ``base``,
        ``intercept``) or else a column of that name, unless `base_rate` is given. Further keys go
        in ``variable_2, level_2`` and so on; ``table`` and ``kind`` are optional. Other
        options are those of `Plan`.
        """
        return cls(*tidy.read_tidy(as_frame(table, "table"), base_rate), **options)

    def to_table(self) -> pd.DataFrame:
        """Give the base rate and every table as one tidy table, which `from_table` reads.

        The steps are not in it. `rw.export` writes the whole plan.
        """
        return tidy.write_tidy(self.base_rate, list(self.tables.values()))

    def replace(self, **changes: Any) -> "Plan":
        """Give a copy with other values of the parameters of `Plan`."""
        check_options("Plan", changes, [each.name for each in dataclasses.fields(self)])
        return dataclasses.replace(self, **changes)

    def with_tables(self, *tables: RatingTable) -> "Plan":
        """Give a copy with these tables added, each replacing any of the same name."""
        return self.replace(tables={**self.tables, **_tables_by_name(tables)})

    def with_steps(self, *steps: Step) -> "Plan":
        """Give a copy with these steps added at the end."""
        return self.replace(steps=(*self.steps, *steps))

    def table(self, name: str) -> RatingTable:
        """Give the table of this name."""
        if name not in self.tables:
            raise RatewrightError(
                f"The plan has no table '{name}'. {suggestion(name, self.tables)}"
            )
        return self.tables[name]

    @cached_property
    def algorithm(self) -> tuple[Step, ...]:
        """Every step in order, with one for each table that `steps` does not name."""
        named = {source for step in self.steps for source in step.sources}
        return (*(Multiply(name) for name in self.tables if name not in named), *self.steps)

    @cached_property
    def factors(self) -> list[Any]:
        """The tables, columns and numbers that multiply the rate."""
        return [step.factor for step in self.algorithm if isinstance(step, Multiply)]

    @property
    def policy(self) -> str | None:
        """The column by which the plan sums its units, if it does."""
        return next((step.policy for step in self.steps if isinstance(step, SumUnits)), None)

    @property
    def columns(self) -> list[str]:
        """The columns that rating reads."""
        variables: list[str] = []
        for step in self.algorithm:
            for source in step.sources:
                if isinstance(source, str):
                    variables += (
                        self.tables[source].variables if source in self.tables else [source]
                    )
        columns = [column for variable in variables for column in expression_of(variable).columns]
        return list(dict.fromkeys([self.policy, *columns] if self.policy else columns))

    def rate(self, data: Any, *, unseen: Unseen = "error") -> pd.Series:
        """Give the rate per unit of exposure, on the index of `data`.

        Parameters
        ----------
        data : DataFrame
            pandas, Polars, Arrow or Dask. A Dask frame gives a lazy Dask Series.
        unseen : {"error", "base", "blank"}
            What to do with a level or number for which a table has no row: refuse it; take a
            factor of 1 (a credit or charge of 0); or leave the rate blank. The last two warn.
        """
        if hasattr(data, "map_partitions"):
            whole_policies = data.shuffle(on=self.policy) if self.policy else data
            return whole_policies.map_partitions(self.rate, unseen=unseen, meta=("rate", float))
        data = as_frame(data)
        rates = Rater(self, data, unseen).rates()
        warn_of_joined_blanks(self, data)
        return pd.Series(rates, data.index, name="rate", copy=False)

    def trace(self, data: Any, row: Any = None, *, unseen: Unseen = "error") -> RateTrace:
        """Explain one policy's premium step by step.

        `data` is a mapping of its rating variables, or a table in which `row` is its label.
        """
        return trace(self, data, row, unseen)

    def step_table(self) -> pd.DataFrame:
        """Give the rating algorithm in words, a row for each step."""
        words = ["Start from the base rate", *(step.description for step in self.algorithm)]
        return pd.DataFrame({"step": range(1, len(words) + 1), "operation": words})

    def _shown(self) -> Result:
        rows = self.to_table().iloc[1:].drop(columns=["table", "kind"], errors="ignore")
        return _Shown(
            name=self.name,
            base_rate=self.base_rate,
            table=rows.fillna(dict.fromkeys(rows.columns[3:], "")).reset_index(drop=True),
            steps=self.step_table() if self.steps else None,
            notes=pd.DataFrame({"note": self.notes}),
        )

    def __repr__(self) -> str:
        return repr(self._shown())

    def _repr_html_(self) -> str:
        return self._shown()._repr_html_()


class _Shown(Result):
    title: ClassVar[str] = "Plan"
    formats: ClassVar[Mapping[str, Format]] = {"base_rate": "rate"}

    name: str
    base_rate: float
    table: pd.DataFrame
    steps: pd.DataFrame | None
    notes: pd.DataFrame


def _tables_by_name(given: Iterable[RatingTable] | Mapping[Any, Any]) -> dict[str, RatingTable]:
    if isinstance(given, Mapping):
        given = [
            rows.renamed(key) if isinstance(rows, RatingTable) else RatingTable(key, rows)
            for key, rows in given.items()
        ]
    tables = [given] if isinstance(given, RatingTable) else list(given)
    if not all(isinstance(table, RatingTable) for table in tables):
        raise RatewrightError(
            "tables must be RatingTables, or a mapping from variable to {level: factor}. "
            "For a tidy DataFrame, use Plan.from_table."
        )
    if twice := [name for name, count in Counter(it.name for it in tables).items() if count > 1]:
        raise RatewrightError(f"Two tables are named {listed(twice)}. Give one another name=.")
    return {table.name: table for table in tables}
