"""Virtual experiments: a drawn truth, its noisy readings, and a problem file that uses them."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from cefem.arrays import Array, finite_array
from cefem.errors import InputError
from cefem.files.atomic import replacing
from cefem.files.csv_out import write_csv
from cefem.files.keys import blaming
from cefem.files.problem import SAVING_KEYS, Problem
from cefem.files.text import read_bytes
from cefem.observations import NOISE_NAME
from cefem.priors import Prior
from cefem.priors.joint import JointPrior
from cefem.runs import Runner

FORMAT_VERSION = 1
MARK = "# Written by `cefem simulate`: the readings are made up from the values in truth.json.\n"
MEASUREMENTS, TRUTH, PROBLEM = FILES = ("measurements.csv", "truth.json", "problem.toml")
MAX_TRUTH_BYTES = 10**9

Truth = dict[str, Any]


def simulate(problem: Problem, seed: int) -> tuple[Truth, Array]:
    """A draw of the whole prior, modes left out included, and its readings with noise."""
    rng = np.random.default_rng([seed, *b"simulate"])
    count = len(problem.table.reading_rows)
    problem.table.noise_std(np.ones(count))  # refuses a missing std before the solve
    joint = JointPrior(problem.prior)
    truth = joint.inputs(rng.standard_normal((1, joint.size)), rng)[0]
    with Runner(problem.model, n_outputs=count, timeout=problem.keys.update.timeout) as runner:
        exact = runner.run([truth]).predictions[0]
    std: Any = problem.table.noise_std(exact)
    if isinstance(std, Prior):
        std = truth[NOISE_NAME] = float(std.transform(rng.standard_normal((1, 1)))[0])
    return truth, exact + std * rng.standard_normal(count)


def check_folder(out: Path) -> None:
    """A user's own files of the same names must not be replaced by made-up ones."""
    present = [name for name in FILES if (out / name).exists()]
    ours = PROBLEM in present and (out / PROBLEM).read_bytes().startswith(MARK[:-1].encode())
    if present and not ours:
        raise InputError(f"{out / present[0]} exists and would be replaced; choose another --out")


def write_experiment(problem: Problem, truth: Truth, readings: Array, out: Path) -> None:
    """The files of `FILES`, ready for `cefem run`."""
    stored = {
        "format_version": FORMAT_VERSION,
        "data": _digest(problem, readings),
        "values": {name: np.asarray(value).tolist() for name, value in truth.items()},
    }
    with replacing(out / PROBLEM) as temporary:
        temporary.write_text(_rewritten(problem, out), encoding="utf-8")
    with replacing(out / TRUTH) as temporary:
        temporary.write_text(json.dumps(stored) + "\n", encoding="utf-8")
    write_csv(out / MEASUREMENTS, *_with_values(problem, readings))


def read_truth(problem: Problem) -> tuple[Truth | None, list[str]]:
    """The truth that the problem file names, or a note if it is not behind these readings."""
    if problem.keys.observations.truth is None:
        return None, []
    path = problem.beside(problem.keys.observations.truth)
    with blaming(path):
        digest, values = _stored_truth(path)
    assert problem.table.values is not None
    if digest != _digest(problem, problem.table.values):
        return None, [f"{path.name} belongs to other readings or another mesh, and is not used."]
    shapes = {name: prior.shape for name, prior in problem.prior.items()}
    if isinstance(problem.table.observations.std, Prior):
        shapes[NOISE_NAME] = ()
    return {name: value for name, value in values.items() if shapes.get(name) == value.shape}, []


def _stored_truth(path: Path) -> tuple[str, dict[str, Array]]:
    content = read_bytes(path, MAX_TRUTH_BYTES, memory_per_byte=3)
    try:
        stored = json.loads(content)
        if stored["format_version"] == FORMAT_VERSION:
            return stored["data"], {k: finite_array(v, k) for k, v in stored["values"].items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError("it is no truth that `cefem simulate` wrote; simulate again") from None
    raise InputError(f"it has format_version {stored['format_version']}; upgrade cefem")


def _digest(problem: Problem, readings: Array) -> str:
    """Of the readings in any order, and of the nodes that a field's values belong to."""
    nodes = problem.mesh.points.tobytes() if problem.mesh else b""
    return hashlib.sha256(np.sort(readings).tobytes() + nodes).hexdigest()[:32]


def _with_values(problem: Problem, readings: Array) -> tuple[list[str], list[list[str]]]:
    table, own = problem.table, problem.keys.observations.columns or {}
    at = table.columns.get("value", len(table.header))
    header = table.header + [own.get("value") or "value"] * (at == len(table.header))
    values = dict(zip(table.reading_rows.tolist(), map(repr, readings.tolist()), strict=True))
    return header, [
        [*row[:at], values.get(number, ""), *row[at + 1 :]] for number, row in enumerate(table.rows)
    ]


def _rewritten(problem: Problem, out: Path) -> str:
    """The problem file with its comments, for the new table and with paths that hold in `out`."""

    def moved(name: str) -> str:
        path = problem.beside(name).resolve()
        return Path(os.path.relpath(path, out.resolve())).as_posix()

    document: Any = tomlkit.parse(problem.text.removeprefix(MARK))
    if problem.keys.mesh:
        document["mesh"]["file"] = moved(problem.keys.mesh.file)
    source, _, name = problem.keys.model.get("function", "").rpartition(":")
    if source and problem.beside(f"{source}.py").is_file():
        source += ".py"
    if source.endswith(".py"):
        document["model"]["function"] = f"{moved(source)}:{name}"
    observations = document["observations"]
    for key in SAVING_KEYS:
        observations.pop(key, None)
    observations["file"], observations["truth"] = MEASUREMENTS, TRUTH
    return MARK + tomlkit.dumps(document)
