"""Where each response falls in its own fitted distribution, as a standard normal score."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ratewright.data.columns import Floats
from ratewright.errors import counted, warn
from ratewright.models.diagnostics.refitting import dispersion_of
from ratewright.models.diagnostics.scoring import Scored
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.likelihoods import Binomial, NegativeBinomial, PowerVariance

#: Given `upper` and some rows, the chance of a value beyond each response on that side: first
#: without the response itself, then with it.
Tails = Callable[[bool, Any], tuple[Floats, Floats]]

_TINY = np.finfo(float).tiny


def normal_scores(scored: Scored, seed: int) -> Floats:
    """Give randomised quantile residuals (Dunn and Smyth, 1996)."""
    outcome, likelihood = scored.outcome, scored.likelihood
    # A draw belongs to a row's place in the table, so leaving one row out changes no other.
    draws = np.random.default_rng(seed).random(outcome.position.max() + 1)[outcome.position]
    if isinstance(likelihood, CensoredNormal):
        return censored_scores(scored, draws)
    with np.errstate(all="ignore"):
        if isinstance(likelihood, PowerVariance) and likelihood.power == 0:
            errors = outcome.response - likelihood.means(scored.predictor)
            return np.asarray(errors * np.sqrt(outcome.weights() / dispersion_of(scored.fit)))
        tails = _tails(scored)
        short, full = tails(False, slice(None))
        below = short + draws * (full - short)
        scores = special.ndtri(np.maximum(below, _TINY))
        # Near 1 the lower tail has no digits left.
        far = np.flatnonzero(below > 0.999)
        short, full = tails(True, far)
        scores[far] = -special.ndtri(np.maximum(full - draws[far] * (full - short), _TINY))
    return np.asarray(scores)


def censored_scores(scored: Scored, draws: Any) -> Floats:
    """Give Tobit's scores among claims large enough to be seen; a draw places a censored one."""
    outcome, sigma = scored.outcome, np.exp(scored.shape)
    above = special.log_ndtr((scored.predictor - outcome.response) / sigma)
    if outcome.truncation is not None:
        above -= special.log_ndtr((scored.predictor - outcome.truncation) / sigma)
    with np.errstate(divide="ignore"):
        placed = [np.log1p(draws * np.expm1(above)), above + np.log1p(-draws)]
    above = np.select([outcome.side < 0, outcome.side > 0], placed, above)
    return np.asarray(-special.ndtri_exp(np.minimum(above, -_TINY)))


def _tails(scored: Scored) -> Tails:
    outcome, likelihood, dispersion = scored.outcome, scored.likelihood, dispersion_of(scored.fit)
    response, mean = outcome.response, likelihood.means(scored.predictor)
    if isinstance(likelihood, PowerVariance) and likelihood.power > 1:
        family = {2.0: _gamma, 3.0: _inverse_gaussian}.get(
            likelihood.power, partial(_tweedie, likelihood.power)
        )
        spread = dispersion / outcome.weights()
        return lambda upper, rows: family(response[rows], mean[rows], spread[rows], upper)
    size = _size_for_counts(scored)
    counts, expected = response * size, mean * size
    counts = np.where(_is_whole(counts), counts.round(), counts)
    theta = None
    if isinstance(likelihood, NegativeBinomial):
        theta = np.full(len(counts), np.exp(scored.shape))
    elif dispersion > 1:
        theta = expected / (dispersion - 1)  # the negative binomial with quasi-Poisson's variance

    def under(limit: Floats, rows: Any, upper: bool) -> Floats:
        """Give the chance of fewer than `limit`, or if `upper` of that many or more."""
        if isinstance(likelihood, Binomial):
            trials, chance = size[rows], mean[rows]
            rest = np.maximum(trials - limit + 1, _TINY)
            found = _beta(np.maximum(limit, _TINY), rest, chance, upper)
            found = np.where(limit > trials + 1 - 1e-6, float(not upper), found)
        elif theta is None:
            found = (special.gammainc if upper else special.gammaincc)(limit, expected[rows])
        else:
            share = expected[rows] / (expected[rows] + theta[rows])
            found = _beta(limit, theta[rows], share, upper)
        return np.where(limit > 0, found, float(upper))

    def tails(upper: bool, rows: Any) -> tuple[Floats, Floats]:
        own, following = (under(counts[rows] + step, rows, upper) for step in (0, 1))
        return (following, own) if upper else (own, following)

    return tails


def _beta(first: Floats, second: Floats, point: Floats, lower: bool) -> Floats:
    pair = (first, second, point) if lower else (second, first, 1 - point)
    return np.asarray(special.betainc(*pair))


def _is_whole(values: Floats) -> Any:
    return np.abs(values - values.round()) < 1e-6 * (1 + np.abs(values)) ** 0.5


def _size_for_counts(scored: Scored) -> Floats:
    """Give what turns each response back into a count: its weight, or failing that its exposure."""
    outcome = scored.outcome
    exposure = np.ones(len(outcome.response)) if outcome.exposure is None else outcome.exposure
    choices = [outcome.weights(), exposure]
    if isinstance(scored.likelihood, NegativeBinomial):
        choices = [exposure]  # its prior weights count repeats of a row
    for size in choices:
        trials = _is_whole(size).all() or not isinstance(scored.likelihood, Binomial)
        if trials and _is_whole(outcome.response * size).all():
            return size
    broken = ~_is_whole(outcome.response * choices[0])
    if isinstance(scored.likelihood, Binomial):
        broken |= ~_is_whole(choices[0])
    warn(
        f"The modelled count is not whole in {counted(int(broken.sum()), 'row')}"
        ", so the quantile residuals are only a rough guide."
    )
    return choices[0]


def _gamma(response: Floats, mean: Floats, spread: Floats, upper: bool) -> tuple[Floats, Floats]:
    chance = (special.gammaincc if upper else special.gammainc)(
        1 / spread, response / mean / spread
    )
    return chance, chance


def _inverse_gaussian(
    response: Floats, mean: Floats, spread: Floats, upper: bool
) -> tuple[Floats, Floats]:
    root, sign = np.sqrt(response * spread), -1 if upper else 1
    mirrored = np.exp(2 / (spread * mean) + special.log_ndtr(-(response / mean + 1) / root))
    chance = special.ndtr(sign * (response / mean - 1) / root) + sign * mirrored
    return chance, chance


def _tweedie(
    power: float, response: Floats, mean: Floats, spread: Floats, upper: bool
) -> tuple[Floats, Floats]:
    """Add up, over the number of claims, the chance that their gamma sizes pass the response."""
    shape, claims = (2 - power) / (power - 1), mean ** (2 - power) / (spread * (2 - power))
    some = np.flatnonzero(response > 0)
    amounts, expected = response[some], claims[some]
    scaled = amounts / mean[some] * expected * shape
    high = amounts > mean[some]
    # The nearer tail's terms lie around the number of claims most likely to make the amount.
    likeliest = expected * (amounts / mean[some]) ** (2 - power)
    reach = 8 * np.sqrt(likeliest) + 12
    # Many claims make terms so smooth that every so-many-th of them gives the same sum.
    stride = np.maximum(np.floor(np.sqrt(likeliest / max(shape, 1)) / 3), 1)
    count = np.maximum(np.floor(likeliest - reach), 1)
    tail, rows = np.where(high, 0.0, np.exp(-expected)), np.flatnonzero(np.isfinite(likeliest))
    while len(rows):
        at, rate, beyond = count[rows], expected[rows], high[rows]
        passing = np.empty(len(rows))
        passing[beyond] = special.gammaincc(at[beyond] * shape, scaled[rows][beyond])
        passing[~beyond] = special.gammainc(at[~beyond] * shape, scaled[rows][~beyond])
        term = stride[rows] * passing * np.exp(at * np.log(rate) - rate - special.gammaln(at + 1))
        tail[rows] += term
        count[rows] += stride[rows]
        rows = rows[(at < likeliest[rows] + 1) | (term > 1e-14 * tail[rows])]
    short, full = (
        (-np.expm1(-claims), np.ones(len(claims)))
        if upper
        else (np.zeros(len(claims)), np.exp(-claims))
    )
    short[some] = full[some] = np.where(high == upper, tail, 1 - tail)
    return short, full
