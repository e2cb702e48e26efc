"""Count each region's events by their ratio to its catastrophe premium."""

from collections.abc import Mapping
from dataclasses import field
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import numbers
from ratewright.data.columns import (
    Floats,
    as_frame,
    level_column,
    number_column,
    refuse_rows,
    whole_column,
)
from ratewright.errors import RatewrightError, listed
from ratewright.formatting import Format
from ratewright.lines.catastrophe.premium import LINE_WEIGHTS, line_weights
from ratewright.results import Result

EDGES = (0.08, 0.16, 0.32, 0.64)


class EventCounts(Result):
    """Events by region and size.

    Attributes
    ----------
    table : DataFrame
        By region, the count in each band of the ratio of loss to catastrophe premium.
    events : DataFrame
        By region and event: ``year``, ``loss``, ``catastrophe_premium``, ``ratio`` and ``band``,
        which is blank for an event too small to count.
    premiums : DataFrame
        Catastrophe premium by region, in each year that was given.
    """

    title: ClassVar[str] = "Catastrophe counts"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["loss", "catastrophe_premium"], "amount"),
        "ratio": "percent",
    }

    table: pd.DataFrame
    events: pd.DataFrame
    premiums: pd.DataFrame
    edges: tuple[float, ...] = field(repr=False)


def checked_edges(edges: Any) -> Floats:
    """Give the lower edges of two or more bands, the last of which has no top."""
    cuts = numbers(edges, "edges", above=0)
    if cuts.ndim != 1 or len(cuts) < 2 or (np.diff(cuts) <= 0).any():
        raise RatewrightError(f"edges must be two or more rising ratios, such as {EDGES}.")
    return cuts


def interval_labels(edges: Floats) -> list[str]:
    """Name the bands, then their totals from the top down: ``8-16%, ..., >64%, >32%, ...``."""
    cuts = [f"{100 * edge:.6g}" for edge in edges]
    return [*(f"{low}-{high}%" for low, high in pairwise(cuts)), *(f">{c}%" for c in cuts[::-1])]


def edges_below(ratios: Any, edges: Any) -> Any:
    """Count the edges that each ratio exceeds; rounding keeps an exact 16% from creeping over."""
    return np.searchsorted(np.round(edges, 12), np.round(ratios, 12), side="left")


def count_events(
    events: Any,
    premiums: Any,
    regions: Any,
    *,
    edges: Any = EDGES,
    weights: Mapping[str, float] = LINE_WEIGHTS,
    extrapolate: bool = False,
    event: str = "event",
    period: str = "year",
    state: str = "state",
    loss: str = "loss",
    line: str = "line",
    premium: str = "premium",
    region: str = "region",
) -> EventCounts:
    """Count events by region, in bands of loss over that year's catastrophe premium.

    A band is open below and closed above. No trend is applied: the premium carries it.

    Parameters
    ----------
    events : table
        `loss` by `event`, `period` (the year) and `state`. A name used again in another year is
        another event.
    premiums : table
        `premium` by `period`, `state` and `line`, in the unit of the losses. A region's catastrophe
        premium is interpolated exponentially between the years given.
    regions : table or mapping
        A row for each `region` and member `state`, or each region's list of states. Regions may
        overlap.
    extrapolate : bool
        Whether the growth of the nearest two years continues outside the years given.
    """
    cuts = checked_edges(edges)
    bands = interval_labels(cuts)[: len(cuts)]
    members = _members(regions, region, state)
    sizes = _regional_premiums(
        as_frame(premiums, "premiums"), members, weights, period, state, line, premium
    )
    frame = as_frame(events, "events")
    losses = pd.DataFrame(
        {
            "event": _text(frame, event),
            "year": whole_column(frame, period),
            "state": _text(frame, state),
            "loss": number_column(frame, loss, sign="non-negative"),
        }
    )
    stray = ~losses["state"].isin(members["state"])
    refuse_rows(
        frame.index,
        stray,
        f"Column '{state}' has {listed(losses['state'][stray].unique().tolist())}, in no region,",
        "Add the state to a region, or remove those rows.",
    )
    known = sizes.columns.to_numpy()
    if not (extrapolate and len(known) > 1):
        refuse_rows(
            frame.index,
            ~losses["year"].between(known[0], known[-1]),
            f"The event is outside the premiums' years, {known[0]} to {known[-1]},",
            "Add premiums, or give two years of them and extrapolate=True.",
        )
    hits = losses.merge(members).groupby(["region", "year", "event"], as_index=False)["loss"].sum()
    row, when = sizes.index.get_indexer(hits["region"]), hits["year"].to_numpy()
    before = np.clip(np.searchsorted(known, when, side="right") - 1, 0, max(len(known) - 2, 0))
    after = np.minimum(before + 1, len(known) - 1)
    opening, closing = sizes.to_numpy()[row, before], sizes.to_numpy()[row, after]
    elapsed = (when - known[before]) / np.maximum(known[after] - known[before], 1)
    hits["catastrophe_premium"] = opening * (closing / opening) ** elapsed
    hits["ratio"] = hits["loss"] / hits["catastrophe_premium"]
    reached = edges_below(hits["ratio"].to_numpy(), cuts)
    hits["band"] = np.array(["", *bands])[reached]
    counts = np.zeros((len(sizes), len(cuts) + 1), dtype=np.int64)
    np.add.at(counts, (row, reached), 1)
    return EventCounts(
        table=pd.DataFrame(counts[:, 1:], sizes.index, bands),
        events=hits.iloc[np.argsort(row, kind="stable")].set_index(["region", "event"]),
        premiums=sizes.rename(columns=str).rename_axis(columns=None),
        edges=tuple(cuts.tolist()),
    )


def _text(frame: pd.DataFrame, name: str) -> Any:
    return level_column(frame, name).astype(str).to_numpy()


def _members(regions: Any, region: str, state: str) -> pd.DataFrame:
    if isinstance(regions, Mapping):
        regions = pd.DataFrame({region: list(regions), state: list(regions.values())}).explode(
            state
        )
    frame = as_frame(regions, "regions")
    members = pd.DataFrame({"region": _text(frame, region), "state": _text(frame, state)})
    refuse_rows(frame.index, members.duplicated(), "A region lists a state again", "Keep one.")
    return members


def _regional_premiums(
    frame: pd.DataFrame,
    members: pd.DataFrame,
    weights: Mapping[str, float],
    year: str,
    state: str,
    line: str,
    premium: str,
) -> pd.DataFrame:
    weighted = line_weights(frame, line, weights) * number_column(
        frame, premium, sign="non-negative"
    )
    by_state = pd.Series(weighted).groupby([_text(frame, state), whole_column(frame, year)]).sum()
    own = by_state.unstack().reindex(members["state"])
    if len(gaps := np.argwhere(own.isna().to_numpy())):
        absent = dict.fromkeys(f"{own.index[at]} in {own.columns[when]}" for at, when in gaps)
        raise RatewrightError(
            f"There is no premium for {listed(absent)}. Give every state of a region in each year "
            "of the premiums, with 0 if it had none."
        )
    sizes = own.groupby(members["region"].to_numpy(), sort=False).sum().rename_axis("region")
    if (empty := (sizes <= 0).any(axis="columns")).any():
        raise RatewrightError(
            f"The catastrophe premium of region {listed(sizes.index[empty].tolist())} is zero in "
            "some year, so its events have no ratio. Check its lines and their weights."
        )
    return sizes
