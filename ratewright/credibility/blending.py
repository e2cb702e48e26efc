"""Class, state and countrywide experience in one call."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratewright.credibility import balancing
from ratewright.credibility.blend_options import check_options
from ratewright.credibility.blend_result import Blend, prior_losses
from ratewright.credibility.grid import Grid, experience_columns
from ratewright.credibility.labels import in_own_codes, in_text
from ratewright.credibility.rounding import FilingRounding
from ratewright.credibility.worksheet import Part, Rules, Worksheet
from ratewright.data import arguments
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import Floats, as_frame, level_column, number_column, refuse_rows
from ratewright.errors import RatewrightError, listed, warn

ByLevel = float | Mapping[Any, float]


def blend(
    data: Any,
    *,
    loss: str | Sequence[str],
    exposure: str,
    classes: str,
    states: str | None = None,
    periods: str | None = None,
    parts: str | None = None,
    present: str | None = None,
    expected: Any = None,
    per: float = 1.0,
    within_variance: ByLevel | None = None,
    standards: ByLevel | None = None,
    exponent: float | None = None,
    countrywide_cap: float | None = None,
    countrywide_standards: ByLevel | None = None,
    claims: str | None = None,
    underlying: str | None = None,
    countrywide: str | None = None,
    countrywide_claims: str | None = None,
    credibilities: tuple[str, str] | None = None,
    rounding: FilingRounding | bool = False,
    restate: Literal["credibility", "harwayne"] | None = None,
    state_level: Literal["credibility", "actual"] | None = None,
    balance: bool = False,
    target: ByLevel | None = None,
    swing_down: ByLevel | None = None,
    swing_up: ByLevel | None = None,
) -> Blend:
    """Estimate each class's rate in each state from three indications.

    ``estimate = z_own * own + z_state * state + z_countrywide * countrywide``. `own` is the class's
    experience in the state. `countrywide` is its experience in the other states, restated to this
    state's level and class mix. `state` is its present rate moved by the state's indication, or
    else the state's level. The credibilities rest on expected losses, and are estimated from the
    data unless `standards` or `credibilities` are given.

    Parameters
    ----------
    data : table
        Rows of any grain, which are added up by class, state, period and part.
    loss : str or list of str
        Column of losses or claim counts, developed and trended; or one column for each part.
    exposure, classes, states, periods : str
        Columns. Without `states` the data is one state. `periods` serve to measure chance.
    parts : str, optional
        Column that names the part of each row's losses. Each part's rows carry the full exposure.
    present : str, optional
        Column of present rates, all parts together; blank for a new class.
    expected : str or fit, optional
        A prior: a column of each row's expected losses, or a fit whose ``predict(data)`` gives
        them. Experience is then measured against the prior and not against exposure.
    per : float
        Units of exposure in a rate, such as 100 for payroll.
    within_variance : number or mapping by part, optional
        Variance of a cell's losses over their mean, if known; 1 for Poisson counts.
    standards : number or mapping by part, optional
        Expected losses that earn full credibility: ``z_own = min(1, (E / standard)^exponent)``.
    exponent : float, optional
        0.5 if left out.
    countrywide_cap : float, optional
        Holds `z_countrywide` to this share of ``1 - z_own``.
    countrywide_standards : number or mapping by part, optional
        In claims, with `claims` or `countrywide_claims`. Otherwise in the other states' expected
        losses, and the same as `standards` if left out.
    claims : str, optional
        Column of claim counts, from which the other states' claims are added up.
    underlying, countrywide, countrywide_claims : str, optional
        Columns that supply a filing's own figures for each class and part, repeated on each of its
        rows: the state indication, the countrywide one, and the claims behind the latter.
    credibilities : (str, str), optional
        Columns that supply `z_own` and `z_countrywide`.
    rounding : bool or FilingRounding
        Round each line of the worksheet as a filing does.
    restate : {"credibility", "harwayne"}, optional
        How other states are brought to this one's level. The default is the first when
        credibilities are estimated, else Harwayne's method on shared classes.
    state_level : {"credibility", "actual"}, optional
        Whether a state's indication is shrunk towards all states'. The default takes the actual
        one with `present`, `underlying`, `standards` or `credibilities`.
    balance : bool
        Scale each state's rates to reproduce its losses.
    target : number or mapping by state, optional
        Scale them instead to this change from present rates.
    swing_down, swing_up : number or mapping by state, optional
        The largest fall and rise of any rate while balancing: 0.15 and 0.25 allow -15% to +25%.
    """
    frame = as_frame(data)
    check_options(locals())
    grid, per = Grid.of(frame, classes, states), arguments.number(per, "per", sign="positive")
    columns = {
        "present": present,
        "claims": claims,
        "underlying": underlying,
        "countrywide": countrywide,
        "countrywide_claims": countrywide_claims,
        **dict(zip(("z_own", "z_countrywide"), credibilities or (), strict=False)),
    }
    given = {option: column for option, column in columns.items() if column is not None}
    pieces = list(_parts(frame, grid, loss, exposure, parts, periods, expected, given))
    _check_exposure(pieces, exposure)
    names = [piece.name for piece in pieces]

    def by_part(setting: ByLevel | None, option: str) -> list[Any]:
        if setting is None:
            return [None] * len(names)
        return list(arguments.by_level(setting, names, option, sign="positive").tolist())

    filed = standards is not None or credibilities is not None
    rated = expected is None and (present is not None or underlying is not None)
    rules = Rules(
        exponent=0.5 if exponent is None else exponent,
        cap=countrywide_cap,
        harwayne=filed if restate is None else restate == "harwayne",
        actual_level=(filed or rated) if state_level is None else state_level == "actual",
        per=per,
        rounding=FilingRounding() if rounding is True else rounding or None,
    )
    sheets = [
        Worksheet(piece, replace(rules, standard=own, countrywide_standard=others, within=within))
        for piece, own, others, within in zip(
            pieces,
            by_part(standards, "standards"),
            by_part(countrywide_standards, "countrywide_standards"),
            by_part(within_variance, "within_variance"),
            strict=True,
        )
    ]
    worked, listed_cells = [sheet.columns() for sheet in sheets], grid.total() > 0
    index = grid.index(listed_cells)
    part = parts or ("loss_part" if "part" in grid.names else "part")
    table = _by_part(worked, listed_cells, index, names, part)
    if parts is None and isinstance(loss, str):
        table = table.set_axis(index)

    def added(name: str) -> Floats:
        return np.asarray(sum(one[name] for one in worked))

    rate, exposures, balanced = added("estimate"), worked[0]["exposure"], None
    rates = pd.DataFrame(
        {"exposure": exposures[listed_cells]}
        | {name: added(name)[listed_cells] for name in ("loss", "own", "estimate")},
        index=index,
    )
    rates = in_own_codes(rates, frame)
    if rates["loss"].any() and (free := rates.index[rates["estimate"] <= 0].tolist()):
        warn(
            f"The estimate is zero or less for {listed(free)}: the weight fell on experience whose "
            "losses add to zero or less. Raise the standards, or give countrywide_cap=."
        )
    if balance or target is not None:
        now = None if present is None else _whole_rate(pieces, listed_cells)
        limits = {"target": target, "swing_down": swing_down, "swing_up": swing_up}
        balanced = _balance(rates, now, per, limits)
        rate = rate * np.append(in_text(balanced.groups)["factor"].loc[list(grid.states)], 1.0)
        rate[listed_cells] = balanced.table["balanced"]
    base_rate = per * float(added("loss").sum() / exposures.sum())
    if base_rate <= 0:  # Supplied indications can give rates where there are no losses.
        base_rate = float((rate * exposures).sum() / exposures.sum())
    relativity = ratio(rate, base_rate if expected is None else sheets[0].unit, 1.0)
    credibility = ratio(sum(one["z_own"] * one["expected"] for one in worked), added("expected"))
    variances = {sheet.part.name: sheet.variances for sheet in sheets if sheet.variances}
    return Blend(
        table=in_own_codes(table, frame),
        rates=rates.assign(
            rate=rate[listed_cells],
            relativity=relativity[listed_cells],
            credibility=credibility[listed_cells],
        ),
        variances=pd.DataFrame.from_dict(variances, orient="index").rename_axis("part"),
        method="standards" if standards is not None else "supplied" if filed else "estimated",
        base_rate=base_rate if expected is None else None,
        per=per,
        balancing=balanced,
        keys=grid.names,
        exposure=exposure,
        prior=expected,
        _relativity=relativity,
        _levels=[grid.classes, grid.states],
    )


def _parts(
    frame: pd.DataFrame,
    grid: Grid,
    loss: str | Sequence[str],
    exposure: str,
    parts: str | None,
    periods: str | None,
    expected: Any,
    given: Mapping[str, str],
) -> Iterator[Part]:
    """Check the columns and split them by part."""
    supplied = {
        option: number_column(
            frame,
            column,
            sign="positive" if option == "present" else "non-negative",
            blanks=option in ("present", "countrywide", "countrywide_claims"),
        )
        for option, column in given.items()
    }
    period = None if periods is None else level_column(frame, periods).array.codes
    prior = None if expected is None else prior_losses(frame, expected)
    for column in [loss] if isinstance(loss, str) else loss:
        losses, exposures = experience_columns(frame, column, exposure)
        if prior is not None:
            refuse_rows(
                frame.index,
                (prior > 0) != (exposures > 0),
                f"Only one of the expected losses and '{exposure}' is zero",
                "The prior must expect some loss wherever there is exposure, and none elsewhere.",
            )
        selections: dict[str, Any] = {column: slice(None)}
        if parts is not None:
            labels = level_column(frame, parts).array
            selections = {name: labels == name for name in labels.unique()}
        for name, rows in selections.items():
            placed = replace(grid, cell=grid.cell[rows])
            yield Part(
                name,
                placed,
                losses[rows],
                exposures[rows],
                prior,
                None if period is None else period[rows],
                {
                    option: placed.total(values[rows])
                    if option == "claims"
                    else placed.mean(values[rows], exposures[rows])
                    for option, values in supplied.items()
                },
            )


def _check_exposure(pieces: Sequence[Part], exposure: str) -> None:
    grid, first = pieces[0].grid, pieces[0].grid.total(pieces[0].row_exposure)
    for piece in pieces[1:]:
        if (odd := ~np.isclose(piece.grid.total(piece.row_exposure), first, atol=0)).any():
            raise RatewrightError(
                f"Parts '{pieces[0].name}' and '{piece.name}' differ in '{exposure}' for "
                f"{listed(grid.index(odd).tolist())}. Each part needs rows that carry the whole "
                "exposure, with a loss of 0 where it has none."
            )
    if not first.any():
        raise RatewrightError(f"Column '{exposure}' is zero in every row: there is no experience.")


def _by_part(
    worked: Sequence[Mapping[str, Floats]], cells: Any, index: pd.Index, names: list[str], by: str
) -> pd.DataFrame:
    """Lay the parts of each cell under one another."""
    stacked = {key: np.stack([one[key][cells] for one in worked], 1).ravel() for key in worked[0]}
    labels = [index.get_level_values(at).repeat(len(names)) for at in range(index.nlevels)]
    labels.append(pd.Index(names * len(index), name=by))
    return pd.DataFrame(stacked, index=pd.MultiIndex.from_arrays(labels))


def _whole_rate(pieces: Sequence[Part], cells: Any) -> Floats:
    rates = np.stack([piece.supplied["present"][cells] for piece in pieces])
    if (odd := ~np.isclose(rates, rates[0], atol=0, equal_nan=True).all(0)).any():
        raise RatewrightError(
            f"The present rate differs by part for {listed(pieces[0].grid.index(cells)[odd])}. "
            "present= is the whole rate; give each part's share of it as underlying=."
        )
    return np.asarray(rates[0])


def _balance(
    rates: pd.DataFrame, present: Floats | None, per: float, limits: Mapping[str, Any]
) -> balancing.Balance:
    """Balance each state to its target change, or else to its losses."""
    state = rates.index.get_level_values(-1) if rates.index.nlevels > 1 else ["All"] * len(rates)
    book = rates.assign(group=state, present=present)
    if limits["target"] is None:
        barren = book["loss"].groupby(np.asarray(state)).transform("sum") <= 0
        if names := book.loc[barren & (book["exposure"] > 0), "group"].unique().tolist():
            warn(f"There are no losses in {listed(names)} to balance to: no factor is applied.")
        book["loss"] = book["loss"].mask(barren, book["estimate"] * book["exposure"] / per)
    balanced = balancing.balance(
        book,
        rate="estimate",
        exposure="exposure",
        current=None if present is None else "present",
        loss="loss" if limits["target"] is None else None,
        by="group",
        per=per,
        **limits,
    )
    if rates.index.nlevels == 1:
        return balanced
    return replace(balanced, groups=balanced.groups.rename_axis(rates.index.names[-1]))
