"""The commands. The library is imported inside each, so that ``--help`` is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ratewright.cli.reading import FLAGS, given, with_reader_flags
from ratewright.cli.terminal import say, working
from ratewright.version import __version__

if TYPE_CHECKING:
    from ratewright.study import StudyRun

DataFile = Annotated[
    Path, Argument(metavar="FILE", help="The data: CSV, Excel, Parquet, SAS or Stata.")
]
PlanFile = Annotated[Path, Argument(metavar="PLAN", help="A plan: .json, .xlsx or .csv.")]
Exposure = Annotated[str | None, Option(metavar="COLUMN", help="Each row's exposure.")]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"ratewright {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """From policy and claim files to a rating plan and its report. Start with: ratewright demo."""


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


def _list_files(files: list[Path]) -> None:
    if files:
        say("\n".join(["", "Written:", *(f"  {file}" for file in files)]))


def _show_summary(result: "StudyRun") -> None:
    from ratewright.reports import show

    show(result.report.blocks[0], title=result.report.title)
    _list_files(result.files)


@app.command()
def demo(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path(
        "ratewright-demo"
    ),
) -> None:
    """Write a simulated motor book and its study file, and run it."""
    with working() as notes:
        from ratewright import study
        from ratewright.study.demo import write_demo

        file = write_demo(out.expanduser())
        result = study.run(file, out=out)
        notes.clear()
    _show_summary(result)
    say(f"\nOpen {result.files[0]} in a browser. The data is simulated, and the study is {file}.")


@app.command()
def run(
    study: Annotated[Path, Argument(metavar="STUDY", help="The study file, in TOML.")] = Path(
        "study.toml"
    ),
    data_dir: Annotated[
        Path | None, Option(metavar="DIR", help="Look here first for the files that it names.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path("out"),
    trust_scheduler: Annotated[
        bool, Option("--trust-scheduler", help="Allow a Dask scheduler on another machine.")
    ] = False,
) -> None:
    """Run a study file, and write its report and its plan."""
    with working() as notes:
        from ratewright.study import running

        result = running.run(study, data_dir=data_dir, out=out, trust_scheduler=trust_scheduler)
        notes.clear()
    _show_summary(result)


@app.command()
@with_reader_flags
def fit(
    file: DataFile,
    formula: Annotated[
        str, Argument(metavar="FORMULA", help='Such as "claims ~ C(zone) + band(age, [25, 65])".')
    ],
    *,
    family: Annotated[
        str,
        _text(
            "NAME",
            "poisson, quasipoisson, negative_binomial, gamma, inverse_gaussian, tweedie, "
            "gaussian, binomial, logistic, tobit, log_linear or two_part.",
        ),
    ] = "poisson",
    exposure: Exposure = None,
    weights: Annotated[str | None, _text("COLUMN", "Prior weights, for averages.")] = None,
    offset: Annotated[str | None, _text("EXPRESSION", "A known term on the link scale.")] = None,
    link: Annotated[str | None, _text("NAME", "log, identity, logit, probit or cloglog.")] = None,
    power: Annotated[float | None, _text("P", "Tweedie power; estimated if left out.")] = None,
    theta: Annotated[float | None, _text("T", "Negative binomial shape; likewise.")] = None,
    left: Annotated[str | None, _text("BOUND", "Tobit floor: a number or a column.")] = None,
    right: Annotated[str | None, _text("BOUND", "Tobit ceiling: a number or a column.")] = None,
    truncation: Annotated[str | None, _text("BOUND", "Tobit truncation point.")] = None,
    distribution: Annotated[str | None, _text("NAME", "Tobit: normal or lognormal.")] = None,
    base: Annotated[
        list[str] | None, _text("BASE", "largest, first, or COLUMN=LEVEL, which may be repeated.")
    ] = None,
    missing: Annotated[str | None, _text("RULE", "For blanks: error, drop or level.")] = None,
    penalty: Annotated[str | None, _text("KIND", "ridge, lasso or elastic_net.")] = None,
    covariance: Annotated[str | None, _text("KIND", "model, HC0 or HC1.")] = None,
    cluster: Annotated[str | None, _text("COLUMN", "For clustered standard errors.")] = None,
    where: Annotated[
        list[str] | None, _text("CONDITION", 'Fit only these rows, such as "years > 0".')
    ] = None,
    out: Annotated[Path | None, _text("DIR", "Also write a report and the tables here.")] = None,
    reading: dict[str, Any],
) -> None:
    """Fit one model, and print its relativities."""
    errors = {"covariance": covariance, "cluster": cluster}
    options = {
        **{"exposure": exposure, "weights": weights, "offset": offset, "link": link},
        **{"power": power, "theta": theta, "missing": missing, "penalty": penalty},
        **{"left": left, "right": right, "truncation": truncation, "distribution": distribution},
    }
    with working(*FLAGS, *options, *errors, "family", "base"):
        from ratewright.cli import fitting

        model = fitting.model_of(formula, family, base or [], given(**options))
        shown, files = fitting.fit_file(model, file, reading, where or [], given(**errors), out)
    fitting.print_fit(shown)
    _list_files(files)


@app.command()
@with_reader_flags
def init(
    file: DataFile,
    *,
    out: Annotated[Path, _text("FILE", "The study to write; it must be new.")] = Path("study.toml"),
    exposure: Annotated[str | None, _text("COLUMN", "Exposure, if the guess is wrong.")] = None,
    claims: Annotated[str | None, _text("COLUMN", "The claim count, likewise.")] = None,
    loss: Annotated[str | None, _text("COLUMN", "The amount of loss, likewise.")] = None,
    reading: dict[str, Any],
) -> None:
    """Profile a data file, and write a commented starter study."""
    with working(*FLAGS):
        from ratewright.reports import show
        from ratewright.study.starter import write_starter

        roles = given(exposure=exposure, claims=claims, loss=loss)
        profile, study = write_starter(file.expanduser(), out.expanduser(), roles, reading)
    show(profile, most_rows=None)
    _list_files([study])
    typed = f'"{study}"' if " " in str(study) else study
    say(f"\nCheck its guesses, then: ratewright run {typed}")


@app.command()
@with_reader_flags
def rate(
    plan: PlanFile,
    file: DataFile,
    *,
    out: Annotated[Path, _text("FILE", "The rated rows: .csv, .xlsx or .parquet.")],
    column: Annotated[str, _text("NAME", "The name of the new column.")] = "rate",
    unseen: Annotated[
        str, _text("RULE", "For a value that the plan lacks: error, base or blank.")
    ] = "error",
    reading: dict[str, Any],
) -> None:
    """Add each row's rate per unit of exposure to a copy of a file."""
    with working(*FLAGS, "unseen"):
        from ratewright.cli.rating import rate_file

        outcome = rate_file(plan, file, out.expanduser(), column, unseen, reading)
    say(outcome)


@app.command()
@with_reader_flags
def compare(
    plans: Annotated[
        list[str],
        Argument(
            metavar="PLAN PLAN...",
            help="Plan files, the current one first; column:NAME is a column of charged premium.",
        ),
    ],
    *,
    data: Annotated[Path, _text("FILE", "Policies on which no plan was fitted.")],
    loss: Annotated[
        str | None, _text("COLUMN", "Each row's losses. Without any, only premiums are compared.")
    ] = None,
    exposure: Exposure = None,
    policy: Annotated[str | None, _text("COLUMN", "Rows that share this are one policy.")] = None,
    by: Annotated[list[str] | None, _text("COLUMN", "Show results by this column.")] = None,
    power: Annotated[float | None, _text("P", "Of the deviance: 1.5, or 1 for counts.")] = None,
    resamples: Annotated[int | None, _text("N", "Bootstrap resamples; 1,000 by default.")] = None,
    seed: Annotated[int | None, Option(min=0, metavar="N", help="Of the bootstrap.")] = None,
    out: Annotated[Path | None, _text("DIR", "Also write a report and its tables here.")] = None,
    reading: dict[str, Any],
) -> None:
    """Judge plans against the current one on a file of policies."""
    with working(*FLAGS, "loss", "exposure", "policy", "by", "power", "resamples", "seed"):
        from ratewright.cli.comparing import compare_files
        from ratewright.reports import show

        columns = given(loss=loss, exposure=exposure, policy=policy, by=by)
        scoring = given(power=power, resamples=resamples, seed=seed)
        summary, files = compare_files(plans, data, reading, columns, scoring, out)
    show(summary)
    _list_files(files)


@app.command()
def export(
    plan: PlanFile,
    out: Annotated[Path, _text("FILE", "Ends in .xlsx, .csv, .json or .sql.")],
    table: Annotated[str | None, _text("NAME", "For SQL, the table of risks.")] = None,
    sheet: Annotated[str | None, _text("NAME", "Read only this sheet of the plan.")] = None,
) -> None:
    """Write a plan in another format."""
    with working("table", "sheet"):
        from ratewright import storage
        from ratewright.study.outputs import refuse_overwriting

        refuse_overwriting([out], [plan])
        written = storage.export(storage.load(plan, sheet=sheet), out, table=table)
    say(f"Written: {written}")
