"""The allow-list: what an expression may hold, checked before anything is evaluated."""

import ast
import re
from collections.abc import Collection

from ratewright.errors import RatewrightError, suggestion

MOST_CHARACTERS = 50_000
MOST_NESTING = 100

#: Each function of an expression, with its number of arguments.
FUNCTIONS = {
    "Q": 1,
    "I": 1,
    "log": 1,
    "log1p": 1,
    "exp": 1,
    "sqrt": 1,
    "abs": 1,
    "minimum": 2,
    "maximum": 2,
    "clip": 3,
    "where": 3,
    "is_blank": 1,
    "fill_blank": 2,
}
#: Functions that learn from the training rows, and so belong in a model's formula alone.
LEARNING_FUNCTIONS = ("center", "standardize")
TERM_FUNCTIONS = ("C", "band", "group", "bs", "cr", "cred", "auto")

#: What to write in place of R's functions.
_FROM_R = {
    "c": "Write a list in square brackets, as in [25, 50].",
    "factor": "Write C(zone).",
    "offset": 'Give the model offset="log(years)", or exposure="years".',
    "cut": "Write band(age, [25, 50]).",
    "ns": 'Write cr(age, df=4, constraints="center").',
    "poly": "Write age + I(age ** 2), or bs(age, df=4).",
    "ifelse": "Write where(condition, a, b).",
    "pmin": "Write minimum(a, b).",
    "pmax": "Write maximum(a, b).",
}

#: What to write in place of the signs of R and SQL, by a pattern that finds them.
_FOREIGN_SIGNS = {
    r"%in%": 'Write zone in ["A", "B"].',
    r"&&|\|\||!(?!=)|\b(AND|OR|NOT)\b": "Write and, or, not.",
    r"<>": "Write != for 'is not equal to'.",
    r"^[^(]*[^=<>!(]=(?!=)": "Write == for 'is equal to'.",
    r"^\s*\.\s*$": "Name each term: a dot does not stand for the other columns.",
}

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_TEXT_OR_KEYWORD = re.compile(
    r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|\b(class|yield|return|from|global|pass|break)\b"""
)


def check_size(text: str) -> None:
    """Refuse text too long or too deeply bracketed to be a real formula."""
    if len(text) > MOST_CHARACTERS:
        raise RatewrightError(
            f"The formula has {len(text):,} characters; the limit is {MOST_CHARACTERS:,}. "
            "Move some of it into derived columns."
        )
    depth = 0
    for bracket in re.findall(r"[][(){}]", _TEXT_OR_KEYWORD.sub("", text)):
        depth += 1 if bracket in "([{" else -1
        if depth > MOST_NESTING:
            raise _too_deep()


def _too_deep() -> RatewrightError:
    return RatewrightError(
        f"The formula is nested more than {MOST_NESTING} deep. Move some into derived columns."
    )


def parse(text: str) -> ast.expr:
    """Read text as a syntax tree, with ``np.`` taken off function names. Nothing is run."""
    check_size(text)
    # `class` is a natural name for a column, though Python reserves it.
    source = _TEXT_OR_KEYWORD.sub(lambda found: found[1] or f'Q("{found[2]}")', text.strip())
    try:
        tree = ast.parse(f"({source}\n)", mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError):
        bare = _TEXT_OR_KEYWORD.sub("x", text)
        remedies = (remedy for sign, remedy in _FOREIGN_SIGNS.items() if re.search(sign, bare))
        raise RatewrightError(
            f"'{text}' is neither a column nor an expression that can be read. "
            + next(remedies, 'Write an awkward column name as Q("Claim Count").')
        ) from None
    level: list[ast.AST] = [tree]
    for _ in range(MOST_NESTING + 2):
        for node in level:
            match node:
                case ast.Call(func=ast.Attribute(value=ast.Name(id="np" | "numpy"), attr=name)):
                    node.func = ast.Name(name, ast.Load())
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise _too_deep()
    return tree


def function_name(node: ast.expr) -> str | None:
    """Give the name of the function that a node calls, if it is a plain call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def column_name(node: ast.expr) -> str | None:
    """Give the column that a node names, if it is a name or ``Q("name")``."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
            return name
    return None


def literal(node: ast.expr) -> object:
    """Give the value of a number, a text, or a list or table of them."""
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise RatewrightError(
            f"'{ast.unparse(node)}' must be written out as a number, a text in quotes or a list. "
            + _FROM_R.get(function_name(node) or "", "A formula does not see Python variables.")
        ) from None


def operands(node: ast.expr, also: Collection[str] = ()) -> list[ast.expr]:
    """Give the expressions directly inside an allowed node; refuse any other node."""
    if column_name(node) is not None:
        return []
    match node:
        case ast.Constant(value=bool() | str() | float()):
            return []
        case ast.Constant(value=int(value)) if abs(value) < 10**300:
            return []
        case ast.BinOp(left, operator, right) if isinstance(
            operator, (*_ARITHMETIC, ast.BitAnd, ast.BitOr)
        ):
            return [left, right]
        case ast.UnaryOp(operand=operand):
            return [operand]
        case ast.BoolOp(values=values):
            return values
        case ast.Compare(left, [ast.In() | ast.NotIn()], [ast.List() | ast.Tuple() as choices]):
            literal(choices)
            return [left]
        case ast.Compare(left, operators, others) if not any(
            isinstance(operator, ast.Is | ast.IsNot | ast.In | ast.NotIn) for operator in operators
        ):
            return [left, *others]
        case ast.Call(func=ast.Name(id=name)):
            return _arguments(node, name, also)
    raise RatewrightError(
        f"'{ast.unparse(node)[:80]}' is not allowed in a formula. Use columns, numbers, text, "
        f"arithmetic, comparisons and the functions {', '.join(FUNCTIONS)}."
    )


def _arguments(call: ast.Call, name: str, also: Collection[str]) -> list[ast.expr]:
    if name not in FUNCTIONS and name not in also:
        if name in (*TERM_FUNCTIONS, *LEARNING_FUNCTIONS):
            raise RatewrightError(
                f"{name}(...) is a term of a model's formula; it cannot stand inside this "
                "expression. Write it as a term of its own."
            )
        known = [*FUNCTIONS, *TERM_FUNCTIONS, *LEARNING_FUNCTIONS]
        hint = _FROM_R.get(name) or suggestion(name, known)
        raise RatewrightError(f"The function '{name}' is not allowed in a formula. {hint}")
    if name == "Q":
        raise RatewrightError('Q takes one column name in quotes, as in Q("Claim Count").')
    count = FUNCTIONS.get(name, 1)
    if len(call.args) != count or call.keywords:
        raise RatewrightError(
            f"'{ast.unparse(call)}': {name} takes {count} argument{'s' * (count > 1)}, unnamed."
        )
    if name == "clip":
        return [call.args[0], *(bound for bound in call.args[1:] if not is_none(bound))]
    return call.args


def is_none(node: ast.expr) -> bool:
    """Tell whether a node is ``None``, which `clip` takes for an open end."""
    return isinstance(node, ast.Constant) and node.value is None
