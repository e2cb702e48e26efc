"""``[policies]`` and ``[claims]``: from the files to the rows that are fitted and held out."""

# ruff: noqa: RUF012 (pydantic copies a default)

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ratewright.data.columns import find_column, matching_columns
from ratewright.errors import RatewrightError, counted, warn
from ratewright.features.partitions import is_dask
from ratewright.models import one_way
from ratewright.models.diagnostics.classical import OneWay
from ratewright.progress import announce
from ratewright.reports.blocks import Exhibit, Text, exhibit
from ratewright.study import joining
from ratewright.study.cluster import gathered, in_memory, read_partitions, transformed
from ratewright.study.holdout import HoldoutSection, Marker
from ratewright.study.preparing import Account, amount
from ratewright.study.section import Code, Conditions, Names, Positive, Source, place
from ratewright.study.work import Work

TableName = Literal["policies", "claims"]

_LEDGER_ROLES = {"exposure": "exposure", "claims": "claims", "loss": "reported"}


class TableSection(Source):
    """What policies and claims have in common."""

    key: Names = []
    period: str | None = None
    loss: str | None = None
    derived: dict[str, Code] = {}
    filters: Conditions = []
    cap: Positive | None = None
    one_way: Names | None = None


class PoliciesSection(TableSection):
    """A row for each policy, policy period or rating cell."""

    exposure: str | None = None
    claims: str | None = None
    premium: str | None = None
    scheduler: str | None = None
    most_local_rows: int = 5_000_000


class ClaimsSection(TableSection):
    """A row for each claim."""

    unmatched: Literal["drop", "error"] = "drop"
    mismatch: Literal["recount", "keep", "error"] = "recount"
    duplicates: Literal["error", "first", "drop"] = "error"


@dataclass(frozen=True, eq=False)
class Rows:
    """A prepared table, whole and split, with the columns that play each role."""

    all: Any
    training: Any
    holdout: Any
    roles: Mapping[str, str]
    section: TableSection

    @property
    def exposure(self) -> str | None:
        """The column of exposure."""
        return self.roles.get("exposure")

    def local(self, rows: Any) -> pd.DataFrame:
        """Give some of these rows in memory, bringing them from the cluster if need be."""
        return in_memory(rows, getattr(self.section, "most_local_rows", 0))

    def has(self, names: Sequence[str]) -> bool:
        """Say whether the table has all these columns."""
        return all(matching_columns(self.all.columns, name) for name in names)


Tables = Mapping[str, Rows]


def table_named(tables: Tables, name: str | None = None) -> Rows:
    """Give a table by name; by default the policies, or the claims if there are no policies."""
    if not tables or (name and name not in tables):
        raise RatewrightError(f"The study has no [{name or 'policies'}] section. Add one.")
    return tables[name] if name else next(iter(tables.values()))


def prepare(
    policies: PoliciesSection | None,
    claims: ClaimsSection | None,
    holdout: HoldoutSection | None,
    earned_rows: pd.DataFrame | None,
    work: Work,
) -> Tables:
    """Read, join, filter and split the tables, and write the account of them."""
    accounts: dict[str, tuple[Account, TableSection]] = {}
    notes, owners = [], None
    if policies is not None:
        with place("policies"):
            book = _open_policies(policies, claims is not None, earned_rows, work)
        accounts["policies"] = book, policies
    if claims is not None:
        with place("claims"):
            losses = Account(work.read(claims), claims.only("loss"), _origin(claims))
            _refine(losses, claims)
            if policies is not None:
                announce("Joining claims to policies")
                keys = policies.key, claims.key or policies.key
                owners = joining.match(book, losses, *keys, claims.unmatched, claims.duplicates)
            notes.append(losses.cap(claims.cap))
            if owners is not None:
                joining.total_claims(book, losses, owners, claims.mismatch)
        accounts["claims"] = losses, claims
    if policies is not None:
        with place("policies"):
            _refine(book, policies)
            notes.append(book.cap(policies.cap))
    if owners is not None:
        with place("claims"):
            owners = owners[kept := owners.isin(book.rows.index)]
            totals = [book.roles["claims"], book.roles["loss"], losses.roles["loss"]]
            rows = joining.with_policy_columns(losses.rows[kept], book.rows, owners, totals)
            losses.move(rows, "Left out with their policies")
    if not accounts:
        return {}
    tables = {
        name: Rows(it.rows, it.rows, None, it.roles, section)
        for name, (it, section) in accounts.items()
    }
    if holdout is not None:
        with place("holdout"):
            as_read = next(iter(accounts.values()))[0].labels_read
            notes.append(_split(tables, holdout, owners, as_read, work.seed))
    for name, (account, _) in accounts.items():
        split = {
            "of which training": tables[name].training,
            "of which holdout": tables[name].holdout,
        }
        work.add("Data", account.table(f"Reconciliation of the {name}", split if holdout else {}))
    work.add("Summary", Text(" ".join([_size(accounts), *filter(None, notes)])))
    work.add("Data", *map(Text, notes))
    return tables


def _origin(section: TableSection) -> str:
    return f"Read from {Path(str(section.file)).name}"


def _open_policies(
    section: PoliciesSection, joined: bool, earned_rows: pd.DataFrame | None, work: Work
) -> Account:
    roles = {"claims": "claims", "loss": "loss"} if joined else {}
    origin = _origin(section)
    if section.file is None and earned_rows is not None:
        rows, roles, origin = earned_rows, _LEDGER_ROLES, "Earned rows of the ledger"
    elif section.scheduler is None:
        rows = work.read(section)
    else:
        rows = read_partitions(work.locate(section.file), section)
    order = ("exposure", "claims", "loss", "premium")
    roles = roles | section.only(*order)
    return Account(rows, {role: roles[role] for role in order if role in roles}, origin)


def _refine(account: Account, section: TableSection) -> None:
    account.derive(section.derived)
    headers = pd.DataFrame(columns=account.rows.columns)
    for name in filter(None, [*account.roles.values(), *section.key, section.period]):
        find_column(headers, name)
    account.filter(section.filters)
    if section.cap is not None and "loss" not in account.roles:
        raise RatewrightError('A cap needs the column of losses: name it, as loss = "paid".')


def _part(marker: Marker, held: bool, frame: pd.DataFrame) -> pd.DataFrame:
    return frame[marker(frame) == held]


def _split(
    tables: dict[str, Rows],
    holdout: HoldoutSection,
    owners: pd.Series | None,
    as_read: pd.Index | None,
    seed: int,
) -> str:
    name, main = next(iter(tables.items()))
    marker, words = holdout.rule(main.all, main.section.key, main.section.period, as_read, seed)
    training, held = (transformed(main.all, partial(_part, marker, it)) for it in (False, True))
    for side, rows in (("for training", training), ("held out", held)):
        if not sum(gathered(rows, len)):
            raise RatewrightError(f"Holding out {words} leaves no rows {side}.")
    tables[name] = replace(main, training=training, holdout=held)
    if owners is not None:
        claims, marked = tables["claims"], owners.isin(held.index)
        tables["claims"] = replace(claims, training=claims.all[~marked], holdout=claims.all[marked])
    return f"The holdout is {words}. Nothing is fitted on it."


def _size(accounts: Mapping[str, tuple[Account, TableSection]]) -> str:
    name, (account, _) = next(iter(accounts.items()))
    rows, read = int(account.totals["rows"]), int(account.lines[0][1]["rows"])
    totals = ", ".join(f"{role} {amount(account.totals[role])}" for role in account.roles)
    share = f"all {counted(rows, 'row')}" if rows == read else f"{rows:,} of the {read:,} rows"
    return f"The study uses {share} of {name}{': ' * bool(totals)}{totals}."


def show_one_ways(tables: Tables, modelled: Sequence[str], work: Work) -> None:
    """Total the experience by each variable asked for; by default, by those modelled."""
    for name, rows in tables.items():
        by = rows.section.one_way
        if by is None and (rows is not table_named(tables) or is_dask(rows.all)):
            continue
        with place(name):
            by = list(modelled) if by is None else by
            if not (by and rows.roles):
                continue
            announce(f"Totalling the {name} by each variable")
            try:
                totals = one_way(rows.local(rows.all), by=by, **rows.roles)
            except RatewrightError as error:
                if rows.section.one_way is not None:
                    raise
                warn(f"No one-way tables. {error}")
                continue
            shown = exhibit(_per_claim(totals) if name == "claims" else totals)
            work.add("Data", Exhibit(f"One-way tables of the {name}", shown.blocks))


def _per_claim(totals: OneWay) -> OneWay:
    """Where a row is a claim, the loss per row is a severity and there is no exposure."""
    names = {"exposure": "claims", "exposure_share": "claim_share", "pure_premium": "severity"}
    table, total = (
        it.drop(columns="rows").rename(columns=names) for it in (totals.table, totals.total)
    )
    return OneWay(measure="severity", table=table, total=total)
