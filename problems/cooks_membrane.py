"""Identify the shear-modulus field of Cook's membrane from a dozen displacement markers."""

from pathlib import Path

import comparison
import numpy as np

import cefem

MESH = Path(__file__).resolve().parents[1] / "meshes" / "cooks_membrane.msh"
FORCES = np.array([80, 160, 240, 320, 400, 480, 560, 640, 320, 0])
NOISE = 0.01
MARKERS = np.array(
    [
        (48 * along, 44 * along + across * (44 - 28 * along))
        for along in (0.25, 0.5, 0.75, 1.0)
        for across in (0.0, 0.5, 1.0)
    ]
)


def membrane(engine: str | None = None) -> cefem.Model:
    solid = cefem.Solid(
        cefem.read_mesh(MESH),
        law="saint-venant-kirchhoff",
        bulk_modulus=3000.0,
        shear_modulus=900.0,
        yield_stress=60.0,
        hardening=300.0,
        load_factors=FORCES / 640,
        boundaries=[
            cefem.Boundary("left", displacement=[0.0, 0.0]),
            cefem.Boundary("right", traction=[0.0, 640 / 16]),
        ],
    )
    sensors = cefem.Sensors.product(MARKERS, step=range(1, 11), component=["x", "y"])
    return cefem.Model(solid, sensors, engine=engine)


def shear_modulus(mesh: cefem.Mesh, remainder: bool = True) -> cefem.RandomField:
    return cefem.RandomField(
        mesh, mean=900, std=180, length=25, smoothness=2.5, modes=12, remainder=remainder
    )


def main() -> None:
    options = comparison.arguments(__doc__, "cooks_membrane", max_solves=400)
    model = membrane(options.engine)
    prior = {"shear_modulus": shear_modulus(model.mesh)}

    # The truth has every mode that the mesh can carry; twelve are identified.
    rng = np.random.default_rng(options.seed)
    truth = prior["shear_modulus"].sample(1, seed=rng.integers(2**31))[0]
    readings = model(shear_modulus=truth) + rng.normal(0, NOISE, len(model.sensors))
    observations = cefem.Observations(readings, std=NOISE)

    posteriors = comparison.identify_three_ways(model, prior, observations, options)
    posterior, out = posteriors["iterated"], options.out
    cefem.write_results(posterior, out, model=model, truth={"shear_modulus": truth})
    comparison.print_errors(posteriors, "shear_modulus", truth)
    comparison.print_warnings(posteriors)

    def at_peak_load(shear_modulus: np.ndarray | float) -> np.ndarray:
        history = model.solve(shear_modulus=shear_modulus).fields["displacement"]
        return history[FORCES.argmax()].ravel()

    chaos = cefem.propagate(at_peak_load, prior=prior, chaos_degree=1, max_solves=30)
    shapes = {
        "initial": np.zeros_like(model.mesh.points),
        "deterministic": at_peak_load(900.0).reshape(-1, 2),
        "stochastic mean": chaos.mean.reshape(-1, 2),
    }
    comparison.draw_shapes(model.mesh, shapes, out / "shapes.png")
    comparison.draw_densities(posteriors, "shear_modulus", truth, (24, 37), out / "densities.png")
    comparison.draw_maps(posterior, "shear_modulus", truth, MARKERS, out / "maps.png")
    print(f"\nResults are in {out}: open report.html, or posterior.vtu in ParaView.")


if __name__ == "__main__":
    main()
