"""Reference cells on [0, 1]^d and the unit simplex, with nodes in meshio's (VTK's) order."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import roots_jacobi

from cefem.arrays import Array, Indices

Groups = Sequence[tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class ReferenceCell:
    """A Lagrange or serendipity cell.

    `nodes` is (n, dim), corners first. `facets` is (n_facets, m): the local nodes of each facet in
    the order of `facet_kind`, turned so that its normal points outwards. `linear_kind` is the
    cell made of the corners alone. The shape functions span the monomials ξ^`exponents`.
    """

    kind: str
    linear_kind: str
    facet_kind: str
    degree: int
    nodes: Array
    facets: Indices
    exponents: Indices

    @property
    def dim(self) -> int:
        return self.nodes.shape[1]

    @property
    def n_nodes(self) -> int:
        return len(self.nodes)

    @property
    def n_corners(self) -> int:
        return CELLS[self.linear_kind].n_nodes

    @property
    def is_simplex(self) -> bool:
        return self.n_corners == self.dim + 1

    @property
    def centre(self) -> Array:
        return self.nodes[: self.n_corners].mean(axis=0)

    @cached_property
    def mirror(self) -> Indices:
        """The order of the nodes that turns the cell inside out, by swapping ξ₁ and ξ₂."""
        return _positions(self.nodes[:, [1, 0, *range(2, self.dim)]], self.nodes)

    def shape_functions(self, xi: Array) -> Array:
        """N_i(ξ): (k, dim) -> (k, n)."""
        return _monomials(xi, self.exponents) @ self._coefficients

    def shape_gradients(self, xi: Array) -> Array:
        """∂N_i/∂ξ_j: (k, dim) -> (k, n, dim)."""
        derivatives = [
            _monomials(xi, np.maximum(self.exponents - unit, 0)) * (self.exponents @ unit)
            for unit in np.eye(self.dim, dtype=np.int64)
        ]
        return np.stack([derivative @ self._coefficients for derivative in derivatives], axis=-1)

    def quadrature(self, per_axis: int | None = None) -> tuple[Array, Array]:
        """Points (q, dim) and positive weights (q,), exact to degree 2 `per_axis` − 1.

        Gauss–Legendre on cubes, collapsed Gauss–Jacobi on simplices. The default is exact for
        the mass matrix of an undistorted cell.
        """
        powers = range(self.dim - 1, -1, -1) if self.is_simplex else [0] * self.dim
        rules = [_gauss_jacobi(per_axis or self.degree + 1, power) for power in powers]
        points = np.array(list(itertools.product(*(rule[0] for rule in rules))))
        weights = np.prod(list(itertools.product(*(rule[1] for rule in rules))), axis=1)
        if self.is_simplex:
            points[:, 1:] *= np.cumprod(1 - points[:, :-1], axis=1)
        return points, weights

    def clamp(self, xi: Array) -> Array:
        """Reference coordinates moved into the cell; those inside stay as they are."""
        xi = np.clip(xi, 0.0, 1.0)
        return xi / np.maximum(xi.sum(axis=1, keepdims=True), 1.0) if self.is_simplex else xi

    @cached_property
    def _coefficients(self) -> Array:
        # They are whole numbers; rounding makes the functions exactly 0 and 1 at the nodes.
        return np.round(np.linalg.inv(_monomials(self.nodes, self.exponents)))


def _monomials(xi: Array, exponents: Indices) -> Array:
    xi = np.asarray(xi, dtype=np.float64)
    powers = np.stack([np.ones_like(xi), xi, xi * xi], axis=-1)
    product = powers[:, 0, exponents[:, 0]]
    for axis in range(1, exponents.shape[1]):
        product = product * powers[:, axis, exponents[:, axis]]
    return product


@cache
def _gauss_jacobi(count: int, power: int) -> tuple[Array, Array]:
    """Gauss rule on [0, 1] for the weight (1 − t)^power."""
    points, weights = roots_jacobi(count, power, 0)
    return (points + 1) / 2, weights / 2 ** (power + 1)


def _positions(wanted: Array, nodes: Array) -> Indices:
    return np.abs(wanted[:, None] - nodes).sum(axis=-1).argmin(axis=1)


def _exponents(n_nodes: int, dim: int, degree: int, simplex: bool) -> Indices:
    powers = np.array(list(itertools.product(range(degree + 1), repeat=dim)))
    if simplex:
        return powers[powers.sum(axis=1) <= degree]
    return powers if len(powers) == n_nodes else powers[(powers == 2).sum(axis=1) <= 1]


def _add_family(corners: Groups, facets: Groups, kinds: dict[str, tuple[str, Groups]]) -> None:
    """Register `kinds`: {kind: (facet kind, the corners that each further node lies between)}."""
    vertices = np.array(corners, dtype=np.float64)
    dim = vertices.shape[1]
    for kind, (facet_kind, between) in kinds.items():
        nodes = np.vstack([vertices, *(vertices[list(group)].mean(axis=0) for group in between)])
        local = np.array(facets)
        if dim > 1:
            facet = CELLS[facet_kind]
            weights = CELLS[facet.linear_kind].shape_functions(facet.nodes)
            local = np.array([_positions(weights @ vertices[row], nodes) for row in local])
        degree = 2 if between else 1
        exponents = _exponents(len(nodes), dim, degree, simplex=len(vertices) == dim + 1)
        linear_kind = next(iter(kinds))
        CELLS[kind] = ReferenceCell(kind, linear_kind, facet_kind, degree, nodes, local, exponents)


CELLS: dict[str, ReferenceCell] = {}
"""Every reference cell by meshio's name, the lines that bound plane cells included."""

_TRIANGLE_EDGES = [(0, 1), (1, 2), (2, 0)]
_QUAD_EDGES = [(0, 1), (1, 2), (2, 3), (3, 0)]
_HEXAHEDRON_EDGES = [*_QUAD_EDGES, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]
_HEXAHEDRON_FACES = [
    (0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7),
]  # fmt: skip

_add_family([(0,), (1,)], [(0,), (1,)], {"line": ("vertex", []), "line3": ("vertex", [(0, 1)])})
_add_family(
    [(0, 0), (1, 0), (0, 1)],
    _TRIANGLE_EDGES,
    {"triangle": ("line", []), "triangle6": ("line3", _TRIANGLE_EDGES)},
)
_add_family(
    [(0, 0), (1, 0), (1, 1), (0, 1)],
    _QUAD_EDGES,
    {
        "quad": ("line", []),
        "quad8": ("line3", _QUAD_EDGES),
        "quad9": ("line3", [*_QUAD_EDGES, (0, 1, 2, 3)]),
    },
)
_add_family(
    [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    [(0, 1, 3), (1, 2, 3), (2, 0, 3), (0, 2, 1)],
    {
        "tetra": ("triangle", []),
        "tetra10": ("triangle6", [*_TRIANGLE_EDGES, (0, 3), (1, 3), (2, 3)]),
    },
)
_add_family(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)],
    _HEXAHEDRON_FACES,
    {
        "hexahedron": ("quad", []),
        "hexahedron20": ("quad8", _HEXAHEDRON_EDGES),
        "hexahedron27": ("quad9", [*_HEXAHEDRON_EDGES, *_HEXAHEDRON_FACES, tuple(range(8))]),
    },
)

KINDS = tuple(kind for kind, cell in CELLS.items() if cell.dim > 1)
"""The kinds of cell that a mesh can be made of."""


@dataclass(frozen=True, eq=False)
class CellBlock:
    """All of a mesh's cells of one kind; `nodes` is (n_cells, nodes per cell)."""

    kind: str
    nodes: Indices

    @property
    def reference(self) -> ReferenceCell:
        return CELLS[self.kind]

    def __len__(self) -> int:
        return len(self.nodes)
