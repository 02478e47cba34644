"""Throughput of two workers over one, and the cost of the store, on Cook's membrane.

    python scripts/benchmark_runs.py

Takes about a minute, and needs two idle cores. Cases alternate, and each keeps its best time.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack

import numpy as np

import cefem
from cefem.mesh.shapes import cooks_membrane
from cefem.runs import Runner


def cook(cells):
    mesh = cooks_membrane(cells, kind="quad9")
    solid = cefem.Solid(
        mesh,
        law="saint-venant-kirchhoff",
        plane="strain",
        bulk_modulus=3000.0,
        shear_modulus=900.0,
        yield_stress=60.0,
        hardening=300.0,
        load_factors=[*np.arange(1, 9) / 8, 0.5, 0.0],
        boundaries=[
            cefem.Boundary("left", displacement=[0.0, 0.0]),
            cefem.Boundary("right", traction=[0.0, 40.0]),
        ],
    )
    points = [
        (x, 44 * x / 48 + (44 - 28 * x / 48) * height)
        for x in (12, 24, 36, 47)
        for height in (0.1, 0.5, 0.9)
    ]
    sensors = cefem.Sensors.product(points, step=range(1, 11), component=["x", "y"])
    field = cefem.RandomField(mesh, mean=900.0, std=180.0, length=25.0, modes=12)
    return cefem.Model(solid, sensors), field


def seconds(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def throughput(model, inputs, repeats):
    """Solves per second in this process and on two workers, and the workers' time to start."""
    with Runner(model) as one, Runner(model, workers=2) as two:
        one.run(inputs[:1])
        cold = seconds(two.run, inputs)
        times = [[seconds(runner.run, inputs) for runner in (one, two)] for _ in range(repeats)]
    best = np.min(times, axis=0)
    return *(len(inputs) / best), cold - best[1]


def store_cost(model, inputs, repeats):
    """The time that a store adds, from opening to closing, over the time of the solves alone.

    The solves' own noise is larger than this, so they are timed one by one and taken off.
    """
    solving = []

    class Timed(cefem.Model):
        fingerprint = model.fingerprint

        def __call__(self, **values):
            start = time.perf_counter()
            predictions = model(**values)
            solving.append(time.perf_counter() - start)
            return predictions

        def solve(self, **values):
            start = time.perf_counter()
            solution = model.solve(**values)
            solving.append(time.perf_counter() - start)
            return solution

    def run(stored):
        with ExitStack() as stack:
            store = stack.enter_context(tempfile.TemporaryDirectory()) if stored else None
            runner = stack.enter_context(Runner(Timed(model.physics, model.sensors), store=store))
            # As in `identify`, a twelfth of the solves keep their whole solution.
            runner.run(inputs[len(inputs) // 12 :])
            runner.run(inputs[: len(inputs) // 12], full=True)

    def overhead(stored):
        solving.clear()
        return seconds(run, stored) / sum(solving) - 1

    return np.median([overhead(True) - overhead(False) for _ in range(repeats)])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=8, help="along each side of the mesh")
    parser.add_argument("--solves", type=int, default=480)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    model, field = cook(options.cells)
    inputs = [{"shear_modulus": sample} for sample in field.sample(options.solves, seed=0)]
    one, two, start = throughput(model, inputs, options.repeats)
    print(f"Cook's membrane, {options.cells} × {options.cells} cells, {options.solves} solves")
    print(f"one worker   {one:7.1f} solves/s")
    print(f"two workers  {two:7.1f} solves/s: {two / one:.2f} times, after {start:.1f} s to start")
    print(f"the store adds {100 * store_cost(model, inputs, options.repeats):.2f} %")
    cheap = [{"x": np.zeros(3)}] * 32
    with Runner(lambda x: x) as runner:
        best = min(seconds(runner.run, cheap) for _ in range(1000))
    print(f"a solve in this process, with no store, has {1e6 * best / 32:.1f} µs of overhead")


if __name__ == "__main__":
    main()
