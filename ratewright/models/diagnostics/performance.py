"""How a fit does on one set of rows: by level, and from its lowest predictions to its highest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ratewright.data.columns import Floats
from ratewright.features.variables import Codes
from ratewright.models.diagnostics.ranking import Ranks, equal_exposure_bins, gini_of_sums, rank
from ratewright.models.diagnostics.refitting import dispersion_of
from ratewright.models.diagnostics.scoring import Scored
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.censoring import LatentAmount
from ratewright.models.engine.likelihoods import Binomial

_NORMAL_95 = float(special.ndtri(0.975))
_CURVE_POINTS = 200
#: The percentiles of the quantile residuals that are followed across the predictions.
PERCENTILES = {"p5": 5, "p25": 25, "p50": 50, "p75": 75, "p95": 95}


@dataclass(frozen=True, eq=False)
class Performance:
    """Aggregates of scored rows. Averages are totals over `volume`."""

    scored: Scored

    @cached_property
    def offset_is_exposure(self) -> bool:
        """Whether a log offset stands in for exposure, which is then no part of a row's rate."""
        rows, likelihood = self.scored.outcome, self.scored.likelihood
        logged = likelihood.link.name == "log" and not isinstance(likelihood, Binomial)
        return logged and rows.offset is not None and rows.weight is None

    @cached_property
    def volume(self) -> Floats:
        """Each row's weight: its exposure times any prior weight."""
        rows: Any = self.scored.outcome
        return np.asarray(np.exp(rows.offset) if self.offset_is_exposure else rows.weights())

    @cached_property
    def _totals(self) -> tuple[Floats, Floats, Floats]:
        """Each row's actual and expected total, and the variance of their difference."""
        scored, rows = self.scored, self.scored.outcome
        observed, expected = scored.compared
        if scored.fit.model.measure == scored.likelihood.link.measure and rows.side is None:
            variances = dispersion_of(scored.fit) * scored.variances()
        else:  # censored or logged amounts: their own spread is the safer guide
            variances = np.square(observed - expected)
        return rows.weighted(observed), rows.weighted(expected), rows.weighted(variances)

    @cached_property
    def _never_negative(self) -> bool:
        return bool(self._totals[0].min() >= 0)

    @cached_property
    def ranks(self) -> Ranks:
        """Each row's place by predicted rate."""
        return rank(self._totals[1] / self.volume)

    def by(self, codes: Codes) -> pd.DataFrame:
        """Give actual against expected for each code that occurs.

        ``lower`` and ``upper`` are the actual less and plus 1.96 standard errors, and ``residual``
        is the gap in standard errors.
        """
        volume, actual, expected, variance = (
            np.bincount(codes, each) for each in (self.volume, *self._totals)
        )
        error = np.sqrt(variance)
        with np.errstate(all="ignore"):
            columns: dict[str, Any] = {"rows": np.bincount(codes), "exposure": volume}
            columns |= {"actual": actual / volume}
            columns |= {"lower": (actual - _NORMAL_95 * error) / volume}
            columns |= {"upper": (actual + _NORMAL_95 * error) / volume}
            columns |= {"expected": expected / volume}
            columns |= {"actual_to_expected": np.where(expected > 0, actual / expected, np.nan)}
            columns |= {"residual": (actual - expected) / error}
        if self._never_negative:
            columns["lower"] = np.maximum(columns["lower"], 0)
        if isinstance(self.scored.likelihood, Binomial):
            columns["upper"] = np.minimum(columns["upper"], 1)
        used = np.flatnonzero(volume)
        return pd.DataFrame({name: values[used] for name, values in columns.items()}, used)

    def by_prediction(self, count: int) -> pd.DataFrame:
        """Give `by` for bins of about equal exposure, numbered from the lowest predictions."""
        table = self.by(equal_exposure_bins(self.ranks, self.volume, count))
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="bin"))

    @cached_property
    def _tied(self) -> tuple[Any, Any]:
        """The volume and the actual total at each distinct prediction, from the lowest."""
        return np.bincount(self.ranks, self.volume), np.bincount(self.ranks, self._totals[0])

    def scores(self) -> dict[str, float]:
        """Give the overall figures."""
        volume, actual = self._tied
        overall = self.by(np.zeros(len(self.volume), dtype=np.intp)).iloc[0]
        scores = dict(overall[["rows", "exposure", "actual", "expected", "actual_to_expected"]])
        scores["rows"] = len(self.volume)
        scores["mean_deviance"] = self.scored.deviances().sum() / volume.sum()
        if isinstance(self.scored.likelihood, Binomial):
            scores |= self._event_scores()
            scores["null_brier_score"] = scores["actual"] * (1 - scores["actual"])
        elif self._never_negative:
            scores["gini"] = float(gini_of_sums(volume, actual))
        return scores

    def _event_scores(self) -> dict[str, float]:
        """Score each distinct chance once as an event and once as none, with their weights."""
        from sklearn import metrics

        volume, events = self._tied
        chances = np.clip(np.bincount(self.ranks, self._totals[1]) / volume, 0, 1)
        weights = np.append(events, np.maximum(volume - events, 0))
        happened = np.repeat([1, 0], len(volume))
        # Ranks order the rows as chances do, and still tell apart those that were clipped.
        places, auc = np.tile(np.arange(len(volume)), 2), np.nan
        if weights[: len(volume)].any() and weights[len(volume) :].any():
            auc = metrics.roc_auc_score(happened, places, sample_weight=weights)
        brier = metrics.brier_score_loss(happened, np.tile(chances, 2), sample_weight=weights)
        return {"auc": float(auc), "brier_score": float(brier)}

    def curve(self) -> pd.DataFrame:
        """Give the shares of all rows, of events and of non-events above each threshold."""
        bins = equal_exposure_bins(self.ranks, self.volume, _CURVE_POINTS)
        volume, events = (np.bincount(bins, each)[::-1] for each in (self.volume, self._totals[0]))
        sums = {
            "share": volume,
            "true_positive_rate": events,
            "false_positive_rate": volume - events,
        }
        with np.errstate(invalid="ignore"):
            return pd.DataFrame({k: np.append(0, np.cumsum(v) / v.sum()) for k, v in sums.items()})

    def spread(self, residuals: Floats) -> pd.DataFrame:
        """Give percentiles of quantile residuals in bins of equal rows, by prediction."""
        count = int(np.clip(len(residuals) // 150, 1, 20))
        # A limit lowers a Tobit row's expected payment, but is no part of its fitted risk.
        censored = self.scored.outcome.side is not None
        ranks = rank(self.scored.predictor) if censored else self.ranks
        bins = equal_exposure_bins(ranks, np.ones(len(residuals)), count).astype(np.int8)
        runs = np.split(
            residuals[np.argsort(bins, kind="stable")], np.cumsum(np.bincount(bins))[:-1]
        )
        found = [np.percentile(run, list(PERCENTILES.values())) for run in runs]
        return pd.DataFrame(found, pd.RangeIndex(1, len(runs) + 1, name="bin"), list(PERCENTILES))

    def censoring(self, count: int) -> dict[str, pd.DataFrame]:
        """Give, for each side with a bound, the share censored against its predicted chance."""
        rows, tables = self.scored.outcome, {}
        if not isinstance(self.scored.likelihood, CensoredNormal):
            return {}
        amount = LatentAmount(self.scored.predictor, float(np.exp(self.scored.shape)), False)
        cut = -np.inf if rows.truncation is None else rows.truncation
        left, _, right = amount.chances(rows.left, rows.right, cut)
        for side, sign, chance in (("left", -1, left), ("right", 1, right)):
            if not chance.any():
                continue
            # Censoring is often rare: this volume gives the likelier rows bins of their own.
            bins = equal_exposure_bins(
                rank(chance), self.volume * (chance + chance.mean() / 2), count
            )
            volume, observed, predicted, variance = (
                np.bincount(bins, self.volume * each)
                for each in (1.0, rows.side == sign, chance, chance * (1 - chance))
            )
            margin = _NORMAL_95 * np.sqrt(variance)
            columns: dict[str, Any] = {"observed": observed, "predicted": predicted}
            columns |= {"lower": observed - margin, "upper": observed + margin}
            table = pd.DataFrame(columns).div(volume, axis="index").clip(0, 1)
            table.insert(0, "rows", np.bincount(bins))
            tables[side] = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="bin"))
        return tables


def normal_quantiles(residuals: Floats) -> pd.DataFrame:
    """Give a normal plot's points: evenly spaced along the axis, so the extremes are all there."""
    count = len(residuals)
    end = special.ndtri(0.5 / count)
    places = special.ndtr(np.linspace(end, -end, _CURVE_POINTS)) * count - 0.5
    kept = np.arange(count) if count <= _CURVE_POINTS else np.unique(places.round().astype(int))
    normal = special.ndtri((kept + 0.5) / count)
    return pd.DataFrame({"normal": normal, "residual": np.sort(residuals)[kept]})
