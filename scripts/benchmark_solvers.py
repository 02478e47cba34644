"""Time the built-in engine against the Firedrake engine and CalculiX, on one core.

Run it with Firedrake's Python to include that engine; CalculiX is Debian's calculix-ccx. Times
are CPU seconds, the median of several rounds in which the solvers take turns. Each solver is
built and compiled beforehand, and reused.
"""

import argparse
import importlib.util
import itertools
import os
import re
import resource
import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from verify_forward import HISTORY, MIDDLE, PLASTIC, load_history, print_table

from cefem.engines import Model
from cefem.mesh import shapes
from cefem.physics import Boundary, Diffusion, PointSource, Sensors

FIREDRAKE_TARGETS = {8: 15, 16: 5, 32: 2}
CALCULIX_TARGET = 10
BATCH_SECONDS = 0.2


def cpu_seconds():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def batch_time(solver):
    """The mean time of solves in a row, as a run makes them."""
    start, count = cpu_seconds(), 0
    while cpu_seconds() - start < BATCH_SECONDS:
        solver()
        count += 1
    return (cpu_seconds() - start) / count


def race(solvers, rounds):
    """Each solver's median time, and its result."""
    results = [solver() for solver in solvers]
    times = [[batch_time(solver) for solver in solvers] for _ in range(rounds)]
    return np.median(times, axis=0), results


def calculix_deck(n):
    """The plastic membrane in n x n eight-node cells, with consistent nodal loads."""
    mesh = shapes.cooks_membrane(n, kind="quad8")
    bulk, shear, limit, hardening = PLASTIC.values()
    young, poisson = (
        9 * bulk * shear / (3 * bulk + shear),
        (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear),
    )
    edge = mesh.select_nodes("right")
    edge = edge[np.argsort(mesh.points[edge, 1])]
    shares = np.array([1, *[4, 2] * (n - 1), 4, 1]) / (6 * n)
    lines = ["*NODE", *(f"{k + 1},{x:.12g},{y:.12g}" for k, (x, y) in enumerate(mesh.points))]
    lines.append("*ELEMENT,TYPE=CPE8R,ELSET=CELLS")
    lines += [",".join(map(str, [k + 1, *row + 1])) for k, row in enumerate(mesh.blocks[0].nodes)]
    lines += ["*NSET,NSET=MIDDLE", str(np.abs(mesh.points - MIDDLE).sum(axis=1).argmin() + 1)]
    lines += ["*MATERIAL,NAME=METAL", "*ELASTIC", f"{young:.12g},{poisson:.12g}"]
    lines += ["*PLASTIC", f"{limit},0", f"{limit + 10 * hardening},10"]
    lines += ["*SOLID SECTION,ELSET=CELLS,MATERIAL=METAL", "1.0"]
    lines += ["*BOUNDARY", *(f"{node + 1},1,2" for node in mesh.select_nodes("left"))]
    for factor in HISTORY:
        lines += ["*STEP,NLGEOM", "*STATIC", "*CLOAD"]
        lines += [f"{k + 1},2,{640 * factor * s:.12g}" for k, s in zip(edge, shares, strict=True)]
        lines += ["*NODE PRINT,NSET=MIDDLE,FREQUENCY=1000", "U", "*END STEP"]
    return "\n".join(lines) + "\n"


def run_calculix(deck):
    """u_y at the full load and after unloading."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cook.inp").write_text(deck)
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        subprocess.run(
            ["ccx", "cook"], cwd=folder, env=environment, check=True, capture_output=True
        )
        printed = Path(folder, "cook.dat").read_text()
    rows = re.findall(r"^ +\d+ +\S+ +(\S+) +\S+$", printed, re.MULTILINE)
    return np.array([float(rows[7]), float(rows[9])])


def drawn(model):
    """Solves with one smooth lognormal shear modulus after another, as a run does."""
    rng = np.random.default_rng(0)
    waves = np.cos(
        model.mesh.points @ rng.normal(size=(2, 32)) / 20 + rng.uniform(0, 2 * np.pi, 32)
    )
    fields = itertools.cycle(900 * np.exp(0.3 * rng.normal(size=(8, 32)) @ waves.T / 4))
    return lambda: model(shear_modulus=next(fields))


def steady(n, engine):
    mesh, rng = shapes.rectangle(n), np.random.default_rng(0)
    physics = Diffusion(mesh, conductivity=1.0, source=10.0, boundaries=[Boundary("all", value=0)])
    model = Model(physics, Sensors(rng.random((25, 2))), engine=engine)
    return partial(model, conductivity=rng.lognormal(size=mesh.n_nodes))


def pumping_tests(engine):
    """Four wells in turn, on 3,721 graded nodes, read at seven times over two decades."""
    mesh = shapes.mapped((60, 60), lambda unit: 3 * np.sinh(7.5 * (2 * unit - 1)), kind="triangle")
    wells = {"a": (0, 0), "b": (3, 1), "c": (-4, 2), "d": (2, -5)}
    physics = Diffusion(
        mesh,
        conductivity=0.026,
        storage=0.037,
        boundaries=[Boundary("all", value=0.0)],
        point_sources=[PointSource(at, rate=0.006, experiment=name) for name, at in wells.items()],
    )
    times = [100, 200, 400, 800, 1600, 3200, 6000]
    return Model(
        physics,
        Sensors.product([(10, 0), (0, 7)], time=times, experiment=list(wells)),
        engine=engine,
    )


def compared(name, solvers, rounds, target=""):
    times, results = race(list(solvers), rounds)
    if len(times) == 1:
        return [name, f"{1e3 * times[0]:.3g}", "absent", "", target, ""]
    difference = np.abs(results[0] - results[1]).max() / np.abs(results[1]).max()
    milliseconds = [f"{1e3 * seconds:.4g}" for seconds in times]
    return [name, *milliseconds, f"{times[1] / times[0]:.1f}", target, f"{difference:.0e}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    engines = ["builtin", *(["firedrake"] if importlib.util.find_spec("firedrake") else [])]
    rows = []
    for n, target in FIREDRAKE_TARGETS.items():
        models = [load_history(n, "saint-venant-kirchhoff", engine) for engine in engines]
        rows.append(compared(f"Cook history, n = {n}, drawn G", map(drawn, models), rounds, target))
        rows.append(compared(f"Cook history, n = {n}, stated G", models, rounds, target))
    for n in (8, 32):
        solvers = [steady(n, engine) for engine in engines]
        rows.append(compared(f"Steady diffusion, n = {n}", solvers, rounds))
    rows.append(compared("Four pumping tests", [pumping_tests(e) for e in engines], rounds))
    print_table(["Case", "Built-in, ms", "Firedrake, ms", "Ratio", "Target", "Difference"], rows)
    solvers = [load_history(16, "neo-hookean", "builtin")]
    if shutil.which("ccx"):
        solvers.append(partial(run_calculix, calculix_deck(16)))
    row = compared("Neo-Hookean Cook history, n = 16", solvers, rounds, CALCULIX_TARGET)
    print_table(["Case", "Built-in, ms", "CalculiX, ms", "Ratio", "Target", "Difference"], [row])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
