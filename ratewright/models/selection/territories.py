"""Rating territories: smooth the postcodes by their neighbours, and cluster them into zones."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from ratewright.data.arguments import whole_number
from ratewright.data.columns import Floats, as_frame, level_column, number_column, refuse_rows
from ratewright.data.levels import MISSING_LEVEL, natural_order
from ratewright.errors import RatewrightError, counted, listed, noting, warn
from ratewright.features.expressions import Expression
from ratewright.features.formula import parse_formula
from ratewright.features.learning import is_named
from ratewright.features.partitions import single_threaded_blas
from ratewright.features.syntax import MOST_CHARACTERS
from ratewright.formatting import Format
from ratewright.models.engine.estimation import first_guess, pose, set_up
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.solver import linear_predictor
from ratewright.models.fit import Fit
from ratewright.models.selection.banding import after_selection, choose_bands
from ratewright.models.selection.book import errors_of, in_memory, model_of, with_formula
from ratewright.models.selection.neighbours import neighbours
from ratewright.models.selection.smoothing import Smoothed, smooth_areas
from ratewright.progress import announce
from ratewright.results import Result


class Territories(Result):
    """Areas gathered into contiguous zones, numbered from the lowest effect up.

    Attributes
    ----------
    table : DataFrame
        By area: its coordinates ``x`` and ``y``; ``exposure``; the ``observed`` response per unit
        of exposure and that ``expected`` from the other variables; the ``smoothed`` relativity;
        ``credibility``, the weight of the area's own experience in it; and the ``zone``.
    zones : DataFrame
        By zone: ``areas, exposure``, and the ``relativity`` with ``lower`` and ``upper`` in `fit`.
    links : DataFrame
        The pairs of areas that count as neighbours.
    fit : Fit
        The model with the zones as one more factor.
    smoothing, shrinkage : float
        The prior precision of the difference between two neighbours, and of each area itself.
    variance_kept : float
        The share of the smoothed effects' exposure-weighted variance that lies between zones.
    """

    title: ClassVar[str] = "Territories"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("smoothed", "lower", "upper"), "factor"),
        "exposure": "amount",
        "variance_kept": "percent",
    }

    zones: pd.DataFrame
    table: pd.DataFrame
    area: str
    smoothing: float
    shrinkage: float
    variance_kept: float
    degrees: bool = field(repr=False)
    links: pd.DataFrame = field(repr=False)
    fit: Fit = field(repr=False)

    def zone(self, data: Any) -> pd.Series:
        """Give the zone of each row."""
        return _zone_of(as_frame(data), self.area, self.table["zone"])


def _zone_of(frame: pd.DataFrame, area: str, zones: pd.Series) -> pd.Series:
    areas = level_column(frame, area, blank=MISSING_LEVEL).astype(object)
    found = areas.map(zones)
    problem = f"Column '{area}' has {listed(areas[found.isna()].unique())}, with no zone,"
    refuse_rows(frame.index, found.isna(), problem, "List every area in locations=.")
    return found.rename("zone")


def _centres(table: pd.DataFrame, area: str, x: str, y: str, degrees: bool) -> pd.DataFrame:
    """Give the mean coordinates of each area."""
    across, up = number_column(table, x, blanks=True), number_column(table, y, blanks=True)
    if degrees:
        refuse_rows(
            table.index,
            (np.abs(up) > 90) | (np.abs(across) > 360),
            f"'{x}' and '{y}' are not a longitude and a latitude",
            "Swap them, or pass degrees=False for coordinates on a grid.",
        )
        if np.isfinite(across).any() and np.nanmax(across) - np.nanmin(across) > 180:
            turned = across % 360  # The areas may lie on both sides of the date line.
            across = turned if np.nanmax(turned) - np.nanmin(turned) < 180 else across
    areas = level_column(table, area, blank=MISSING_LEVEL).to_numpy(dtype=object)
    return (
        pd.DataFrame({"x": across, "y": up}).dropna().groupby(areas[~np.isnan(across + up)]).mean()
    )


def _flat(centres: pd.DataFrame, degrees: bool) -> Floats:
    squeeze = np.cos(np.radians(centres["y"].mean())) if degrees else 1.0
    return np.asarray(centres.to_numpy() * [squeeze, 1.0])


def _smooth(model: Any, sample: Sample, plain: Fit, graph: Any) -> tuple[Smoothed, Floats]:
    """Smooth the last term; also give each area's exposure, observed and expected."""
    design, likelihood, held = sample.design, model.likelihood, model.held(sample.design)
    term = design.terms[-1]
    if "power" in plain.statistics:
        likelihood = replace(likelihood, power=plain.statistics["power"])
    if "theta" in plain.statistics:
        held[design.width] = float(plain.estimates[-1])
    for other in design.terms[:-1]:
        if other.is_credibility:
            effects = plain.estimates[plain.design.term(other.code).columns]
            held |= dict(enumerate(effects.tolist(), other.start))
    problem = pose(sample, likelihood)
    setup = set_up(sample, problem, held, first_guess(sample, problem))
    smoothed = smooth_areas(setup, term, graph, sample.survey.rows)
    without = smoothed.parameters.copy()
    without[term.columns] = 0
    (lookup, shape), layout = problem.unpack(without), sample.rows.layout
    coding = layout.coding_with([term.code])

    def sums(rows: Any) -> Floats:
        outcome = rows.outcome
        observed, expected = model.compare_rows(linear_predictor(rows, lookup), outcome, shape)
        values = outcome.volume, outcome.weight, *map(outcome.weighted, (observed, expected))
        return np.array([rows.by_code(coding, each) for each in values])

    cells = layout.codings[coding].restrict([term.code])
    volume, weight, observed, expected = (
        np.bincount(cells, each)[: term.width] for each in sample.rows.sum(sums)
    )
    expected *= plain.statistics.get("smearing", 1.0)
    return smoothed, np.column_stack([volume, observed / weight, expected / weight])


def _cluster(effects: Floats, exposure: Floats, graph: Any, count: int) -> Any:
    """Give each area's zone, from 0 for the lowest mean effect."""
    from sklearn.cluster import AgglomerativeClustering

    ward = AgglomerativeClustering(count, connectivity=sparse.csr_matrix(graph), linkage="ward")
    labels = ward.fit_predict((effects / (effects.std() or 1.0))[:, None])
    means = np.bincount(labels, exposure * effects) / np.bincount(labels, exposure)
    return np.argsort(np.argsort(means))[labels]


def choose_territories(
    model: Any,
    data: Any,
    *,
    area: str,
    x: str,
    y: str,
    zones: int = 8,
    degrees: bool = True,
    locations: Any = None,
) -> Territories:
    """Gather postcodes into contiguous zones of like risk, given the model's other variables.

    Each area's effect is a credibility blend of its own experience and its neighbours' effects,
    fitted together with the rest of the model. Ward's clustering then joins neighbouring areas,
    those most alike first, until `zones` are left.

    Parameters
    ----------
    model : GLM, Logistic or Tobit, or a fit of one
        The other rating variables, without the area. A fit passes on its kind of errors.
    area : str
        The column of postcodes or other small areas.
    x, y : str
        The columns of longitude and latitude. An area stands at the mean of its rows.
    zones : int
        How many zones to make.
    degrees : bool
        False for coordinates on a flat grid, such as eastings and northings.
    locations : DataFrame, optional
        A table of `area`, `x` and `y`, if the data lacks coordinates. An area that only this
        table has takes the zone of the nearest area with data.
    """
    errors = errors_of(model)
    model, frame = model_of(model, "choose_territories"), in_memory(data, "choose_territories")
    zones = whole_number(zones, "zones", at_least=2)
    if any(is_named(piece, area) for piece in parse_formula(model.formula).pieces.values()):
        raise RatewrightError(f"'{area}' is in the formula already. Leave it out of the model.")
    places = frame if locations is None else as_frame(locations, "locations")
    centres, code = _centres(places, area, x, y, degrees), Expression.of_column(area).text
    with noting() as notes, single_threaded_blas():
        model = choose_bands(model, frame).model if model.has_auto else model
        with noting(silently=True):
            by_area = _with_term(model.replace(penalty=None), f"cred({code})")
            sample = by_area.sample(frame)
            plain = model.replace(penalty=None).fit(frame)
        seen = list(sample.design.terms[-1].variables[0].levels)
        if lost := [name for name in seen if name not in centres.index]:
            raise RatewrightError(
                f"There are no coordinates for {counted(len(lost), 'area')} of '{area}': "
                f"{listed(lost)}. Give them, or leave those rows out."
            )
        if MISSING_LEVEL in seen:
            warn(
                f"Rows with a blank '{area}' are taken as one area, '{MISSING_LEVEL}', at the mean "
                "of their coordinates. Fill them in if they lie far apart."
            )
        if zones > len(seen):
            raise RatewrightError(f"zones={zones} is more than the {len(seen)} areas with data.")
        points = pd.DataFrame(_flat(centres, degrees), centres.index)
        graph = neighbours(points.loc[seen].to_numpy())
        smoothed, experience = _smooth(by_area, sample, plain, graph)
        if smoothed.credibility.sum() < 1.5:
            warn(
                f"The areas of '{area}' differ hardly more than chance would make them, so these "
                "zones mean little. Rate without them."
            )
        announce(f"Clustering {len(seen):,} areas into {zones} zones")
        labels = _cluster(smoothed.effects, experience[:, 0], graph, zones)
        shown = smoothed.effects if model.measure == "difference" else np.exp(smoothed.effects)
        table = pd.DataFrame(experience, seen, ["exposure", "observed", "expected"])
        table = table.assign(smoothed=shown, credibility=smoothed.credibility)
        table = centres.join(table).loc[natural_order(centres.index)].rename_axis(area)
        nearest = _nearest(points.loc[seen].to_numpy(), points.loc[table.index].to_numpy())
        own = pd.Series(range(len(seen)), seen).reindex(table.index)
        place = own.fillna(pd.Series(nearest, table.index)).astype(int)
        table["zone"] = [f"Zone {label + 1}" for label in labels[place]]
        table[["exposure", "credibility"]] = table[["exposure", "credibility"]].fillna(0.0)
        fit, name = _fit_with_zones(model, frame, area, table["zone"], errors)
    relativities = fit.relativities()
    by_zone = relativities[relativities["variable"] == name].set_index("level").rename_axis("zone")
    columns = ["areas", "exposure", "relativity", "lower", "upper"]
    ends = np.array(seen, dtype=object)[np.array(sparse.triu(graph).nonzero())]
    return Territories(
        zones=by_zone.assign(areas=table["zone"].value_counts())[columns],
        table=table,
        area=area,
        smoothing=float(smoothed.smoothing),
        shrinkage=float(smoothed.shrinkage),
        variance_kept=_share_between(smoothed.effects, experience[:, 0], labels),
        degrees=degrees,
        links=pd.DataFrame({"area": ends[0], "neighbour": ends[1]}),
        fit=after_selection(fit, notes),
    )


def _with_term(model: Any, code: str) -> Any:
    formula = parse_formula(model.formula)
    return with_formula(model, formula.text_with([*formula.terms, (code,)]))


def _nearest(known: Floats, wanted: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(known).query(wanted)[1]


def _share_between(effects: Floats, weights: Floats, labels: Any) -> float:
    centred = effects - np.average(effects, weights=weights)
    between = (np.bincount(labels, weights * centred) ** 2 / np.bincount(labels, weights)).sum()
    return float(between / max(weights @ centred**2, 1e-300))


def _fit_with_zones(
    model: Any, frame: pd.DataFrame, area: str, zones: pd.Series, errors: Mapping[str, Any]
) -> tuple[Fit, str]:
    """Fit with the zones written into the formula, or as a column if they are too long for it."""
    groups = {zone: zones.index[zones == zone].tolist() for zone in natural_order(set(zones))}
    code, name = f"group({Expression.of_column(area).text}, {groups})", area
    if len(code) + len(model.formula) > 0.8 * MOST_CHARACTERS:
        name = f"{area}_zone"
        warn(
            f"There are too many areas to list in a formula, so the fit reads a column '{name}'. "
            "Make it with the result's .zone(data)."
        )
        known = level_column(frame, area, blank=MISSING_LEVEL).astype(object).map(zones)
        frame, code = frame.assign(**{name: known}), f"C({Expression.of_column(name).text})"
    with noting(silently=True) as notes:
        fit: Fit = _with_term(model, code).fit(frame, **errors)
    for note in notes:
        # Areas with no rows are listed on purpose.
        if not note.startswith(f"The groups of '{area}' list"):
            warn(note)
    return fit, name
