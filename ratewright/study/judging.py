"""``[comparison]``: judge the plans against each other on the holdout."""

# ruff: noqa: RUF012 (pydantic copies a default)

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratewright.data.columns import find_column, level_column, number_column
from ratewright.errors import RatewrightError, counted, noting, warn
from ratewright.plans import Comparison, Plan, compare
from ratewright.plans.balancing import change_limits
from ratewright.plans.book import Book
from ratewright.reports.blocks import Block, Exhibit, Table, Text, exhibit
from ratewright.study.planning import Materials, PlanSection
from ratewright.study.preparing import amount, assigned, header, meeting
from ratewright.study.section import Conditions, Names, Section
from ratewright.study.tables import Rows, table_named
from ratewright.study.work import Work

_HEADLINE = ["premium", "change", "deviance_change", "gini", "gini_difference", "lower", "upper"]
_ALONE = ["premium", "loss_ratio", "gini", "lift"]
_ABSURD_LOSS_RATIO = 10


class ComparisonSection(Section):
    """The options of `ratewright.compare`, and the rows on which to compare."""

    plans: Names | None = None
    filters: Conditions = []
    cells: Names = []
    unseen: Literal["drop", "error"] = "drop"
    loss: str | None = None
    by: Names | None = None
    policy: str | None = None
    bins: int | None = None
    edges: list[float] | None = None
    power: float | None = None
    resamples: int | None = None
    confidence: float | None = None


def judge(
    section: ComparisonSection,
    sections: Mapping[str, PlanSection],
    materials: Materials,
    work: Work,
) -> Comparison | None:
    """Compare the plans, the current one first, and write the verdict."""
    rows = table_named(materials.tables)
    loss = section.loss or rows.roles.get("loss", rows.roles.get("claims"))
    if loss is None:
        if section.given():
            raise RatewrightError("Plans are judged on losses. Name loss here or in [policies].")
        work.add("Summary", Text("Plans are not compared, since no column of losses is named."))
        return None
    names = section.plans or list(materials.made)
    candidates: dict[str, Any] = {name: materials.made[name] for name in names}
    if rows.holdout is None and any(sections[name].fits or sections[name].blends for name in names):
        warn(
            "There is no [holdout], so plans are judged on the rows that they were fitted on. "
            "That flatters the more detailed plan."
        )
    frame = rows.local(
        meeting(rows.all if rows.holdout is None else rows.holdout, *section.filters)
    )
    basis = "all rows" if rows.holdout is None else "the holdout"
    basis += "".join(f", where {condition}" for condition in section.filters)
    if section.cells:
        amounts = [loss, rows.exposure, *(it for it in candidates.values() if isinstance(it, str))]
        frame, unseen = _seen_cells(frame, rows, section.cells, list(filter(None, amounts)))
        basis += f", added up into the {len(frame):,} cells that training had ({unseen:,} are new)"
    if section.unseen == "drop":
        frame = _rateable(frame, candidates, rows.exposure, loss)
    frame, rivals = _with_premiums(frame, candidates, sections, materials, rows.exposure)
    options: dict[str, Any] = {"power": 1.0} if loss == rows.roles.get("claims") else {}
    if len(key := [it for it in rows.section.key if it != rows.section.period]) == 1:
        options |= {} if section.cells else {"policy": key[0]}
    options |= section.given(without=("plans", "filters", "cells", "unseen", "loss"))
    result = compare(rivals, frame, loss=loss, exposure=rows.exposure, seed=work.seed, **options)
    check_levels(result, loss)
    basis = f"Plans are judged by '{loss}' on {basis}."
    balanced = any(sections[name].off_balance for name in names)
    if balanced and len(names) > 1 and (rows.holdout is not None or section.filters):
        basis += " The change on these rows differs from that solved for on the rows in force."
    _write(result, names, basis, bool(section.cells), work)
    return result


def check_levels(result: Comparison, loss: str) -> None:
    """Warn of a plan whose total is so far below the losses that it cannot be a price for them."""
    for name in result.summary.index[result.summary["loss_ratio"] > _ABSURD_LOSS_RATIO]:
        premium, ratio = result.summary.loc[name, ["premium", "loss_ratio"]]
        warn(
            f"Plan '{name}' totals {amount(premium)} against {amount(premium * ratio)} of "
            f"'{loss}'. If it is a frequency alone, or has no base rate, its ranking of risks is "
            "judged fairly, but its premium, change and loss ratio mean nothing."
        )


def reading_guide(result: Comparison) -> str:
    """Say how to read the summary of several plans."""
    return (
        "A higher Gini index and a lower deviance are better. Lower and upper bound the "
        f"{result.confidence:.0%} interval of the Gini difference from '{result.incumbent}'."
    )


def _seen_cells(
    frame: pd.DataFrame, rows: Rows, keys: list[str], amounts: list[str]
) -> tuple[pd.DataFrame, int]:
    def levels(data: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            {header(data, key): level_column(data, key).astype(str) for key in keys}
        )

    labels = levels(frame)
    totals = assigned(labels, {name: number_column(frame, name) for name in amounts})
    totals = totals.groupby(list(labels), as_index=False).sum()
    seen = totals.merge(levels(rows.local(rows.training)).drop_duplicates())
    return seen, len(totals) - len(seen)


def _rateable(
    frame: pd.DataFrame, candidates: Mapping[str, Any], exposure: str | None, loss: str
) -> pd.DataFrame:
    """Leave out the rows that some plan cannot rate, such as a level that training lacked."""
    for name, plan in candidates.items():
        if not isinstance(plan, Plan):
            continue
        try:
            with noting(silently=True) as notes:
                unrated = plan.rate(frame, unseen="blank").isna()
        except RatewrightError as error:
            raise RatewrightError(f"Plan '{name}': {error}") from None
        if unrated.all():
            raise RatewrightError(f"Plan '{name}' can rate none of the rows. {' '.join(notes)}")
        if unrated.any():
            totals = ", ".join(
                f"{it} {amount(find_column(frame[unrated], it).sum())}"
                for it in filter(None, (exposure, loss))
            )
            warn(
                f"Plan '{name}' cannot rate {counted(int(unrated.sum()), 'row')} ({totals}), which "
                f"are left out for every plan. {' '.join(notes)}"
            )
            frame = frame[~unrated]
    return frame


def _with_premiums(
    frame: pd.DataFrame,
    candidates: Mapping[str, Any],
    sections: Mapping[str, PlanSection],
    materials: Materials,
    exposure: str | None,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Add a column of premium for each plan with capped changes, and each boosted challenger."""
    with noting(silently=True):
        book = Book.read(frame, exposure)
    rates, boosted = {}, set()
    for name, plan in candidates.items():
        section = sections[name]
        if section.cap_changes is not None and materials.current:
            current = book.rates(materials.made[materials.current], materials.current)
            low, high = change_limits(section.cap_changes.up, section.cap_changes.down)
            rates[f"{name}, capped"] = np.clip(
                book.rates(plan, name), low * current, high * current
            )
        parts = [materials.fitted[it] for it in section.fits]
        if any(it.challenger for it in parts) and tuple(section.fits) not in boosted:
            boosted.add(tuple(section.fits))
            rate = book.rates([it.challenger or it.fit for it in parts], f"{name}, boosted")
            level = (book.rates(plan, name) @ book.exposure) / (rate @ book.exposure)
            rates[f"{name}, boosted"] = rate * level
    columns = {
        f"premium of {name}": pd.Series(rate * book.exposure, book.data.index)
        for name, rate in rates.items()
    }
    return assigned(frame, columns), {**candidates, **dict(zip(rates, columns, strict=True))}


def _write(result: Comparison, names: list[str], basis: str, by_cell: bool, work: Work) -> None:
    # A boosted challenger cannot be filed, so it is no contender for the best plan.
    filed = result.summary.loc[names]
    verdict = replace(result, summary=filed, best=filed["gini"].idxmax()).verdict
    headline = result.summary[_HEADLINE if len(result.summary) > 1 else _ALONE]
    if by_cell:
        headline = headline.assign(total_deviance=result.summary["deviance"] * result.exposure)
    note = f"{basis} {reading_guide(result)}"
    formats = {**result.formats, "total_deviance": "count"}
    lead: list[Block] = [
        Text(verdict),
        Table("Plans compared", headline, formats, note if len(headline) > 1 else basis),
    ]
    work.chapters.setdefault("Summary", [])[:0] = lead
    shown = exhibit(result)
    blocks = [Text(verdict) if it == Text(result.verdict) else it for it in shown.blocks]
    work.add("Plans", Exhibit(shown.title, [Text(basis), *blocks]))
