"""Throughput of two workers over one, and the cost of the store, on Cook's membrane.

    python scripts/benchmark_runs.py

Takes about a minute, and needs two idle cores. Worker counts alternate; the median time counts.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from verify_forward import load_history

import cefem
from cefem.runs import Runner, in_process, runner
from cefem.runs.store import Store


def cook(cells):
    solid = load_history(cells, "saint-venant-kirchhoff").physics
    points = [
        (x, 44 * x / 48 + (44 - 28 * x / 48) * height)
        for x in (12, 24, 36, 47)
        for height in (0.1, 0.5, 0.9)
    ]
    sensors = cefem.Sensors.product(points, step=range(1, 11), component=["x", "y"])
    field = cefem.RandomField(solid.mesh, mean=900.0, std=180.0, length=25.0, modes=12)
    return cefem.Model(solid, sensors), field


def seconds(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def throughput(model, inputs, repeats):
    """Solves per second in this process, on two workers, and on two that need no messages.

    The last is the most that this machine's cores allow. Also the workers' time to start.
    """

    def half(first):
        return sum(model(**each) for each in inputs[first::2])

    with Runner(model) as one, Runner(model, workers=2) as two, Runner(half, workers=2) as free:
        runs = [(one, inputs), (two, inputs), (free, [{"first": 0}, {"first": 1}])]
        cold = [seconds(each.run, jobs) for each, jobs in runs][1]
        times = [[seconds(each.run, jobs) for each, jobs in runs] for _ in range(repeats)]
    typical = np.median(times, axis=0)
    return *(len(inputs) / typical), cold - typical[1]


def store_cost(model, field, solves, repeats):
    """The store's time over that of a whole identification, and over that of its solves alone.

    The store's own calls are timed, since two runs differ by more than the store costs.
    """
    spent = {"store": 0.0, "solves": 0.0}

    def timed(account, function):
        def wrapper(*arguments, **options):
            start = time.perf_counter()
            try:
                return function(*arguments, **options)
            finally:
                spent[account] += time.perf_counter() - start

        return wrapper

    readings = model(shear_modulus=field.sample(1, seed=1)[0])
    readings += np.random.default_rng(0).normal(0, 0.01, len(readings))
    problem = {
        "prior": {"shear_modulus": field},
        "observations": cefem.Observations(readings, std=0.01),
    }
    accounts = [("store", Store, name) for name in ("__init__", "find", "save", "close")]
    accounts += [("store", runner, "inputs_key"), ("solves", in_process, "solve_once")]
    shares = []
    with ExitStack() as patches:
        for account, owner, name in accounts:
            patches.enter_context(patch.object(owner, name, timed(account, getattr(owner, name))))
        for _ in range(repeats):
            spent.update(store=0.0, solves=0.0)
            with tempfile.TemporaryDirectory() as store:
                total = seconds(cefem.identify, model, **problem, max_solves=solves, store=store)
            shares.append([spent["store"] / total, spent["store"] / spent["solves"]])
    return np.median(shares, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=8, help="along each side of the mesh")
    parser.add_argument("--solves", type=int, default=480)
    parser.add_argument("--repeats", type=int, default=7)
    options = parser.parse_args()
    model, field = cook(options.cells)
    inputs = [{"shear_modulus": sample} for sample in field.sample(options.solves, seed=0)]
    one, two, free, start = throughput(model, inputs, options.repeats)
    print(f"Cook's membrane, {options.cells} × {options.cells} cells, {options.solves} solves")
    print(f"one worker   {one:7.1f} solves/s")
    print(f"two workers  {two:7.1f} solves/s: {two / one:.2f} times, after {start:.1f} s to start")
    print(f"no messages  {free:7.1f} solves/s: {free / one:.2f} times")
    of_run, of_solves = 100 * store_cost(model, field, options.solves, options.repeats)
    print(f"the store takes {of_run:.1f} % of a run of identify ({of_solves:.1f} % of its solves)")
    cheap = [{"x": np.zeros(3)}] * 32
    with Runner(lambda x: x) as bare:
        best = min(seconds(bare.run, cheap) for _ in range(1000))
    print(f"a solve in this process, with no store, has {1e6 * best / 32:.1f} µs of overhead")


if __name__ == "__main__":
    main()
