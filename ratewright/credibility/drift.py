"""Year weights, trend and credibility when the true loss level drifts.

The model is that of Boor, "A Stochastic Approach to Trend and Credibility": the level is a random
walk with a trend, observed with error. His estimator is the Kalman filter of that model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from ratewright.credibility.complements import weigh
from ratewright.credibility.labels import in_own_codes
from ratewright.data import arguments
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import (
    Floats,
    as_frame,
    level_column,
    number_column,
    refuse_rows,
    require_rows,
)
from ratewright.errors import RatewrightError, check_choice, warn
from ratewright.formatting import Format
from ratewright.results import Result


def drift_credibility(k: Any) -> Any:
    """Give the latest year's credibility after a long history: ``2 / (1 + sqrt(1 + 4 k))``.

    k is the variance of an observation over the variance of a year's drift; it may be infinite.
    """
    steady = np.asarray(k, dtype=object) == np.inf
    finite = arguments.numbers(np.where(steady, 0.0, k), "k", sign="non-negative")
    return arguments.like(np.where(steady, 0.0, 2 / (1 + np.sqrt(1 + 4 * finite))), k)


def update_rate(
    experience: Any,
    current: Any,
    *,
    k: Any,
    trend: Any = 0.0,
    scale: Literal["log", "linear"] = "log",
) -> Any:
    """Weigh a year's experience L against the current rate R plus trend.

    With Z from `drift_credibility`, the new rate is ``L^Z (R (1 + trend))^(1 - Z)`` on the log
    scale, and ``Z L + (1 - Z) (R + trend)`` on the linear one, where `trend` is an amount.
    """
    check_choice("scale", scale, ("log", "linear"))
    arguments.check_aligned(experience=experience, current=current, trend=trend, k=k)
    z = np.asarray(drift_credibility(k))
    new, old = (
        arguments.numbers(values, name, sign="positive" if scale == "log" else "any")
        for name, values in (("experience", experience), ("current", current))
    )
    if scale == "log":
        rate = np.exp(weigh(np.log(new), np.log(old * arguments.growth(trend, "trend")), z))
    else:
        rate = weigh(new, old + arguments.numbers(trend, "trend"), z)
    return arguments.like(rate, experience, current, trend, k)


class DriftingLevel(Result):
    """The present level of a series, its trend and its forecast.

    Variances, `slope` and its error are on the scale of the fit; the rest is in the value's unit.

    Attributes
    ----------
    table : DataFrame
        By period: ``value, trended, weight, trend_weight, level, trend_line``. `trended` is the
        value at the latest period. `trend_weight` is that of the change since the observation
        before. `level` uses the data so far; `trend_line` is ordinary least squares, for contrast.
    trend : float
        A yearly rate on the log scale, ``exp(slope) - 1``; a yearly amount on the linear one.
    forecast, forecast_mean : float
        The median and the mean of the true level at `forecast_period`.
    lower, upper, forecast_variance : float
        For the true level. A future observation has `observation_variance` besides.
    z : float
        The credibility of a new year against the last estimate plus trend, in the long run.
    sensitivity : DataFrame
        ``z, trend, forecast`` for other values of k.
    """

    title: ClassVar[str] = "Trend and credibility with a drifting level"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("weight", "trend_weight"), "factor"),
        "level": "number",
        "confidence": "percent",
        "forecast_period": "plain",
    }

    table: pd.DataFrame
    scale: str
    level: float
    trend: float
    slope: float
    slope_std_error: float
    forecast_period: float
    forecast: float
    forecast_mean: float
    lower: float
    upper: float
    confidence: float
    forecast_variance: float
    k: float
    z: float
    observation_variance: float
    process_variance: float
    sensitivity: pd.DataFrame


class DriftingLevels(Result):
    """A `DriftingLevel` for each segment, in `segments`, and their figures in `table`."""

    title: ClassVar[str] = DriftingLevel.title
    formats: ClassVar[Mapping[str, Format]] = DriftingLevel.formats

    table: pd.DataFrame
    segments: Mapping[Any, DriftingLevel] = field(repr=False)


class _Filtered(NamedTuple):
    """A run of the filter, with the two variances scaled to add to 1."""

    levels: Floats
    weights: Floats
    slope: float
    slope_variance: float
    level_variance: float
    total_variance: float
    deviance: float


@dataclass(frozen=True, eq=False)
class _Series:
    """The observations on the scale of the fit. `noise` is each one's relative variance."""

    times: Floats
    values: Floats
    noise: Floats
    slope: float | None

    def _kalman(self, values: Floats, drift_share: float, states: int) -> Any:
        from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

        gaps = np.append(np.diff(self.times), 0.0)
        transition = np.repeat(np.eye(states)[..., None], len(gaps), axis=2)
        transition[0, 1:] = gaps
        model = KalmanFilter(k_endog=1, k_states=states, k_posdef=1, tolerance=0)
        model.bind(np.array(values).reshape(-1, 1))
        model["design"], model["selection"] = np.eye(1, states), np.eye(states, 1)
        model["transition"] = transition
        model["state_cov"] = (drift_share * gaps)[None, None]
        model["obs_cov"] = ((1 - drift_share) * self.noise)[None, None]
        model.initialize_diffuse()
        return model.filter()

    def filter(self, drift_share: float) -> _Filtered:
        """Filter with process variance `drift_share` and observation variance the rest."""
        slope, slope_variance, since = self.slope, 0.0, self.times - self.times[-1]
        if slope is None:
            joint = self._kalman(self.values, drift_share, states=2)
            slope, slope_variance = joint.filtered_state[1, -1], joint.filtered_state_cov[1, 1, -1]
        run = self._kalman(self.values - slope * since, drift_share, states=1)
        spread = run.forecasts_error_cov[0, 0, 1:]
        gains = np.append(1.0, run.predicted_state_cov[0, 0, 1:-1] / spread)
        kept = np.append(np.cumprod(1 - gains[:0:-1])[::-1], 1.0)

        # The first observations only fix the starting level and the slope.
        scored, used = (joint, 2) if self.slope is None else (run, 1)
        errors, spread = scored.forecasts_error[0, used:], scored.forecasts_error_cov[0, 0, used:]
        total = float(np.mean(errors**2 / spread)) if len(errors) else np.nan
        return _Filtered(
            levels=run.filtered_state[0] + slope * since,
            weights=gains * kept,
            slope=float(slope),
            slope_variance=max(float(slope_variance), 0.0),
            level_variance=max(float(run.filtered_state_cov[0, 0, -1]), 0.0),
            total_variance=total,
            deviance=float(len(errors) * np.log(max(total, 1e-300)) + np.log(spread).sum()),
        )

    def slope_weights(self, drift_share: float) -> Floats:
        """Give the generalised least-squares weight of each yearly change."""
        gaps, differencing = np.diff(self.times), np.diff(np.eye(len(self.times)), axis=0)
        covariance = differencing * (1 - drift_share) * self.noise @ differencing.T
        weights = gaps * np.linalg.solve(covariance + np.diag(drift_share * gaps), gaps)
        return np.append(np.nan, weights / weights.sum())

    def likeliest_drift_share(self) -> float:
        """Maximise the restricted likelihood; on a short series it often lies at an end."""
        from scipy.optimize import minimize_scalar

        if len(self.times) < (least := 4 if self.slope is None else 3):
            raise RatewrightError(f"Estimating k takes at least {least} values. Give k=.")
        trials = np.linspace(0, 1, 21) ** 2
        deviances = [self.filter(trial).deviance for trial in trials]
        best = int(np.argmin(deviances))
        refined = minimize_scalar(
            lambda trial: self.filter(trial).deviance,
            bounds=(trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]),
            options={"xatol": 1e-9},
        )
        found = float(refined.x if refined.fun < deviances[best] - 1e-9 else trials[best])
        if found in (0, 1):
            warn(
                f"The {'observation' if found else 'process'} variance is estimated at zero, as "
                f"often happens with few values (here {len(self.times)}). Prefer a chosen k=."
            )
        return found


def drifting_level(
    data: Any,
    *,
    value: str,
    period: str,
    k: float | None = None,
    observation_variance: float | None = None,
    process_variance: float | None = None,
    trend: float | None = None,
    horizon: float = 1.0,
    scale: Literal["log", "linear"] = "log",
    weight: str | None = None,
    by: str | None = None,
    confidence: float = 0.95,
    other_k: Sequence[float] = (0.25, 1, 2, 4, 10),
) -> Any:
    """Weight past periods, estimate their trend and forecast, allowing for a drifting level.

    Parameters
    ----------
    data : table
        One row for each period, in any order. Periods may be unevenly spaced.
    value, period : str
        Columns of a pure premium, severity or on-level loss ratio (blank for a gap), and of time
        in years.
    k : float, optional
        Observation variance over yearly process variance; their size is then estimated. If neither
        k nor the variances are given, both are estimated by restricted likelihood.
    observation_variance, process_variance : float, optional
        In place of k; variances of logarithms on the log scale.
    trend : float, optional
        A yearly rate such as 0.05, or an amount on the linear scale. Estimated if left out.
    horizon : float
        Years from the latest period to the forecast.
    weight : str, optional
        Column of volume. `observation_variance` is then that of a period of average volume.
    by : str, optional
        Column of segments, each fitted alone.
    other_k : list of float
        The values of k for the table of sensitivity.

    Returns
    -------
    DriftingLevel, or DriftingLevels with `by`
    """
    options, frame = dict(locals()), as_frame(data)
    require_rows(frame)
    if by is not None:
        return _by_segment(frame, by, options)
    check_choice("scale", scale, ("log", "linear"))
    horizon = arguments.number(horizon, "horizon", sign="non-negative")
    quantile = NormalDist().inv_cdf((1 + arguments.probability(confidence, "confidence")) / 2)
    other_k = np.ravel(other_k).tolist()
    logged = scale == "log"
    times = number_column(frame, period)
    refuse_rows(
        frame.index,
        pd.Index(times).duplicated(keep=False),
        f"Column '{period}' repeats a period",
        "Give one row for each period, or name the segments with by=.",
    )
    order = np.argsort(times)
    times = times[order]
    values = number_column(frame, value, sign="positive" if logged else "any", blanks=True)[order]
    seen = ~np.isnan(values)
    if seen.sum() < (2 if trend is None else 1):
        raise RatewrightError(f"Column '{value}' needs two values, or one and a given trend=.")
    volume = np.ones(seen.sum())
    if weight is not None:
        volume = number_column(frame.iloc[order[seen]], weight, sign="positive")
    if trend is not None:
        trend = arguments.number(trend, "trend")
        trend = float(np.log(arguments.growth(trend, "trend"))) if logged else trend
    fitted = np.log(values[seen]) if logged else values[seen]
    series = _Series(times[seen], fitted, volume.mean() / volume, trend)

    drift_share, total = _variances(series, k, observation_variance, process_variance)
    run = series.filter(drift_share)
    total = run.total_variance if total is None else total
    target = float(times[-1] + horizon)
    ahead = target - series.times[-1]
    reach = target - run.weights @ series.times
    variance = total * (run.level_variance + ahead * drift_share + reach**2 * run.slope_variance)

    def natural(figures: Any) -> Any:
        return np.exp(figures) if logged else figures

    def outlook(one: _Filtered) -> dict[str, Any]:
        return {
            "trend": float(np.expm1(one.slope)) if logged else one.slope,
            "forecast": float(natural(one.levels[-1] + ahead * one.slope)),
        }

    centre, since = run.levels[-1] + ahead * run.slope, series.times - times[-1]
    line = np.polyval(np.polyfit(since, fitted, 1), since) if len(fitted) > 1 else fitted
    observed = {
        "trended": natural(fitted - run.slope * since),
        "weight": run.weights,
        "trend_weight": series.slope_weights(drift_share) if trend is None else np.nan,
        "level": natural(run.levels),
        "trend_line": natural(line),
    }
    table = pd.DataFrame({"value": values}).join(pd.DataFrame(observed, np.flatnonzero(seen)))
    whole = (times == np.round(times)).all()
    k = float(ratio(1 - drift_share, drift_share, np.inf) if k is None else k)
    return DriftingLevel(
        table=table.fillna({"weight": 0.0}).set_axis(
            pd.Index(times.astype(int) if whole else times, name=period)
        ),
        scale=scale,
        level=float(natural(centre - horizon * run.slope)),
        **outlook(run),
        slope=run.slope,
        slope_std_error=float(np.sqrt(total * run.slope_variance)),
        forecast_period=target,
        forecast_mean=float(np.exp(centre + variance / 2) if logged else centre),
        lower=float(natural(centre - quantile * np.sqrt(variance))),
        upper=float(natural(centre + quantile * np.sqrt(variance))),
        confidence=confidence,
        forecast_variance=float(variance),
        k=k,
        z=drift_credibility(k),
        observation_variance=total * (1 - drift_share),
        process_variance=total * drift_share,
        sensitivity=pd.DataFrame(
            [
                {"z": drift_credibility(one), **outlook(series.filter(1 / (1 + one)))}
                for one in other_k
            ],
            index=pd.Index(other_k, name="k", dtype=float),
        ),
    )


def _variances(
    series: _Series, k: float | None, observation: float | None, process: float | None
) -> tuple[float, float | None]:
    """Give the process variance's share of the two, and their total if it is known."""
    if observation is None and process is None:
        if k is None:
            return series.likeliest_drift_share(), None
        return 0.0 if k == np.inf else 1 / (1 + arguments.number(k, "k", sign="non-negative")), None
    if k is not None or observation is None or process is None:
        raise RatewrightError("Give k=, or both observation_variance= and process_variance=.")
    process = arguments.number(process, "process_variance", sign="non-negative")
    total = process + arguments.number(observation, "observation_variance", sign="non-negative")
    if not total:
        raise RatewrightError("The two variances are both zero. At least one must be positive.")
    return process / total, total


def _by_segment(frame: pd.DataFrame, by: str, options: dict[str, Any]) -> DriftingLevels:
    segments, options = {}, {key: options[key] for key in options.keys() - {"data", "by"}}
    for name, rows in frame.groupby(level_column(frame, by).array, observed=True):
        try:
            segments[name] = drifting_level(rows, **options)
        except RatewrightError as error:
            raise RatewrightError(f"For '{name}' of '{by}': {error}") from None
    figures = {name: one.figures() for name, one in segments.items()}
    shown = ["level", "trend", "forecast_period", "forecast", "lower", "upper", "k", "z"]
    table = pd.DataFrame.from_dict(figures, orient="index")[shown].rename_axis(by)
    table = in_own_codes(table, frame)
    return DriftingLevels(
        table=table, segments=dict(zip(table.index, segments.values(), strict=True))
    )
