"""Judge plans against each other on a holdout."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, probability, whole_number
from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, counted
from ratewright.formatting import Format
from ratewright.models.diagnostics.ranking import (
    Ranks,
    bootstrap_ginis,
    equal_exposure_bins,
    gini,
    lorenz,
    rank,
)
from ratewright.models.engine.likelihoods import PowerVariance
from ratewright.models.engine.links import LINKS
from ratewright.models.engine.outcomes import Outcome
from ratewright.plans.book import Book, totals_by
from ratewright.plans.premium_changes import (
    CHANGE_EDGES,
    Dislocation,
    groups_of,
    measure_dislocation,
    summed_by,
)
from ratewright.progress import announce
from ratewright.results import Result

_LORENZ_POINTS = 101


class Comparison(Result):
    """Plans judged on the same policies.

    Wherever expected losses meet actual ones, each plan is first scaled to the actual total, so
    that a premium and a loss cost are judged alike: on how they share the total out.

    Attributes
    ----------
    summary : DataFrame
        A row per plan, also given as `table`. ``premium``, its ``change`` from the incumbent and
        ``loss_ratio`` are unscaled. ``deviance`` is the Tweedie deviance per unit of exposure.
        ``gini`` is one less twice the area under the Lorenz curve; ``gini_difference`` is from
        the incumbent, or for a lone plan from a flat rate, with its interval ``lower`` to
        ``upper``. ``lift`` is the actual loss cost of the highest bin over that of the lowest.
    lift : DataFrame
        By plan and bin of its rate: ``exposure, loss``, and ``actual, expected`` loss costs.
    double_lift : DataFrame
        By challenger and bin of its ``ratio`` to the incumbent: ``actual, incumbent, challenger``
        loss costs.
    lorenz : DataFrame
        The share of loss under each plan, by share of exposure from the lowest rate up.
    by_change : DataFrame
        By challenger and band of premium change: premiums and loss ratios.
    actual_expected : DataFrame
        By variable, level and plan: ``exposure, loss, actual, expected`` and their ``ratio``.
    dislocations : mapping
        The `Dislocation` from the incumbent to each challenger.
    best : str
        The plan with the highest Gini index.
    """

    title: ClassVar[str] = "Comparison of plans"
    formats: ClassVar[Mapping[str, Format]] = {
        **Dislocation.formats,
        **dict.fromkeys(("gini", "gini_difference", "lower", "upper", "ratio", "lift"), "factor"),
        **dict.fromkeys(("loss_ratio", "confidence"), "percent"),
        "premium": "amount",
        "deviance_change": "change",
    }

    summary: pd.DataFrame
    lift: pd.DataFrame = field(repr=False)
    double_lift: pd.DataFrame = field(repr=False)
    lorenz: pd.DataFrame = field(repr=False)
    by_change: pd.DataFrame = field(repr=False)
    actual_expected: pd.DataFrame = field(repr=False)
    dislocations: Mapping[str, Dislocation] = field(repr=False)
    incumbent: str
    best: str
    policies: int
    exposure: float
    loss: float
    power: float
    confidence: float
    resamples: int
    seed: int

    @property
    def table(self) -> pd.DataFrame:
        """The summary."""
        return self.summary

    @property
    def verdict(self) -> str:
        """In words: which plan does best, by how much and how surely, and the overall change."""
        challengers = self.summary.iloc[1:]
        if challengers.empty:
            row = self.summary.iloc[0]
            doubt = "it may be no better than a flat rate"
            return (
                f"'{self.best}' has a Gini index of {row['gini']:z.3f}{self._how_sure(row, doubt)}."
            )
        rival = challengers["gini"].idxmax()
        row, held = challengers.loc[rival], self.summary["gini"].iloc[0]
        if rival == self.best:
            lead = f"'{rival}' does best, with a Gini index of {row['gini']:z.3f} against"
            lead += f" {held:z.3f} for '{self.incumbent}'"
        else:
            lead = f"No challenger beats '{self.incumbent}', whose Gini index is {held:z.3f}"
            lead += f" against {row['gini']:z.3f} for '{rival}'"
        lead += f": a difference of {row['gini_difference']:+z.3f}"
        lead += self._how_sure(row, "it may be chance")
        return f"{lead}. Moving to '{rival}' changes total premium by {row['change']:+z.1%}."

    def _how_sure(self, row: pd.Series, doubt: str) -> str:
        if pd.isna(row["lower"]):
            return ""
        return (
            f" ({self.confidence * 100:g}% interval {row['lower']:+z.3f} to {row['upper']:+z.3f}"
            f"{f', so {doubt}' * bool(row['lower'] <= 0 <= row['upper'])})"
        )


def compare(
    plans: Mapping[str, Any] | Sequence[Any],
    data: Any,
    *,
    loss: str,
    exposure: str | None = None,
    by: str | Sequence[str] | None = None,
    policy: str | None = None,
    bins: int = 10,
    edges: Sequence[float] = CHANGE_EDGES,
    power: float = 1.5,
    resamples: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
) -> Comparison:
    """Compare any number of plans on a holdout. The first is the incumbent.

    Parameters
    ----------
    plans : mapping or sequence
        By name: a `Plan`, a fit, a list of fits to multiply, anything with ``.rate(data)``, or
        the name of a column holding the premium charged for each row's exposure.
    data : DataFrame
        Policies on which none of the plans was fitted.
    loss, exposure : str
        Each row's total loss, and its exposure (one unit a row by default).
    by : str or sequence of str, optional
        Columns for actual against expected, and for dislocation; by default those that the
        plans rate on. A number with many values is banded, unless a plan rates it by level.
        Blanks are a level.
    policy : str, optional
        Rows that share a value of this column are resampled together, and are one policy in
        dislocation. By default it is the column of a plan's `SumUnits` step, if there is one.
    bins : int
        The most bins of equal exposure in lift and double lift. Equal rates share a bin.
    edges : sequence of float
        The edges of the bands of premium change.
    power : float
        The Tweedie power of the deviance, from 1 (Poisson, for claim counts) to under 2.
    resamples, confidence, seed
        Of the paired percentile bootstrap. ``resamples=0`` gives no intervals.
    """
    candidates = _by_name(plans)
    power = number(power, "power", at_least=1, below=2)
    confidence, bins = probability(confidence, "confidence"), whole_number(bins, "bins", at_least=1)
    resamples = whole_number(resamples, "resamples", at_least=0)
    seed = whole_number(seed, "seed", at_least=0)
    book = Book.read(data, exposure, loss)
    if not book.loss.any():
        raise RatewrightError(
            f"Column '{loss}' has no losses, so plans cannot be judged. Use a larger holdout, or "
            "rw.plans.dislocation for premium changes alone."
        )
    announce(f"Comparing {counted(len(candidates), 'plan')}")
    incumbent, *challengers = candidates
    rates = {name: book.rates(candidate, name) for name, candidate in candidates.items()}
    ranks = {name: rank(rate) for name, rate in rates.items()}
    premium = pd.Series({name: rate @ book.exposure for name, rate in rates.items()})
    expected = {
        name: rate * book.exposure * (book.loss.sum() / premium[name])
        for name, rate in rates.items()
    }
    policy = policy or summed_by(list(candidates.values()))
    policies = book.policies(policy)
    groups = groups_of(book, list(candidates.values()), by)
    lift = {name: _lift(book, ranks[name], bins, expected=expected[name]) for name in candidates}

    summary = pd.DataFrame({"premium": premium}).rename_axis("plan")
    summary["change"] = premium / premium[incumbent] - 1
    summary["loss_ratio"] = book.loss.sum() / premium
    summary["deviance"] = [_deviance(book, mean, power) for mean in expected.values()]
    summary["deviance_change"] = summary["deviance"] / summary["deviance"].iloc[0] - 1
    summary["gini"] = [gini(order, book.exposure, book.loss) for order in ranks.values()]
    summary["gini_difference"] = summary["gini"] - (summary["gini"].iloc[0] if challengers else 0)
    summary[["lower", "upper"]] = _intervals(book, ranks, policies, resamples, confidence, seed)
    ends = np.array([table["actual"].iloc[[0, -1]] for table in lift.values()])
    summary["lift"] = ends[:, 1] / np.where(ends[:, 0] > 0, ends[:, 0], np.nan)

    moves = {
        name: measure_dislocation(
            book,
            (candidates[incumbent], candidates[name]),
            (rates[incumbent], rates[name]),
            policy,
            groups,
            edges,
        )
        for name in challengers
    }
    doubles = {
        it: _double_lift(book, expected[incumbent], expected[it], bins) for it in challengers
    }
    shares = pd.Index(np.linspace(0, 1, _LORENZ_POINTS), name="exposure_share")
    curves = {it: np.interp(shares, *lorenz(ranks[it], book.exposure, book.loss)) for it in ranks}
    by_level = {name: _actual_expected(book, group, expected) for name, group in groups.items()}
    return Comparison(
        summary=summary,
        lift=_stacked(lift, "plan"),
        double_lift=_stacked(doubles, "plan"),
        lorenz=pd.DataFrame(curves, index=shares),
        by_change=_stacked({name: move.table for name, move in moves.items()}, "plan"),
        actual_expected=_stacked(by_level, "variable"),
        dislocations=moves,
        incumbent=incumbent,
        best=summary["gini"].idxmax(),
        policies=int(policies.max()) + 1,
        exposure=float(book.exposure.sum()),
        loss=float(book.loss.sum()),
        power=power,
        confidence=confidence,
        resamples=resamples,
        seed=seed,
    )


def _by_name(plans: Any) -> dict[str, Any]:
    if isinstance(plans, list | tuple):
        names = [it if isinstance(it, str) else getattr(it, "name", None) for it in plans]
        if None in names or len(set(names)) < len(names):
            names = [f"Plan {place}" for place in range(1, len(plans) + 1)]
        plans = dict(zip(names, plans, strict=True))
    if not isinstance(plans, Mapping) or not plans:
        raise RatewrightError(
            'compare needs plans by name, the incumbent first: {"current": a, "proposed": b}.'
        )
    return {str(name): candidate for name, candidate in plans.items()}


def _stacked(tables: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    return pd.concat(tables, names=[name]) if tables else pd.DataFrame()


def _deviance(book: Book, expected: Floats, power: float) -> float:
    rows = Outcome(book.loss / book.exposure)
    family = PowerVariance(link=LINKS["log"], power=power)
    deviances = family.deviances(np.log(expected / book.exposure), rows, 0.0)
    return float(np.average(deviances, weights=book.exposure))


def _intervals(
    book: Book,
    ranks: Mapping[str, Ranks],
    policies: Ranks,
    resamples: int,
    confidence: float,
    seed: int,
) -> Floats:
    bounds = np.full((len(ranks), 2), np.nan)
    if not resamples:
        return bounds
    ginis = bootstrap_ginis(
        list(ranks.values()), book.exposure, book.loss, policies, resamples, seed
    )
    ginis = ginis[~np.isnan(ginis[:, 0])]
    differences = ginis[:, 1:] - ginis[:, :1] if len(ranks) > 1 else ginis
    if len(ginis):
        tails = [(1 - confidence) / 2, (1 + confidence) / 2]
        bounds[-differences.shape[1] :] = np.quantile(differences, tails, axis=0).T
    return bounds


def _loss_costs(book: Book, groups: Any, name: str, **expected: Floats) -> pd.DataFrame:
    table = totals_by(
        groups, name, exposure=book.exposure, loss=book.loss, actual=book.loss, **expected
    )
    costs = ["actual", *expected]
    table[costs] = table[costs].div(table["exposure"], axis="index")
    return table


def _lift(book: Book, ranks: Ranks, bins: int, **expected: Floats) -> pd.DataFrame:
    return _loss_costs(book, equal_exposure_bins(ranks, book.exposure, bins), "bin", **expected)


def _double_lift(book: Book, incumbent: Floats, challenger: Floats, bins: int) -> pd.DataFrame:
    ranks = rank(challenger / incumbent)
    table = _lift(book, ranks, bins, incumbent=incumbent, challenger=challenger)
    return table.assign(ratio=table["challenger"] / table["incumbent"])


def _actual_expected(
    book: Book, groups: pd.Categorical, expected: Mapping[str, Floats]
) -> pd.DataFrame:
    tables = {
        name: _loss_costs(book, groups, "level", expected=it) for name, it in expected.items()
    }
    table = _stacked(tables, "plan").swaplevel()
    return table.assign(ratio=table["actual"] / table["expected"])
