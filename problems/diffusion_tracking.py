"""Track a heated plate's temperature and its conductivity field together, from 25 sensors.

python problems/diffusion_tracking.py --out out/diffusion_tracking

Open tracking.pvd in ParaView.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cefem
from cefem.mesh.shapes import rectangle

NOISE = 0.005
TIMES = np.geomspace(0.02, 0.5, 10)


def main(out, workers=1):
    """Writes the series and a picture, and returns the true fields and the filter."""
    mesh = rectangle(16)
    grid = np.linspace(0.1, 0.9, 5)
    points = [(x, y) for y in grid for x in grid]
    cooled = [cefem.Boundary("all", value=0.0)]
    plate = cefem.Diffusion(mesh, conductivity=1, source=10, boundaries=cooled, time_resolution=4)
    model = cefem.Model(plate, cefem.Sensors(points, time=0.0))
    prior = {"conductivity": cefem.RandomField(mesh, mean=1.0, std=0.4, length=0.4, modes=24)}

    rng = np.random.default_rng(0)
    conductivity, temperature = prior["conductivity"].sample(1, seed=1)[0], np.zeros(mesh.n_nodes)
    with cefem.Filter(model, prior=prior, workers=workers) as tracker:
        series = cefem.Series(out / "tracking.pvd", tracker)
        for time in TIMES:
            temperature = model.advance(temperature, tracker.time, time, conductivity=conductivity)
            readings = mesh.interpolation(points) @ temperature + rng.normal(0, NOISE, len(points))
            readings[rng.random(len(points)) < 0.1] = np.nan  # a tenth get lost
            tracker.assimilate(readings, time=time, std=NOISE)
            series.write({"temperature_truth": temperature, "conductivity_truth": conductivity})

    truth = {"temperature": temperature, "conductivity": conductivity}
    draw(mesh, np.array(points), truth, tracker).savefig(out / "diffusion_tracking.png", dpi=110)
    return truth, tracker


def draw(mesh, sensors, truth, tracker):
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    for row, name in zip(figure.subplots(2, 3), truth, strict=True):
        panels = {"truth": truth[name], "mean": tracker.mean[name], "std": tracker.std[name]}
        scale = {"vmin": truth[name].min(), "vmax": truth[name].max()}
        for axes, (title, values) in zip(row, panels.items(), strict=True):
            colours = {"cmap": "magma"} if title == "std" else scale
            figure.colorbar(axes.tripcolor(*mesh.points.T, values, shading="gouraud", **colours))
            axes.plot(*sensors.T, "w.", markersize=3)
            axes.set(title=f"{name}: {title}", aspect=1, xlim=(0, 1), ylim=(0, 1))
            axes.set_axis_off()
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/diffusion_tracking"))
    parser.add_argument("--workers", type=int, default=1)
    truth, tracker = main(**vars(parser.parse_args()))
    print(tracker)
    for name, values in truth.items():
        squares = [(tracker.mean[name] - values) ** 2, tracker.std[name] ** 2]
        error, std = np.sqrt(np.mean(squares, axis=1))
        print(f"{name}: rms error {error:.4f}, rms std {std:.4f}")
