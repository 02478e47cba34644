"""Identify a plate's conductivity and initial temperature together, from 16 thermometers."""

import comparison
import numpy as np

import cefem

CELLS = 12
NOISE = 0.02
TIMES = [0.005, 0.01, 0.02, 0.04, 0.08, 0.16]
THERMOMETERS = np.array(
    [(x, y) for x in np.arange(4) / 4 + 0.125 for y in np.arange(4) / 4 + 0.125]
)


def plate(engine: str | None = None) -> cefem.Model:
    """A heated unit square whose left and right edges are held at 0."""
    ticks = np.linspace(0, 1, CELLS + 1)
    nodes = np.arange((CELLS + 1) ** 2).reshape(CELLS + 1, -1)
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=-1)
    mesh = cefem.Mesh([(x, y) for y in ticks for x in ticks], {"quad": corners.reshape(-1, 4)})
    physics = cefem.Diffusion(
        mesh,
        conductivity=1.0,
        source=10.0,
        boundaries=[cefem.Boundary({"x": 0.0}, value=0.0), cefem.Boundary({"x": 1.0}, value=0.0)],
        time_resolution=4,
    )
    return cefem.Model(physics, cefem.Sensors.product(THERMOMETERS, time=TIMES), engine=engine)


def main() -> None:
    options = comparison.arguments(__doc__, "diffusion", max_solves=900)
    model = plate(options.engine)
    shape = {"length": 0.5, "smoothness": 2.5, "modes": 15}
    prior = {
        "conductivity": cefem.RandomField(model.mesh, mean=1, std=0.4, **shape),
        "initial_state": cefem.RandomField(
            model.mesh, distribution="normal", mean=2, std=0.5, **shape
        ),
    }

    rng = np.random.default_rng(options.seed)
    truth = {name: field.sample(1, seed=rng.integers(2**31))[0] for name, field in prior.items()}
    readings = model(**truth) + rng.normal(0, NOISE, len(model.sensors))
    observations = cefem.Observations(readings, std=NOISE)

    posteriors = comparison.identify_three_ways(model, prior, observations, options)
    posterior, out = posteriors["iterated"], options.out
    cefem.write_results(posterior, out, model=model, truth=truth)
    for name, values in truth.items():
        comparison.print_errors(posteriors, name, values)
        comparison.draw_maps(posterior, name, values, THERMOMETERS, out / f"{name}.png")
    comparison.print_warnings(posteriors)
    print(f"\nResults are in {out}: open report.html, or posterior.vtu in ParaView.")


if __name__ == "__main__":
    main()
