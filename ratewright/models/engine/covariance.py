"""The covariance of the estimates: from the model, robust, or clustered."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, check_choice, warn
from ratewright.features.partitions import total
from ratewright.features.products import Rows, finish_gram, finish_transposed
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.estimation import Estimate
from ratewright.models.engine.likelihoods import RowTerms
from ratewright.models.engine.linear_algebra import Covariance
from ratewright.models.engine.solver import linear_predictor

COVARIANCES = ("model", "HC0", "HC1", "CR0", "CR1")


def kind_of_covariance(covariance: str, cluster: str | None) -> str:
    """Check a fit's ``covariance=`` and ``cluster=``, and name the errors that they ask for."""
    check_choice("covariance", covariance, COVARIANCES)
    if cluster is None:
        if covariance.startswith("CR"):
            raise RatewrightError(f'covariance="{covariance}" needs cluster="column".')
        return covariance
    if not isinstance(cluster, str):
        raise RatewrightError('cluster= takes the name of a column, as in cluster="state".')
    return "CR0" if covariance.endswith("0") else "CR1"


def code_clusters(keys: Any) -> tuple[Any, int]:
    """Give each key's code and the number of clusters, which must be two or more."""
    codes, distinct = pd.factorize(keys)
    if len(distinct) < 2:
        raise RatewrightError("Every row is in one cluster. Cluster on a column that varies.")
    return codes, len(distinct)


def warn_of_few_clusters(clusters: int, parameters: int) -> None:
    """Warn where the clustered covariance cannot have full rank."""
    if clusters <= parameters:
        warn(
            f"There are only {clusters} clusters for {parameters} parameters, so the clustered "
            "errors are unreliable. Cluster on a finer column."
        )


def inverse_information(estimate: Estimate) -> Covariance:
    """Invert the information that R uses: expected for a GLM, observed for Tobit."""
    problem, information = estimate.problem, estimate.solution.information
    if problem.likelihood.reported_curvature == "expected":
        information = problem.evaluate(estimate.parameters, "expected").information or information
    return estimate.factorise(information).inverse()


def covariance_of(
    estimate: Estimate, kind: str, dispersion: float, rows: int
) -> tuple[Covariance, int | None]:
    """Give the covariance for the columns as written, and the number of clusters if any.

    The robust kinds are the sandwich ``B M B``, with B the inverse information and M the outer
    product of the scores, by row (HC) or by cluster (CR). HC1 multiplies by ``n / (n - k)`` and CR1
    by ``G / (G - 1) * (n - 1) / (n - k)``.
    """
    bread, clusters = inverse_information(estimate), None
    shift = estimate.problem.rows.layout.shift
    if kind == "model":
        covariance = bread.scaled(dispersion)
        if estimate.extra_covariance is not None and not len(covariance.wide):
            doubt = estimate.extra_covariance[covariance.narrow]
            covariance = replace(covariance, matrix=covariance.matrix + doubt @ doubt.T)
        return covariance.uncentred(shift), None
    if estimate.credibility is not None:
        raise RatewrightError(
            "Robust and clustered errors are not defined for shrunk coefficients. Leave out "
            "covariance= and cluster=; a cred(...) term on the cluster already allows for it."
        )
    parameters = estimate.rank + isinstance(estimate.problem.likelihood, CensoredNormal)
    spare = rows - parameters or np.nan
    if kind.startswith("HC"):
        meat, factor = _row_meat(estimate), rows / spare
    else:
        meat, clusters = _cluster_meat(estimate)
        factor = clusters / (clusters - 1) * (rows - 1) / spare
        warn_of_few_clusters(clusters, parameters)
    columns, whole = np.flatnonzero(estimate.setup.free), bread.dense()
    sandwich = (whole @ meat @ whole)[np.ix_(columns, columns)] * (factor if "1" in kind else 1)
    return Covariance.of(bread.size, columns, sandwich).uncentred(shift), clusters


def _scores(estimate: Estimate) -> Any:
    lookup, shape = estimate.problem.unpack(estimate.parameters)
    likelihood = estimate.problem.likelihood
    return lambda rows: likelihood.terms(
        linear_predictor(rows, lookup), rows.outcome, shape, "observed"
    )


def _row_meat(estimate: Estimate) -> Floats:
    scores, layout = _scores(estimate), estimate.problem.rows.layout

    def sums(rows: Rows) -> list[Any]:
        terms: RowTerms = scores(rows)
        squares = rows.cross_tabulate(terms.score**2)
        if terms.shape_score is None:
            return [squares, None, None]
        return [
            squares,
            rows.tabulate(terms.score * terms.shape_score),
            (terms.shape_score**2).sum(),
        ]

    squares, cross, corner = estimate.problem.rows.sum(sums)
    meat = finish_gram(layout, squares)
    return (
        meat if cross is None else meat.bordered(finish_transposed(layout, cross), corner)
    ).dense()


def _cluster_meat(estimate: Estimate) -> tuple[Floats, int]:
    scores = _scores(estimate)

    def by_cluster(rows: Rows) -> tuple[Any, Any]:
        terms: RowTerms = scores(rows)
        each = sparse.csr_array(rows.matrix() * terms.score[:, None])
        if terms.shape_score is not None:
            each = sparse.hstack([each, sparse.csr_array(terms.shape_score[:, None])], "csr")
        codes, keys = pd.factorize(rows.outcome.cluster)
        return keys, _add_rows(each, codes, len(keys))

    keys, sums = zip(*estimate.problem.rows.collect(by_cluster), strict=True)
    codes, count = code_clusters(np.concatenate(keys))
    added = _add_rows(sparse.vstack(sums, "csr"), codes, count)
    step = 1 << 16
    meat = total((part := added[at : at + step]).T @ part for at in range(0, count, step))
    return meat.toarray(), count


def _add_rows(matrix: Any, codes: Any, count: int) -> Any:
    places = (codes, np.arange(len(codes)))
    return sparse.csr_array((np.ones(len(codes)), places), shape=(count, len(codes))) @ matrix
