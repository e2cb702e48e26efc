"""Class-by-year or state-by-year experience, with a fixed or random effect for each entity."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, name_rows, refuse_rows
from ratewright.errors import RatewrightError, check_choice, listed, warn
from ratewright.features.formula import parse_formula
from ratewright.features.reading import Table, Unseen
from ratewright.models.dense import DenseRows
from ratewright.models.engine.sample import Sample
from ratewright.models.fit import Fit
from ratewright.models.least_squares import (
    Errors,
    LinearFit,
    LinearModel,
    Solved,
    independent,
    require_spare_rows,
    residuals_from,
)

EFFECT_COLUMNS = ("rows", "weight", "effect", "credibility")


class PanelFit(LinearFit):
    """A fitted `Panel` model.

    `predict` takes the `kind`

    - ``"response"``: with the entity's effect, the offset and the exposure;
    - ``"link"``: the same per unit of exposure; ``"rate"``: and without the offset;
    - ``"population"``: as ``response``, for an entity whose effect is zero.

    A new entity gets no random effect. With fixed effects it is an error, unless ``unseen="base"``.

    Attributes
    ----------
    effects : DataFrame
        By entity: its ``rows``, their ``weight``, its ``effect``, and the ``credibility`` that its
        own mean residual was given (1 for fixed effects).
    """

    model: "Panel"
    effects: pd.DataFrame

    kinds: ClassVar[Mapping[str, Collection[str]]] = {
        **LinearFit.kinds,
        "population": ("offset", "exposure"),
    }

    def predict(self, data: Any, kind: str = "response", *, unseen: Unseen = "error") -> Any:
        """Predict for each row, on the scale of the response as written."""
        check_choice("kind", kind, self.kinds)

        def finish(predictor: Floats, frame: pd.DataFrame) -> Floats:
            return predictor if kind == "population" else predictor + self._effects(frame, unseen)

        return self._per_row(data, kind, self.kinds[kind], unseen, finish)

    def _effects(self, frame: pd.DataFrame, unseen: Unseen) -> Floats:
        entity = self.roles["entity"]
        codes, labels = Table(frame).levels(entity)
        if self.model.missing != "drop":
            refuse_rows(frame.index, codes < 0, f"'{entity.label}' is blank", "Fill it in.")
        elif (codes < 0).any():
            warn(
                f"No prediction for {name_rows(frame.index, codes < 0)}, blank in '{entity.label}'."
            )
        known = self.effects["effect"].reindex(labels)
        if self.model.effects == "fixed" and known.isna().any():
            rows = name_rows(frame.index, np.append(known.isna(), False)[codes])
            problem = (
                f"'{entity.label}' has {listed(known.index[known.isna()])} in {rows}, which the "
                "model was not fitted on."
            )
            if unseen == "error":
                raise RatewrightError(
                    f'{problem} Refit, or pass unseen="base" to give them the average effect.'
                )
            warn(f"{problem} They get the average effect.")
        return np.asarray(np.append(known.fillna(0.0), np.nan)[codes])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the coefficients, the entities' effects and the table by level."""
        tables = super().tables()
        return {"coefficients": tables["coefficients"], "effects": self.effects} | tables


@dataclass(frozen=True, eq=False)
class _Entities:
    """Each row's entity and weight."""

    codes: Any
    weight: Floats

    @property
    def totals(self) -> Floats:
        return np.asarray(np.bincount(self.codes, self.weight), dtype=float)

    def means(self, values: Floats) -> Floats:
        """Give each entity's weighted mean of each column."""
        sums = pd.DataFrame(values * self.weight[:, None]).groupby(self.codes).sum()
        return np.asarray(sums.to_numpy() / self.totals[:, None])

    def swept(self, values: Floats, shares: Any = 1.0) -> Floats:
        """Take a share of each entity's mean from its rows, and weight them."""
        return np.asarray((values - (shares * self.means(values))[self.codes]) * self.root)

    @property
    def root(self) -> Floats:
        return np.sqrt(self.weight)[:, None]


@dataclass(frozen=True)
class Panel(LinearModel[PanelFit]):
    """A linear model with a level for each entity: ``y = X b + effect(entity) + error``.

    Parameters
    ----------
    formula : str
        For example ``"log(loss_cost) ~ benefit_level + C(year)"``; ``C(year)`` gives year effects.
    entity : str
        The column of classes or states.
    period : str, optional
        The column of periods. If it is given, two rows for one entity and period are refused.
    effects : {"fixed", "random"}
        Fixed effects use only the movement within each entity, so whatever is constant there
        cannot bias the slopes. Random effects assume that the effects are unrelated to the terms,
        and shrink each by its credibility; the variances are Swamy and Arora's.
    exposure, weights, offset, base, missing
        As for a gaussian `GLM`: the error's variance is ``dispersion / weight``.
    """

    _: KW_ONLY
    entity: str | None = None
    period: str | None = None
    effects: str = "fixed"

    role_names: ClassVar[tuple[str, ...]] = (*LinearModel.role_names, "entity", "period")
    fit_type: ClassVar[type[Fit]] = PanelFit

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("effects", self.effects, ("fixed", "random"))
        if not isinstance(self.entity, str):
            raise RatewrightError('Panel needs the column of classes or states: entity="state".')
        if not parse_formula(self.formula).intercept:
            raise RatewrightError("The effects are measured from the intercept. Keep it in.")

    @property
    def description(self) -> str:
        """The kind of model."""
        return f"{self.effects.capitalize()}-effects panel model"

    def solve(
        self, frame: pd.DataFrame, sample: Sample, rows: DenseRows, free: Any, errors: Errors
    ) -> Solved:
        """Solve by the within estimator, or by generalised least squares."""
        table, entity = Table(frame), sample.roles["entity"]
        codes, labels = table.levels(entity)
        if len(labels) < 2:
            raise RatewrightError(f"'{entity.label}' has one level. A panel needs two or more.")
        if "period" in sample.roles:
            keys = pd.MultiIndex.from_arrays([codes, table.levels(sample.roles["period"])[0]])
            refuse_rows(
                frame.index,
                keys.duplicated(keep=False),
                f"'{entity.label}' and '{self.period}' are repeated",
                "Sum them to one row, or leave out period= if that is meant.",
            )
        entities, response = _Entities(codes.astype(np.intp), rows.weight), rows.response[:, None]
        within = entities.swept(rows.matrix)
        moves = (within**2).sum(axis=0) > 1e-18 * (rows.weight @ rows.matrix**2)
        moves = independent(within * (moves & free), sample.design.precedence)
        spare = len(codes) - len(labels) - moves.sum()
        require_spare_rows(spare)
        about_mean = entities.swept(response)
        unexplained = float((residuals_from(about_mean, within[:, moves]) ** 2).sum())
        if not unexplained > 1e-24 * (rows.weight @ rows.response**2):
            raise RatewrightError(
                f"The terms and '{entity.label}' leave no error in the response, so nothing can be "
                "tested. Check that the response changes within each entity."
            )
        variance, credibility = unexplained / spare, np.ones(len(labels))
        if self.effects == "fixed":
            columns = np.append(0, np.flatnonzero(moves))
            if absorbed := [
                sample.design.column_names[at] for at in np.flatnonzero(free & ~moves)[1:]
            ]:
                warn(
                    f"The effects of '{entity.label}' absorb {listed(absorbed, 8)}: within an "
                    "entity they are constant or move with other terms. They are dropped and shown "
                    'as NaN. Remove them, or use effects="random".'
                )
            result = _within(rows, columns, entities, errors)
            own = {
                "r_squared_within": 1 - unexplained / (about_mean**2).sum(),
                "effects_f": result.f_pooled.stat,
                "effects_p_value": result.f_pooled.pval,
            }
        else:
            columns = np.flatnonzero(free)
            between = _between_variance(rows.matrix[:, free], response, entities, variance)
            credibility = between * entities.totals / (between * entities.totals + variance)
            shares = 1 - np.sqrt(1 - credibility)[:, None]
            swept, target = (entities.swept(it, shares) for it in (rows.matrix[:, free], response))
            result, spare = errors.regress(target, swept), len(codes) - len(columns)
            added = within[:, moves][
                :, independent(np.hstack([swept, within[:, moves]]))[len(columns) :]
            ]
            test = errors.test_added(target, swept, added)
            own = {"between_variance": between, "hausman_f": test[0], "hausman_p_value": test[1]}
        estimates = result.params.to_numpy()
        population = rows.matrix[:, columns] @ estimates
        effect = credibility * entities.means(response - population[:, None])[:, 0]
        effects = pd.DataFrame(
            np.column_stack([np.bincount(entities.codes), entities.totals, effect, credibility]),
            pd.Index(labels, name=entity.label),
            list(EFFECT_COLUMNS),
        )
        statistics = {"n_entities": len(labels), "df_residual": spare, "dispersion": variance} | own
        fitted, covariance = population + effect[codes], result.cov.to_numpy()
        return Solved(columns, estimates, covariance, fitted, statistics, {"effects": effects})


def _within(rows: DenseRows, columns: Any, entities: _Entities, errors: Errors) -> Any:
    from linearmodels.panel import PanelOLS

    turns = pd.Series(entities.codes).groupby(entities.codes).cumcount()
    index = pd.MultiIndex.from_arrays([entities.codes, turns])
    options = errors.options
    if errors.clusters is not None:
        options |= {
            "clusters": pd.Series(errors.clusters, index),
            "group_debias": options["debiased"],
        }
    if not options["debiased"]:
        options |= {"auto_df": False, "count_effects": False}
    return PanelOLS(
        pd.Series(rows.response, index),
        pd.DataFrame(rows.matrix[:, columns], index).add_prefix("x"),
        weights=pd.Series(rows.weight, index),
        entity_effects=True,
    ).fit(**options)


def _between_variance(
    matrix: Floats, response: Floats, entities: _Entities, within: float
) -> float:
    """Equate the weighted squares of the regression on entity means to their expectation.

    linearmodels' own random effects weigh an entity by its rows even when weights are given. This
    form uses its total weight, and with no terms it is the Buhlmann-Straub estimator.
    """
    totals = entities.totals
    root = np.sqrt(totals)[:, None]
    basis, sizes, _ = np.linalg.svd(entities.means(matrix) * root, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes[0]]
    spare = len(totals) - basis.shape[1]
    if spare < 1:
        raise RatewrightError(
            f"The terms can reproduce the mean of all {len(totals)} entities, so the variance "
            'between them cannot be estimated. Use fewer terms, or effects="fixed".'
        )
    squares = (residuals_from(entities.means(response) * root, basis) ** 2).sum()
    between = (squares - spare * within) / (totals @ (1 - (basis**2).sum(axis=1)))
    if between <= 0:
        warn(
            f"The entities differ no more than chance would make them (the variance between them "
            f"comes to {between:.4g}), so it is set to zero and this is ordinary least squares."
        )
    return max(float(between), 0.0)
