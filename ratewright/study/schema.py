"""The study file as a whole: its sections, and what is wrong with it in plain words."""

# ruff: noqa: RUF012 (pydantic copies a default)

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError

from ratewright.errors import RatewrightError, listed, suggestion
from ratewright.study.blending import BlendSection
from ratewright.study.holdout import HoldoutSection
from ratewright.study.indication import IndicationSection, LedgerSection
from ratewright.study.injury import InjurySection
from ratewright.study.judging import ComparisonSection
from ratewright.study.modelling import ModelSection
from ratewright.study.planning import PlanSection
from ratewright.study.section import Section, Seed, UnknownKeyError, check_names
from ratewright.study.tables import ClaimsSection, PoliciesSection
from ratewright.version import __version__

FORMAT_VERSION = 1

_MOST_BYTES = 2_000_000
_MOST_FAULTS_LISTED = 5
_TOP_KEYS = ("format_version", "title", "subtitle", "seed", "current", "export")
_SETTINGS = (*_TOP_KEYS, "holdout", "comparison")
_HOMES: dict[str, type[Section]] = {
    "[policies]": PoliciesSection,
    "[claims]": ClaimsSection,
    "[holdout]": HoldoutSection,
    "[models.NAME]": ModelSection,
    "[blends.NAME]": BlendSection,
    "[plans.NAME]": PlanSection,
    "[comparison]": ComparisonSection,
}
_KINDS = {
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
    "list_type": "a list in brackets",
    "dict_type": "a table",
    "model_type": "a table",
    "date_type": "a date",
}


class Study(Section):
    """A study file."""

    format_version: Annotated[int, Field(ge=1)] = 1
    title: str = "Pricing study"
    subtitle: str = ""
    seed: Seed = 0
    current: str | None = None
    export: str | None = None
    policies: PoliciesSection | None = None
    claims: ClaimsSection | None = None
    ledger: LedgerSection | None = None
    holdout: HoldoutSection | None = None
    models: dict[str, ModelSection] = {}
    blends: dict[str, BlendSection] = {}
    indication: IndicationSection | None = None
    injury: InjurySection | None = None
    plans: dict[str, PlanSection] = {}
    comparison: ComparisonSection | None = None

    @property
    def current_plan(self) -> str | None:
        """The name of the plan in force, if the study has one."""
        return self.current or ("current" if "current" in self.plans else None)

    @property
    def plan_order(self) -> list[str]:
        """The plans, the current one first."""
        return sorted(self.plans, key=lambda name: name != self.current_plan)

    def check_references(self) -> None:
        """Refuse sections that do not fit together, before any work is done."""
        if not self.given(without=_SETTINGS):
            raise RatewrightError("There is nothing to do. Start with: ratewright init DATA_FILE")
        for key in ("current", "export"):
            check_names(list(self.only(key).values()), self.plans, "plan", f"'{key}'")
        if self.export and self.plans[self.export].premium:
            raise RatewrightError(
                f"'{self.export}' is a column of premium, with no tables to export."
            )
        if self.policies and self.claims:
            if self.policies.scheduler:
                raise RatewrightError(
                    "Claims are not joined on a cluster. Put each policy's count and loss in the "
                    "Parquet folder and remove [claims], or remove the scheduler."
                )
            if not self.claims.loss:
                raise RatewrightError('In [claims]: name the column of amounts, as loss = "paid".')
            if self.policies.cap is not None:
                raise RatewrightError("In [policies]: with a file of claims, put cap in [claims].")
        if (self.holdout or self.comparison) and not (self.policies or self.claims or self.ledger):
            raise RatewrightError("A [holdout] or [comparison] needs [policies] or [claims].")
        filed = [name for name, plan in self.plans.items() if plan.is_as_filed]
        wanted: dict[str, object] = {
            f"[models.{k}]": it.penalty and it.penalty.toward for k, it in self.models.items()
        }
        wanted |= {f"[blends.{name}]": it.present_plan for name, it in self.blends.items()}
        wanted["[indication]"] = self.indication and self.indication.extend_exposures
        for where, name in wanted.items():
            check_names([name] if isinstance(name, str) else [], filed, "plan from a file", where)
        for name, blend in self.blends.items():
            check_names(blend.prior, self.models, "model", f"[blends.{name}]")
        for at, name in enumerate(self.plan_order):
            self._check_plan(self.plans[name], self.plan_order[:at], f"[plans.{name}]")
        if self.injury:
            self.injury.check_references(self.claims is not None, self.models)
        if self.comparison:
            check_names(self.comparison.plans or [], self.plans, "plan", "[comparison]")

    def _check_plan(self, plan: PlanSection, earlier: list[str], where: str) -> None:
        check_names(plan.fits, self.models, "model", where)
        check_names(plan.blends, self.blends, "blend", where)
        check_names(list(plan.only("based_on").values()), earlier, "earlier plan", where)
        for key in plan.moves_from_current:
            self._check_current(key, earlier, where)
        for name in plan.blends:
            blend = self.blends[name]
            if not set(blend.prior) <= set(plan.fits) or (blend.expected and not plan.fits):
                raise RatewrightError(
                    f"In {where}: the blend '{name}' holds relativities to "
                    f"{listed(blend.prior or [blend.expected])}, which 'fits' must supply."
                )

    def _check_current(self, key: str, earlier: list[str], where: str) -> None:
        if self.current_plan not in earlier:
            instead = " Or give off_balance a target, the total premium." * ("off_balance" in key)
            raise RatewrightError(
                f"In {where}: {key} needs a current plan to measure from. Add [plans.current], "
                f"with a file or a column of premium.{instead}"
            )
        if key == "cap_factors" and self.plans[str(self.current_plan)].premium:
            raise RatewrightError(
                f"In {where}: cap_factors needs the current plan's factors, and a column of "
                "premium has none. Give that plan as a file, or limit premiums with cap_changes."
            )


def read_study(path: Path) -> tuple[Study, str]:
    """Give a checked study, and the text of its file."""
    text = _text_of(path)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise RatewrightError(
            f"'{path}' is not valid TOML: {error}. {_toml_remedy(str(error), text)}"
        ) from None
    # Before the keys are checked, since a newer format's would be taken for misspellings.
    if isinstance(version := content.get("format_version"), int) and version > FORMAT_VERSION:
        raise RatewrightError(
            f"The study '{path}' has format version {version}, which is newer than ratewright "
            f"{__version__} reads (up to {FORMAT_VERSION}). Upgrade ratewright."
        )
    try:
        study = Study.model_validate(content)
    except ValidationError as error:
        faults = _faults(error, content, text)
        raise RatewrightError("\n".join([f"The study '{path}' cannot be run.", *faults])) from None
    study.check_references()
    return study, text


def _toml_remedy(error: str, text: str) -> str:
    found = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    if re.search("twice|overwrite", error):
        remedy = "A key or a [section] may be given only once."
    elif re.search("[\xa0\u2018\u2019\u201c\u201d]", line):
        remedy = "It has curly quotes or a no-break space, as pasted text may. Type plain ones."
    elif re.search(r"=\s*[-+]?[\d.]+\s*%|=\s*\d{1,3}(,\d{3})+|=\s*-?\.\d", line):
        remedy = "Write numbers as 0.03 or 100_000, with no per cent sign or commas."
    elif re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        remedy = "Write true and false in small letters."
    else:
        remedy = (
            "Text goes in quotes, and in single quotes if it holds a backslash or a double quote."
        )
    return f"{remedy}\n  {line:.200}" if line else remedy


def _text_of(path: Path) -> str:
    try:
        if not path.is_file():
            near = suggestion(path.name, [it.name for it in path.parent.glob("*.toml")])
            raise RatewrightError(f"There is no study file '{path}'. {near}".strip())
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise RatewrightError(f"Cannot read '{path}'. {error.strerror}.") from None
    if len(data) <= _MOST_BYTES and path.suffix.lower() not in (".csv", ".xlsx", ".parquet"):
        # Notepad writes any of these.
        wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
            with suppress(UnicodeDecodeError):
                return re.sub("\r\n?", "\n", data.decode(encoding))
    raise RatewrightError(
        f"'{path}' is not a study file, which is TOML text in UTF-8 of at most 2 MB. To make one "
        "for a data file, use: ratewright init DATA_FILE"
    )


def _faults(error: ValidationError, content: Any, text: str) -> list[str]:
    """Give a line for each faulty key; a key that may be of several types is one fault."""
    found: dict[tuple[Any, ...], list[Any]] = {}
    for fault in error.errors():
        keys, value = [], content
        for step in fault["loc"]:
            in_list = isinstance(value, list) and isinstance(step, int)
            if in_list or (isinstance(value, dict) and step in value):
                keys.append(step)
                value = value[step]
        found.setdefault(tuple(keys), []).append(fault)
    # A fault inside a table explains why the table suited none of its key's other types.
    telling = [it for it in found if not any(other[: len(it)] == it != other for other in found)]
    return [_fault(keys, found[keys], text) for keys in telling[:_MOST_FAULTS_LISTED]]


def _fault(keys: tuple[Any, ...], faults: list[Any], text: str) -> str:
    where = "".join(f", item {key + 1}" if isinstance(key, int) else f".{key}" for key in keys)[1:]
    for fault in faults:
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, UnknownKeyError):
            words = f"{cause}{_home(cause.key, keys)}"
            return f"{f'In [{where}]' if where else 'At the top'}{_line(cause.key, text)}: {words}"
        if cause is not None:
            return f"In [{where}]: {cause}"
    if missing := [fault["loc"][-1] for fault in faults if fault["type"] == "missing"]:
        return f"In [{where}]: {listed(missing)} must be given."
    wanted = dict.fromkeys(
        _KINDS.get(fault["type"], fault["msg"].removeprefix("Input should be ")) for fault in faults
    )
    return f"In [{where}]: the value must be {' or '.join(wanted)}, not {faults[0]['input']!r:.60}."


def _home(key: str, keys: tuple[Any, ...]) -> str:
    """Say where a key belongs, if it is spelt rightly but stands under the wrong heading."""
    if len(keys) > 1 + (f"[{keys[0] if keys else ''}.NAME]" in _HOMES):
        return ""
    homes = [heading for heading, kind in _HOMES.items() if key in kind.model_fields]
    if homes:
        return f"\n  If it is under the wrong heading: '{key}' is a key of {', '.join(homes)}."
    if key in _TOP_KEYS:
        return f"\n  The study's own '{key}' goes at the top, before any [section]."
    return ""


def _line(key: str, text: str) -> str:
    written = re.compile(rf"^[^#]*?(?<![\w-]){re.escape(key)}[\"']?\s*[=.\]]")
    lines = [number for number, line in enumerate(text.split("\n"), 1) if written.match(line)]
    return f", line {lines[0]}" if len(lines) == 1 else ""
