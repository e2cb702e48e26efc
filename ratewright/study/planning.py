"""``[plans.NAME]``: build a candidate plan, select its factors and set its level."""

# ruff: noqa: RUF012 (pydantic copies a default)

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, Self, get_args

import pandas as pd
from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from ratewright import plans
from ratewright.credibility.blend_result import Blend
from ratewright.errors import RatewrightError, check_choice, listed, noting, warn
from ratewright.experience.indication import Indication
from ratewright.features.partitions import is_dask
from ratewright.plans import Plan, RatingTable
from ratewright.plans.book import Book
from ratewright.plans.steps import Step
from ratewright.progress import announce
from ratewright.reports.blocks import Block, Exhibit, Table, Text, exhibit
from ratewright.storage import load
from ratewright.study.modelling import Fitted
from ratewright.study.preparing import amount, meeting
from ratewright.study.section import (
    Conditions,
    FileSection,
    Names,
    Positive,
    Section,
    UnknownKeyError,
)
from ratewright.study.tables import Rows, Tables, table_named
from ratewright.study.work import Work

_STEPS = {kind.step: kind for kind in get_args(Step)}
_FROM_FITS = ("controls", "offset", "tolerance", "ranges", "unestimated")
_NOTABLE_IMBALANCE = 0.05
_SEVERAL_KEYS = (
    "A table on several variables multiplies those on each alone, so one table's change is not "
    "the whole of a level's. The dislocation by level shows that."
)


def _step(given: Any) -> Any:
    if not isinstance(given, dict) or "step" not in given:
        raise RatewrightError('a step is written as { step = "add", amount = 25 }.')
    check_choice("step", given["step"], _STEPS)
    known = [field.name for field in fields(_STEPS[given["step"]])]
    for key in given.keys() - known:
        raise UnknownKeyError(key, known)
    return TypeAdapter(_STEPS[given["step"]]).validate_python(given)


class Limits(Section):
    """The largest rise and fall, as fractions; a bare number is both."""

    up: float | None = None
    down: float | None = None

    @classmethod
    def spelt_out(cls, given: Any) -> Any:
        """Take a bare number as the limit either way."""
        return {"up": given} if isinstance(given, int | float) else given


class FactorLimits(Limits):
    """Limits on the move of each factor, in some tables or in all."""

    tables: Names | None = None


class Override(Section):
    """Factors set by judgement."""

    table: str
    values: dict[str, float]
    reason: str


class OffBalance(Section):
    """The total premium to reach: a `target`, a `change`, or that of the ``[indication]``."""

    change: float | Literal["indicated"] | None = None
    target: Positive | None = None
    decimals: int | None = None

    @classmethod
    def spelt_out(cls, given: Any) -> Any:
        """Refuse a bare value, which could be either a change or a target."""
        if isinstance(given, int | float | str) and not isinstance(given, bool):
            raise RatewrightError(
                "write { change = 0.03 } for +3% on the current plan, or { target = 5e6 } for a "
                "total premium."
            )
        return super().spelt_out(given)


class PlanSection(FileSection):
    """A plan from a file, from fits and blends, from another plan, or a column of premium."""

    sheet: str | None = None
    premium: str | None = None
    fits: Names = []
    blends: Names = []
    based_on: str | None = None
    restate: str | None = None
    controls: Names | dict[str, str | int | float] = []
    offset: str | None = None
    tolerance: float | None = None
    ranges: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] = {}
    unestimated: str | None = None
    base_rate: Positive | None = None
    steps: list[Annotated[Any, PlainValidator(_step)]] = []
    round_each: int | None = None
    rebase: dict[str, str | int] = {}
    cap_factors: FactorLimits | None = None
    overrides: list[Override] = []
    round_factors: int | None = None
    in_force: Conditions = []
    off_balance: OffBalance | None = None
    cap_changes: Limits | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("file", "premium", "based_on", "fits" if self.fits else "blends")
        if "blends" in self.given() and not (self.blends or self.fits):
            raise RatewrightError("'blends' is empty.")
        if self.premium and len(self.given()) > 1:
            raise RatewrightError("a column of premium is taken as it is, with no other keys.")
        if not self.fits and (unused := self.only(*_FROM_FITS, "restate")):
            raise RatewrightError(f"{listed(unused)} can be given only with 'fits'.")
        return self

    @property
    def is_selected(self) -> bool:
        """Whether the plan's factors or level are moved from those indicated."""
        return bool(self.only("rebase", "cap_factors", "overrides", "round_factors", "off_balance"))

    @property
    def moves_from_current(self) -> list[str]:
        """The keys given that are measured from the current plan."""
        change = self.off_balance is not None and self.off_balance.change is not None
        return [*self.only("cap_factors", "cap_changes"), *["off_balance.change"] * change]

    @property
    def is_as_filed(self) -> bool:
        """Whether the plan is a file and no more, so that models can refer to it."""
        return self.file is not None and not self.given(without=("file", "sheet"))


@dataclass(frozen=True)
class Materials:
    """What plans are made from. `made` holds the plans so far, and names of premium columns."""

    tables: Tables
    fitted: Mapping[str, Fitted]
    blends: Mapping[str, Blend]
    indication: Indication | None
    current: str | None
    made: Mapping[str, Plan | str]


def load_plan(path: Any, sheet: str | None = None) -> Plan:
    """Load a plan, refusing a saved fit."""
    plan = load(path, sheet=sheet)
    if not isinstance(plan, Plan):
        raise RatewrightError(f"'{path}' holds a fit, not a plan. Use rw.Plan.from_fits on it.")
    return plan


def make_plan(name: str, section: PlanSection, materials: Materials, work: Work) -> Plan | str:
    """Make one plan, and write its exhibit."""
    if section.premium:
        work.add("Plans", Text(f"The plan '{name}' is the premium in column '{section.premium}'."))
        return section.premium
    announce(f"Building the plan {name}")
    blocks: list[Block] = []
    plan = _indicated(section, materials, blocks, work)
    plan = plan.with_steps(*section.steps).replace(
        name=name, **section.only("base_rate", "round_each")
    )
    current = materials.made.get(materials.current or "")
    if current is not None and (section.fits or section.blends) and not _sets_level(section):
        warn(
            "The plan is at the level of its models' losses, with no expenses or profit, so its "
            "change from current premium is no rate change. Add off_balance or a load step."
        )
    if section.is_selected or (isinstance(current, Plan) and not section.file):
        selection = _selected(section, plan, current, materials, blocks)
        work.results[f"plans.{name}.selection"] = selection
        if isinstance(current, Plan) and any(len(it.keys) > 1 for it in plan.tables.values()):
            blocks.append(Text(_SEVERAL_KEYS))
        blocks += exhibit(selection).blocks
        plan = selection.plan.replace(name=name)
        if plan.steps:
            blocks.append(Table("Rating algorithm", plan.step_table(), {"step": "plain"}))
    else:
        blocks += exhibit(plan).blocks
    if section.cap_changes is not None:
        plan = _with_capped_changes(name, section, plan, current, materials, blocks, work)
    work.add("Plans", Exhibit(f"Plan: {name}", blocks))
    return plan


def _sets_level(section: PlanSection) -> bool:
    return bool(section.off_balance or section.steps or section.base_rate)


def _indicated(section: PlanSection, materials: Materials, blocks: list[Block], work: Work) -> Plan:
    if section.file:
        return load_plan(work.locate(section.file), section.sheet)
    if section.based_on:
        if isinstance(other := materials.made[section.based_on], Plan):
            return other
        raise RatewrightError(f"'{section.based_on}' is a column of premium, which has no tables.")
    rows = table_named(materials.tables)
    fits = [materials.fitted[name].fit for name in section.fits]
    options = section.only(*_FROM_FITS)
    if section.restate:
        with noting(silently=True):
            book = Book.read(rows.local(rows.training), rows.exposure)
        restated = plans.restate(
            book.rates(fits, "restated"),
            book.data,
            section.restate,
            exposure=rows.exposure,
            **options,
        )
        summary = exhibit(restated)
        blocks.append(Exhibit(summary.title, summary.blocks[:-1]))
        plan = restated.plan
    else:
        plan = Plan.from_fits(*fits, **options) if fits else Plan(1.0)
    for name in section.blends:
        plan = _times_blend(plan, name, materials.blends[name])
    if len(fits) + len(section.blends) > 1 and not (section.controls or section.offset):
        blocks += _balance(plan, rows)
    return plan


def _times_blend(plan: Plan, name: str, blend: Blend) -> Plan:
    table = RatingTable.from_result(blend.relativities().set_index(list(blend.keys)), "relativity")
    table = table.renamed(f"{table.name} ({name})") if table.name in plan.tables else table
    level = 1.0 if blend.base_rate is None else blend.base_rate / blend.per
    return plan.with_tables(table).replace(base_rate=plan.base_rate * level)


def _balance(plan: Plan, rows: Rows) -> list[Block]:
    """Check that a product, such as frequency times severity, gives back the training losses."""
    role = "loss" if "loss" in rows.roles else "claims"
    if is_dask(rows.training) or role not in rows.roles:
        return []
    try:
        with noting(silently=True):
            book = Book.read(rows.training, rows.exposure, rows.roles[role])
            rates = plan.rate(book.data, unseen="blank")
    except RatewrightError:
        return []
    expected, actual = (rates * book.exposure).sum(), book.loss[rates.notna()].sum()
    if not actual:
        return []
    finding = (
        f"On the training rows the indicated plan expects {amount(expected)} against an actual "
        f"'{rows.roles[role]}' of {amount(actual)} ({expected / actual - 1:+z.1%})."
    )
    if abs(expected / actual - 1) > _NOTABLE_IMBALANCE:
        warn(f"{finding} Check that its parts count the same claims, and none of them twice.")
    return [Text(finding)]


def _in_force(section: PlanSection, materials: Materials) -> tuple[pd.DataFrame, str | None]:
    rows = table_named(materials.tables)
    return rows.local(meeting(rows.all, *section.in_force)), rows.exposure


def _selected(
    section: PlanSection,
    plan: Plan,
    current: Plan | str | None,
    materials: Materials,
    blocks: list[Block],
) -> plans.Selection:
    selection = plans.select(plan, current if isinstance(current, Plan) else None)
    for table, level in section.rebase.items():
        selection = selection.rebase(table, level)
    if section.cap_factors is not None:
        selection = selection.cap(**section.cap_factors.given())
    for override in section.overrides:
        selection = selection.override(**override.given())
    if section.round_factors is not None:
        selection = selection.round(section.round_factors)
    if section.off_balance is None:
        return selection
    data, exposure = _in_force(section, materials)
    options = section.off_balance.given()
    if options.get("change") == "indicated":
        if materials.indication is None or materials.indication.change is None:
            raise RatewrightError('change = "indicated" needs an [indication] that has premium.')
        options["change"] = materials.indication.change
    if isinstance(current, str) and "target" not in options:
        book = Book.read(data, exposure)
        charged = book.rates(current, current) @ book.exposure
        options["target"] = float(charged) * (1 + options.pop("change", 0.0))
    where = " and ".join(section.in_force)
    blocks.append(
        Text(f"The base rate is solved on {f'the rows where {where}' if where else 'all rows'}.")
    )
    return selection.off_balance(data, exposure=exposure, **options)


def _with_capped_changes(
    name: str,
    section: PlanSection,
    plan: Plan,
    current: Plan | str | None,
    materials: Materials,
    blocks: list[Block],
    work: Work,
) -> Plan:
    if current is None or section.cap_changes is None:
        raise RatewrightError("cap_changes needs a current plan to measure changes from.")
    data, exposure = _in_force(section, materials)
    capped = plans.cap_changes(
        current, plan, data, exposure=exposure, **section.cap_changes.given()
    )
    assert capped.plan is not None
    work.results[f"plans.{name}.cap_changes"] = capped
    blocks.append(exhibit(capped))
    note = (
        f"The base rate of {amount(capped.plan.base_rate)} allows for the cap on each policy's "
        "change, but the tables do not apply that cap: it depends on the expiring premium."
    )
    warn(note)
    return capped.plan.replace(notes=(*capped.plan.notes, note))
