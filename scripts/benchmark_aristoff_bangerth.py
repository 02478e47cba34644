"""The inverse problem of Aristoff and Bangerth (SIAM Review 65, 2023) on 20,000 solves.

    python scripts/benchmark_aristoff_bangerth.py --data DIR [--method iterated|mcmc]

DIR holds z_hat.txt, the 169 readings, and posterior_mean.txt, the published means.
"""

import argparse
from pathlib import Path

import numpy as np

import cefem
from cefem.mesh.shapes import rectangle

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, required=True)
parser.add_argument("--method", choices=["iterated", "mcmc"], default="iterated")
parser.add_argument("--max-solves", type=int, default=20_000)
options = parser.parse_args()

mesh = rectangle(32)
block_of_cell = (8 * mesh.points[mesh.blocks[0].nodes].mean(axis=1)).astype(int) @ [1, 8]
ticks = np.arange(1, 14) / 14
square = cefem.Model(
    cefem.Diffusion(mesh, conductivity=1, source=10, boundaries=[cefem.Boundary("all", value=0)]),
    cefem.Sensors([(x, y) for x in ticks for y in ticks]),
)

# Their density in θ is that of ln θ ~ N(4, 2²).
mean = np.full(64, np.exp(4 + 2))
posterior = cefem.identify(
    lambda theta: square(conductivity=cefem.PerCell(theta[block_of_cell])),
    prior={"theta": cefem.LogNormal(mean, mean * np.sqrt(np.expm1(4)))},
    observations=cefem.Observations(np.loadtxt(options.data / "z_hat.txt"), std=0.05),
    method=cefem.MCMC() if options.method == "mcmc" else cefem.Iterated(),
    max_solves=options.max_solves,
)

ours, published = posterior.mean["theta"], np.loadtxt(options.data / "posterior_mean.txt")[:, 1]
print("| k |" + "".join(f" +{column} |" for column in range(8)) + "\n" + "|---" * 9 + "|")
for row in range(0, 64, 8):
    pairs = zip(ours[row : row + 8], published[row : row + 8], strict=True)
    print(f"| {row} |" + "".join(f" {a:.3g} / {b:.3g} |" for a, b in pairs))
gaps, in_std = np.abs(ours / published - 1), np.abs(ours - published) / posterior.std["theta"]
print(f"\nours / published, from {posterior.solves} solves")
print(f"relative gap: median {np.median(gaps):.1%}, largest {gaps.max():.0%}")
print(f"gap in our posterior std: median {np.median(in_std):.2f}, largest {in_std.max():.2f}")
for sentence in posterior.warnings:
    print("Warning:", sentence)
