"""Uniform refinement: every edge is halved, and curved cells keep their shape."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cefem.arrays import Array, Indices
from cefem.mesh import topology
from cefem.mesh.cells import CELLS, CellBlock

# The children that are no scaled copies of a simplex, in the nodes of its quadratic cell.
INNER_CHILDREN = {
    "triangle": ("triangle6", [(3, 4, 5)]),
    "tetra": ("tetra10", [(6, 8, 4, 5), (6, 8, 5, 9), (6, 8, 9, 7), (6, 8, 7, 4)]),
}


def split(
    blocks: Sequence[CellBlock], n_nodes: int
) -> tuple[list[CellBlock], sparse.csr_array, Indices]:
    """The children, 2^dim in a row for each cell; the prolongation; each child's parent."""
    places = [_places(block.kind) for block in blocks]
    old = [_place_keys(block, block.reference.nodes) for block in blocks]
    new = [_place_keys(block, xi) for block, (xi, _) in zip(blocks, places, strict=True)]
    keys = np.concatenate([part.ravel() for part in old + new])
    _, first_seen, inverse = np.unique(keys, return_index=True, return_inverse=True)
    old_nodes = np.concatenate([block.nodes.ravel() for block in blocks])
    is_new = first_seen >= len(old_nodes)
    numbers = n_nodes + np.cumsum(is_new) - 1
    numbers[~is_new] = old_nodes[first_seen[~is_new]]

    children, start = [], len(old_nodes)
    rows, columns, weights = [np.arange(n_nodes)], [np.arange(n_nodes)], [np.ones(n_nodes)]
    for block, (xi, local) in zip(blocks, places, strict=True):
        positions = start + np.arange(len(block) * len(xi)).reshape(len(block), len(xi))
        nodes = numbers[inverse[positions]]
        children.append(CellBlock(block.kind, nodes[:, local].reshape(-1, local.shape[1])))
        cells, place = np.nonzero(first_seen[inverse[positions]] == positions)
        shapes = block.reference.shape_functions(xi)[place]
        entry, corner = np.nonzero(shapes)
        rows.append(nodes[cells, place][entry])
        columns.append(block.nodes[cells[entry], corner])
        weights.append(shapes[entry, corner])
        start += positions.size
    prolongation = sparse.csr_array(
        (np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))),
        (n_nodes + int(is_new.sum()), n_nodes),
    )
    parents = np.arange(sum(map(len, children))) // 2 ** blocks[0].reference.dim
    return children, prolongation, parents


def boundaries(
    blocks: Sequence[CellBlock],
    children: Sequence[CellBlock],
    facets: Mapping[str, Indices],
    node_sets: Mapping[str, Indices],
    prolongation: sparse.csr_array,
) -> dict[str, Indices]:
    """The named boundaries of the refined mesh, in the form that `Mesh` takes."""
    finer = {}
    for name, coarse in facets.items():
        parts = [part.nodes for _, part in topology.facet_nodes(children, _halves(blocks, coarse))]
        finer[name] = np.concatenate(parts) if parts else np.empty(0, np.int64)
        if name in node_sets and parts:
            finer[name] = np.union1d(finer[name], node_sets[name])
        elif name in node_sets:
            others = ~np.isin(np.arange(prolongation.shape[1]), node_sets[name])
            finer[name] = np.flatnonzero(abs(prolongation) @ others == 0)
    return finer


def _halves(blocks: Sequence[CellBlock], facets: Indices) -> Indices:
    """The children's facets that make up `facets`."""
    found = [np.empty((0, 2), np.int64)]
    for block, positions, _ in topology.by_block(blocks, facets[:, 0]):
        cells, local = facets[positions].T
        which, child, side = np.nonzero(_lies_on(block.kind)[local])
        found.append(np.column_stack([cells[which] * 2**block.reference.dim + child, side]))
    return np.concatenate(found)


@cache
def _lies_on(kind: str) -> NDArray[np.bool_]:
    """Whether a facet of the parent holds a child's facet: (n_facets, n_children, n_facets)."""
    cell = CELLS[kind]
    xi, local = _places(kind)
    centres = xi[local[:, cell.facets]].mean(axis=2)
    weights = CELLS[cell.linear_kind].shape_functions(centres.reshape(-1, cell.dim))
    corners = CELLS[cell.linear_kind].facets
    on_facet = np.isclose(weights[:, corners].sum(axis=2), 1.0)
    return on_facet.T.reshape(len(corners), *centres.shape[:2])


@cache
def _places(kind: str) -> tuple[Array, Indices]:
    """The distinct ξ of the children's nodes, and each child's nodes as indices into them."""
    cell = CELLS[kind]
    linear = CELLS[cell.linear_kind]
    corners = [(linear.nodes + corner) / 2 for corner in linear.nodes]
    if linear.kind in INNER_CHILDREN:
        quadratic, inner = INNER_CHILDREN[linear.kind]
        corners += list(CELLS[quadratic].nodes[np.array(inner)])
    xi = linear.shape_functions(cell.nodes) @ np.array(corners)
    distinct, inverse = np.unique(xi.reshape(-1, cell.dim), axis=0, return_inverse=True)
    return distinct, inverse.reshape(xi.shape[:2])


def _place_keys(block: CellBlock, xi: Array) -> NDArray[np.uint64]:
    """(n_cells, len(xi)) keys that are the same from every cell which shares the place.

    A place is known by the corners around it and their weights, which are multiples of 1/64.
    The key is a sum of hashes of those pairs, so their order does not matter.
    """
    weights = np.rint(64 * CELLS[block.reference.linear_kind].shape_functions(xi)).astype(int)
    keys = np.zeros((len(xi), len(block)), dtype=np.uint64)
    for place, corner in zip(*np.nonzero(weights), strict=True):
        keys[place] += _split_mix(65 * block.nodes[:, corner] + weights[place, corner])
    return keys.T


def _split_mix(values: Indices) -> NDArray[np.uint64]:
    """The SplitMix64 hash of Steele, Lea and Flood."""
    mixed = values.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))
