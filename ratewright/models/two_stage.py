"""Two-stage least squares, for a driver that is not randomly assigned."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import linalg

from ratewright.data.columns import Floats, fold_name
from ratewright.errors import RatewrightError, counted, listed, noting, suggestion, warn
from ratewright.features.formula import Formula, parse_formula
from ratewright.models.dense import DenseRows
from ratewright.models.engine.sample import Sample
from ratewright.models.fit import Fit
from ratewright.models.glm import GLM
from ratewright.models.least_squares import (
    Errors,
    LinearFit,
    LinearModel,
    Solved,
    independent,
    require_spare_rows,
    residuals_from,
)

FIRST_STAGE_COLUMNS = ("partial_r_squared", "shea_r_squared", "f_statistic", "p_value")


class TwoStageFit(LinearFit):
    """A fitted `TwoStage` model. `predict` applies its coefficients and reads no instrument.

    Attributes
    ----------
    first_stage : DataFrame
        For each endogenous column, what the instruments add to the other terms: the partial and
        Shea's R-squared, and their F statistic, under the fit's own kind of standard error.
    """

    model: "TwoStage"
    first_stage: pd.DataFrame

    def figures(self) -> dict[str, Any]:
        """Give the specification and the main statistics."""
        figures, model = super().figures(), self.model
        roles = {"endogenous": ", ".join(model.endogenous), "instruments": model.instruments}
        return {"formula": model.formula} | roles | figures

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the coefficients, the first stage and the table by level."""
        tables = super().tables()
        return {"coefficients": tables["coefficients"], "first_stage": self.first_stage} | tables


@dataclass(frozen=True)
class TwoStage(LinearModel[TwoStageFit]):
    """Two-stage least squares: ``y = X b + error``, where some of X moves with the error.

    Parameters
    ----------
    formula : str
        The whole equation, as in ``"log(paid) ~ attorney + fracture"``.
    endogenous : str or sequence of str
        The columns that are not randomly assigned. Every term that reads one is instrumented.
    instruments : str
        Terms that move those columns and reach the response in no other way, such as
        ``"log(lawyers) + C(office)"``. The formula's other terms are instruments too.
    weak_below : float
        A first-stage F below this gives a warning; 10 is Staiger and Stock's rule of thumb.
    exposure, weights, offset, base, missing
        As for a gaussian `GLM`.
    """

    _: KW_ONLY
    endogenous: str | Sequence[str] = ()
    instruments: str = ""
    weak_below: float = 10.0

    fit_type: ClassVar[type[Fit]] = TwoStageFit

    def __post_init__(self) -> None:
        super().__post_init__()
        names = list(filter(None, np.atleast_1d(self.endogenous)))
        if not (names and isinstance(self.instruments, str) and self.instruments.strip()):
            raise RatewrightError(
                'TwoStage needs a driver and its instruments, as in endogenous="attorney", '
                'instruments="log(lawyers) + C(office)".'
            )
        if not isinstance(self.weak_below, int | float):
            raise RatewrightError("weak_below= takes a number, such as 10.")
        self._set("endogenous", tuple(map(str, names)))
        formula = parse_formula(self.formula)
        for name in self.endogenous:
            if fold_name(name) not in map(fold_name, formula.columns):
                raise RatewrightError(
                    f"endogenous= names '{name}', which is no column of the formula's terms. "
                    f"{suggestion(name, formula.columns)}"
                )
        instruments = self._instruments
        self._refuse_learned_terms(instruments.text)
        barred = set(map(fold_name, [*self.endogenous, *formula.response.columns]))
        if circular := [name for name in instruments.columns if fold_name(name) in barred]:
            raise RatewrightError(
                f"The instruments read {listed(circular)}, which is endogenous or the response. "
                "An instrument must come from outside the equation."
            )

    @property
    def description(self) -> str:
        """The kind of model."""
        return "Two-stage least squares"

    @property
    def _instruments(self) -> Formula:
        return parse_formula(f"{parse_formula(self.formula).response.text} ~ {self.instruments}")

    def _is_endogenous(self, codes: Sequence[str]) -> bool:
        pieces = parse_formula(self.formula).pieces
        read = (name for code in codes for it in pieces[code].expressions for name in it.columns)
        return not set(map(fold_name, self.endogenous)).isdisjoint(map(fold_name, read))

    def _with_instruments(self, terms: Sequence[tuple[str, ...]], **options: Any) -> GLM:
        formula = parse_formula(self.formula).text_with([*terms, *self._instruments.terms])
        roles = {role: getattr(self, role) for role in self.role_names}
        return GLM(formula, "gaussian", missing=self.missing, **roles, **options)

    def usable_rows(self, frame: pd.DataFrame, cluster: str | None) -> tuple[pd.DataFrame, Sample]:
        """Keep the rows that both stages can use."""
        both = self._with_instruments(parse_formula(self.formula).terms)
        joint = both.sample(frame, cluster=cluster, keep_positions=True)
        frame = frame.iloc[np.concatenate(joint.rows.collect(lambda rows: rows.outcome.position))]
        with noting(silently=True):  # the joint sample has said it all
            return frame, replace(self.take_rows(frame, cluster), exclusions=joint.exclusions)

    def _excluded(self, frame: pd.DataFrame, exogenous: Floats, root: Floats) -> Floats:
        """Give the weighted columns that the instruments add to the exogenous ones."""
        terms = [
            term for term in parse_formula(self.formula).terms if not self._is_endogenous(term)
        ]
        with noting(silently=True):
            first = self._with_instruments(terms).sample(frame, keep_positions=True)
        matrix = DenseRows.of(first).matrix
        matrix = matrix / np.maximum(np.sqrt(np.mean(matrix**2, axis=0)), 1e-300) * root
        return np.asarray(
            matrix[:, independent(np.hstack([exogenous, matrix]))[exogenous.shape[1] :]]
        )

    def solve(
        self, frame: pd.DataFrame, sample: Sample, rows: DenseRows, free: Any, errors: Errors
    ) -> Solved:
        """Solve both stages, and test the instruments."""
        design, scale = sample.design, rows.weight.mean()
        marked, root = np.zeros(design.width, dtype=bool), np.sqrt(rows.weight / scale)[:, None]
        for term in design.terms:
            marked[term.columns] = self._is_endogenous([each.code for each in term.variables])
        outer, inner = np.flatnonzero(free & ~marked), np.flatnonzero(free & marked)
        names = [design.column_names[at] for at in inner]
        exogenous, endogenous = rows.matrix[:, outer] * root, rows.matrix[:, inner] * root
        response, excluded = rows.response * root[:, 0], self._excluded(frame, exogenous, root)
        everything, count = np.hstack([exogenous, excluded]), excluded.shape[1]
        if not 0 < len(inner) <= count:
            raise RatewrightError(
                f"Each endogenous column needs an instrument, but the instruments add "
                f"{counted(count, 'column')} to the other terms, for {listed(names)}. "
                "Add some that vary and are not in the formula; an interaction needs its own."
            )
        require_spare_rows(len(response) - everything.shape[1])
        left, before = residuals_from(endogenous, everything), residuals_from(endogenous, exogenous)
        explained = before - left
        relevant = (explained**2).sum(axis=0) > 1e-14 * (before**2).sum(axis=0)
        if not (relevant & independent(explained)).all():
            raise RatewrightError(
                f"The instruments tell nothing about {listed(names)}, or cannot tell them apart, "
                "so no estimate exists. Find other instruments."
            )
        result = errors.regress(response, exogenous, endogenous, excluded)
        tests = np.array(
            [errors.test_added(column, exogenous, excluded) for column in endogenous.T]
        )
        partial = (explained**2).sum(axis=0) / (before**2).sum(axis=0)
        shea = np.divide(*(np.diag(np.linalg.inv(it.T @ it)) for it in (before, explained)))
        first_stage = pd.DataFrame(
            np.column_stack([partial, shea, tests]),
            pd.Index(names, name="column"),
            list(FIRST_STAGE_COLUMNS),
        )
        # Each F may be large while the instruments still cannot tell two drivers apart.
        least = linalg.eigvalsh(explained.T @ explained, before.T @ before)[0]
        odds = least / (1 - least) if least < 1 else np.inf
        cragg_donald = odds * (len(response) - everything.shape[1]) / count
        self._warn_if_weak(names, tests[:, 0], cragg_donald)
        regressors = np.hstack([exogenous, endogenous])
        controls = left[:, independent(left * (partial < 1 - 1e-10))]
        endogeneity = errors.test_added(response, regressors, controls)
        overidentification = [np.nan, np.nan]
        if count > len(inner):
            overidentification = _overidentification(result, errors)
        columns, estimates = np.append(outer, inner), result.params.to_numpy()
        statistics = {
            "df_residual": result.df_resid,
            "dispersion": scale * result.resid_ss / result.df_resid,
            "n_instruments": count,
            "cragg_donald_f": cragg_donald,
            "endogeneity_f": endogeneity[0],
            "endogeneity_p_value": endogeneity[1],
            "overidentification_chi2": overidentification[0],
            "overidentification_p_value": overidentification[1],
        }
        fitted, tables = rows.matrix[:, columns] @ estimates, {"first_stage": first_stage}
        return Solved(columns, estimates, result.cov.to_numpy(), fitted, statistics, tables)

    def _warn_if_weak(self, names: list[str], statistics: Floats, jointly: float) -> None:
        weak = ~(statistics >= self.weak_below)
        if weak.any():
            which, figure = listed(np.array(names)[weak].tolist()), "first-stage F"
        elif len(names) > 1 and jointly < self.weak_below:
            which, figure = f"{listed(names)} together", "Cragg-Donald F"
        else:
            return
        least = statistics[weak].min() if weak.any() else jointly
        found = "cannot be worked out from so few clusters"
        found = found if np.isnan(least) else f"is {least:.2f}, below {self.weak_below:g}"
        warn(
            f"The instruments are weak for {which}: the {figure} {found}. The estimate leans "
            "towards ordinary least squares and its interval is too narrow. Find stronger ones."
        )


def _overidentification(result: Any, errors: Errors) -> list[float]:
    """Give Sargan's test, or Hansen's where the errors are robust or clustered."""
    if errors.kind == "model":
        return [result.sargan.stat, result.sargan.pval]
    from linearmodels.iv import IVGMM

    model, options = result.model, errors.options
    given = [model.dependent, model.exog, model.endog, model.instruments]
    if (
        errors.clusters is not None
        and errors.clusters.max() < given[1].shape[1] + given[3].shape[1]
    ):
        return [np.nan, np.nan]
    weighting = {"weight_type": options.pop("cov_type")} | options | {"debiased": False}
    try:
        test = (
            IVGMM(*(it.ndarray if it.shape[1] else None for it in given), **weighting).fit().j_stat
        )
    except np.linalg.LinAlgError:  # a level with one row has no residual to weight it by
        return [np.nan, np.nan]
    return [test.stat, test.pval]
