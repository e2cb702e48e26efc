"""Read a model formula into its response and terms. patsy parses it; nothing is evaluated."""

import ast
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from math import comb, isfinite
from typing import Any

import patsy
from patsy.parse_formula import parse_formula as parse_tree

from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, suggestion
from ratewright.features import syntax
from ratewright.features.expressions import Expression

MOST_TERMS = 1_000
MOST_IN_INTERACTION = 6
MOST_BANDS = 1_000

#: The options of each term function, in positional order.
_OPTIONS = {
    "C": ("contrast", "levels"),
    "band": ("edges",),
    "group": ("min_exposure", "groups"),
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
    "auto": ("monotone",),
}


@dataclass(frozen=True)
class Piece:
    """One variable of a formula as written, before anything is learned from data.

    Attributes
    ----------
    code : str
        Its text, which opens its coefficients' names.
    function : str
        ``C``, ``band``, ``group``, ``bs``, ``cr``, ``cred``, ``auto``; empty if there is none.
    options : mapping
        The function's options. ``reference`` holds the level of a ``Treatment(...)``, and
        ``order`` the labels of ``C(..., levels=[...])``.
    """

    code: str
    function: str
    expressions: tuple[Expression, ...]
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """What tables call it: ``territory`` for ``C(territory)``, ``age`` for ``band(age, 8)``."""
        return ":".join(expression.label for expression in self.expressions)


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Each term is the codes of its pieces, in the order written."""

    text: str
    response: Expression
    intercept: bool
    pieces: Mapping[str, Piece]
    terms: tuple[tuple[str, ...], ...]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the terms read."""
        expressions = (each for piece in self.pieces.values() for each in piece.expressions)
        return tuple(dict.fromkeys(name for each in expressions for name in each.columns))

    def text_with(self, terms: "tuple[tuple[str, ...], ...] | list[tuple[str, ...]]") -> str:
        """Write the formula again with other terms."""
        written = ([] if self.intercept else ["0"]) + [":".join(term) for term in terms]
        return f"{self.response.text} ~ {' + '.join(written) or '1'}"


def parse_formula(text: str) -> Formula:
    """Check a formula against the allow-list and split it into terms."""
    if not isinstance(text, str):
        raise RatewrightError('The formula must be text, such as "claims ~ C(territory)".')
    return _parse_formula(text)


@lru_cache(maxsize=256)
def _parse_formula(text: str) -> Formula:
    syntax.check_size(text)
    # patsy counts positions in the text as stripped, so it is given nothing to strip.
    line = text.replace("\r", " ").replace("\n", " ").strip()
    try:
        tree = parse_tree(line)
        if len(tree.args) != 2:
            raise RatewrightError(
                f"The formula '{text}' has no response. Write it as \"claims ~ C(territory)\"."
            )
        _count_terms(tree.args[1])
        response = line[: tree.token.origin.start].strip()
        described = patsy.ModelDesc.from_formula(line[tree.token.origin.start :])
        written = Counter(_codes_in(tree.args[1]))
    except RecursionError:
        raise _too_many_terms() from None
    except RatewrightError:
        raise
    except Exception as error:  # patsy lets its tokenizer's own errors through
        raise RatewrightError(f"The formula cannot be read: {error}") from None
    terms = tuple(
        tuple(factor.code for factor in term.factors)
        for term in described.rhs_termlist
        if term.factors
    )
    pieces = {code: _piece(code) for code in dict.fromkeys(code for term in terms for code in term)}
    for code in written.keys() - pieces.keys():
        if written[code] == 1:
            raise RatewrightError(
                f"The formula takes away '{code}', which it never added. Between terms, - removes "
                f"a term; for a difference write I(... - {code})."
            )
    for term in terms:
        if len(term) > MOST_IN_INTERACTION:
            raise RatewrightError(
                f"'{':'.join(term)}' joins more than {MOST_IN_INTERACTION} variables. Join fewer."
            )
        if len(term) > 1 and any(pieces[code].function == "cred" for code in term):
            raise RatewrightError(
                f"'{':'.join(term)}': cred(...) cannot be part of an interaction. "
                "For a relativity per cell write cred(class_code, state)."
            )
    intercept = patsy.INTERCEPT in described.rhs_termlist
    if not terms and not intercept:
        raise RatewrightError(f"The formula '{text}' has no terms. Write ~ 1 for a constant.")
    return Formula(text, Expression(response), intercept, pieces, terms)


def _too_many_terms() -> RatewrightError:
    return RatewrightError(
        f"The formula is too long, or expands to more than {MOST_TERMS:,} terms. Use fewer terms."
    )


def _count_terms(node: Any) -> int:
    """Bound the number of terms before patsy expands ``*`` and ``**``."""
    counts = [_count_terms(child) for child in node.args]
    count = sum(counts) or 1
    if len(counts) == 2 and node.type in ("*", ":"):
        count = counts[0] * counts[1] + (count if node.type == "*" else 0)
    elif node.type == "**":
        power = node.args[1].token.extra if node.args[1].type == "NUMBER" else "1"
        order = min(int(power), counts[0]) if power.isdigit() else 1
        count = sum(comb(counts[0], size) for size in range(1, order + 1))
    if count > MOST_TERMS:
        raise _too_many_terms()
    return count


def _codes_in(node: Any) -> list[str]:
    """List the variables as written, refusing a square that patsy would silently read as itself."""
    if node.type == "PYTHON_EXPR":
        return [patsy.EvalFactor(node.token.extra).code]
    codes = [code for child in node.args for code in _codes_in(child)]
    repeats = node.type == "**" or (node.type in ("*", ":") and len(codes) > 1)
    if repeats and len(set(codes)) == 1:
        raise RatewrightError(
            f"Between terms, {node.type} makes interactions, and '{codes[0]}' with itself is just "
            f"'{codes[0]}'. For a square write I({codes[0]} ** 2)."
        )
    return codes


def _expression(node: ast.expr) -> Expression:
    return Expression(ast.unparse(node), also=syntax.LEARNING_FUNCTIONS)


def _piece(code: str) -> Piece:
    tree = syntax.parse(code)
    function = syntax.function_name(tree)
    if not isinstance(tree, ast.Call) or function not in syntax.TERM_FUNCTIONS:
        return Piece(code, "", (Expression(code, also=syntax.LEARNING_FUNCTIONS),))
    if not tree.args:
        raise RatewrightError(f"'{code}' needs a column, as in {function}(age).")
    if function == "cred":
        if tree.keywords:
            raise RatewrightError(f"'{code}': cred takes columns only.")
        return Piece(code, function, tuple(map(_expression, tree.args)))
    nodes = _bind(tree, code, _OPTIONS[function])
    if function == "C":
        reference = _reference(nodes.get("contrast"), code)
        if syntax.function_name(tree.args[0]) in ("band", "group"):
            if "levels" in nodes:
                raise RatewrightError(f"'{code}': bands and groups name their own levels.")
            inner = _piece(ast.unparse(tree.args[0]))
            return Piece(code, inner.function, inner.expressions, {**inner.options, **reference})
        order = {"order": _listed_levels(nodes["levels"], code)} if "levels" in nodes else {}
        return Piece(code, function, (_expression(tree.args[0]),), reference | order)
    options = {name: syntax.literal(node) for name, node in nodes.items()}
    options = {name: value for name, value in options.items() if value is not None}
    if function == "group" and isinstance(options.get("min_exposure"), dict):
        options["groups"] = options.pop("min_exposure")
    if problem := _option_problem(function, options):
        raise RatewrightError(f"'{code}': {problem}")
    if function == "auto" and syntax.function_name(tree.args[0]) == "C":
        inner = _piece(ast.unparse(tree.args[0]))
        if inner.options:
            raise RatewrightError(f"'{code}': inside auto, C takes a column alone. Use base=.")
        return Piece(code, function, inner.expressions, {**options, "levels": True})
    return Piece(code, function, (_expression(tree.args[0]),), options)


def _bind(call: ast.Call, code: str, names: tuple[str, ...]) -> dict[str, ast.expr]:
    if len(call.args) - 1 > len(names):
        raise RatewrightError(
            f"'{code}' has too many arguments; it takes {', '.join(names)}. Several values go in "
            "square brackets, as in [25, 50]."
        )
    nodes = dict(zip(names, call.args[1:], strict=False))
    for keyword in call.keywords:
        if keyword.arg not in names or keyword.arg in nodes:
            hint = suggestion(str(keyword.arg), set(names) - set(nodes))
            raise RatewrightError(f"'{code}' cannot take the option '{keyword.arg}'. {hint}")
        nodes[keyword.arg] = keyword.value
    return nodes


def _listed_levels(node: ast.expr, code: str) -> tuple[str, ...]:
    levels = syntax.literal(node)
    if isinstance(levels, list | tuple) and all(isinstance(it, str | int | float) for it in levels):
        labels = tuple(map(level_label, levels))
        if labels and len(set(labels)) == len(labels):
            return labels
    raise RatewrightError(f"'{code}': list each level once, as in levels=['A', 'B'].")


def _reference(contrast: ast.expr | None, code: str) -> dict[str, Any]:
    match contrast:
        case None:
            return {}
        case ast.Name(id="Treatment") | ast.Call(ast.Name(id="Treatment"), [], []):
            return {"reference": None}
        case ast.Call(ast.Name(id="Treatment"), [level], []) | ast.Call(
            ast.Name(id="Treatment"), [], [ast.keyword("reference", level)]
        ):
            return {"reference": syntax.literal(level)}
    raise RatewrightError(f"'{code}': the only contrast allowed is Treatment(\"base level\").")


def _is_number(value: object) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300 and isfinite(value)  # type: ignore[arg-type]


def _is_rising(values: object) -> bool:
    return (
        isinstance(values, list | tuple)
        and len(values) < MOST_BANDS
        and all(map(_is_number, values))
        and all(low < high for low, high in pairwise(values))
    )


def _is_count(value: object, least: int, most: int) -> bool:
    return type(value) is int and least <= value <= most


def _option_problem(function: str, options: dict[str, Any]) -> str | None:
    if function == "band":
        edges = options.get("edges")
        if not (_is_count(edges, 2, MOST_BANDS) or (edges and _is_rising(edges))):
            return (
                "give rising edges, as in band(age, [25, 35, 50]), or a number of bands from 2 to "
                f"{MOST_BANDS:,}."
            )
    elif function == "group":
        groups = options.get("groups", {})
        if not (
            options
            and _is_number(options.get("min_exposure", 0))
            and isinstance(groups, dict)
            and all(isinstance(members, list | tuple) for members in groups.values())
        ):
            return 'give min_exposure=500, or groups such as {"Coast": ["A", "B"]}.'
    elif function == "auto":
        if options.get("monotone", "increasing") not in ("increasing", "decreasing"):
            return 'monotone is "increasing" or "decreasing".'
    elif not (
        ("df" in options or "knots" in options)
        and _is_count(options.get("df", 1), 1, 100)
        and _is_count(options.get("degree", 3), 0, 10)
        and _is_rising(options.get("knots", ()))
        and all(_is_number(options.get(name, 0)) for name in ("lower_bound", "upper_bound"))
        and options.get("constraints", "center") == "center"
    ):
        return (
            "give df (1 to 100) or rising knots. The degree is 0 to 10, bounds are numbers, and "
            'the only constraint is "center".'
        )
    return None
