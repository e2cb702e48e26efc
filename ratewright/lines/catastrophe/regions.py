"""Regional event frequencies: smoothed by regression, then blended by nested credibility."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility import complements, merit
from ratewright.data.arguments import by_label, number, numbers
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import Floats, as_frame, level_column, number_column, refuse_rows
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_choice, listed, suggestion, warn
from ratewright.formatting import Format
from ratewright.lines.catastrophe.events import EDGES, EventCounts, checked_edges, interval_labels
from ratewright.lines.catastrophe.pareto import EventCurve, fit_pareto, pareto_shares
from ratewright.results import Result

_USUAL_K, _K_OF_TOP_BANDS = 9.0, 6.0


class RegionalFit(Result):
    """The frequency and size of catastrophes by region.

    Attributes
    ----------
    table : DataFrame
        By region: the ``actual`` and ``rated`` count above the threshold, the annual
        ``frequency`` and the Pareto ``q``.
    bands : DataFrame
        By region and band: ``actual``, ``fitted``, ``rated`` (nested) and ``pareto`` counts.
    intervals : DataFrame
        By region and interval: ``actual``, ``fitted``, credibility ``z`` and ``weighted`` count.
    coefficients : DataFrame
        By interval, before rescaling. A predictor that was not used is blank.
    constants : DataFrame
        By interval: ``k``, the ``scale`` that balances the fitted counts, and bounds on the
        squared coefficient of variation of true about fitted counts, whose inverse estimates k.
    """

    title: ClassVar[str] = "Regional catastrophe frequencies"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["fitted", "weighted", "rated", "pareto", "q"], "amount"),
        **dict.fromkeys(["frequency", "scale", "variation_low", "variation_high"], "factor"),
        "threshold": "percent",
    }

    table: pd.DataFrame
    bands: pd.DataFrame
    intervals: pd.DataFrame
    coefficients: pd.DataFrame
    constants: pd.DataFrame
    years: float
    threshold: float
    edges: tuple[float, ...] = field(repr=False)

    def curve(self, region: Any) -> EventCurve:
        """Give a region's curve, for `price_layer`."""
        if (name := level_label(region)) not in self.table.index:
            raise RatewrightError(
                f"There is no region '{name}'. {suggestion(name, self.table.index)}"
            )
        row = self.table.loc[name]
        above = self.bands.loc[name, "actual"].to_numpy()[::-1].cumsum()[::-1] / self.years
        observed = tuple(zip(self.edges, above.tolist(), strict=True))
        return EventCurve(row["frequency"], row["q"], self.threshold, observed)


def geography(
    regions: Any,
    *,
    meridians: tuple[float, float] = (92, 99),
    cap: float = 6,
    latitude: str = "latitude",
    longitude: str = "longitude",
    area: str = "area",
    coast_distance: str = "coast_distance",
) -> pd.DataFrame:
    """Give a copy of a table of regions with Gogol's predictors for the United States.

    Beside `latitude` they are ``off_centre``, the degrees of longitude outside `meridians` up to
    `cap`; ``log_log_area``, with `area` in thousands of square miles; and ``log_log_coast``, with
    `coast_distance` in miles. Longitudes are degrees west, with or without a minus sign.
    """
    frame = as_frame(regions, "regions")
    number_column(frame, latitude)
    centre = numbers(meridians, "meridians")
    west = np.abs(number_column(frame, longitude))
    outside = np.abs(west - np.clip(west, np.abs(centre).min(), np.abs(centre).max()))
    added = {"off_centre": np.minimum(outside, number(cap, "cap", at_least=0))}
    for name, column in (("log_log_area", area), ("log_log_coast", coast_distance)):
        values = number_column(frame, column)
        problem = f"Column '{column}' is 1 or less"
        refuse_rows(frame.index, values <= 1, problem, "ln ln x needs a value above 1.")
        added[name] = np.log(np.log(values))
    return frame.assign(**added)


def fit_regions(
    regions: Any,
    counts: Sequence[str] | EventCounts,
    *,
    years: float,
    predictors: Sequence[str] = (),
    top_predictors: Sequence[str] = (),
    edges: Any = None,
    k: float | Mapping[str, float] | None = None,
    fitted: Mapping[str, str] | None = None,
    zero_count: float = 1 / 3,
    drop_positive: bool = True,
    power: float = 1.5,
    region: str = "region",
) -> RegionalFit:
    """Estimate each region's annual frequency of events and their Pareto parameter.

    The intervals are the bands (``8-16%`` to ``>64%``) and their totals (``>32%`` to ``>8%``). In
    each, ln(count) is regressed on the predictors, and the fitted counts g are scaled to the
    actual total. The weighted count is ``z * actual + (1 - z) * g``, with ``z = g / (g + k)``.
    The grand total is then split among the bands from the bottom up, by the weighted counts.

    Parameters
    ----------
    regions : table
        A row for each `region`, with its predictors.
    counts : sequence of str, or EventCounts
        A column for each band, smallest first; or the result of `count_events`.
    years : float
        The years observed.
    predictors, top_predictors : sequence of str
        Columns used for every interval, and for the top band alone.
    edges : sequence of float, optional
        The bands' lower edges: by default 8%, 16%, 32% and 64%, or those of the `EventCounts`.
    k : float or mapping by interval, optional
        Where none is given, 6 for the top two bands and 9 for every other interval.
    fitted : mapping, optional
        By interval, a column of your own fitted counts, used as they stand.
    zero_count : float
        Stands for a count of zero in the regression.
    drop_positive : bool
        Drop, and refit without, a predictor whose coefficient is positive. Each of Gogol's should
        lower the count; turn this off if yours need not.
    power : float
        See `fit_pareto`.
    """
    frame, years = as_frame(regions, "regions"), number(years, "years", above=0)
    names = pd.Index(level_column(frame, region).astype(str).to_numpy(), name="region")
    twice = names.duplicated(keep=False)
    refuse_rows(frame.index, twice, f"Column '{region}' repeats", "Give each region one row.")
    cuts, by_band = _band_counts(frame, names, counts, edges)
    if isinstance(counts, EventCounts):
        first, last = counts.events["year"].min(), counts.events["year"].max()
        if last - first > years:
            raise RatewrightError(
                f"years={years:g}, but the events run from {first} to {last}. Give the whole "
                "period observed."
            )
    labels, bands = pd.Index(interval_labels(cuts), name="interval"), len(cuts)
    actual = np.hstack([by_band, by_band[:, ::-1].cumsum(axis=1)[:, 1:]])
    constants = _constants(k, labels, bands)
    for interval in fitted or {}:
        check_choice("fitted", interval, list(labels))
    common, top = (
        [each] if isinstance(each, str) else list(each) for each in (predictors, top_predictors)
    )
    terms = pd.DataFrame(
        {name: number_column(frame, name) for name in [*common, *top]}, index=names
    )
    floor = number(zero_count, "zero_count", above=0)

    smooth, scales = np.empty_like(actual), np.full(len(labels), np.nan)
    coefficients: list[dict[str, float]] = []
    for at, interval in enumerate(labels):
        if fitted and interval in fitted:
            smooth[:, at] = number_column(frame, fitted[interval], sign="positive")
            coefficients.append({})
            continue
        if not actual[:, at].any():
            raise RatewrightError(f"No region has an event in {interval}. Use fewer edges=.")
        logs = np.log(np.where(actual[:, at] > 0, actual[:, at], floor))
        found, line = _regress(logs, terms if at == bands - 1 else terms[common], drop_positive)
        scales[at] = actual[:, at].sum() / np.exp(line).sum()
        smooth[:, at] = scales[at] * np.exp(line)
        coefficients.append(found)

    z = np.column_stack(
        [poisson_credibility(*pair) for pair in zip(smooth.T, constants, strict=True)]
    )
    weighted = complements.weigh(actual, smooth, z)
    rated, left = np.empty_like(by_band), weighted[:, -1]
    for at in range(bands - 1):
        rated[:, at] = left * ratio(weighted[:, at], weighted[:, at] + weighted[:, -2 - at])
        left = left - rated[:, at]
    rated[:, -1] = left
    positive = (rated > 1e-12).all(axis=1)
    if not positive.all():
        warn(
            f"Region {listed(names[~positive].tolist())} has a band with a rated count of zero, so "
            "its Pareto parameter is blank. Give k above 0."
        )
    q = np.full(len(names), np.nan)
    q[positive] = [fit_pareto(row, edges=cuts, power=power) for row in rated[positive]]

    estimated = pd.DataFrame(coefficients, labels, ["intercept", *terms.columns], dtype=float)
    regressed = estimated[estimated["intercept"].notna()]
    offered = terms.columns if labels[bands - 1] in regressed.index else common
    if len(regressed) and (unused := [name for name in offered if regressed[name].isna().all()]):
        warn(
            f"No interval uses {listed(unused)}: a predictor with a positive coefficient is "
            "dropped. If yours can raise the count, give drop_positive=False."
        )
    total = weighted[:, -1]
    return RegionalFit(
        table=pd.DataFrame(
            {"actual": actual[:, -1], "rated": total, "frequency": total / years, "q": q}, names
        ),
        bands=_tidy(
            names,
            labels[:bands].rename("band"),
            actual=by_band,
            fitted=smooth[:, :bands],
            rated=rated,
            pareto=total[:, None] * pareto_shares(q, cuts),
        ),
        intervals=_tidy(names, labels, actual=actual, fitted=smooth, z=z, weighted=weighted),
        coefficients=estimated,
        constants=pd.DataFrame(
            {"k": constants, "scale": scales, **_variation(actual, smooth, estimated)}, labels
        ),
        years=years,
        threshold=float(cuts[0]),
        edges=tuple(cuts.tolist()),
    )


def poisson_credibility(expected: Any, k: float) -> Any:
    """Give ``expected / (expected + k)``: merit rating's weight, at structure variance 1 / k."""
    if k < 1e-100:  # 1 / k would overflow
        return np.ones_like(expected, dtype=float)
    return merit.Model(1 / k).credibility(expected)


def _band_counts(
    frame: pd.DataFrame, names: pd.Index, counts: Any, edges: Any
) -> tuple[Floats, Floats]:
    if isinstance(counts, EventCounts):
        if edges is not None:
            raise RatewrightError("The counts already have their edges. Leave edges= out.")
        if len(odd := names.symmetric_difference(counts.table.index)):
            raise RatewrightError(
                f"Region {listed(odd.tolist())} is in only one of the regions and the counts."
            )
        return np.array(counts.edges), counts.table.loc[names].to_numpy(dtype=np.float64)
    cuts = checked_edges(EDGES if edges is None else edges)
    if isinstance(counts, str) or len(counts) != len(cuts):
        raise RatewrightError(
            f"counts must name a column for each of {listed(interval_labels(cuts)[: len(cuts)])}."
        )
    columns = [number_column(frame, name, sign="non-negative") for name in counts]
    return cuts, np.column_stack(columns)


def _constants(k: Any, labels: pd.Index, bands: int) -> Floats:
    if k is None or isinstance(k, Mapping):
        usual = dict.fromkeys(labels, _USUAL_K)
        usual |= dict.fromkeys(labels[bands - 2 : bands], _K_OF_TOP_BANDS)
        for interval in k or {}:
            check_choice("k", interval, usual)
        k = usual | dict(k or {})
    return by_label(k, labels, "k", at_least=0)


def _regress(logs: Floats, terms: pd.DataFrame, drop_positive: bool) -> tuple[Any, Floats]:
    design = np.column_stack([np.ones(len(logs)), terms.to_numpy(dtype=np.float64)])
    if len(logs) <= design.shape[1]:
        raise RatewrightError(
            f"There are {len(logs)} regions for {design.shape[1]} coefficients. Give more regions "
            "than coefficients, or your own fitted= counts."
        )
    estimates, _, rank, _ = np.linalg.lstsq(design, logs, rcond=None)
    if rank < design.shape[1]:
        raise RatewrightError(
            f"Of predictors {listed(terms.columns.tolist())}, one is constant or follows from the "
            "others. Leave it out."
        )
    if drop_positive and (estimates[1:] > 0).any():
        return _regress(logs, terms.loc[:, estimates[1:] <= 0], drop_positive)
    return dict(zip(["intercept", *terms.columns], estimates, strict=True)), design @ estimates


def _variation(actual: Floats, fitted: Floats, coefficients: pd.DataFrame) -> dict[str, Floats]:
    """Bracket C squared by ``(S - sum g) / sum g^2``, with S about the fit and about its mean."""
    freedom = len(actual) - coefficients.notna().sum(axis="columns").to_numpy()
    squares = {
        "variation_low": len(actual) * ((fitted - actual) ** 2).sum(axis=0) / freedom,
        "variation_high": ((fitted.mean(axis=0) - actual) ** 2).sum(axis=0),
    }
    return {name: (s - fitted.sum(axis=0)) / (fitted**2).sum(axis=0) for name, s in squares.items()}


def _tidy(regions: pd.Index, labels: pd.Index, **columns: Floats) -> pd.DataFrame:
    # Levels kept in their given order make the index sorted, so look-ups by region are direct.
    codes = np.indices((len(regions), len(labels))).reshape(2, -1)
    index = pd.MultiIndex([regions, labels], codes, names=[regions.name, labels.name])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
