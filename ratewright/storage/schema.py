"""A plan as plain data, checked by pydantic."""

from typing import Annotated, Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ratewright.errors import RatewrightError
from ratewright.plans import Plan, RatingTable
from ratewright.plans.steps import Step

StepSchema = Annotated[Step, Field(discriminator="step")]
"""A step as JSON or TOML holds it: ``{"step": "add", "amount": 25}``."""


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class KeySchema(_Strict):
    """A variable, and how its labels are read."""

    variable: str
    kind: str


class RowSchema(_Strict):
    """A label for each key, and the value; null if not offered."""

    levels: list[str]
    value: float | None


class TableHead(_Strict):
    """A rating table without its rows."""

    name: str
    keys: list[KeySchema] = Field(min_length=1)

    @classmethod
    def of(cls, table: RatingTable) -> "TableHead":
        """Take a table's name and keys."""
        keys = [KeySchema(variable=key.variable, kind=key.kind) for key in table.keys]
        return cls(name=table.name, keys=keys)

    def table(self, cells: list[tuple[Any, ...]], values: Any) -> RatingTable:
        """Make the table with these rows."""
        return RatingTable(
            [key.variable for key in self.keys],
            pd.Series(values, index=pd.Index(cells, tupleize_cols=False), dtype=float),
            name=self.name,
            kind=[key.kind for key in self.keys],
        )


class TableSchema(TableHead):
    """One rating table."""

    rows: list[RowSchema] = Field(min_length=1)


class Settings(_Strict):
    """All of a plan but its base rate and tables."""

    name: str = "Rating plan"
    steps: list[StepSchema] = []
    round_each: int | None = None
    notes: list[str] = []

    @classmethod
    def of(cls, plan: Plan) -> "Settings":
        """Take a plan's settings."""
        return cls(**{name: getattr(plan, name) for name in cls.model_fields})


class PlanSchema(Settings):
    """A whole plan."""

    base_rate: float
    tables: list[TableSchema]


_Model = TypeVar("_Model", bound=BaseModel)


def faults_of(error: ValidationError) -> str:
    """Name the first few faults, each with its place."""
    return "; ".join(f"{'.'.join(map(str, it['loc']))}: {it['msg']}" for it in error.errors()[:5])


def checked(schema: type[_Model], content: Any) -> _Model:
    """Validate content, naming the place of each fault."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        raise RatewrightError(
            f"The plan in it is damaged ({faults_of(error)}). Correct that, or save it again."
        ) from None


def plan_to_document(plan: Plan) -> dict[str, Any]:
    """Give a plan as data that JSON can hold."""
    tables = [
        {
            **TableHead.of(table).model_dump(),
            "rows": [
                {"levels": list(cell), "value": None if np.isnan(value) else value}
                for cell, value in zip(table.cells, table.values.tolist(), strict=True)
            ],
        }
        for table in plan.tables.values()
    ]
    settings = Settings.of(plan).model_dump(warnings=False, mode="json")
    return {**settings, "base_rate": plan.base_rate, "tables": tables}


def plan_from_document(content: Any) -> Plan:
    """Make a plan from the data of `plan_to_document`."""
    parts = dict(checked(PlanSchema, content))
    parts["tables"] = [
        table.table([tuple(row.levels) for row in table.rows], [row.value for row in table.rows])
        for table in parts["tables"]
    ]
    return Plan(**parts)
