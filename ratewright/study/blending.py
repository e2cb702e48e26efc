"""``[blends.NAME]``: class, state and countrywide experience, blended by credibility."""

# ruff: noqa: RUF012 (pydantic copies a default)

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from ratewright import credibility
from ratewright.credibility.blend_result import Blend
from ratewright.errors import RatewrightError, listed
from ratewright.plans import Plan
from ratewright.progress import announce
from ratewright.reports.blocks import Exhibit, Text, exhibit
from ratewright.study.modelling import Fitted
from ratewright.study.preparing import assigned, meeting
from ratewright.study.section import Conditions, Names, Section
from ratewright.study.tables import Tables, table_named
from ratewright.study.work import Work

ByLevel = float | dict[str, float] | None

_PRESENT = "present rate"
_ONE_CLAIM = "claim count"


class BlendSection(Section):
    """The options of `credibility.blend`; `prior` names models and `present_plan` a plan."""

    classes: str
    states: str | None = None
    loss: str | list[str] | None = None
    exposure: str | None = None
    periods: str | None = None
    filters: Conditions = []
    prior: Names = []
    present_plan: str | None = None
    parts: str | None = None
    present: str | None = None
    expected: str | None = None
    per: float = 1.0
    within_variance: ByLevel = None
    standards: ByLevel = None
    exponent: float | None = None
    countrywide_cap: float | None = None
    countrywide_standards: ByLevel = None
    claims: str | None = None
    underlying: str | None = None
    countrywide: str | None = None
    countrywide_claims: str | None = None
    credibilities: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    rounding: bool = False
    restate: str | None = None
    state_level: str | None = None
    balance: bool = False
    target: ByLevel = None
    swing_down: ByLevel = None
    swing_up: ByLevel = None


@dataclass(frozen=True)
class _Product:
    """Expected losses from the first fit's prediction, times the rates of the others."""

    fits: list[Any]

    def predict(self, data: pd.DataFrame) -> pd.Series:
        expected = self.fits[0].predict(data)
        for fit in self.fits[1:]:
            expected = expected * fit.predict(data, "rate")
        return expected


def blend(
    name: str,
    section: BlendSection,
    tables: Tables,
    fitted: Mapping[str, Fitted],
    plans: Mapping[str, Plan],
    work: Work,
) -> Blend:
    """Blend the training rows, and write the worksheets."""
    rows = table_named(tables)
    frame = rows.local(meeting(rows.training, *section.filters))
    options: dict[str, Any] = {
        "loss": rows.roles.get("loss", rows.roles.get("claims")),
        "exposure": rows.exposure,
        "periods": rows.section.period,
    } | section.given(without=("filters", "prior", "present_plan", "credibilities"))
    if not options["exposure"] and "policies" not in tables:
        frame, options["exposure"] = assigned(frame, {_ONE_CLAIM: 1.0}), _ONE_CLAIM
    for role in ("loss", "exposure"):
        if not options[role]:
            raise RatewrightError(
                f"A blend needs a column of {role}. Name it here or in [{next(iter(tables))}]."
            )
    for one, other in (("prior", "expected"), ("present_plan", "present")):
        if len(section.only(one, other)) > 1:
            raise RatewrightError(f"Give '{one}' or '{other}', not both.")
    if section.credibilities:
        options["credibilities"] = tuple(section.credibilities)
    if section.prior:
        options["expected"] = _Product([fitted[model].fit for model in section.prior])
    if section.present_plan:
        frame = assigned(frame, {_PRESENT: plans[section.present_plan].rate(frame) * section.per})
        options["present"] = _PRESENT
    announce(f"Blending {name}")
    result = credibility.blend(frame, **options)
    loss = options["loss"] if isinstance(options["loss"], str) else " + ".join(options["loss"])
    per = "unit" if section.per == 1 else f"{section.per:,.10g}"
    basis = f"The rates are '{loss}' per {per} of '{options['exposure']}'."
    if section.prior:
        basis += f" Experience is measured against the fit of {listed(section.prior)}."
    shown = exhibit(result)
    work.add("Credibility", Exhibit(f"{name}: {shown.title}", [Text(basis), *shown.blocks]))
    return result
