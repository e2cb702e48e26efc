"""``[models.NAME]``: fit a model, choose its terms, validate it and diagnose it."""

# ruff: noqa: RUF012 (pydantic copies a default)

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import AfterValidator

from ratewright import models
from ratewright.data.columns import find_column, matching_columns
from ratewright.errors import RatewrightError, check_choice, counted, warn
from ratewright.features.expressions import Expression
from ratewright.features.formula import parse_formula
from ratewright.features.partitions import is_dask
from ratewright.models.selection.banding import after_selection
from ratewright.plans import Plan
from ratewright.progress import announce
from ratewright.reports.blocks import Exhibit, Text, exhibit
from ratewright.study.preparing import meeting
from ratewright.study.section import Conditions, Names, Section, Source
from ratewright.study.tables import Rows, TableName, Tables, table_named
from ratewright.study.work import Work

_GLM_FAMILIES = (
    *("poisson", "quasipoisson", "negative_binomial", "gamma"),
    *("inverse_gaussian", "tweedie", "gaussian", "binomial"),
)
_OTHER_FAMILIES: Mapping[str, Callable[..., Any]] = {
    "logistic": models.Logistic,
    "tobit": models.Tobit,
    "log_linear": models.LogLinear,
    "two_part": models.TwoPart,
}
_MODEL_OPTIONS = (
    *("link", "power", "theta", "exposure", "weights", "offset", "base", "missing", "fixed"),
    *("left", "right", "truncation", "distribution", "size", "size_terms", "size_offset"),
)
_PARTS = ("stepwise", "interactions", "challenger", "cross_validation", "diagnostics")


def _checked_family(family: str) -> str:
    check_choice("family", family, (*_GLM_FAMILIES, *_OTHER_FAMILIES))
    return family


def _checked_formula(formula: str) -> str:
    formula = " ".join(line.strip() for line in formula.strip().splitlines())
    parse_formula(formula)
    return formula


Formula = Annotated[str, AfterValidator(_checked_formula)]


def make_model(formula: str, family: str, **options: Any) -> Any:
    """Give the model of a family: a GLM's, or logistic, tobit, log_linear or two_part."""
    if _checked_family(family) in _OTHER_FAMILIES:
        return _OTHER_FAMILIES[family](formula, **options)
    return models.GLM(formula, family, **options)


class AutoSection(Section):
    """The options of `models.choose_bands`."""

    folds: int | None = None
    strength: float | None = None
    rule: str | None = None
    min_claims: float | None = None
    fine_bands: int | None = None
    most_cells: int | None = None


class PenaltySection(Section):
    """The options of `models.ElasticNet`; `toward` names a plan that is read from a file."""

    kind: Literal["ridge", "lasso", "elastic_net"]
    strength: float | None = None
    l1_ratio: float | None = None
    toward: str | None = None
    terms: Names | None = None
    standardize: bool = False
    folds: int | None = None
    rule: str | None = None

    @classmethod
    def spelt_out(cls, given: Any) -> Any:
        """Take a bare name as the kind."""
        return {"kind": given} if isinstance(given, str) else given

    def penalty(self, plans: Mapping[str, Plan], seed: int) -> models.ElasticNet:
        """Make the penalty."""
        options = self.given(without=("kind", "toward"))
        if self.kind != "elastic_net" and "l1_ratio" in options:
            raise RatewrightError('l1_ratio goes with kind = "elastic_net".')
        kind = {"ridge": models.Ridge, "lasso": models.Lasso}.get(self.kind, models.ElasticNet)
        return kind(toward=plans[self.toward] if self.toward else None, seed=seed, **options)


class StepwiseSection(Section):
    """The options of `models.stepwise`."""

    criterion: str | None = None
    direction: str | None = None
    keep: Names = []
    start: Names | None = None
    enter: float | None = None
    stay: float | None = None


class InteractionsSection(Section):
    """The options of `models.search_interactions`."""

    most: int | None = None
    among: Names | None = None
    shortlist: int | None = None


class TerritoriesSection(Section):
    """The options of `models.choose_territories`."""

    area: str
    x: str
    y: str
    zones: int | None = None
    degrees: bool = True
    locations: Source | None = None


class ChallengerSection(Section):
    """The options of `models.fit_challenger`."""

    interactions: bool = True
    learning_rate: float | None = None
    max_iter: int | None = None
    max_leaf_nodes: int | None = None
    min_samples_leaf: int | None = None


class ValidationSection(Section):
    """The options of `models.cross_validate`; `against` holds other formulas by name."""

    against: dict[str, Formula] = {}
    folds: int | None = None
    cluster: str | None = None
    period: str | None = None


class DiagnosticsSection(Section):
    """The options of `models.diagnose`."""

    by: Names | None = None
    period: str | None = None
    bins: int | None = None


class ModelSection(Section):
    """One model, with the options of its class and of ``fit``."""

    formula: Formula
    family: Annotated[str, AfterValidator(_checked_family)] = "poisson"
    data: TableName | None = None
    filters: Conditions = []
    link: str | None = None
    power: float | None = None
    theta: float | None = None
    exposure: str | None = None
    weights: str | None = None
    offset: str | None = None
    base: str | dict[str, str | int | float] | None = None
    missing: str | None = None
    fixed: dict[str, float | dict[str, float]] | None = None
    left: str | float | None = None
    right: str | float | None = None
    truncation: str | float | None = None
    distribution: str | None = None
    size: str | None = None
    size_terms: str | None = None
    size_offset: str | None = None
    covariance: str | None = None
    cluster: str | None = None
    increased_limits: list[float] = []
    auto: AutoSection | None = None
    penalty: PenaltySection | None = None
    stepwise: StepwiseSection | None = None
    interactions: InteractionsSection | None = None
    territories: TerritoriesSection | None = None
    challenger: ChallengerSection | None = None
    cross_validation: ValidationSection | None = None
    diagnostics: DiagnosticsSection | None = None

    @classmethod
    def spelt_out(cls, given: Any) -> Any:
        """Take ``false`` as switching a part off."""
        if not isinstance(given, dict):
            return given
        return {key: None if key in _PARTS and it is False else it for key, it in given.items()}

    def table(self, tables: Tables) -> str:
        """Name the table to fit: that stated, else the first which has the response."""
        table_named(tables, self.data)
        response = parse_formula(self.formula).response.columns
        found = (name for name, rows in tables.items() if rows.has(response))
        return self.data or next(found, next(iter(tables)))

    def variables(self) -> dict[str, str]:
        """Give, by column, the term by which a one-way table shows it."""
        terms: dict[str, str] = {}
        for piece in parse_formula(self.formula).pieces.values():
            for column in (name for it in piece.expressions for name in it.columns):
                plain = piece.function in ("C", "band", "group") and piece.expressions[0].column
                terms.setdefault(column, piece.code if plain else column)
        return terms


@dataclass(frozen=True)
class Fitted:
    """A model's fit, and any boosted challenger to it."""

    fit: Any
    challenger: Any = None


def fit_model(
    name: str, section: ModelSection, tables: Tables, plans: Mapping[str, Plan], work: Work
) -> Fitted:
    """Fit one model on the training rows, and write its exhibits."""
    table = section.table(tables)
    rows, options = tables[table], section.only(*_MODEL_OPTIONS)
    if section.penalty is not None:
        options["penalty"] = section.penalty.penalty(plans, work.seed)
    model = make_model(section.formula, section.family, **options)
    _check_fitness(section, rows)
    training = meeting(rows.training, *section.filters)
    announce(f"Fitting {name}")
    fit, further = _chosen_fit(section, model, training, rows, work)
    if section.cross_validation is not None:
        announce(f"Cross-validating {name}")
        candidates = {name: model if getattr(model, "has_auto", False) else fit}
        validation = section.cross_validation
        if name in validation.against:
            raise RatewrightError(f"'{name}' is this model. Give the other formula another name.")
        further["cross_validation"] = models.cross_validate(
            candidates | validation.against,
            rows.local(training),
            seed=work.seed,
            **validation.given(without=["against"]),
        )
    if section.increased_limits:
        limits = section.increased_limits
        further["increased_limits"] = fit.increased_limits(rows.local(training), limits)
    if section.challenger is not None:
        announce(f"Boosting a challenger to {name}")
        further["challenger"] = models.fit_challenger(
            model, rows.local(training), seed=work.seed, **section.challenger.given()
        )
    shown = exhibit(fit)
    basis = (
        f"Fitted on {counted(int(fit.stats['n_obs']), 'row')} of the {table}"
        + "".join(f", where {condition}" for condition in section.filters)
        + ("." if rows.holdout is None else ", outside the holdout.")
    )
    blocks = [Text(basis), *shown.blocks]
    work.results |= {f"models.{name}.{kind}": result for kind, result in further.items()}
    wanted = section.diagnostics is not None or "diagnostics" not in section.given()
    if wanted and (diagnosis := _diagnose(name, section, fit, training, rows, work)):
        work.results[f"models.{name}.diagnostics"] = diagnosis
        # Term tests and consistency are read beside the relativities that they bear on.
        blocks += [exhibit(it) for it in (diagnosis.term_tests, diagnosis.consistency) if it]
        checks = exhibit(replace(diagnosis, term_tests=None, consistency=None))
        work.add("Diagnostics", Exhibit(f"{name}: {shown.title}", checks.blocks))
    work.add(
        "Models", Exhibit(f"{name}: {shown.title}", [*blocks, *map(exhibit, further.values())])
    )
    return Fitted(fit, further.get("challenger"))


def _check_fitness(section: ModelSection, rows: Rows) -> None:
    """Speak up where the model's options do not suit what the study says of its table."""
    response = parse_formula(section.formula).response.columns
    if section.increased_limits and section.family != "tobit":
        raise RatewrightError('increased_limits needs family = "tobit".')
    totals = [rows.roles[role] for role in ("claims", "loss") if role in rows.roles]
    if not any(matching_columns(totals, name) for name in response):
        return
    if rows.exposure and not section.only("exposure", "weights", "offset"):
        warn(
            "The model has no exposure, weights or offset, so every row counts alike whatever "
            f"its '{rows.exposure}'. A rate needs exposure = \"{rows.exposure}\"."
        )
    volumes = [rows.roles[role] for role in ("exposure", "claims") if role in rows.roles]
    total = parse_formula(section.formula).response.column
    by_volume = section.weights and matching_columns(volumes, section.weights)
    if total and by_volume and not section.only("exposure", "offset"):
        warn(
            f"'{total}' is each row's total, but weights are for an average. For the amount per "
            f"unit of '{section.weights}', write exposure = \"{section.weights}\" instead."
        )
    cap = rows.section.cap
    if section.family == "tobit" and cap is not None and not _bounded_by(section.right, cap, rows):
        warn(
            f"Amounts are capped at {cap:,g}, which the model takes for true amounts. Model "
            f"'{rows.roles['loss']}_uncapped', or set right = \"minimum(limit, {cap:.0f})\"."
        )


def _bounded_by(bound: str | float | None, cap: float, rows: Rows) -> bool:
    if not isinstance(bound, str):
        return bound is not None and bound <= cap
    frame = rows.local(rows.training)
    return bool((Expression.resolve(bound, frame.columns).numbers(frame) <= cap).all())


def _chosen_fit(
    section: ModelSection, model: Any, training: Any, rows: Rows, work: Work
) -> tuple[Any, dict[str, Any]]:
    """Choose bands, then terms, then interactions, then territories."""
    errors = section.only("covariance", "cluster")
    banding = {"seed": work.seed, **(section.auto.given() if section.auto else {})}
    has_auto = getattr(model, "has_auto", False)
    if section.auto and not (has_auto or section.interactions):
        raise RatewrightError("'auto' holds options for auto(...) terms, and the formula has none.")
    if has_auto or section.stepwise or section.interactions or section.territories:
        training = rows.local(training)
    if not (section.stepwise or section.interactions or section.territories):
        return model.fit(training, **errors, **(banding if has_auto else {})), {}
    chosen: dict[str, Any] = {}
    banding |= section.only("cluster")
    fit = model
    if has_auto and (section.stepwise or not section.interactions):
        chosen["auto"] = models.choose_bands(model, training, **banding)
        fit = chosen["auto"].model
    if section.stepwise:
        chosen["stepwise"] = models.stepwise(fit, training, **section.stepwise.given())
        fit = chosen["stepwise"].fit
    if section.interactions:
        options = section.interactions.given() | banding
        chosen["interactions"] = models.search_interactions(fit, training, **options)
        fit = chosen["interactions"].fit
    if section.territories:
        options = section.territories.given()
        if section.territories.locations is not None:
            options["locations"] = work.read(section.territories.locations)
        chosen["territories"] = models.choose_territories(fit, training, **options)
        fit = chosen["territories"].fit
    if errors:
        fit = after_selection(fit.model.fit(training, **errors), list(fit.warnings))
    return replace(fit, selection=None), chosen


def _diagnose(
    name: str, section: ModelSection, fit: Any, training: Any, rows: Rows, work: Work
) -> models.Diagnosis | None:
    asked = section.diagnostics
    if asked is None and (is_dask(training) or not isinstance(fit, models.Fit)):
        reason = "was fitted on a cluster" if is_dask(training) else "has two parts"
        work.add("Diagnostics", Text(f"The model '{name}' {reason}, and is not diagnosed."))
        return None
    frame: pd.DataFrame = rows.local(training)
    holdout = None if rows.holdout is None else rows.local(meeting(rows.holdout, *section.filters))
    options = {} if asked is None else asked.given()
    if rows.section.period and find_column(frame, rows.section.period).nunique() > 1:
        options.setdefault("period", rows.section.period)
    try:
        return models.diagnose(
            fit,
            frame,
            holdout if holdout is None or len(holdout) else None,
            seed=work.seed,
            **options,
        )
    except RatewrightError as error:
        if asked is not None:
            raise
        warn(f"No diagnostics. {error}")
        return None
