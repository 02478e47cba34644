"""Identify the aquifer at Lauswiesen from three measured pumping tests, and predict the fourth.

docs/measured-data.md gives the source of the data, the reasons for the priors, and the results.
"""

import argparse
import functools
import json
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import cefem

MESH = Path(__file__).resolve().parents[1] / "meshes" / "well_field.msh"
CENTRE = np.array([59.0, 26.0])
TIMES = (100, 200, 400, 800, 1600, 3200, 6000)
NOISE = cefem.LogNormal(5.0, 5.0)  # mm
FIRST_CORRELATION = 0.8  # between the errors of a curve at t and 2 t
DRAWS = 500


def read_csv(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def read_readings(data: Path) -> np.recarray:
    """Drawdown in mm at the unpumped wells: means over ±10 s, less the logger's first value."""
    wells = {row["well"]: (row["x_m"], row["y_m"]) for row in read_csv(data / "wells.csv")}
    rows = []
    for test, rate in read_csv(data / "tests.csv"):
        log = read_csv(data / f"drawdown_mm_pumping_{test}.csv")
        for well in sorted(wells.keys() - {test}):
            for time in TIMES:
                drawdown = log[well][np.abs(log["time_s"] - time) <= 10].mean() - log[well][0]
                rows.append((test, wells[test], rate, well, wells[well], time, drawdown))
    columns = [("test", "U8"), ("pump", float, 2), ("rate", float), ("well", "U8")]
    columns += [("point", float, 2), ("time", float), ("drawdown", float)]
    return np.rec.array(rows, dtype=columns)


def aquifer(mesh: cefem.Mesh, readings: np.recarray) -> cefem.Model:
    """S ∂s/∂t = ∇·(T ∇s) + Q δ. With Q in litres per second, the drawdown s is in mm."""
    pumps = {str(row.test): row for row in readings}
    flow = cefem.Diffusion(
        mesh,
        conductivity=0.016,
        storage=0.05,
        boundaries=[cefem.Boundary("rim", value=0.0)],
        point_sources=[
            cefem.PointSource(row.pump, rate=1000 * row.rate, experiment=test)
            for test, row in pumps.items()
        ],
        element_degree=2,
        time_resolution=4,
    )
    sensors = cefem.Sensors(readings.point, time=readings.time, experiment=readings.test)
    return cefem.Model(flow, sensors)


def aquifer_prior(mesh: cefem.Mesh, modes: int) -> dict:
    """Sandy gravel, 5 m thick: ln T has the variance 0.5 in its level, and 0.5 about that."""
    distance = np.linalg.norm(mesh.points - CENTRE, axis=1)
    transmissivity = cefem.RandomField(
        mesh,
        mean=0.026,
        std=0.034,
        length=15,
        common_share=0.5,
        modes=modes,
        focus=1 / (1 + (distance / 20) ** 2) ** 2,
    )
    return {"conductivity": transmissivity, "storage": cefem.LogNormal(0.07, 0.07)}


def observations(readings: np.recarray, correlation: float) -> cefem.Observations:
    """A model that misses a curve misses it at all times, so errors are correlated along it."""
    curves = np.array([f"{row.well} in test {row.test}" for row in readings])
    doublings = np.abs(np.log2(readings.time[:, None] / readings.time))
    return cefem.Observations(
        readings.drawdown,
        std=NOISE,
        correlation=(curves[:, None] == curves) * correlation**doublings,
        labels=[f"{curve} at {t:g} s" for curve, t in zip(curves, readings.time, strict=True)],
    )


def persistence(residuals: np.ndarray) -> float:
    """The correlation between successive residuals of a curve."""
    curves = residuals.reshape(-1, len(TIMES))
    before, after = curves[:, :-1].ravel(), curves[:, 1:].ravel()
    return float(before @ after / np.linalg.norm(before) / np.linalg.norm(after))


def predict(posterior: cefem.Posterior, model: cefem.Model, seed: int) -> np.ndarray:
    """The mean of each reading and the ends of its 90 % band, noise included: (3, readings)."""
    drawdowns = posterior.push(model, DRAWS, seed=seed)
    levels = posterior.sample(DRAWS, seed=seed)["noise_std"][:, None]
    noise = levels * np.random.default_rng([seed, 1]).standard_normal(drawdowns.shape)
    return np.vstack([drawdowns.mean(axis=0), np.quantile(drawdowns + noise, [0.05, 0.95], axis=0)])


def score(measured: np.ndarray, bands: np.ndarray) -> dict:
    mean, low, high = bands
    return {
        "readings": len(measured),
        "rmse_mm": float(np.sqrt(np.mean((measured - mean) ** 2))),
        "coverage_90": float(np.mean((low <= measured) & (measured <= high))),
        "band_width_mm": float(np.mean(high - low)),
    }


def draw(readings: np.recarray, bands: np.ndarray, posteriors: dict, path: Path) -> None:
    figure = Figure(figsize=(12, 6), layout="constrained")
    maps, curves = figure.subplots(2, len(posteriors), sharey="row", squeeze=False)
    wells = {row.well: row.point for row in readings}
    for above, below, (test, posterior) in zip(maps, curves, posteriors.items(), strict=True):
        mesh, median = posterior.prior["conductivity"].mesh, posterior.quantile("conductivity", 0.5)
        colours = above.tripcolor(*mesh.points.T, median, shading="gouraud")
        colours.set_norm(LogNorm(0.01, 0.1))
        above.set(xlim=(30, 90), ylim=(0, 55), aspect=1, xlabel="x in m")
        above.set_title(f"Test {test} held out")
        for number, (well, point) in enumerate(sorted(wells.items())):
            above.plot(*point, f"C{number}o", markeredgecolor="white")
            above.annotate(well, point + 1, color="white")
            rows = (readings.test == test) & (readings.well == well)
            below.fill_between(readings.time[rows], *bands[1:, rows], fc=f"C{number}", alpha=0.15)
            below.semilogx(readings.time[rows], bands[0, rows], f"C{number}-")
            below.plot(readings.time[rows], readings.drawdown[rows], f"C{number}o", markersize=4)
        below.set_xlabel("time in s")
    figure.colorbar(colours, ax=maps, label="median transmissivity in m²/s")
    maps[0].set_ylabel("y in m")
    curves[0].set_ylabel("drawdown in mm")
    figure.supxlabel("Dots are measured; lines and 90 % bands are predicted.", fontsize="medium")
    figure.savefig(path, dpi=100)


def main(
    data: Path, out: Path, modes: int, max_solves: int, correlation: float | None, seed: int
) -> dict:
    mesh, readings = cefem.read_mesh(MESH), read_readings(data)
    prior = aquifer_prior(mesh, modes)
    bands, posteriors, folds = np.empty((3, len(readings))), {}, {}
    for test in np.unique(readings.test).tolist():
        held_out = readings.test == test
        fitted = readings[~held_out]
        model, along = aquifer(mesh, fitted), correlation
        fit = functools.partial(cefem.identify, model, prior=prior, seed=seed, check_mesh=True)
        if along is None:
            first_guess = observations(fitted, FIRST_CORRELATION)
            along = persistence(fit(observations=first_guess, max_solves=max_solves // 3).residuals)
        posterior = fit(observations=observations(fitted, along), max_solves=max_solves)
        posteriors[test] = posterior
        cefem.write_results(posterior, out / f"without_{test}", model=model)
        bands[:, held_out] = predict(posterior, aquifer(mesh, readings[held_out]), seed)
        folds[test] = score(readings.drawdown[held_out], bands[:, held_out])
        folds[test] |= {"correlation": along, "warnings": posterior.warnings}
        print(f"Without test {test}: {posterior}")

    # By reciprocity, a curve at a well that is pumped in another test mirrors a fitted curve.
    unmirrored = ~np.isin(readings.well, readings.test)
    validation = {"format_version": 1} | score(readings.drawdown, bands)
    validation["never_pumped_wells"] = score(readings.drawdown[unmirrored], bands[:, unmirrored])
    (out / "validation.json").write_text(json.dumps(validation | {"folds": folds}, indent=2))
    draw(readings, bands, posteriors, out / "pumping_tests.png")
    print("Held out: RMSE {rmse_mm:.1f} mm; 90 % bands hold {coverage_90:.1%}".format(**validation))
    return validation


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder with wells.csv and logs")
    parser.add_argument("--out", type=Path, default=Path("out/pumping_tests"), help="for results")
    parser.add_argument("--modes", type=int, default=40, help="of the transmissivity field")
    parser.add_argument("--max-solves", type=int, default=1500, help="for each of the four folds")
    parser.add_argument(
        "--correlation", type=float, help="of errors at t and 2 t (default: from the fitted tests)"
    )
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
