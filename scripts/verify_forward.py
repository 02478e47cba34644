"""Print our forward solutions beside published ones, as the tables of docs/verification.md.

python scripts/verify_forward.py [--engine firedrake] [--aristoff-bangerth FOLDER]
"""

import argparse
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.special import exp1

from cefem.engines import ENGINES, Model
from cefem.mesh import shapes
from cefem.physics import Boundary, Diffusion, PerCell, PointSource, Sensors, Solid

CORNER, MIDDLE = (48.0, 60.0), (48.0, 52.0)
ELASTIC = {"bulk_modulus": 3000.0, "shear_modulus": 900.0}
PLASTIC = {**ELASTIC, "yield_stress": 60.0, "hardening": 300.0}
HISTORY = [1 / 8, 2 / 8, 3 / 8, 4 / 8, 5 / 8, 6 / 8, 7 / 8, 1.0, 0.5, 0.0]


def cooks_membrane(mesh, force, *, point=MIDDLE, steps=(1,), engine=None, **options):
    """u_y at `point`, with the left edge clamped and a total dead load `force` on the right."""
    boundaries = [
        Boundary({"x": 0.0}, displacement=[0.0, 0.0]),
        Boundary({"x": 48.0}, traction=[0.0, force / 16]),
    ]
    sensors = Sensors.product(point, step=steps, component="y")
    return Model(Solid(mesh, boundaries=boundaries, **options), sensors, engine=engine)


def load_history(n, law, engine=None):
    """The example's plastic membrane, read at the full load of 640 and after unloading."""
    options = {"law": law, "load_factors": HISTORY, **PLASTIC}
    return cooks_membrane(shapes.cooks_membrane(n), 640.0, steps=(8, 10), engine=engine, **options)


@dataclass(frozen=True)
class Case:
    source: str
    value: float
    force: float
    point: tuple[float, float] = MIDDLE
    options: dict = field(default_factory=dict)

    def solve(self, mesh, engine=None, **options):
        options = {"point": self.point, "engine": engine, **self.options, **options}
        return cooks_membrane(mesh, self.force, **options)()[0]


PUBLISHED = {
    "linear, plane stress": Case(
        "FinEALE", 23.97, 1.0, MIDDLE,
        {"plane": "stress", "youngs_modulus": 1.0, "poisson_ratio": 1 / 3},
    ),
    "linear, plane strain": Case(
        "solids4foam", 32.27, 100.0, CORNER, {"youngs_modulus": 70.0, "poisson_ratio": 1 / 3}
    ),
    "linear, nearly incompressible": Case(
        "FinEALE", 16.4326, 1.0, MIDDLE, {"bulk_modulus": 7500.25, "shear_modulus": 0.375}
    ),
    "neo-Hookean": Case(
        "deal.II code gallery", 14.74, 1.0, MIDDLE,
        {"law": "neo-hookean", "youngs_modulus": 2.6 * 0.4225, "poisson_ratio": 0.3},
    ),
    "finite-strain J2": Case(
        "code_aster ssnp179", 7.0, 5.0, CORNER,
        {
            "law": "neo-hookean", "youngs_modulus": 206.9, "poisson_ratio": 0.29,
            "yield_stress": 0.45, "hardening": 0.12924,
            "saturation_stress": 0.715, "saturation_rate": 16.93,
        },
    ),
}  # fmt: skip
# The deal.II code gallery's neo-Hookean values with n x n biquadratic cells.
DEAL_II = {2: 14.30, 4: 14.65, 8: 14.71, 16: 14.73, 32: 14.74}
# CalculiX 2.20 with n x n CPE8R cells: elastic, plastic, and plastic after unloading.
CALCULIX = {
    8: (4.913886, 10.23276, 5.781556),
    16: (4.934569, 10.32865, 5.873753),
    32: (4.942973, 10.37438, 5.917305),
}
# Two independent trial solvers with nine-node cells: at the full load, and after unloading.
EXAMPLE = {8: (9.14212265, 4.92770668), 16: (9.25346999, 5.03218488), 32: (9.32726291, 5.09916264)}


def large_elastic(n, engine=None):
    options = {"law": "saint-venant-kirchhoff", "engine": engine, **ELASTIC}
    return cooks_membrane(shapes.cooks_membrane(n), 640.0, **options)()[0]


def aristoff_bangerth_errors(folder, engine=None):
    """The largest error among the 169 outputs of each of the benchmark's ten test inputs."""
    mesh = shapes.rectangle(32)
    patch = (8 * mesh.points[mesh.blocks[0].nodes].mean(axis=1)).astype(int) @ [1, 8]
    physics = Diffusion(mesh, conductivity=1.0, source=10.0, boundaries=[Boundary("all", value=0)])
    points = [(i / 14, j / 14) for i in range(1, 14) for j in range(1, 14)]
    model = Model(physics, Sensors(points), engine=engine)
    cases = zip(*(np.loadtxt(folder / f"test_{name}.txt") for name in ("theta", "z")), strict=True)
    return [np.abs(model(conductivity=PerCell(theta[patch])) - z).max() for theta, z in cases]


def theis_errors(engine=None):
    """Relative errors of the drawdown 5 m and 20 m from a well, from 100 s to 10^6 s."""
    transmissivity, storage, rate = 0.026, 0.037, 0.006
    mesh = shapes.mapped((48, 48), lambda unit: 2 * np.sinh(8.5 * (2 * unit - 1)), kind="quad")
    physics = Diffusion(
        mesh,
        conductivity=transmissivity,
        storage=storage,
        point_sources=[PointSource((0.0, 0.0), rate=rate)],
        boundaries=[Boundary("all", value=0.0)],
        element_degree=2,
    )
    sensors = Sensors.product([(3.0, 4.0), (-20.0, 0.0)], time=np.logspace(2, 6, 9))
    argument = (sensors.points**2).sum(axis=1) * storage / (4 * transmissivity * sensors.time)
    exact = rate / (4 * np.pi * transmissivity) * exp1(argument)
    return Model(physics, sensors, engine=engine)() / exact - 1


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


def beside(ours, theirs):
    return f"{ours:.4f} ({100 * (ours / theirs - 1):+.2f} %)"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", choices=ENGINES)
    parser.add_argument("--aristoff-bangerth", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    engine = arguments.engine
    meshes = [shapes.cooks_membrane(n) for n in (16, 32)]
    meshes.append(shapes.cooks_membrane(32, kind="triangle"))
    print_table(
        ["Case", "Source", "Theirs", "Ours, n = 16", "n = 32", "n = 32, triangles"],
        [
            [name, case.source, case.value]
            + [beside(case.solve(mesh, engine), case.value) for mesh in meshes]
            for name, case in PUBLISHED.items()
        ],
    )
    rubber = [PUBLISHED["neo-Hookean"].solve(shapes.cooks_membrane(n), engine) for n in DEAL_II]
    print_table(
        ["n", *DEAL_II],
        [
            ["deal.II", *(f"{value:.2f}" for value in DEAL_II.values())],
            ["Ours", *(f"{value:.4f}" for value in rubber)],
        ],
    )
    rows = []
    for n, theirs in CALCULIX.items():
        ours = [large_elastic(n, engine), *load_history(n, "neo-hookean", engine)()]
        pairs = zip(ours, theirs, strict=True)
        rows.append([n, *(text for a, b in pairs for text in (f"{b:.4f}", beside(a, b)))])
    print_table(["n", "Elastic", "Ours", "Plastic", "Ours", "Unloaded", "Ours"], rows)
    histories = {n: load_history(n, "saint-venant-kirchhoff", engine)() for n in (*EXAMPLE, 64)}
    rows = [[n, *(f"{value:.8f}" for value in values)] for n, values in histories.items()]
    print_table(["n", "Loaded", "Unloaded"], rows)
    gap = max(np.abs(histories[n] - theirs).max() for n, theirs in EXAMPLE.items())
    print(f"The trial solvers: within {gap:.0e}")
    print(f"Theis: largest error {100 * np.abs(theis_errors(engine)).max():.2f} %")
    if arguments.aristoff_bangerth:
        errors = aristoff_bangerth_errors(arguments.aristoff_bangerth, engine)
        print(f"Aristoff-Bangerth: largest error {max(errors):.1e}")


if __name__ == "__main__":
    main()
