"""The public interface may grow, but nothing in public_interface.json may go or change.

After an addition, `python -m tests.test_public_interface` rewrites the record. It maps each name
to its parameters, written as in a signature, or to null if it is a field, a property or a value.
A command's flags and the keys of a study's section are written as parameters too.
"""

import dataclasses
import inspect
import json
import re
import typing
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path, PurePath

import pytest
import typer

import ratewright as rw
from ratewright import reports
from ratewright.cli.commands import app
from ratewright.results import Result
from ratewright.study.schema import Study
from ratewright.study.section import Section

RECORD = Path(__file__).with_name("public_interface.json")

# What the package's own modules call on each other's objects. These may change in any release.
# An entry covers the subclasses too.
INTERNAL = {
    "Model": "check_outcome compare_rows conclude describe_fit estimate fit_type held measure "
    "has_auto has_dispersion likelihood role_names sample shape_statistics takes_events",
    "Tobit": "bounds is_lognormal",
    "Panel": "solve take_rows usable_rows",
    "TwoStage": "solve take_rows usable_rows",
    "ElasticNet": "columns targets",
    "Lasso": "columns targets",
    "Ridge": "columns targets",
    "Fit": "covariance critical_value curves design estimates roles statistics statuses tallies "
    "effect_kinds kinds measure credibility effect",
    "TobitFit": "latent_amount",
    "RatingTable": "columns_in describe_misses examples_on from_codes look_up rows_at rows_for "
    "cell_numbers default_row in_logs row_labels values_on curves",
    "Assumptions": "expenses growth of",
    "Behaviour": "scorers",
    "BandExposure": "replicates",
    "SystemPrices": "by_case",
    "Choice": "limits",
    "Scenario": "branches edited growth settings warn_of_idle_changes weight_factors",
    "Stated": "expressions terms",
    "System": "barred limits passes_without_charges pip request rules",
    "Driving": "draw",
    "Selection": "base_reason sheets",
    "LifetimeValue": "cohorts",
    "Writing": "__init__ breaks known lumps policies rates yearly_lumps",
    "Region": "closes holds opens window",
    "TrendFit": "dated step_time",
    "OnLevel": "bounds",
    "BaseStep": "apply operand sources",
}


def spell(default):
    """Write a default the same way on every platform and in every run."""
    if isinstance(default, Mapping):
        default = dict(default)
    if isinstance(default, PurePath):
        default = default.as_posix()
    return re.sub(r" at 0x\w+", "", repr(default))


def parameters(function):
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.name == "self":
            continue
        if each.kind == each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        only = "/" * (each.kind == each.POSITIONAL_ONLY)
        default = "" if each.default is each.empty else f"={spell(each.default)}"
        words.append(f"{stars}{each.name}{only}{default}")
    return words


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.partition(".")[0] == "ratewright"


def members(cls):
    """Give the fields, properties and methods of a class, inherited ones too."""
    ours = [base for base in cls.__mro__ if is_ours(base) or base is cls]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    names -= {name for base in ours for name in INTERNAL.get(base.__name__, "").split()}
    if issubclass(cls, Result) and cls is not Result:
        names -= set(vars(Result))
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        is_method = inspect.isroutine(member) and not isinstance(member, cached_property)
        yield name, member if is_method else None


def describe(*modules):
    """Give every name that the modules list, and the members of whatever those return."""
    found, seen, returned = {}, set(), []

    def add(name, thing):
        if inspect.ismodule(thing):
            found[name] = None
            for public in thing.__all__:
                add(f"{name}.{public}", getattr(thing, public))
        elif inspect.isclass(thing):
            # Users are given results, and do not make them.
            made = inspect.isfunction(thing.__init__) and not issubclass(thing, Result)
            made &= "__init__" not in INTERNAL.get(thing.__name__, "")
            found[name] = parameters(thing.__init__) if made else None
            seen.add(thing)
            for member, method in members(thing):
                add(f"{name}.{member}", method)
        elif inspect.isroutine(thing):
            found[name] = parameters(thing)
            returned.append(inspect.signature(thing).return_annotation)
        else:
            found[name] = None

    for module in modules:
        add(module.__name__, module)
    returned.append(Result)
    for kind in returned:  # It grows as the methods of results are met.
        if is_ours(kind) and issubclass(kind, Result | tuple) and kind not in seen:
            add(f"result {kind.__name__}", kind)
    return found


def describe_commands(application):
    """Give each command as a signature: its arguments by position, then its flags."""
    top, found = typer.main.get_command(application), {}
    for name, command in {"": top, **top.commands}.items():
        arguments, flags = [], []
        for each in command.params:
            default = "" if each.required else f"={spell(each.default)}"
            several = "..." * (each.nargs != 1 or each.multiple)
            if each.param_type_name == "argument":
                arguments.append(f"{each.name}{several}/{default}")
            else:
                value = "" if each.is_flag else " VALUE"
                spellings = each.opts + each.secondary_opts
                flags += [f"{flag}{value}{several}{default}" for flag in spellings]
        found[f"command ratewright {name}".strip()] = [*arguments, "*", *flags]
    return found


def sections_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from sections_of(inner)


def describe_study(section, place="study"):
    """Give each section of the study file as a signature of its keys."""
    section.model_rebuild()
    found = {place: ["*"]}
    for key, field in section.model_fields.items():
        found[place].append(key if field.is_required() else f"{key}={spell(field.default)}")
        for inner in sections_of(field.annotation):
            found |= describe_study(inner, f"{place} {key}")
    return found


def current():
    return describe(rw, reports) | describe_commands(app) | describe_study(Study)


def _read(words):
    """Give the parameters that go by position, each one's default, and the kinds of catch-all."""
    positional, defaults, stars = [], {}, set()
    by_position = True
    for word in words:
        name, _, default = word.partition("=")
        if name.startswith("*"):
            by_position = False
            stars |= {"*" * name.count("*")} if name != "*" else set()
            continue
        defaults[name] = default
        positional += [name] * by_position
    return positional, defaults, stars


def breaks(recorded, now):
    """Say what would stop working for a program written against the record."""
    for name, words in recorded.items():
        if name not in now:
            yield f"{name} is gone"
        elif (words is None) != (now[name] is None):
            yield f"{name} changed between a call and a value"
        elif words is not None:
            order, defaults, stars = _read(words)
            new_order, new_defaults, new_stars = _read(now[name])
            for at, parameter in enumerate(order):
                if parameter in new_defaults and new_order[at : at + 1] != [parameter]:
                    yield f"{name}: {parameter} lost its position"
            for parameter, default in defaults.items():
                if parameter not in new_defaults:
                    yield f"{name}: {parameter} is gone"
                elif default and new_defaults[parameter] != default:
                    yield f"{name}: {parameter} lost its default of {default}"
            for parameter, default in new_defaults.items():
                if parameter not in defaults and not default:
                    yield f"{name}: {parameter} is new and required"
            for kind in stars - new_stars:
                yield f"{name}: no longer takes {kind}"


def test_nothing_public_is_removed_or_changed():
    recorded = json.loads(RECORD.read_text(encoding="utf-8"))
    assert {"ratewright.GLM.fit", "ratewright.models.Fit.coefficients"} <= set(recorded)
    assert "--family VALUE='poisson'" in recorded["command ratewright fit"]
    assert {"formula", "family='poisson'"} <= set(recorded["study models"])
    assert list(breaks(recorded, current())) == []


def package(**names):
    module = type(json)("p")
    vars(module).update(names, __all__=list(names))
    return describe(module)


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda data, kind="a", *, loss, seed=0, **options: 0, None),
        (lambda data, kind="a", more=1, *, seed=0, loss=None, new=2, **rest: 0, None),
        (lambda data, kind="a", seed=0, *, loss, **options: 0, None),
        (lambda data, kind="a", *, loss, **options: 0, "seed is gone"),
        (lambda table, kind="a", *, loss, seed=0, **options: 0, "data is gone"),
        (lambda data, /, kind="a", *, loss, seed=0, **options: 0, "data is gone"),
        (lambda data, *, kind="a", loss, seed=0, **options: 0, "kind lost its position"),
        (lambda data, more=1, kind="a", *, loss, seed=0, **options: 0, "kind lost its position"),
        (lambda data, kind="a", *, loss, seed=1, **options: 0, "seed lost its default"),
        (lambda data, kind="a", *, loss, seed, **options: 0, "seed lost its default"),
        (lambda data, kind="a", *, loss, by, seed=0, **options: 0, "by is new and required"),
        (lambda data, kind="a", *, loss, seed=0: 0, "no longer takes **"),
        (3, "between a call and a value"),
    ],
)
def test_a_changed_signature_is_caught(changed, expected):
    before = package(f=lambda data, kind="a", *, loss, seed=0, **options: 0)
    said = list(breaks(before, package(f=changed, added=lambda: 0)))
    assert expected in said[0] if expected else not said


def test_a_lost_name_field_property_or_method_is_caught():
    class Before(Result):
        table: object
        total: float
        share = property(lambda self: 0)

        def factor(self): ...

    class After(Result):
        table: object
        added: float

    said = set(breaks(package(R=Before, f=len), package(R=After)))
    assert said == {f"p.{name} is gone" for name in ("R.total", "R.share", "R.factor", "f")}


def test_a_changed_command_is_caught():
    def described(*commands):
        application = typer.Typer(add_completion=False)
        application.callback()(lambda: None)
        for name, command in zip(("rate", "other"), commands, strict=False):
            application.command(name)(command)
        return describe_commands(application)

    def rate(plan: str, file: str, out: str = "out", quiet: bool = False): ...
    def grown(plan: str, file: str, out: str = "out", quiet: bool = False, seed: int = 0): ...
    def broken(file: str, plan: str, out: str = "here", quiet: int = 0): ...

    before = described(rate, rate)
    assert not list(breaks(before, described(grown, rate)))
    assert {
        said.removeprefix("command ratewright ") for said in breaks(before, described(broken))
    } == {
        "other is gone",
        "rate: plan/ lost its position",
        "rate: file/ lost its position",
        "rate: --out VALUE lost its default of 'out'",
        "rate: --quiet is gone",
        "rate: --no-quiet is gone",
    }


def test_a_changed_study_key_is_caught():
    class Part(Section):
        share: float = 0.2
        by: str | None = None

    class Changed(Section):
        share: float = 0.3
        seed: int

    class Before(Section):
        parts: dict[str, Part] | None = None

    class After(Section):
        parts: dict[str, Changed] | None = None

    assert set(breaks(describe_study(Before), describe_study(After))) == {
        "study parts: share lost its default of 0.2",
        "study parts: by is gone",
        "study parts: seed is new and required",
    }


if __name__ == "__main__":
    now = current()
    if RECORD.exists() and (lost := list(breaks(json.loads(RECORD.read_text("utf-8")), now))):
        raise SystemExit("\n".join(["Not recorded, since programs would break:", *lost]))
    lines = [f"{json.dumps(name)}: {json.dumps(now[name])}" for name in sorted(now)]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    print(f"Recorded {len(now):,} names.")
