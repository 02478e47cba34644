"""What each command does."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cefem.cli import wording
from cefem.cli.terminal import say, say_each
from cefem.design import check_targets, rank_sensors
from cefem.errors import InputError
from cefem.examples import copy_example
from cefem.files import plans, virtual
from cefem.files.keys import blaming
from cefem.files.problem import Problem
from cefem.files.results import write_forward, write_results
from cefem.identify import identify
from cefem.physics import Solution
from cefem.priors import Prior
from cefem.propagate import propagate
from cefem.report.content import Results
from cefem.runs import Runner

RESULTS = ("predictions.csv", "posterior.vtu", "solution.vtu", "sensors.vtu", "summary.json")


def run(
    path: Path, out: Path, workers: int | None, engine: str | None, scheduler: str | None
) -> None:
    problem = Problem(path, engine=engine)
    _check_out(out, problem, RESULTS)
    _rehearse(problem)
    truth, notes = virtual.read_truth(problem)
    table = replace(problem.table, notes=problem.notes + notes)
    say_each("Note", table.notes)
    update = problem.keys.update
    posterior = identify(
        problem.model,
        prior=problem.prior,
        observations=problem.table.observations,
        method=problem.method,
        max_solves=update.max_solves,
        seed=update.seed,
        workers=workers,
        executor=scheduler,
        store=out,
        timeout=update.timeout,
        progress=True,
        check_mesh=update.check_mesh,
    )
    say(wording.outcome(Results.of(posterior, problem.model, table.sensors, truth)))
    say_each("Warning", posterior.warnings)
    paths = write_results(posterior, out, model=problem.model, table=table, truth=truth)
    say(wording.written(out, [path.name for path in paths]))


def forward(path: Path, out: Path, engine: str | None) -> None:
    problem = Problem(path, values=False, engine=engine)
    _check_out(out, problem, RESULTS)
    say_each("Note", problem.notes)
    count, timeout = len(problem.table.reading_rows), problem.keys.update.timeout
    with Runner(problem.model, n_outputs=count, timeout=timeout) as runner:
        batch = runner.run([problem.prior_mean], full=True)
    predictions = batch.predictions[0]
    solution = batch.solutions[0] if batch.solutions else Solution(predictions, np.zeros(1), {})
    paths = write_forward(solution, out, model=problem.model, table=problem.table)
    say(f"Predicted {count:,} readings, from {predictions.min():.6g} to {predictions.max():.6g}.")
    say(wording.written(out, [path.name for path in paths]))


def check(path: Path, engine: str | None) -> None:
    problem = Problem(path, values=None, engine=engine)
    notes = problem.notes
    if problem.table.values is None:
        notes = [*notes, "The table has no values: `forward`, `simulate` and `design` can use it."]
    elif problem.unknowns:
        _rehearse(problem)
        notes = notes + virtual.read_truth(problem)[1]
    say(wording.understood(problem))
    say_each("Note", notes)


def simulate(path: Path, out: Path, seed: int | None, engine: str | None) -> None:
    problem = Problem(path, values=False, engine=engine)
    _check_out(out, problem, virtual.FILES)
    virtual.check_folder(out)
    say_each("Note", problem.notes)
    truth, readings = virtual.simulate(problem, problem.keys.update.seed if seed is None else seed)
    virtual.write_experiment(problem, truth, readings, out)
    say(wording.written(out, virtual.FILES))
    say(f"Next: cefem run {shlex.quote(str(out / virtual.PROBLEM))} --out {shlex.quote(str(out))}")


def design(
    path: Path,
    out: Path,
    candidates: Path | None,
    count: int,
    unknowns: list[str] | None,
    workers: int | None,
    engine: str | None,
    scheduler: str | None,
) -> None:
    problem = Problem(path, values=False, engine=engine, table=candidates)
    _check_out(out, problem, plans.FILES)
    table, update = problem.table, problem.keys.update
    check_targets(problem.prior, unknowns)
    table.noise_std(np.ones(len(table.reading_rows)))  # refuses a missing std before any solve
    say_each("Note", problem.notes)
    surrogate = propagate(
        problem.model,
        prior=problem.prior,
        max_solves=wording.budget(problem),
        seed=update.seed,
        workers=workers,
        executor=scheduler,
        store=out,
        timeout=update.timeout,
        progress=True,
    )
    if len(surrogate.mean) != len(table.reading_rows):
        raise InputError(
            f"{table.path} has {len(table.reading_rows):,} rows, but the model returns "
            f"{len(surrogate.mean):,} predictions; it must return one for each row"
        )
    std = table.noise_std(np.hypot(surrogate.mean, surrogate.std))
    ranking = rank_sensors(
        surrogate,
        prior=problem.prior,
        std=std.mean if isinstance(std, Prior) else std,
        sensors=plans.sensor_of_each_reading(table),
        count=count,
        unknowns=unknowns,
    )
    plans.write_plan(ranking, table, out)
    say(wording.columns(plans.ranking_table(ranking, table, digits=4)))
    say("These shares are a linear update's: sharp readings of a nonlinear model leave far less.")
    say_each("Warning", ranking.warnings)
    say(wording.written(out, plans.FILES))


def example(name: str, folder: Path) -> None:
    say(wording.written(folder, copy_example(name, folder)))
    say(f"Next: cefem run {shlex.quote(str(folder / 'problem.toml'))} --out out")


def _check_out(out: Path, problem: Problem, names: Sequence[str]) -> None:
    """Before any solve: the folder can be written, and no input is in the way of an output."""
    nearest = next(folder for folder in (out, *out.absolute().parents) if os.path.lexists(folder))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"--out {out}: {nearest} is no folder that can be written to")
    for path in problem.inputs:
        if any((out / name).exists() and (out / name).samefile(path) for name in names):
            raise InputError(f"{path} is an input, and would be replaced; choose another --out")


class _WouldSolve(BaseException):
    """No Exception, which a run would record as a failed solve and go on from."""


def _rehearse(problem: Problem) -> None:
    """Start the identification and stop at its first solve, so that all its checks are made."""

    def stop(**values: Any) -> None:
        raise _WouldSolve

    prior, observations, update = problem.prior, problem.table.observations, problem.keys.update
    try:
        with blaming(problem.path):
            identify(
                stop,
                prior=prior,
                observations=observations,
                method=problem.method,
                max_solves=update.max_solves,
            )
    except _WouldSolve:
        return
