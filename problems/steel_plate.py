"""Identify the elastic constants of a steel strip with a hole from measured displacements.

docs/measured-data.md gives the source of the data, and the results beside the published fits.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import cefem

MESH = Path(__file__).resolve().parents[1] / "meshes" / "steel_plate.msh"
FILE = "20231116_displacements_raw.csv"
HOLE = np.array([40.0, 10.0])  # mm, in the file's coordinates
TRACTION = 106.2629  # MPa
OUTLIER = 5.0  # robust std
NOISE = cefem.LogNormal(0.001, 0.002)  # mm
PRIOR = {
    "youngs_modulus": cefem.LogNormal(200_000, 40_000),
    "poisson_ratio": cefem.Uniform(0.1, 0.45),
    # The supports carry no force, so their three displacements are the strip's rigid motion.
    "pin.displacement.x": cefem.Normal(0.0, 0.05),
    "pin.displacement.y": cefem.Normal(0.0, 0.05),
    "roller.displacement.y": cefem.Normal(0.0, 0.05),
}


def read_displacements(data: Path) -> tuple[np.ndarray, np.ndarray]:
    """The points, measured from the hole's centre, and their displacements: each (n, 2), in mm."""
    table = np.loadtxt(data / FILE, delimiter=",", skiprows=1)
    return table[:, :2] - HOLE, table[:, 2:]


def strip(mesh: cefem.Mesh, points: np.ndarray) -> cefem.Model:
    """Pulled by equal forces at its ends, of which the grip is 30 mm wide and the other 20 mm."""
    solid = cefem.Solid(
        mesh,
        plane="stress",
        youngs_modulus=200_000.0,
        poisson_ratio=0.3,
        boundaries=[
            cefem.Boundary("pulled", traction=[TRACTION, 0.0]),
            cefem.Boundary("grip", traction=[-TRACTION * 20 / 30, 0.0]),
            cefem.Boundary("pin", displacement=[0.0, 0.0]),
            cefem.Boundary("roller", displacement={"y": 0.0}),
        ],
    )
    return cefem.Model(solid, cefem.Sensors.product(points, component=["x", "y"]))


def smooth_error(points: np.ndarray, length: float) -> np.ndarray:
    """The correlation of 0.33 µm of white noise plus length / 40,000 of Matérn 3/2 error."""
    s = np.sqrt(3) * cdist(points, points) / length
    covariance = 0.33**2 * np.eye(len(points)) + (length / 40) ** 2 * (1 + s) * np.exp(-s)
    return np.kron(covariance / covariance[0, 0], np.eye(2))


def outliers(posterior: cefem.Posterior) -> np.ndarray:
    """Points with a component far from the fit, on a scale that outliers do not inflate."""
    residuals = np.abs(posterior.residuals - np.median(posterior.residuals)).reshape(-1, 2)
    return np.any(residuals > OUTLIER * 1.4826 * np.median(residuals), axis=1)


def describe(name: str, posterior: cefem.Posterior) -> dict:
    print(f"{name}, {len(posterior.observations):,} readings: {posterior}")
    unknowns = {
        key: {"mean": posterior.mean[key], "std": std} for key, std in posterior.std.items()
    }
    return {"readings": len(posterior.observations), **unknowns, "warnings": posterior.warnings}


def draw(points: np.ndarray, status: np.ndarray, residuals: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(9, 5.2), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    for axes, values, axis in zip(panels, 1000 * residuals.reshape(-1, 2).T, "xy", strict=True):
        dots = axes.scatter(*points[status == "used"].T, 14, values, cmap="RdBu_r")
        dots.set_clim(-1.5, 1.5)
        axes.plot(*points[status == "outside"].T, ".", color="0.6", ms=3, label="outside the mesh")
        axes.plot(*points[status == "outlier"].T, "kx", ms=3, label="outlier")
        axes.set(aspect=1, ylabel="y in mm", title=f"Displacement in {axis}")
    panels[1].set_xlabel("x in mm")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.colorbar(dots, ax=panels, label="measured − fitted in µm")
    figure.savefig(path, dpi=100)


def main(data: Path, out: Path, seed: int) -> dict:
    mesh, (points, measured) = cefem.read_mesh(MESH), read_displacements(data)

    def fit(rows: np.ndarray, error_length: float | None = None) -> cefem.Posterior:
        observations = cefem.Observations(
            measured[rows],
            std=NOISE,
            correlation=smooth_error(points[rows], error_length) if error_length else None,
            labels=[f"line {row + 2}, {axis}" for row in rows for axis in "xy"],
        )
        model = strip(mesh, points[rows])
        return cefem.identify(
            model, prior=PRIOR, observations=observations, seed=seed, check_mesh=True
        )

    status = np.where(mesh.distance_outside(points) > 0, "outside", "used")
    inside = np.flatnonzero(status == "used")
    fits = {"with outliers": fit(inside)}
    status[inside[outliers(fits["with outliers"])]] = "outlier"
    used = np.flatnonzero(status == "used")
    posterior = fits["without outliers"] = fit(used)

    # The residuals are far from independent, so the spread of these fits is the true uncertainty.
    fits["left half"] = fit(used[points[used, 0] < 0])
    fits["right half"] = fit(used[points[used, 0] >= 0])
    for length in (20, 80):
        fits[f"error correlated over {length} mm"] = fit(used[::8], length)

    cefem.write_results(posterior, out, model=strip(mesh, points[used]))
    draw(points, status, posterior.residuals, out / "steel_plate.png")
    left_out = {why: (np.flatnonzero(status == why) + 2).tolist() for why in ("outside", "outlier")}
    results = {name: describe(name, each) for name, each in fits.items()}
    record = {"format_version": 1, "fits": results, "lines_left_out": left_out}
    (out / "fits.json").write_text(json.dumps(record, indent=2))
    moduli = [each.mean["youngs_modulus"] / 1000 for each in fits.values()]
    print(
        f"Of {len(points):,} points, {len(left_out['outside'])} lie outside the mesh and "
        f"{len(left_out['outlier'])} are outliers; {out / 'fits.json'} lists their lines.\n"
        f"The fits put Young's modulus between {min(moduli):.0f} and {max(moduli):.0f} GPa. "
        "Trust that range, not the std of any one fit."
    )
    return record


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help=f"folder with {FILE}")
    parser.add_argument("--out", type=Path, default=Path("out/steel_plate"), help="for results")
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
