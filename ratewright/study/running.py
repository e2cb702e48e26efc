"""Run each section of a study in turn, and publish its files together."""

from collections.abc import Mapping
from dataclasses import field
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from ratewright.data.columns import fold_name
from ratewright.errors import RatewrightError, counted, noting, warn
from ratewright.experience.indication import Indication
from ratewright.formatting import format_value
from ratewright.plans import Comparison, Plan
from ratewright.reports.atomic import PathLike, as_path
from ratewright.reports.blocks import Block, Exhibit, Text, exhibit
from ratewright.results import Result
from ratewright.study import blending, indication, judging, modelling, planning, tables
from ratewright.study.cluster import connected
from ratewright.study.injury import price_injuries
from ratewright.study.outputs import PLAN_FILES, REPORT_FILES, TABLE_FILES, check_folder, publish
from ratewright.study.provenance import provenance, without_folders
from ratewright.study.schema import Study, read_study
from ratewright.study.section import FileSection, place, sections_in
from ratewright.study.work import Work

_OPENING = ("Summary", "Data", "Models", "Diagnostics", "Credibility")
_CLOSING = ("Plans", "Provenance")
_IF_EMPTY = {
    "Diagnostics": "No diagnostics were asked for.",
    "Credibility": "This study has no blend. Any cred(...) terms are shown with their models.",
    "Plans": "This study has no plan.",
}


class StudyRun(Result):
    """What a study found, and the files that it wrote.

    Attributes
    ----------
    table : DataFrame
        The ``file`` written, a row for each.
    plan : Plan or None
        The plan that was exported.
    fits, blends, plans : mapping
        By their names in the study.
    data : mapping
        ``policies`` and ``claims`` as prepared, each with ``all``, ``training`` and ``holdout``.
    results : mapping
        Everything else, by its place in the study, such as ``models.frequency.diagnostics``.
    warnings : tuple of str
        Every warning of the run.
    report : Exhibit
        The report, whose first block is the summary.
    """

    title: ClassVar[str] = "Study"

    table: pd.DataFrame
    comparison: Comparison | None = field(default=None, repr=False)
    indication: Indication | None = field(default=None, repr=False)
    plan: Plan | None = field(default=None, repr=False)
    data: tables.Tables = field(repr=False)
    fits: Mapping[str, Any] = field(repr=False)
    blends: Mapping[str, Any] = field(repr=False)
    plans: Mapping[str, Plan] = field(repr=False)
    results: Mapping[str, Any] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    report: Exhibit = field(repr=False)

    @property
    def files(self) -> list[Path]:
        """The files written."""
        return [Path(name) for name in self.table["file"]]


@exhibit.register
def _study_exhibit(result: StudyRun) -> Exhibit:
    return result.report


def run(
    path: PathLike,
    *,
    data_dir: PathLike | None = None,
    out: PathLike = "out",
    trust_scheduler: bool = False,
) -> StudyRun:
    """Run a study file, and write its report and its plan.

    Parameters
    ----------
    path : str or path
        The study, in TOML.
    data_dir : str or path, optional
        Where to look for the files that it names, before looking beside it.
    out : str or path
        The folder for ``report.html``, ``report.xlsx``, ``relativities.xlsx``,
        ``relativities.csv`` and ``plan.json``. They are replaced all together, or not at all.
    trust_scheduler : bool
        Allow the study to name a Dask scheduler on another machine.
    """
    source, folder = as_path(path), as_path(out)
    study, text = read_study(source)
    folders = [source.parent] if data_dir is None else [as_path(data_dir), source.parent]
    if not folders[0].is_dir():
        raise RatewrightError(f"There is no folder '{folders[0]}' of data.")
    work = Work(folders, study.seed)
    named = (it.file for it in sections_in(study) if isinstance(it, FileSection) and it.file)
    inputs = {source.name: source, **{name: work.locate(name) for name in named}}
    check_folder(folder, (*REPORT_FILES, *PLAN_FILES), inputs.values())
    scheduler = study.policies.scheduler if study.policies else None
    with noting() as notes, connected(scheduler, trust_scheduler):
        work.add("Provenance", *provenance(text, inputs, study.seed))
        found = _work_through(study, work)
        exports = _exports(found, folder)
    warnings = tuple(dict.fromkeys(without_folders(note, inputs) for note in notes))
    whole = _report(study, work, warnings)
    files = publish(whole, folder, exports, study.subtitle)
    written = pd.DataFrame({"file": map(str, files)})
    return StudyRun(table=written, results=work.results, warnings=warnings, report=whole, **found)


def _work_through(study: Study, work: Work) -> dict[str, Any]:
    """Run the sections, each after those that it can refer to."""
    filed: dict[str, Plan] = {}
    for name, plan in study.plans.items():
        if plan.is_as_filed:
            with place(f"plans.{name}"):
                filed[name] = planning.load_plan(work.locate(plan.file), plan.sheet)
    policies, ledger, earned, indicated = study.policies, None, None, None
    cap = study.ledger.cap if study.ledger else None
    if study.ledger is not None:
        with place("ledger"):
            ledger = indication.open_ledger(study.ledger, work)
            if policies is None and (study.models or study.blends or study.plans):
                policies = tables.PoliciesSection(period="period")
            if policies is not None and policies.file is None:
                earned = ledger.earned_rows(cap=cap)
    if study.indication is not None:
        with place("indication"):
            indicated = indication.indicate(study.indication, ledger, cap, filed, work)
    data = tables.prepare(policies, study.claims, study.holdout, earned, work)
    fitted, blends = {}, {}
    for name, model in study.models.items():
        with place(f"models.{name}"):
            fitted[name] = modelling.fit_model(name, model, data, filed, work)
    for name, blend in study.blends.items():
        with place(f"blends.{name}"):
            blends[name] = blending.blend(name, blend, data, fitted, filed, work)
    if study.injury is not None:
        fits = {name: it.fit for name, it in fitted.items()}
        price_injuries(study.injury, data["claims"].all, fits, work)
    tables.show_one_ways(data, _variables(study, data), work)
    made: dict[str, Plan | str] = {}
    materials = planning.Materials(data, fitted, blends, indicated, study.current_plan, made)
    sections = {name: study.plans[name] for name in study.plan_order} or _only_plan(fitted, blends)
    for name, plan in sections.items():
        with place(f"plans.{name}"):
            made[name] = planning.make_plan(name, plan, materials, work)
    comparison = None
    if made and data and (study.plans or study.comparison):
        with place("comparison"):
            section = study.comparison or judging.ComparisonSection()
            comparison = judging.judge(section, sections, materials, work)
    plans = {name: plan for name, plan in made.items() if isinstance(plan, Plan)}
    exported = plans[study.export or list(plans)[-1]] if plans else None
    if exported is not None:
        partly_fitted = study.holdout is not None and _is_fitted(exported.name, sections)
        work.add("Summary", Text(_about(exported, comparison, partly_fitted)))
    return {
        "data": data,
        "fits": {name: it.fit for name, it in fitted.items()},
        "blends": blends,
        "indication": indicated,
        "plans": plans,
        "plan": exported,
        "comparison": comparison,
    }


def _is_fitted(name: str, sections: Mapping[str, planning.PlanSection]) -> bool:
    section = sections[name]
    return _is_fitted(section.based_on, sections) if section.based_on else not section.file


def _about(plan: Plan, comparison: Comparison | None, partly_fitted: bool) -> str:
    rate = format_value(plan.base_rate, "rate")
    words = (
        f"The plan exported is '{plan.name}', with a base rate of {rate} and "
        f"{counted(len(plan.tables), 'table')}."
    )
    if comparison is not None and plan.name in comparison.summary.index[1:]:
        change = comparison.summary.at[plan.name, "change"]
        words += (
            f" On the rows compared, its total is {change:+z.1%} from '{comparison.incumbent}'."
        )
    if partly_fitted:
        words += " It rests on the training rows alone; without [holdout] it would rest on all."
    return words


def _variables(study: Study, data: tables.Tables) -> list[str]:
    """Give a term for each column of the main table that a model, a blend or the period names."""
    if not data:
        return []
    main = tables.table_named(data)
    terms = [pair for model in study.models.values() for pair in model.variables().items()]
    others = [name for it in study.blends.values() for name in (it.classes, it.states)]
    terms += [(name, name) for name in (*others, main.section.period) if name]
    first: dict[str, str] = {}
    for column, term in terms:
        if main.has([column]):
            first.setdefault(fold_name(column), term)
    return list(first.values())


def _only_plan(
    fitted: Mapping[str, modelling.Fitted], blends: Mapping[str, Any]
) -> dict[str, planning.PlanSection]:
    """With no [plans], take a study's one multiplicative model, or its one blend, as the plan."""
    if len(fitted) + len(blends) != 1:
        return {}
    plans = {
        name: planning.PlanSection(blends=[name]) for name, it in blends.items() if it.base_rate
    }
    return plans | {
        name: planning.PlanSection(fits=[name])
        for name, it in fitted.items()
        if it.fit.is_multiplicative
    }


def _exports(found: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Say what goes in each file of rates: the plan, or without one the models' relativities."""
    exports: dict[str, Any] = {}
    if found["plan"] is not None:
        exports = dict.fromkeys(PLAN_FILES, found["plan"])
    elif found["fits"]:
        parts = {name: fit.relativities() for name, fit in found["fits"].items()}
        stacked = pd.concat(parts, names=["model", None]).droplevel(1)
        exports = dict.fromkeys(TABLE_FILES, stacked)
    for name in PLAN_FILES:
        if name not in exports and (folder / name).exists():
            warn(f"This study has no plan, so the '{name}' beside this report is an earlier run's.")
    return exports


def _report(study: Study, work: Work, warnings: tuple[str, ...]) -> Exhibit:
    said: list[Block] = [Text(note, warning=True) for note in warnings]
    work.add("Summary", *(said or [Text("The run gave no warnings.")]))
    if study.models:
        for title, words in _IF_EMPTY.items():
            work.chapters.setdefault(title, [Text(words)])
    further = [title for title in work.chapters if title not in (*_OPENING, *_CLOSING)]
    titles = [title for title in (*_OPENING, *further, *_CLOSING) if title in work.chapters]
    return Exhibit(study.title, [Exhibit(title, work.chapters[title]) for title in titles])
