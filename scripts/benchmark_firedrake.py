"""Measure the Firedrake engine's memory over 1,000 solves, and one large 3-D solve.

Run it with the Python that scripts/install-firedrake prints. Each case has a process of its own.
Times are CPU times on one core, with the kernels already compiled.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from verify_forward import load_history

import cefem
from cefem.mesh import shapes

# A leak of one vector for each solve would exceed this in every case.
ALLOWED_GROWTH_MB = 2.0


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def membrane() -> tuple[cefem.Model, str, float]:
    return load_history(8, "saint-venant-kirchhoff", "firedrake"), "shear_modulus", 900.0


def plate(solver_options: dict | None = None) -> tuple[cefem.Model, str, float]:
    held = [cefem.Boundary("all", value=0.0)]
    physics = cefem.Diffusion(
        shapes.rectangle(32), conductivity=1.0, source=1.0, boundaries=held, time_resolution=4
    )
    sensors = cefem.Sensors([0.5, 0.5], time=0.1)
    model = cefem.Model(physics, sensors, engine="firedrake", solver_options=solver_options)
    return model, "conductivity", 1.0


REPEATED = {
    "Cook's membrane, 8 × 8, 10 load steps": membrane,
    "transient diffusion, 32 × 32": plate,
    "the same with multigrid": lambda: plate({"pc_type": "gamg"}),
}


def repeated(case: str, solves: int) -> tuple[float, float, float]:
    """Resident memory after a tenth of the solves and after all, and the time of one."""
    model, name, mean = REPEATED[case]()
    rng, marks = np.random.default_rng(0), []
    for count in (solves // 10, solves - solves // 10):
        start = time.process_time()
        for _ in range(count):
            model(**{name: mean * rng.uniform(0.8, 1.25, model.mesh.n_nodes)})
        marks.append(resident_mb())
    return marks[0], marks[1], (time.process_time() - start) / count


def cube(cells: int) -> cefem.Model:
    """−∇·(κ ∇u) = f with κ = exp(x + 2 y) and u = sin πx sin πy sin πz; read at the centre."""
    mesh = shapes.box(cells)
    x, y, _ = mesh.points.T
    (sx, sy, sz), (cx, cy, _) = np.sin(np.pi * mesh.points.T), np.cos(np.pi * mesh.points.T)
    kappa = np.exp(x + 2 * y)
    source = kappa * np.pi * sz * (3 * np.pi * sx * sy - cx * sy - 2 * sx * cy)
    held = [cefem.Boundary("all", value=0.0)]
    physics = cefem.Diffusion(mesh, conductivity=kappa, source=source, boundaries=held)
    return cefem.Model(physics, cefem.Sensors([0.5, 0.5, 0.5]), engine="firedrake")


def large(cells: int) -> tuple[float, float, float, float]:
    """Seconds for the mesh and the first solve, and for a further one; peak MB; the error."""
    cube(2)()
    start = time.process_time()
    model = cube(cells)
    model()
    middle = time.process_time()
    (centre,) = model()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return middle - start, time.process_time() - middle, peak, abs(centre - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solves", type=int, default=1000)
    parser.add_argument("--cells", type=int, default=80, help="along each edge of the cube")
    parser.add_argument("--only", choices=["memory", "large"])
    options, faults = parser.parse_args(), []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for case in REPEATED if options.only != "large" else ():
            early, late, seconds = pool.submit(repeated, case, options.solves).result()
            print(
                f"{case}: {early:.1f} MB after {options.solves // 10:,} solves, {late:.1f} MB "
                f"after {options.solves:,}; {1000 * seconds:.1f} ms each",
                flush=True,
            )
            if late - early > ALLOWED_GROWTH_MB:
                faults.append(f"memory grows in: {case}")
        if options.only != "memory":
            first, further, peak, error = pool.submit(large, options.cells).result()
            print(
                f"3-D diffusion, {(options.cells + 1) ** 3:,} unknowns: {first:.1f} s for the mesh "
                f"and the first solve, {further:.1f} s for each further one, {peak:,.0f} MB at the "
                f"peak, error {error:.1e} at the centre"
            )
            if error > 5 / options.cells**2:
                faults.append("the large solve is wrong")
    sys.exit("; ".join(faults) or 0)


if __name__ == "__main__":
    main()
