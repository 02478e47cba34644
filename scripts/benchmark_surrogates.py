"""Karhunen–Loève modes and chaos fits beside OpenTURNS and chaospy, in CPU time on one core."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import multiprocessing
import resource
import sys
import time

import numpy as np

import cefem
from cefem.chaos.regression import regress
from cefem.mesh.shapes import rectangle


def timed(function, repeats=1):
    """The least CPU time, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def field(mesh, modes):
    return cefem.RandomField(mesh, mean=1, std=1, length=0.3, smoothness=1.5, modes=modes)


def modes_beside_openturns():
    import openturns as ot

    ot.TBB.SetThreadsNumber(1)
    mesh = rectangle(49, kind="triangle")
    ours, result = timed(lambda: field(mesh, 30), 10)
    print(f"30 modes on {mesh.n_nodes} nodes: cefem {ours:.3f} s")
    their_mesh = ot.Mesh(mesh.points, mesh.blocks[0].nodes.tolist())

    def theirs():
        algorithm = ot.KarhunenLoeveP1Algorithm(their_mesh, ot.MaternModel([0.3] * 2, 1.5), 0.0)
        algorithm.setNbModes(30)
        algorithm.run()
        return np.array(algorithm.getResult().getEigenvalues())

    # Its fastest setting: LAPACK is far slower, and its wheels have no hierarchical matrices.
    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", "SPECTRA")
    seconds, eigenvalues = timed(theirs, 3)
    gap = np.abs(result.eigenvalues / eigenvalues - 1).max()
    print(f"  OpenTURNS: {seconds:.3f} s, {seconds / ours:.1f} times ours; within {gap:.2%}")


def large_field(cells):
    mesh = rectangle(cells)
    seconds, _ = timed(lambda: field(mesh, 100))
    return mesh.n_nodes, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def scaling():
    for cells in (157, 499):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            nodes, seconds, gigabytes = pool.apply(large_field, [cells])
        print(f"100 modes on {nodes} nodes: {seconds:.1f} s, {gigabytes:.2f} GB")


def chaos():
    import chaospy
    import openturns as ot

    ot.TBB.SetThreadsNumber(1)
    rng = np.random.default_rng(0)
    points, fresh = rng.normal(size=(700, 20)), rng.normal(size=(10_000, 20))
    values = np.exp(points @ rng.normal(0, 0.1, (20, 25)))

    def in_chaospy():
        basis = chaospy.generate_expansion(2, chaospy.Iid(chaospy.Normal(0, 1), 20))
        return chaospy.fit_regression(basis, points.T, values)(*fresh.T).T

    def in_openturns():
        basis = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()] * 20)
        algorithm = ot.LeastSquaresExpansion(points, values, ot.Normal(20), basis, 231)
        algorithm.run()
        return np.array(algorithm.getResult().getMetaModel()(fresh))

    ours, result = timed(lambda: regress(points, values, 2)(fresh), 5)
    print(f"degree 2, 20 variables, 25 outputs, 700 solves, 10,000 points: cefem {ours:.4f} s")
    for name, function in (("chaospy", in_chaospy), ("OpenTURNS", in_openturns)):
        seconds, theirs = timed(function)
        gap = np.abs(theirs - result).max()
        print(
            f"  {name}: {seconds:.2f} s, {seconds / ours:.0f} times ours; values within {gap:.0e}"
        )


if __name__ == "__main__":
    parts = {"scaling": scaling, "modes": modes_beside_openturns, "chaos": chaos}
    for part in sys.argv[1:] or parts:
        parts[part]()
