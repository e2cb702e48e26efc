"""Turn a fit into plain data and back. A file holds summaries and no training rows."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from math import isfinite, prod
from typing import Any

import numpy as np
from pydantic import ValidationError

from ratewright import models
from ratewright.errors import RatewrightError, check_choice
from ratewright.features import Cells, Design, Expression, Factor, parse_formula
from ratewright.features.design import build_design
from ratewright.models.engine.estimation import Status
from ratewright.models.engine.outcomes import Exclusion
from ratewright.models.engine.summary import FITTED, VALUE
from ratewright.models.panel_regression import EFFECT_COLUMNS
from ratewright.models.two_stage import FIRST_STAGE_COLUMNS
from ratewright.storage.fit_schema import (
    Array,
    CovarianceSchema,
    FitSchema,
    NonFinite,
    NumberTable,
    Specified,
    TwoPartSchema,
    read_variable,
    require,
    spell,
    variable_content,
)
from ratewright.storage.schema import faults_of

#: The only classes that a file can ask for.
_MODELS: dict[str, Any] = {
    "glm": models.GLM,
    "logistic": models.Logistic,
    "tobit": models.Tobit,
    "log_linear": models.LogLinear,
    "two_part": models.TwoPart,
    "panel": models.Panel,
    "two_stage": models.TwoStage,
}
#: The tables that a kind of fit adds, with their columns.
_TABLES = {"panel": {"effects": EFFECT_COLUMNS}, "two_stage": {"first_stage": FIRST_STAGE_COLUMNS}}
#: The statistic that a kind of fit needs to predict.
_SCALES = {"tobit": "sigma", "log_linear": "smearing"}
#: The words of the file, which stay whatever the code comes to call them.
_STATUSES = {
    "estimated": Status.ESTIMATED,
    "fixed": Status.FIXED,
    "aliased": Status.ALIASED,
    "falls": Status.FALLS,
    "rises": Status.RISES,
    "undetermined": Status.UNDETERMINED,
    "shrunk": Status.SHRUNK,
}


def _plain(value: Any) -> Any:
    """Give an option or a statistic as strict JSON."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return (
        {"non_finite": spell(value)} if isinstance(value, float) and not isfinite(value) else value
    )


def _values(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: float(value.non_finite) if isinstance(value, NonFinite) else value
        for name, value in stored.items()
    }


def _content(fit: Any) -> dict[str, Any]:
    kind = next((name for name, each in _MODELS.items() if type(fit.model) is each), None)
    if kind is None:
        raise RatewrightError(
            f"A fit of a {type(fit.model).__name__} cannot be saved: only ratewright's own models "
            "can be read back without running code."
        )
    head = {"model": kind, "options": _plain(fit.model.options()), "warnings": list(fit.warnings)}
    if kind == "two_part":
        return head | {"chance": _content(fit.chance), "size": _content(fit.size)}
    words = {status: word for word, status in _STATUSES.items()}
    return head | {
        "formula": fit.design.formula.text,
        "variables": list(map(variable_content, fit.design.variables.values())),
        "column_names": fit.design.column_names,
        "estimates": Array.of(fit.estimates),
        "statuses": [words[status] for status in fit.statuses],
        "covariance": CovarianceSchema.of(fit.covariance),
        "statistics": _plain(fit.statistics),
        "tallies": {name: Array.of(tally) for name, tally in fit.tallies.items()},
        "curves": {name: Array.of(curve) for name, curve in fit.curves.items()},
        "roles": {role: expression.text for role, expression in fit.roles.items()},
        "credibility": None if fit.credibility is None else Array.of(fit.credibility),
        "variances": _plain(fit.variances),
        "exclusions": [
            _plain(each) | {"exposure": spell(each.exposure), "response": spell(each.response)}
            for each in fit.exclusions
        ],
        "event": fit.event,
        "tables": {name: NumberTable.of(getattr(fit, name)) for name in _TABLES.get(kind, {})},
    }


def _checked(content: Any) -> FitSchema | TwoPartSchema:
    two_parts = isinstance(content, dict) and content.get("model") == "two_part"
    try:
        return (TwoPartSchema if two_parts else FitSchema).model_validate(content)
    except ValidationError as error:
        raise RatewrightError(faults_of(error)) from None


def fit_to_document(fit: Any) -> dict[str, Any]:
    """Give a fit as data that strict JSON can hold."""
    return _checked(_content(fit)).model_dump()


def fit_from_document(content: Any) -> Any:
    """Make a fit from the data of `fit_to_document`, checking that its parts agree."""
    try:
        stored = _checked(content)
        return _read_fit(stored) if isinstance(stored, FitSchema) else _read_two_parts(stored)
    except RatewrightError as error:
        raise RatewrightError(
            f"The fit in it is damaged ({str(error).rstrip('. ')}). Save it again."
        ) from None


def _read_model(stored: Specified) -> Any:
    check_choice("model", stored.model, _MODELS)
    try:
        return _MODELS[stored.model](**_values(stored.options))
    except (TypeError, AttributeError) as error:  # an option is absent, or of the wrong type
        raise RatewrightError(f"options: {error}") from None


def _read_two_parts(stored: TwoPartSchema) -> Any:
    model, chance, size = _read_model(stored), _read_fit(stored.chance), _read_fit(stored.size)
    for part, asked in zip((chance, size), model.parts(), strict=True):
        # The formulas may differ, since auto(...) is replaced by the bands that were chosen.
        same = type(part.model) is type(asked) and part.model.offset == asked.offset
        require(same, "the parts are of another model")
    return models.TwoPartFit(model=model, chance=chance, size=size, warnings=tuple(stored.warnings))


def _read_design(stored: FitSchema) -> Design:
    formula = parse_formula(stored.formula)
    variables = {each.code: read_variable(each) for each in stored.variables}
    require(variables.keys() == formula.pieces.keys(), "the variables are not the formula's")
    for code, piece in formula.pieces.items():
        is_cells = isinstance(variables[code], Cells)
        require(is_cells == (piece.function == "cred"), f"'{code}' is of the wrong type")
    design = build_design(formula, variables)
    same = design.width == len(stored.column_names) and design.column_names == stored.column_names
    require(same, "the coefficients are not those of the formula and its levels")
    return design


def _read_tallies(stored: FitSchema, design: Design) -> dict[str, Any]:
    require(stored.tallies.keys() == {it.code for it in design.terms}, "a term has no tally")
    return {
        term.code: stored.tallies[term.code].read(
            f"the tally of '{term.code}'",
            prod(len(each.levels) for each in term.variables if isinstance(each, Factor | Cells)),
            FITTED + 1,
        )
        for term in design.terms
    }


def _read_statistics(stored: FitSchema) -> dict[str, Any]:
    statistics = _values(stored.statistics)
    for name in ("n_obs", "df_residual", "dispersion"):
        require(isinstance(statistics.get(name), int | float), f"{name} is not a number")
    if scale := _SCALES.get(stored.model):
        value = statistics.get(scale)
        require(isinstance(value, int | float) and 0 < value < np.inf, f"{scale} is not positive")
    return statistics


def _read_roles(stored: FitSchema, model: Any) -> dict[str, Expression]:
    # A role that went astray would silently change every prediction.
    given = {
        role for role in model.role_names if getattr(model, role) not in (None, np.inf, -np.inf)
    }
    require(stored.roles.keys() - {"cluster"} == given, "the roles are not the model's")
    return {role: Expression(text) for role, text in stored.roles.items()}


def _read_fit(stored: FitSchema) -> Any:
    require(stored.model != "two_part", "a part cannot have parts")
    model, design = _read_model(stored), _read_design(stored)
    size, tables = design.width + model.likelihood.has_shape, _TABLES.get(stored.model, {})
    estimates = stored.estimates.read("estimates", size)
    require(np.isfinite(estimates).all(), "an estimate is not a finite number")
    known = len(stored.statuses) == size and set(stored.statuses) <= _STATUSES.keys()
    require(known, "the statuses are not one known word for each estimate")
    require(stored.tables.keys() == tables.keys(), "its tables are not those of its model")
    require(all(curve.values for curve in stored.curves.values()), "a curve is empty")
    return model.fit_type(
        model=model,
        design=design,
        estimates=estimates,
        statuses=np.array([_STATUSES[name] for name in stored.statuses], dtype=np.int8),
        covariance=stored.covariance.read(size),
        statistics=_read_statistics(stored),
        tallies=_read_tallies(stored, design),
        curves={name: it.read("a curve", None, VALUE + 1) for name, it in stored.curves.items()},
        roles=_read_roles(stored, model),
        credibility=stored.credibility and stored.credibility.read("credibility", size),
        variances=stored.variances,
        exclusions=tuple(
            Exclusion(it.reason, it.rows, float(it.exposure), float(it.response), tuple(it.first))
            for it in stored.exclusions
        ),
        warnings=tuple(stored.warnings),
        event=stored.event,
        **{name: stored.tables[name].read(columns) for name, columns in tables.items()},
    )
