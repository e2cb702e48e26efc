"""Harwayne's method: other states' experience, restated on one state's class mix."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from ratewright.credibility.grid import Grid, experience_columns
from ratewright.credibility.labels import in_own_codes
from ratewright.data.arguments import number
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import Floats, as_frame
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_choice, listed, suggestion, warn
from ratewright.formatting import Format
from ratewright.results import Result


class Restatement(NamedTuple):
    """Every state's restatement. The last three are indexed [subject state, other state]."""

    complement: Floats
    subject_losses: Floats
    other_losses: Floats
    usable: Floats


def restate(exposure: Floats, loss: Floats) -> Restatement:
    """Restate grids of classes by states, comparing states on the classes that they share."""
    subject = loss.T @ (exposure > 0)
    other = exposure.T @ ratio(loss, exposure)
    usable = (other > 0) * (1 - np.eye(len(other)))
    factors = ratio(subject, other) * usable
    return Restatement(ratio(loss @ factors.T, exposure @ usable.T, np.nan), subject, other, usable)


class Harwayne(Result):
    """One state's complements.

    Attributes
    ----------
    table : DataFrame
        By class: ``exposure, own, other_exposure, complement``. `own` is blank for a class that the
        state lacks, and `complement` for one that no other state has.
    states : DataFrame
        By other state: ``subject_average, average, factor``, both averages on the subject's mix.
    """

    title: ClassVar[str] = "Harwayne's complement"
    formats: ClassVar[Mapping[str, Format]] = {"exposure": "amount", "other_exposure": "amount"}

    table: pd.DataFrame
    states: pd.DataFrame
    subject: str


def harwayne(
    data: Any,
    *,
    loss: str,
    exposure: str,
    classes: str,
    states: str,
    subject: Any,
    missing: Literal["error", "shared"] = "error",
    rescale: bool = False,
    per: float = 1.0,
) -> Harwayne:
    """Give each class's pure premium in the other states, at the level of the `subject` state.

    State j's factor is ``F = sum(w P) / sum(w P_j)``, with w the subject's exposures and P pure
    premiums. A class's complement is the mean of ``F P_j`` weighted by the other states' exposure.

    Parameters
    ----------
    data : table
        Rows are added up by class and state.
    loss, exposure, classes, states : str
        Columns.
    subject
        The state being priced.
    missing : {"error", "shared"}
        When another state lacks one of the subject's classes: refuse, or take both averages over
        the classes that the two share.
    rescale : bool
        Scale the complements so that they reproduce the subject's losses.
    per : float
        Units of exposure in a pure premium.
    """
    check_choice("missing", missing, ("error", "shared"))
    frame, per = as_frame(data), number(per, "per", sign="positive")
    grid = Grid.of(frame, classes, states)
    losses, exposures = (grid.total(x)[:-1, :-1] for x in experience_columns(frame, loss, exposure))
    if (label := level_label(subject)) not in grid.states:
        raise RatewrightError(
            f"'{states}' has no level '{label}'. {suggestion(label, grid.states)}"
        )
    at = grid.states.index(label)
    mix, others = exposures[:, at], np.arange(len(grid.states)) != at
    if not (mix.any() and others.any()):
        raise RatewrightError(f"Exposure is needed in '{label}' and in at least one other state.")
    if missing == "error" and (gaps := (mix > 0)[:, None] & (exposures == 0)).any():
        raise RatewrightError(
            f"Other states lack classes of '{label}': {listed(grid.index(gaps).tolist())}. "
            "A missing class is not a zero; missing='shared' compares states on shared classes."
        )
    restated = restate(exposures, losses)
    usable, names = restated.usable[at] > 0, pd.Index(grid.states, name=states)
    if (unusable := others & ~usable).any():
        warn(
            f"{listed(names[unusable].tolist())} had no losses in the classes of '{label}', so "
            "cannot be restated to its level and are left out."
        )
    complement = restated.complement[:, at]
    if rescale:
        known = ~np.isnan(complement)
        complement = complement * ratio(losses[known, at].sum(), mix[known] @ complement[known], 1)
    shared_exposure = mix @ (exposures > 0)
    subject_losses, other_losses = restated.subject_losses[at], restated.other_losses[at]
    table = {
        "exposure": mix,
        "own": per * ratio(losses[:, at], mix, np.nan),
        "other_exposure": exposures @ usable,
        "complement": per * complement,
    }
    factors = {
        "subject_average": per * ratio(subject_losses, shared_exposure),
        "average": per * ratio(other_losses, shared_exposure),
        "factor": ratio(subject_losses, other_losses),
    }
    return Harwayne(
        table=in_own_codes(pd.DataFrame(table, pd.Index(grid.classes, name=classes)), frame),
        states=in_own_codes(pd.DataFrame(factors, index=names), frame)[usable],
        subject=label,
    )
