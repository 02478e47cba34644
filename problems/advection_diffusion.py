"""Find the source of a plume from wells downstream, with an equation written in Firedrake."""

import firedrake as fd
import numpy as np

import cefem
from cefem.firedrake import Bridge, LazyModel
from cefem.mesh.shapes import rectangle

MESH = rectangle(24, 12, size=(2, 1), kind="triangle")
WELLS = [(x, y) for x in np.linspace(0.3, 1.9, 6) for y in np.linspace(0.1, 0.9, 5)]


def plume():
    """wind · ∇c − ∇·(0.05 ∇c) = source, with clean water coming in on the left."""
    bridge = Bridge(MESH)
    c, f, v = fd.Function(bridge.space), fd.Function(bridge.space), fd.TestFunction(bridge.space)
    wind = fd.Constant([1.0, 0.2])
    F = (fd.dot(wind, fd.grad(c)) * v + 0.05 * fd.dot(fd.grad(c), fd.grad(v)) - f * v) * fd.dx
    inflow = fd.DirichletBC(bridge.space, 0.0, bridge.boundary("left"))
    solver = fd.NonlinearVariationalSolver(fd.NonlinearVariationalProblem(F, c, inflow))
    wells = bridge.probe(WELLS)

    def concentrations(source):
        bridge.assign(f, source)
        c.zero()  # so that no result depends on the solve before it
        solver.solve()
        return wells(c)

    return concentrations


if __name__ == "__main__":
    model = LazyModel(plume)
    prior = cefem.RandomField(MESH, mean=1, std=0.6, length=0.6, smoothness=2.5, modes=20)
    truth = prior.sample(1, seed=1)[0]
    readings = model(source=truth) + np.random.default_rng(2).normal(0, 0.01, len(WELLS))
    observations = cefem.Observations(readings, std=0.01)
    posterior = cefem.identify(model, prior={"source": prior}, observations=observations, workers=2)

    bridge = Bridge(MESH)
    source, true_source = bridge.posterior(posterior, "source"), bridge.function(truth)
    print(f"L2 error of the prior mean:     {fd.norm(prior.mean.mean() - true_source):.3f}")
    print(f"L2 error of the posterior mean: {fd.norm(source.mean - true_source):.3f}")
    print(
        f"L2 norm of the posterior std:   {fd.norm(source.std):.3f}", *posterior.warnings, sep="\n"
    )
