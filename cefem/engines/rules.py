"""Quadrature rules that every symmetry of the cell maps to themselves.

So neither the order of a cell's nodes nor an engine's own reference cell changes an integral.
"""

import itertools

import numpy as np

from cefem.arrays import Array
from cefem.mesh.cells import ReferenceCell

_B = 0.04550370412564965
# {(dim, exact degree): [(barycentric coordinates of an orbit, share of the volume per point)]}.
# Strang and Fix (1973) for the triangles, Walkington (2000) for the 14 points of the tetrahedron.
_ORBITS: dict[tuple[int, int], list[tuple[tuple[float, ...], float]]] = {
    (2, 1): [((1 / 3,) * 2, 1.0)],
    (2, 2): [((1 / 6,) * 2, 1 / 3)],
    (2, 4): [
        ((0.445948490915965,) * 2, 0.223381589678011),
        ((0.091576213509771,) * 2, 0.109951743655322),
    ],
    (3, 1): [((1 / 4,) * 3, 1.0)],
    (3, 2): [(((5 - 5**0.5) / 20,) * 3, 1 / 4)],
    (3, 4): [
        ((0.3108859192633006,) * 3, 0.11268792571801585),
        ((0.09273525031089123,) * 3, 0.07349304311636196),
        ((_B, _B, 0.5 - _B), 0.04254602077708147),
    ],
}


def rule(cell: ReferenceCell, degree: int, simplex_degree: int) -> tuple[Array, Array]:
    """Points (q, dim) and weights (q,) on the reference cell.

    Triangles and tetrahedra get a rule exact to `simplex_degree` (1, 2 or 4). Lines,
    quadrilaterals and hexahedra get Gauss's rule with `degree` + 1 points along each axis.
    """
    if cell.dim == 1 or not cell.is_simplex:
        return cell.quadrature(degree + 1)
    points, weights = [], []
    for leading, share in _ORBITS[cell.dim, simplex_degree]:
        orbit = itertools.permutations((*leading, 1 - sum(leading)))
        distinct = {tuple(np.round(point, 12)): point for point in orbit}
        points += [point[1:] for point in distinct.values()]
        weights += [share] * len(distinct)
    return np.array(points), np.array(weights) / sum(weights) / (2 if cell.dim == 2 else 6)
