"""``[ledger]`` and ``[indication]``: from transactions to the overall rate level."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from ratewright import experience
from ratewright.data.columns import find_column
from ratewright.errors import RatewrightError, listed, warn
from ratewright.experience.indication import Indication
from ratewright.plans import Plan
from ratewright.progress import announce
from ratewright.reports.blocks import Exhibit, Figures, Text, exhibit
from ratewright.study.section import Names, Positive, Section, Source
from ratewright.study.work import Work

Date = datetime.date | str
Factor = float | str | None

_CHAPTER = "Rate indication"
_AFTER_TREND = (
    "premium_trend_factor",
    "lae_ratio",
    "claims",
    "standard",
    "credibility",
    "complement",
)
_OF_INDICATE = (
    *("variable_expense", "profit", "method", "loss", "premium", "exposure", "period", "on_level"),
    *(
        "premium_development",
        "exposure_development",
        "exposure_trend_factor",
        "loss_adjustment",
        "lae_ratio",
    ),
    *("fixed_expense_ratio", "fixed_expense", "claims", "standard", "credibility"),
)


class LedgerColumns(Section):
    """The columns of the transactions, where they are not those that `Ledger` expects."""

    policy: Names | None = None
    effective: str | None = None
    expiry: str | None = None
    date: str | None = None
    booked: str | None = None
    kind: str | None = None
    premium: str | None = None
    exposure: str | None = None
    units: str | None = None
    claim: Names | None = None
    accident: str | None = None
    report: str | None = None
    claim_date: str | None = None
    policy_effective: str | None = None
    paid: str | None = None
    reserve: str | Literal[False] | None = None


class LedgerSection(Section):
    """Policy and claim transactions, with the options of `experience.Ledger`."""

    policies: Source
    claims: Source
    valuation: Date
    amounts: str | None = None
    time_basis: str | None = None
    end_of_day: bool = False
    claims_made: bool = False
    cap: Positive | None = None
    columns: LedgerColumns | None = None


class DevelopmentSection(Section):
    """The options of `experience.develop`."""

    average: str | None = None
    latest: int | None = None
    selected: dict[Annotated[int, Field(strict=False)], float] | None = None
    tail: float | str = 1.0


class TrendSection(Section):
    """A trend fitted to the experience: the options of `experience.fit_trend`."""

    kind: str | None = None
    latest: int | None = None
    step: float | None = None


class IndicationSection(Section):
    """The options of `experience.indicate`, and how its factors are found."""

    years: list[int] | None = None
    basis: Literal["accident", "policy"] = "accident"
    experience: Source | None = None
    period: str | None = None
    loss: str | None = None
    premium: str | None = None
    exposure: str | None = None
    claims: str | None = None
    rate_changes: Source | None = None
    extend_exposures: str | None = None
    on_level: Factor = None
    development: DevelopmentSection | Factor = None
    effective: Date | None = None
    term_months: Positive = 12
    months_in_effect: Positive = 12
    loss_trend: TrendSection | float | None = None
    premium_trend: TrendSection | float | None = None
    premium_development: Factor = None
    exposure_development: Factor = None
    exposure_trend_factor: Factor = None
    loss_adjustment: Factor = None
    method: str | None = None
    lae_ratio: float | None = None
    fixed_expense_ratio: float | None = None
    fixed_expense: float | None = None
    variable_expense: float
    profit: float
    weights: list[float] | None = None
    standard: float | None = None
    credibility: float | None = None
    complement: float | None = None


def open_ledger(section: LedgerSection, work: Work) -> experience.Ledger:
    """Read and check the transactions."""
    policies, claims = work.read(section.policies), work.read(section.claims)
    options = section.given(without=("policies", "claims", "cap", "columns"))
    if section.columns is not None:
        options |= {role: name or None for role, name in section.columns.given().items()}
    announce("Checking the transactions")
    ledger = experience.Ledger(policies, claims, **options)
    counts = {
        "policy_transactions": len(policies),
        "claim_transactions": len(claims),
        "valuation": str(section.valuation),
        "cap_on_each_claim": section.cap,
    }
    totals = exhibit(ledger.summary("accident", cap=section.cap))
    figures = Figures({name: value for name, value in counts.items() if value is not None})
    work.add("Data", Exhibit("The ledger", [figures, *totals.blocks]))
    return ledger


def indicate(
    section: IndicationSection,
    ledger: experience.Ledger | None,
    cap: float | None,
    plans: Mapping[str, Plan],
    work: Work,
) -> Indication:
    """Put the experience on level, develop and trend it, and indicate the rate change."""
    announce("Indicating the rate level")
    options = section.only(*_OF_INDICATE, "development", "complement")
    workings: dict[str, Any] = {}
    data, table = _experience(section, ledger, cap, work)
    years = table.index.tolist()
    premium_basis: Any = "policy" if section.basis == "policy" else "calendar"
    if len(section.only("on_level", "rate_changes", "extend_exposures")) > 1:
        raise RatewrightError("Give only one of on_level, rate_changes and extend_exposures.")
    if ledger is None and (
        section.extend_exposures or isinstance(section.development, DevelopmentSection)
    ):
        raise RatewrightError("Extending exposures and developing a triangle need a [ledger].")
    if section.rate_changes is not None:
        changes = work.read(section.rate_changes)
        options["on_level"] = workings["On-level premium"] = experience.parallelogram(
            changes, years, section.term_months, premium_basis
        )
    if section.extend_exposures and ledger:
        options["on_level"] = workings["On-level premium"] = experience.extend_exposures(
            ledger, plans[section.extend_exposures], premium_basis, years=years
        )
    if isinstance(section.development, DevelopmentSection) and ledger:
        triangle = ledger.triangle(section.loss or "reported", section.basis, cap=cap)
        options["development"] = workings["Development"] = experience.develop(
            triangle, **section.development.given()
        )
    if section.weights is not None:
        if len(section.weights) != len(section.years or years):
            raise RatewrightError(f"weights needs a number for each of the {len(years)} years.")
        options["weights"] = dict(zip(section.years or years, section.weights, strict=True))
    for kind, basis in (("premium", premium_basis), ("loss", section.basis)):
        if (trend := getattr(section, f"{kind}_trend")) is None:
            continue
        if section.effective is None:
            raise RatewrightError("A trend needs the date when the new rates start: effective.")
        if isinstance(trend, TrendSection):
            trend = workings[f"{kind.capitalize()} trend"] = _fitted_trend(
                kind, trend, data, options
            )
        options[f"{kind}_trend_factor"] = workings[f"{kind.capitalize()} trend factors"] = (
            experience.trend_factors(
                years,
                trend,
                basis=basis,
                **section.only("effective", "term_months", "months_in_effect"),
            )
        )
    result = experience.indicate(data, **options)
    if section.experience is None:
        _warn_of_gaps(options, cap)
    parts = {"Indication": result, **workings}
    work.add(_CHAPTER, *(Exhibit(title, exhibit(it).blocks) for title, it in parts.items()))
    work.add("Summary", Text(_finding(result)))
    work.results |= {f"indication.{title.lower()}": it for title, it in workings.items()}
    return result


def _warn_of_gaps(options: Mapping[str, Any], cap: float | None) -> None:
    """A ledger's figures are raw, so say which of the usual adjustments the study leaves out."""
    gaps = {
        "on_level": "premium is not put on level",
        "development": "losses are not developed",
        "loss_trend": "losses are not trended",
    }
    if cap is not None:
        gaps["loss_adjustment"] = "losses above the cap are not loaded back"
    for key, words in gaps.items():
        if not options.keys() & {key, f"{key}_factor"}:
            warn(f"Here {words}. If that is meant, set {key} = {key != 'loss_trend':d}.")


def _experience(
    section: IndicationSection, ledger: experience.Ledger | None, cap: float | None, work: Work
) -> tuple[Any, pd.DataFrame]:
    """Give what `indicate` takes, and a table whose index is its periods."""
    if section.experience is None and ledger is not None:
        summary = ledger.summary(section.basis, years=section.years, cap=cap)
        return summary, summary.table
    if section.experience is None or section.period is None:
        raise RatewrightError(
            "An indication needs a [ledger], or a file of experience and its column of years: "
            'experience = "years.csv" and period = "year".'
        )
    table = work.read(section.experience)
    periods = find_column(table, section.period)
    if section.years is not None:
        if absent := sorted(set(section.years) - set(periods)):
            raise RatewrightError(f"The experience has no row for {listed(absent)}.")
        table = table[periods.isin(section.years)]
    return table, table.set_index(periods.name)


def _fitted_trend(kind: str, section: TrendSection, data: Any, options: Mapping[str, Any]) -> Any:
    """Fit a trend to developed losses, or to on-level premium, per unit of exposure."""
    before = {name: it for name, it in options.items() if name not in _AFTER_TREND}
    table = experience.indicate(data, **before, credibility=1.0).table
    if "exposure" not in table or f"projected_{kind}" not in table:
        raise RatewrightError(f"Fitting a {kind} trend needs {kind} and exposure. Give a number.")
    exposure = table.get("projected_exposure", table["exposure"])
    value = "developed_loss" if kind == "loss" else "on_level_premium"
    series = {value: table[f"projected_{kind}"], "exposure": exposure}
    return experience.fit_trend(
        pd.DataFrame(series).rename_axis("year"),
        value=value,
        per="exposure",
        period="year",
        **section.given(),
    )


def _finding(result: Indication) -> str:
    if result.change is None:
        return f"The indicated average rate is {result.indicated_rate:,.2f}."
    finding = f"The indicated overall rate change is {result.change:+z.1%}."
    if result.credibility < 1:
        finding += (
            f" The experience alone indicates {result.indicated_change:+z.1%}, with credibility "
            f"{result.credibility:.2f}; the complement is {result.complement:+z.1%}."
        )
    return finding
