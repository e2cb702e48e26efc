"""The final average loss cost (FALC): a township with its neighbours, or a larger area alone."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from itertools import product
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.data import arguments
from ratewright.data.arithmetic import quotient, ratio
from ratewright.data.columns import (
    Floats,
    as_frame,
    level_column,
    matching_columns,
    number_column,
    refuse_rows,
)
from ratewright.errors import RatewrightError, check_choice, listed
from ratewright.formatting import Format
from ratewright.lines.crop_hail.inputs import read_experience, row_labels
from ratewright.results import Result

Area = Literal["county", "district", "state"]

USUAL_WEIGHTS = (0.10, 0.15, 0.75)
FULL_COUNTY_LIABILITY = 1_250_000.0


class LossCosts(Result):
    """Each township's final average loss cost.

    Attributes
    ----------
    table : DataFrame
        By township: ``liability, loss, own``; then ``within_1, within_2, ...``, the pooled loss
        costs out to each ring, or the ``area`` that was used; then ``falc``.
    imbalance : float
        The losses that the loss costs imply, over actual losses, less 1. It is not corrected.
    positions : DataFrame or None
        Each township's ``row`` and ``column``, if it is on a grid.
    """

    title: ClassVar[str] = "Final average loss costs"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["liability", "loss", "own", "within_1", "within_2", "falc"], "amount"),
        "imbalance": "change",
    }

    table: pd.DataFrame
    imbalance: float
    positions: pd.DataFrame | None = field(repr=False)


def blend_neighbours(
    data: Any,
    *,
    loss: str,
    exposure: str,
    townships: str,
    row: str | None = None,
    column: str | None = None,
    neighbours: Any = None,
    weights: Sequence[float] = USUAL_WEIGHTS,
    thin_weights: Mapping[float, Sequence[float]] | None = None,
    per: float = 100.0,
) -> LossCosts:
    """Give ``falc = 0.10 * own + 0.15 * (3 by 3 block) + 0.75 * (5 by 5 block)``.

    Each block includes its centre, and pools the losses and liability of the townships that exist
    in it. A township or block with no liability passes its weight to the rest, in proportion.

    Parameters
    ----------
    data : table
        One row for each township, with its limited losses and liability over all years.
    loss, exposure, townships : str
        Columns.
    row, column : str, optional
        Columns of whole numbers that place it on one grid, rising northward and eastward.
    neighbours : table, optional
        In place of the grid: pairs that touch, in a column named as `townships` and a column
        ``neighbour``. Ring 2 is then the neighbours' neighbours. With a column ``ring``, the table
        lists every township's rings in full.
    weights : sequence of float
        Of the township and of the block out to each ring, as many as are wanted. They add to 1.
    thin_weights : mapping, optional
        The weights for townships with less than each amount of liability.
    per : float
        Liability to which a loss cost applies.
    """
    frame, losses, liability = read_experience(data, loss, exposure)
    labels, units = (
        row_labels(frame, townships),
        liability / arguments.number(per, "per", sign="positive"),
    )
    usual = _weights(weights, "weights")
    shares = np.tile(usual, (len(frame), 1))
    if not isinstance(thin_weights, Mapping | None):
        raise RatewrightError("thin_weights must be by liability: {100_000: (0, 0.2, 0.8)}, say.")
    for below, other in sorted((thin_weights or {}).items(), reverse=True):
        thin = liability < arguments.number(below, "A key of thin_weights", sign="positive")
        shares[thin] = _weights(other, "thin_weights", len(usual))
    positions = grid_positions(frame, labels, row, column)
    if neighbours is not None:
        blocks = _listed_blocks(neighbours, labels, len(usual) - 1)
    elif positions is not None:
        blocks = _grid_blocks(positions, len(usual) - 1)
    else:
        raise RatewrightError("Give row= and column=, the grid positions, or neighbours=.")
    costs = {"own": quotient(losses, units)}
    for ring, block in enumerate(blocks, 1):
        costs[f"within_{ring}"] = quotient(block @ losses, block @ units)
    falc = weighted_loss_cost(np.column_stack(list(costs.values())), shares)
    table = pd.DataFrame({"liability": liability, "loss": losses, **costs, "falc": falc}, labels)
    return _finished(table, units, positions, "Remove them, or give weight to a wider ring.")


def weighted_loss_cost(costs: Floats, weights: Any) -> Floats:
    """Average each row's loss costs, passing over those that do not exist."""
    usable = np.where(np.isnan(costs), 0.0, weights)
    return quotient((np.nan_to_num(costs) * usable).sum(axis=1), usable.sum(axis=1))


def pool_areas(
    data: Any,
    *,
    loss: str,
    exposure: str,
    townships: str,
    area: Area,
    county: str | None = None,
    district: str | None = None,
    full_liability: float = FULL_COUNTY_LIABILITY,
    row: str | None = None,
    column: str | None = None,
    per: float = 100.0,
) -> LossCosts:
    """Give each township the pooled loss cost of its county, its district or the state.

    With ``area="county"``, a county with less than `full_liability` takes its district's. `county`
    and `district` are columns, and the other options are those of `blend_neighbours`.
    """
    check_choice("area", area, ("county", "district", "state"))
    frame, losses, liability = read_experience(data, loss, exposure)
    labels, units = (
        row_labels(frame, townships),
        liability / arguments.number(per, "per", sign="positive"),
    )

    def areas(option: str, name: str | None) -> Any:
        if name is None:
            raise RatewrightError(f"Rating by {area} needs {option}=, the column that names it.")
        return level_column(frame, name).array.codes

    def pooled(codes: Any) -> Floats:
        return quotient(np.bincount(codes, losses)[codes], np.bincount(codes, units)[codes])

    wide = np.zeros(len(frame), np.intp) if area == "state" else areas("district", district)
    falc, used = pooled(wide), np.full(len(frame), area, dtype=object)
    if area == "county":
        counties = areas("county", county)
        split = pd.Series(wide).groupby(counties).transform("nunique") > 1
        problem = f"One '{county}' lies in more than one '{district}'"
        refuse_rows(frame.index, split, problem, "Give each county its own name and one district.")
        least = arguments.number(full_liability, "full_liability", sign="positive")
        full = np.bincount(counties, liability)[counties] >= least
        falc, used = np.where(full, pooled(counties), falc), np.where(full, "county", "district")
    columns = {"liability": liability, "loss": losses, "own": quotient(losses, units)}
    table = pd.DataFrame(columns, labels).assign(area=used, falc=falc)
    positions = grid_positions(frame, labels, row, column)
    return _finished(table, units, positions, "Remove them, or join their district to another.")


def _finished(
    table: pd.DataFrame, units: Floats, positions: pd.DataFrame | None, remedy: str
) -> LossCosts:
    problem = "There is no liability from which to make a loss cost"
    refuse_rows(table.index, table["falc"].isna(), problem, remedy)
    imbalance = ratio(units @ table["falc"].to_numpy(), table["loss"].sum(), 1.0) - 1
    return LossCosts(table=table, imbalance=float(imbalance), positions=positions)


def _weights(given: Any, name: str, count: int | None = None) -> Floats:
    weights = arguments.shares(given, name)
    if weights.ndim != 1 or len(weights) != (count or len(weights)):
        raise RatewrightError(f"{name} needs one weight for the township and one for each ring.")
    if abs(weights.sum() - 1) > 1e-9:
        raise RatewrightError(f"{name} must add to 1, but add to {weights.sum():g}. Correct them.")
    return weights


def grid_positions(
    frame: pd.DataFrame, labels: pd.Index, row: str | None, column: str | None
) -> pd.DataFrame | None:
    """Give each township's checked place on the grid; None if no grid is named."""
    if row is None and column is None:
        return None
    if row is None or column is None or row == column:
        raise RatewrightError("Give row= and column= together, as two different columns.")
    places = {}
    for axis, name in (("row", row), ("column", column)):
        values = number_column(frame, name)
        problem, remedy = (
            f"Column '{name}' is not a whole number",
            "Count townships along the grid.",
        )
        refuse_rows(frame.index, values != np.round(values), problem, remedy)
        places[axis] = values.astype(np.int64)
    positions = pd.DataFrame(places, labels)
    refuse_rows(
        frame.index,
        positions.duplicated(keep=False),
        f"Townships share a cell of '{row}' and '{column}'",
        "Survey numbers restart: give true positions on one grid, or neighbours=.",
    )
    return positions


def _links(centres: Any, members: Any, count: int) -> Any:
    """Give the matrix that is true for each township and each member of its block, itself too."""
    from scipy import sparse

    pairs = sparse.coo_array((np.ones(len(centres)), (centres, members)), (count, count))
    return (pairs + sparse.identity(count)).tocsr().astype(bool)


def _grid_blocks(positions: pd.DataFrame, rings: int) -> list[Any]:
    rows, columns = positions["row"].to_numpy(), positions["column"].to_numpy()
    cells, blocks = pd.MultiIndex.from_arrays([rows, columns]), []
    for ring in range(1, rings + 1):
        found = np.array(
            [
                cells.get_indexer(pd.MultiIndex.from_arrays([rows + north, columns + east]))
                for north, east in product(range(-ring, ring + 1), repeat=2)
            ]
        )
        blocks.append(_links(np.nonzero(found >= 0)[1], found[found >= 0], len(rows)))
    return blocks


def _listed_blocks(neighbours: Any, labels: pd.Index, rings: int) -> list[Any]:
    pairs, ends = as_frame(neighbours, "neighbours"), []
    for name in (str(labels.name), "neighbour"):
        names = level_column(pairs, name).astype(str)
        ends.append(labels.get_indexer(names))
        problem = f"neighbours has the unknown {listed(names[ends[-1] < 0].unique().tolist())}"
        refuse_rows(pairs.index, ends[-1] < 0, problem, "Add those townships, or remove the pairs.")
    if matching_columns(pairs.columns, "ring"):
        ring = number_column(pairs, "ring", sign="positive")
        return [
            _links(ends[0][ring <= out], ends[1][ring <= out], len(labels))
            for out in range(1, rings + 1)
        ]
    blocks = [_links(np.concatenate(ends), np.concatenate(ends[::-1]), len(labels))]
    while len(blocks) < rings:
        blocks.append(blocks[-1] @ blocks[0])
    return blocks[:rings]
