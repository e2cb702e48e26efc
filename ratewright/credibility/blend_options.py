"""Which options of `blend` go together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ratewright.credibility.rounding import FilingRounding
from ratewright.errors import RatewrightError, check_choice

# An option, and those of which it needs at least one.
_NEEDS = [
    ("exponent", ["standards"]),
    ("countrywide_standards", ["standards"]),
    ("claims", ["countrywide_standards"]),
    ("countrywide_claims", ["countrywide_standards"]),
    ("countrywide", ["standards", "credibilities"]),
    ("countrywide", ["countrywide_claims", "countrywide_cap", "credibilities"]),
    ("target", ["present"]),
    ("swing_down", ["present"]),
    ("swing_up", ["present"]),
    ("swing_down", ["balance", "target"]),
    ("swing_up", ["balance", "target"]),
]
_CLASHES = [
    ("standards", "credibilities"),
    ("claims", "countrywide_claims"),
    ("claims", "countrywide"),
    ("restate", "countrywide"),
    ("expected", "underlying"),
    ("expected", "countrywide"),
    ("expected", "parts"),
]


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse an option that would be ignored, or that contradicts another."""
    given = {name for name, value in options.items() if value is not None and value is not False}
    for option, needed in _NEEDS:
        if option in given and given.isdisjoint(needed):
            raise RatewrightError(
                f"{option}= needs {' or '.join(f'{one}=' for one in needed)} too."
            )
    for first, second in _CLASHES:
        if {first, second} <= given:
            raise RatewrightError(f"Give {first}= or {second}=, not both.")
    if {"countrywide", "countrywide_standards"} <= given and "countrywide_claims" not in given:
        raise RatewrightError("countrywide_standards= needs countrywide_claims= with countrywide=.")
    for prior in given & {"expected", "underlying"}:
        if "present" in given and given.isdisjoint(("balance", "target")):
            raise RatewrightError(
                f"With {prior}= as the prior, present= serves only for balancing. Leave one of "
                "them out, or give target= or balance=True."
            )
    by_rule = not given.isdisjoint(("standards", "credibilities"))
    shrunk = "credibility" in (options["restate"], options["state_level"])
    if "within_variance" in given and by_rule and not shrunk:
        raise RatewrightError("within_variance= serves only when credibilities are estimated.")
    if not isinstance(loss := options["loss"], str):
        if not isinstance(loss, Sequence) or not loss or len(set(loss)) < len(loss):
            raise RatewrightError("loss must name a column, or a different column for each part.")
        if shared := given & {"parts", "expected", "underlying", "countrywide", "credibilities"}:
            raise RatewrightError(
                f"{min(shared)}= cannot go with several loss columns. Give each part its own rows, "
                "and name the column of parts with parts=."
            )
    if "credibilities" in given and np.shape(options["credibilities"]) != (2,):
        raise RatewrightError("credibilities must name two columns: own, then countrywide.")
    if not isinstance(options["rounding"], bool | FilingRounding):
        raise RatewrightError("rounding must be True, False or a FilingRounding.")
    if not isinstance(options["balance"], bool):
        raise RatewrightError("balance must be True or False. Give a change as target=.")
    for option, other in (("restate", "harwayne"), ("state_level", "actual")):
        if option in given:
            check_choice(option, options[option], ("credibility", other))
