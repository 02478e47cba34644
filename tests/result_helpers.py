"""Small finished runs for the tests of result files and the report."""

import functools

import numpy as np

import cefem
from cefem.mesh import shapes


@functools.cache
def plate():
    """Transient diffusion with a field, on a mesh whose last node is in no cell."""
    grid = shapes.rectangle(5, 4, kind="triangle")
    mesh = cefem.Mesh(np.vstack([grid.points, [9.0, 9.0]]), {"triangle": grid.blocks[0].nodes})
    boundaries = [cefem.Boundary("all", value=0.0)]
    physics = cefem.Diffusion(mesh, conductivity=1.0, source=10.0, boundaries=boundaries)
    sensors = cefem.Sensors.product([[0.3, 0.4], [0.7, 0.6]], time=[0.05, 0.1, 0.3])
    model = cefem.Model(physics, sensors)
    prior = {
        "conductivity": cefem.RandomField(mesh, mean=1.0, std=0.2, length=0.6, modes=3),
        "source": cefem.Normal(10.0, 0.5),
    }
    truth = {name: each.sample(1, seed=1)[0] for name, each in prior.items()}
    observations = cefem.Observations(model(**truth), std=0.02)
    posterior = cefem.identify(model, prior=prior, observations=observations, max_solves=100)
    return posterior, model, truth


def nodal_run(mesh, name="k", labels=None, values=(1.1, 0.9)):
    """A plain function that reads a Gaussian field at two nodes."""
    field = cefem.RandomField(mesh, mean=1.0, std=0.3, length=0.7, modes=3, distribution="normal")
    return cefem.identify(
        lambda **given: given[name][[0, 1]],
        prior={name: field},
        observations=cefem.Observations(values, std=0.1, labels=labels),
        method=cefem.Linear(chaos_degree=1),
        max_solves=60,
    )


@functools.cache
def conjugate(measured=2.0):
    """x ~ N(0, 1) read with noise 1, so N(measured / 2, 1/2); the vector `idle` is not read."""
    return cefem.identify(
        lambda x, idle: [x],
        prior={"x": cefem.Normal(0.0, 1.0), "idle": cefem.Normal(np.zeros(5), 2.0)},
        observations=cefem.Observations([measured], std=1.0),
        method=cefem.Linear(chaos_degree=1),
        max_solves=100,
    )
