"""Tobit's likelihood: a normal response, censored and truncated row by row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ratewright.data.columns import Floats
from ratewright.models.engine.censoring import log_between
from ratewright.models.engine.likelihoods import Curvature, Likelihood, RowTerms
from ratewright.models.engine.links import LINKS, LOG_ROOT_TWO_PI, Link, mills_ratio
from ratewright.models.engine.outcomes import Outcome


def _interval_terms(low: Floats, high: Floats) -> list[Floats]:
    """Give ``log(Phi(high) - Phi(low))`` and its derivatives, in `CensoredNormal`'s order."""
    chance = log_between(low, high)
    at_low, at_high = mills_ratio(low, chance), mills_ratio(high, chance)
    zeroth, first, second, third = (high**k * at_high - low**k * at_low for k in range(4))
    cross, corner = second + zeroth * first - zeroth, third + first**2 - first
    return [chance, -zeroth, first + zeroth**2, -first, cross, corner]


@dataclass(frozen=True)
class CensoredNormal(Likelihood):
    """A normal response, censored and truncated row by row; the shape is log sigma.

    Every term is a function of one standard score t: the density ``-t**2 / 2 - log sigma`` of an
    exact row, ``log Phi(t)`` of a censored one, and ``-log Phi(t)`` for the chance of being seen.
    """

    link: Link = LINKS["identity"]

    @property
    def has_shape(self) -> bool:  # noqa: D102
        return True

    @property
    def reported_curvature(self) -> Curvature:  # noqa: D102
        return "observed"

    @staticmethod
    def _row_terms(predictor: Floats, rows: Outcome, shape: float) -> list[Floats]:
        """Give the log-likelihood and its first and second derivatives, in units of sigma."""
        score = (rows.response - predictor) / np.exp(shape)
        squared = score * score
        likelihood = -0.5 * squared - (shape + LOG_ROOT_TWO_PI)
        terms = [likelihood, score, np.ones(len(score)), squared - 1, 2 * score, 2 * squared]

        def tail_terms(standard: Floats, side: Any) -> list[Floats]:
            tail = special.log_ndtr(standard)
            ratio = mills_ratio(standard, tail)
            bend = ratio * (standard + ratio)
            mixed = ratio - bend * standard
            return [tail, side * ratio, bend, -ratio * standard, side * mixed, -mixed * standard]

        censored = np.flatnonzero(rows.side)
        side = rows.side[censored]
        for whole, part in zip(terms, tail_terms(-side * score[censored], side), strict=True):
            whole[censored] = part
        if rows.truncation is not None:
            # A claim that is seen, yet at its floor, lies between the truncation and the floor.
            boxed = np.flatnonzero((rows.side < 0) & np.isfinite(rows.truncation))
            ends = np.array([rows.truncation[boxed], rows.response[boxed]])
            low, high = (ends - predictor[boxed]) / np.exp(shape)
            for whole, part in zip(terms, _interval_terms(low, high), strict=True):
                whole[boxed] = part
            cut = np.flatnonzero(np.isfinite(rows.truncation))
            standard = (predictor[cut] - rows.truncation[cut]) / np.exp(shape)
            for whole, part in zip(terms, tail_terms(standard, 1), strict=True):
                whole[cut] -= part
            # Far below its truncation such a claim is sure to be at the floor, and the
            # differences above are all rounding.
            certain = boxed[special.log_ndtr(-high) - special.log_ndtr(-low) < -40]
            for whole in terms:
                whole[certain] = 0.0
        if rows.certain is not None:
            for whole in terms:
                whole[rows.certain] = 0.0
        return terms

    def terms(self, predictor: Floats, rows: Outcome, shape: float, kind: Curvature) -> RowTerms:  # noqa: D102
        likelihood, score, bend, shape_score, cross, corner = self._row_terms(
            predictor, rows, shape
        )
        if kind == "expected":
            # The information of uncensored data: always positive, so a safe first step.
            bend = np.ones(len(bend)) if rows.certain is None else 1.0 - rows.certain
            cross, corner = np.zeros(len(bend)), 2 * bend
        sigma = np.exp(shape)
        return RowTerms(
            -rows.total(likelihood),
            rows.weighted(score / sigma),
            rows.weighted(bend / sigma**2),
            rows.weighted(shape_score),
            rows.weighted(cross / sigma),
            rows.total(corner),
        )

    def deviances(self, predictor: Floats, rows: Outcome, shape: float) -> Floats:  # noqa: D102
        return -2 * self._row_terms(predictor, rows, shape)[0]

    def pulls(self, rows: Outcome) -> tuple[Any, Any]:  # noqa: D102
        up, down = rows.side >= 0, rows.side <= 0
        return None if up.all() else up, None if down.all() else down
