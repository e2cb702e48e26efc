"""What the panel and two-stage models share: our rows and columns, solved by linearmodels."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from ratewright.data.columns import Floats, as_frame
from ratewright.errors import RatewrightError, check_options, noting
from ratewright.features.expressions import Expression
from ratewright.features.formula import parse_formula
from ratewright.features.products import Gram
from ratewright.models.dense import DenseRows
from ratewright.models.engine.covariance import (
    code_clusters,
    kind_of_covariance,
    warn_of_few_clusters,
)
from ratewright.models.engine.estimation import Status
from ratewright.models.engine.fitting import estimate_with
from ratewright.models.engine.likelihoods import Likelihood, PowerVariance
from ratewright.models.engine.linear_algebra import Covariance, aliased_columns
from ratewright.models.engine.links import LINKS
from ratewright.models.engine.outcomes import Outcome
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.summary import summarise
from ratewright.models.findings import warn_of_findings
from ratewright.models.fit import Fit
from ratewright.models.model import Model


class LinearFit(Fit):
    """A fit whose prediction is its linear predictor, on the scale of the response as written."""

    kinds: ClassVar[Mapping[str, Collection[str]]] = {
        "response": ("offset", "exposure"),
        "rate": (),
        "link": ("offset",),
    }

    def _predict(self, kind: str, predictor: Floats, frame: pd.DataFrame) -> Floats:
        return predictor


@dataclass(frozen=True, eq=False)
class Errors:
    """A kind of standard error, with each row's cluster code if it needs one."""

    kind: str
    clusters: Any = None

    @property
    def options(self) -> dict[str, Any]:
        """The same choice in linearmodels' words."""
        name = {"mo": "unadjusted", "HC": "robust", "CR": "clustered"}[self.kind[:2]]
        clusters = {} if self.clusters is None else {"clusters": self.clusters}
        return {"cov_type": name, "debiased": not self.kind.endswith("0"), **clusters}

    def regress(
        self, response: Floats, exogenous: Floats, endogenous: Any = None, instruments: Any = None
    ) -> Any:
        """Run least squares, in two stages if there are instruments, on rows already weighted."""
        from linearmodels.iv import IV2SLS

        exogenous_or_none = exogenous if exogenous.shape[1] else None
        return IV2SLS(response, exogenous_or_none, endogenous, instruments).fit(**self.options)

    def test_added(self, response: Floats, kept: Floats, added: Floats) -> tuple[float, float]:
        """Give the Wald F of adding columns to a regression, and its p-value."""
        count = added.shape[1]
        if not count or len(response) <= kept.shape[1] + count:
            return np.nan, np.nan
        result = self.regress(response, np.hstack([kept, added]))
        slopes, covariance = result.params.to_numpy()[-count:], result.cov.to_numpy()
        block = covariance[-count:, -count:]
        if self.clusters is not None and self.clusters.max() < count:
            return np.nan, np.nan  # too few clusters for the covariance to have an inverse
        statistic = slopes @ np.linalg.lstsq(block, slopes)[0] / count if block.any() else np.inf
        return float(statistic), float(special.fdtrc(count, result.df_resid, statistic))


def independent(matrix: Floats, order: Any = None) -> Any:
    """Mark each column that is no combination of those before it."""
    count = matrix.shape[1]
    order = np.arange(count) if order is None else order
    return ~aliased_columns(Gram.of(matrix.T @ matrix), np.ones(count, dtype=bool), order)


def residuals_from(values: Floats, columns: Floats) -> Floats:
    """Give what is left of values after least squares on some columns."""
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def require_spare_rows(spare: int) -> None:
    """Refuse a model that leaves no residual degree of freedom."""
    if spare < 1:
        raise RatewrightError(
            "The model has as many coefficients and effects as rows, so its errors cannot be "
            "estimated. Use fewer terms, or more rows."
        )


@dataclass(frozen=True, eq=False)
class Solved:
    """A solution over some of the columns, each scaled to a root mean square of 1."""

    columns: Any
    estimates: Floats
    covariance: Floats
    fitted: Floats
    statistics: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


LinearFitType = TypeVar("LinearFitType", bound=LinearFit, covariant=True)


@dataclass(frozen=True)
class LinearModel(Model[LinearFitType]):
    """A linear model that is not fitted by likelihood."""

    _: KW_ONLY
    exposure: str | None = None

    role_names: ClassVar[tuple[str, ...]] = ("exposure", "weights", "offset")

    def __post_init__(self) -> None:
        super().__post_init__()
        for option in ("fixed", "penalty"):
            if getattr(self, option, None) is not None:
                raise RatewrightError(
                    f"{type(self).__name__} does not take {option}=. Leave it out."
                )
        self._refuse_learned_terms(self.formula)

    def _refuse_learned_terms(self, formula: str) -> None:
        for code, piece in parse_formula(formula).pieces.items():
            if piece.function in ("cred", "auto"):
                raise RatewrightError(
                    f"{type(self).__name__} cannot fit '{code}'. Use C(...) or band(...)."
                )

    @property
    def likelihood(self) -> Likelihood:
        """The normal likelihood, by which rows are checked and aliased columns found."""
        return PowerVariance(LINKS["identity"], 0)

    def check_outcome(
        self, roles: Mapping[str, Expression], rows: Outcome, frame: pd.DataFrame
    ) -> Outcome:
        """Take any finite response."""
        return rows

    def sample(self, *arguments: Any, **options: Any) -> NoReturn:
        """Refuse tools that use the likelihood: they would describe ordinary least squares."""
        raise RatewrightError(
            f"That needs a model fitted by likelihood, and {type(self).__name__} is not. Read its "
            "coefficients and stats, or take residuals from its predictions."
        )

    estimate = describe_fit = sample

    def take_rows(self, frame: pd.DataFrame, cluster: str | None = None) -> Sample:
        """Check and code a table as every other model does."""
        return Model.sample(self, frame, cluster=cluster, keep_positions=True)

    @abstractmethod
    def solve(
        self, frame: pd.DataFrame, sample: Sample, rows: DenseRows, free: Any, errors: Errors
    ) -> Solved:
        """Solve over the free columns. `frame` holds the rows of `rows`, net of their offset."""

    def usable_rows(self, frame: pd.DataFrame, cluster: str | None) -> tuple[pd.DataFrame, Sample]:
        """Give a sample, and the table that its positions refer to."""
        return frame, self.take_rows(frame, cluster)

    def fit(
        self, data: Any, covariance: str = "model", cluster: str | None = None, **unknown: Any
    ) -> LinearFitType:
        """Fit the model to a table in memory; the arguments are those of `GLM.fit`."""
        check_options("fit", unknown, ("covariance", "cluster"))
        covariance = kind_of_covariance(covariance, cluster)
        with noting() as notes:
            fit = self._fit(*self.usable_rows(as_frame(data), cluster), covariance)
        return replace(fit, warnings=tuple(notes))  # type: ignore[no-any-return]

    def _fit(self, frame: pd.DataFrame, sample: Sample, kind: str) -> Any:
        design, layout, rows = sample.design, sample.rows.layout, DenseRows.of(sample)
        ordinary = estimate_with(sample, self.likelihood, {})
        warn_of_findings(design, ordinary)
        free = ordinary.statuses == Status.ESTIMATED
        errors = Errors(kind, code_clusters(rows.cluster)[0] if kind.startswith("CR") else None)
        require_spare_rows(len(rows.response) - free.sum())
        # linearmodels judges rank on the columns as given, so their units must not matter.
        sizes = np.where(free, np.sqrt(np.mean(rows.matrix**2, axis=0)), 1.0)
        net = replace(rows, matrix=rows.matrix / sizes, response=rows.response - rows.offset)
        solved = self.solve(frame.iloc[rows.position], sample, net, free, errors)
        order = np.argsort(solved.columns)
        columns = solved.columns[order]
        estimates, statuses = np.zeros(design.width), np.full(design.width, Status.ALIASED, np.int8)
        estimates[columns] = solved.estimates[order] / sizes[columns]
        statuses[columns] = Status.ESTIMATED
        matrix = solved.covariance[np.ix_(order, order)] / np.outer(sizes[columns], sizes[columns])
        fitted = np.zeros(len(frame))
        fitted[rows.position] = solved.fitted + rows.offset
        summary = summarise(sample, ordinary, lambda _, it, __: (it.response, fitted[it.position]))
        statistics = {"n_obs": len(rows.response), "rank": len(columns), **solved.statistics}
        statistics["covariance"] = kind
        if errors.clusters is not None:
            statistics["n_clusters"] = count = int(errors.clusters.max()) + 1
            warn_of_few_clusters(count, len(columns))
        return self.fit_type(
            model=self,
            design=design,
            estimates=layout.uncentred(estimates),
            statuses=statuses,
            covariance=Covariance.of(design.width, columns, matrix).uncentred(layout.shift),
            statistics={name: np.asarray(value).item() for name, value in statistics.items()},
            tallies=summary.tallies,
            curves=summary.curves,
            roles=sample.roles,
            exclusions=sample.exclusions,
            **solved.tables,
        )
