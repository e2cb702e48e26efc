"""Write a commented first study for a data file, from a profile of its columns."""

import json
import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data import Profile, profile, read
from ratewright.data.columns import find_column, number_column
from ratewright.data.levels import code_levels, level_label
from ratewright.errors import RatewrightError, listed
from ratewright.features.expressions import Expression
from ratewright.formatting import printable
from ratewright.reports.atomic import writing
from ratewright.study.outputs import refuse_overwriting
from ratewright.study.preparing import MOST_CLAIMS_OF_A_POLICY, Account
from ratewright.study.schema import FORMAT_VERSION

_MOST_TERMS = 12
_MOST_BANDS = 5
_MOST_PLAIN_LEVELS = 50
_CLAIMS_OF_A_BAND = 50
_CLAIMS_OF_A_LEVEL = 10
_CLAIMS_FOR_A_HOLDOUT = 250
_RECOUNTED = "claims_with_loss"
_ROLES = ("exposure", "claims", "loss", "premium")


def write_starter(
    file: Path, out: Path, stated: Mapping[str, str], reading: Mapping[str, Any]
) -> tuple[Profile, Path]:
    """Profile a file and write its study; `stated` holds roles that are not to be guessed."""
    target = out if out.suffix.lower() == ".toml" else out / "study.toml"
    refuse_overwriting([target], [file])
    if target.exists():
        raise RatewrightError(f"'{target}' exists and would be lost. Name a new file with --out.")
    data = read(file, file_rows=True, **reading)
    found = profile(data)
    named = {role: str(find_column(data, name).name) for role, name in stated.items()}
    displaced = {role: None for role in _ROLES if getattr(found, role) in named.values()}
    found = replace(found, **(displaced | named))  # type: ignore[arg-type]
    try:
        location = Path(os.path.relpath(file.resolve(), target.resolve().parent))
    except ValueError:  # On another drive.
        location = file.resolve()
    text = _Starter(data, found).write({"file": location.as_posix(), **reading}, file.name)
    with writing(target) as temporary:
        temporary.write_bytes(text.encode(errors="backslashreplace"))
    return found, target


def _code(name: str) -> str:
    return Expression.of_column(name).text


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


@dataclass
class _Starter:
    data: pd.DataFrame
    found: Profile
    lines: list[str] = field(default_factory=list)

    def note(self, words: str) -> None:
        self.lines += textwrap.wrap(
            printable(words), 98, initial_indent="# ", subsequent_indent="# "
        )

    def keys(self, **values: Any) -> None:
        self.lines += [f"{key} = {_toml(it)}" for key, it in values.items() if it not in (None, [])]

    def section(self, name: str, words: str, **values: Any) -> None:
        self.lines.append("")
        self.note(words)
        self.lines.append(f"[{name}]")
        self.keys(**values)

    def write(self, source: Mapping[str, Any], name: str) -> str:
        found = self.found
        self.note("A starter study. The role of each column is a guess from its name: check them.")
        for detail in found.trouble["detail"]:
            self.note(f"Found: {detail}")
        self.keys(format_version=FORMAT_VERSION, title=f"Pricing study of {name}")
        roles = {role: getattr(found, role) for role in _ROLES if getattr(found, role)}
        values = {role: number_column(self.data, it, blanks=True) for role, it in roles.items()}
        if "premium" in roles and not (values["premium"] > 0).any():
            del roles["premium"], values["premium"]
        of_claims = set(roles) == {"loss"} and (values["loss"] > 0).mean() > 0.9
        derived, filters = self._repairs(roles, values, of_claims)
        if _RECOUNTED in derived:
            roles["claims"] = _RECOUNTED
        complete = [
            it if it and self.data[it].notna().all() else None for it in (found.key, found.year)
        ]
        self.section(
            "claims" if of_claims else "policies",
            f"A row for each {'claim' if of_claims else 'policy or rating cell'}. The report "
            "totals whatever a filter leaves out.",
            **source,
            key=complete[0],
            period=complete[1],
            **roles,
            filters=filters,
        )
        self.lines += [f"derived.{_toml(name)} = {_toml(text)}" for name, text in derived.items()]
        if "loss" in roles:
            self._offer_cap(values)
        if not roles.keys() & {"claims", "loss"}:
            self.lines.append("")
            self.note("No column of claims or losses was found. Name one above, then add a model:")
            self.lines += ["# [models.frequency]", '# formula = "claims ~ C(territory)"']
        else:
            account = Account(self.data, {}, "")
            account.derive(derived)
            account.filter(filters)
            self._models(account.rows, roles, of_claims, complete[1])
        return "\n".join([*self.lines, ""])

    def _offer_cap(self, values: Mapping[str, Any]) -> None:
        """Suggest a cap on the largest hundredth of losses, unless they are totals of many."""
        losses = values["loss"][values["loss"] > 0]
        if not len(losses):
            return
        cap = float(f"{np.quantile(losses, 0.99):.2g}")
        counts = values.get("claims", np.ones(len(values["loss"])))
        large = np.nan_to_num(counts[values["loss"] >= min(cap, losses.max())])
        if large.mean() <= MOST_CLAIMS_OF_A_POLICY:
            typed = f"{cap:_}".removesuffix(".0")
            self.note(f"cap = {typed}  # limits each row's loss; about 1 in 100 is larger")

    def _repairs(
        self, roles: Mapping[str, str], values: Mapping[str, Any], of_claims: bool
    ) -> tuple[dict[str, str], list[str]]:
        """Give the derived columns and filters without which no model could be fitted."""
        derived, filters = {}, []
        for role, name in roles.items():
            numbers, code = values[role], _code(name)
            blank, positive = np.isnan(numbers), of_claims or role in ("exposure", "premium")
            unclaimed = "claims" in values and (values["claims"][blank] == 0).all()
            if blank.any() and not positive and (unclaimed or not (numbers == 0).any()):
                self.note(f"A blank '{name}' is taken as zero.")
                derived[name], numbers = f"fill_blank({code}, 0)", np.nan_to_num(numbers)
            if not (numbers > 0 if positive else numbers >= 0).all():
                known = f"fill_blank({code}, -1)" if np.isnan(numbers).any() else code
                filters.append(f"{known} {'>' if positive else '>='} 0")
        both = "claims" in roles and "loss" in roles
        if both and ((values["claims"] > 0) != (values["loss"] > 0)).any():
            self.note(
                "Claims are recounted as those with a loss, so that frequency and severity agree."
            )
            claims, loss = _code(roles["claims"]), _code(roles["loss"])
            derived[_RECOUNTED] = f"where({loss} > 0, maximum({claims}, 1), 0)"
        return derived, filters

    def _models(
        self, data: pd.DataFrame, roles: Mapping[str, str], of_claims: bool, year: str | None
    ) -> None:
        claims, loss, exposure = (roles.get(role) for role in ("claims", "loss", "exposure"))
        volume = number_column(data, claims or str(loss))
        volume = volume if claims else (volume > 0).astype(float)
        if (volume > 0).sum() >= _CLAIMS_FOR_A_HOLDOUT:
            words = (
                "Nothing is fitted on these rows; plans are judged on them. Once the plan is "
                "chosen, remove this section to fit it on every row."
            )
            self.section("holdout", words, share=0.2)
        taken = [*roles.values(), *(getattr(self.found, role) for role in _ROLES)]
        columns = [it for it in (*self.found.factors, *self.found.numbers) if it not in taken]
        terms = {name: term for name in columns if (term := self._term(data[name], volume))}
        used = list(terms)[:_MOST_TERMS]
        right = [terms[name] for name in used]
        controls = [year] if year and _least_level(data[year], volume) >= _CLAIMS_OF_A_LEVEL else []
        right += [f"C({_code(name)})" for name in controls]
        self.lines.append("")
        self.note(
            "C(x) gives each level a relativity, and cred(x) shrinks thin levels by their "
            "credibility. band(x, [edges]) cuts a number; auto(x) lets the data choose the cuts."
        )
        if spare := [name for name in columns if name not in used]:
            self.note(f"Left out, to start with: {listed(spare, 30)}.")
        missing = "level" if data[used].isna().any(axis=None) else None
        fits = []

        def model(name: str, words: str, response: str, **options: Any) -> None:
            formula = f"{_code(response)} ~ {' + '.join(right) or '1'}"
            self.section(f"models.{name}", words, **options, missing=missing, formula=formula)
            fits.append(name)

        if claims:
            model(
                "frequency",
                "Claims per unit of exposure.",
                claims,
                family="poisson",
                exposure=exposure,
            )
        if loss and (claims or of_claims):
            filters = [f"{_code(claims)} > 0"] if claims else []
            model(
                "severity",
                "The average claim.",
                loss,
                family="gamma",
                exposure=claims,
                filters=filters,
            )
        elif loss:
            words = "Losses per unit of exposure."
            model("pure_premium", words, loss, family="tweedie", power=1.5, exposure=exposure)
        if "premium" in roles:
            self.section("plans.current", "The premium that was charged.", premium=roles["premium"])
        else:
            self.lines += [
                "",
                "# To compare with the plan in force, take the # off both of these lines.",
                "# [plans.current]",
                '# file = "current_plan.csv"  # variable, level, relativity',
            ]
        self.section("plans.proposed", "The plan to export.", fits=fits, controls=controls)
        self.note("round_factors = 2")
        if used:
            override = f'table = {_toml(used[0])}, values = {{ "LEVEL" = 1.1 }}, reason = "Why"'
            self.lines.append(f"# overrides = [{{ {override} }}]")
        if "premium" not in roles:
            self.note("These two need [plans.current]:")
            self.note("cap_factors = 0.15  # no factor moves by more than 15%")
        balance = "off_balance = { change = 0.0 }  # 0.03 raises total premium by 3%"
        self.lines.append("# " * ("premium" not in roles) + balance)

    def _term(self, column: pd.Series, volume: Any) -> str | None:
        code = _code(str(column.name))
        if column.nunique() < 2:
            return None
        if column.name in self.found.factors:
            flagged = self.found.trouble.query("problem == 'thin levels'")["column"].tolist()
            thin = column.name in flagged or _least_level(column, volume) < _CLAIMS_OF_A_LEVEL
            return (
                f"cred({code})" if thin or column.nunique() > _MOST_PLAIN_LEVELS else f"C({code})"
            )
        # Cutting among the rows that have claims leaves no band without any.
        claimed = column[volume > 0].dropna().to_numpy(dtype=float)
        if not len(claimed) or (column.isna().any() and not volume[column.isna()].any()):
            return None
        bands = int(np.clip(volume.sum() // _CLAIMS_OF_A_BAND, 2, _MOST_BANDS))
        cuts = np.quantile(claimed, np.arange(1, bands) / bands, method="higher")
        edges = sorted({float(f"{cut:.4g}") for cut in cuts})
        edges = [edge for edge in edges if claimed.min() < edge <= claimed.max()]
        return f"band({code}, [{', '.join(map(level_label, edges))}])" if edges else None


def _least_level(column: pd.Series, volume: Any) -> float:
    """Give the claims of the thinnest level, a blank being one; zero if there is only one level."""
    codes = np.unique(code_levels(column)[0], return_inverse=True)[1]
    return float(np.bincount(codes, volume).min()) if codes.any() else 0.0
