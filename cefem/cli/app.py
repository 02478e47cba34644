"""The commands' names, options and help."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

import cefem
from cefem.cli import commands
from cefem.cli.terminal import plain_endings, say
from cefem.examples import NAMES

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ProblemFile = Annotated[Path, typer.Argument(metavar="PROBLEM", help="The problem file (TOML).")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Processes that solve. Default: all cores.")
]
Engine = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="builtin or firedrake. Default: $CEFEM_ENGINE, or builtin."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Solve on this running Dask cluster.")
]


def _show_version(asked: bool) -> None:
    if asked:
        say(f"cefem {cefem.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Identify the unknown fields of finite-element models from measurements.

    Start with `cefem example diffusion demo`, then `cefem run demo/problem.toml --out out`.
    """


@app.command()
def run(
    problem: ProblemFile,
    out: Out,
    workers: Workers = None,
    engine: Engine = None,
    scheduler: Scheduler = None,
) -> None:
    """Identify the unknowns from the measurements.

    Every solve is kept in the output folder, so the same command resumes a stopped run.
    """
    with plain_endings(resumable=True):
        commands.run(problem, out, workers, engine, scheduler)


@app.command()
def forward(problem: ProblemFile, out: Out, engine: Engine = None) -> None:
    """Solve once at the prior mean; needs no measured values."""
    with plain_endings():
        commands.forward(problem, out, engine)


@app.command()
def check(problem: ProblemFile, engine: Engine = None) -> None:
    """Say what was understood and what a run would cost.

    It reads everything, and solves nothing.
    """
    with plain_endings():
        commands.check(problem, engine)


@app.command()
def simulate(
    problem: ProblemFile,
    out: Out,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Default: the problem file's seed.")
    ] = None,
    engine: Engine = None,
) -> None:
    """Draw a truth, and write its noisy measurements ready to run."""
    with plain_endings():
        commands.simulate(problem, out, seed, engine)


@app.command()
def design(
    problem: ProblemFile,
    out: Out,
    candidates: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Possible sensors. Default: the problem's own table."),
    ] = None,
    count: Annotated[int, typer.Option(min=1, metavar="N", help="Sensors to choose.")] = 10,
    unknown: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Aim at this unknown; may be repeated. Default: all."),
    ] = None,
    workers: Workers = None,
    engine: Engine = None,
    scheduler: Scheduler = None,
) -> None:
    """Rank possible sensors by what they would reveal."""
    with plain_endings(resumable=True):
        commands.design(problem, out, candidates, count, unknown, workers, engine, scheduler)


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of: {', '.join(NAMES)}.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put it.")],
) -> None:
    """Copy a ready problem file with its mesh and data."""
    with plain_endings():
        commands.example(name, folder)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    app(arguments, prog_name="cefem")
