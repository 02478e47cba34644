"""Which cells meet at which facets. A facet is named by the pair [cell, local facet]."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cefem.arrays import Array, Indices, Mask
from cefem.errors import InputError
from cefem.mesh.cells import CELLS, CellBlock
from cefem.mesh.geometry import describe_point


def numbered(blocks: Sequence[CellBlock]) -> Iterator[tuple[int, CellBlock]]:
    """Each block with the number of its first cell."""
    first = 0
    for block in blocks:
        yield first, block
        first += len(block)


def by_block(
    blocks: Sequence[CellBlock], cells: Indices
) -> Iterator[tuple[CellBlock, Indices, Indices]]:
    """For each block with some of `cells`: their positions in `cells`, and their nodes."""
    for first, block in numbered(blocks):
        positions = np.flatnonzero((cells >= first) & (cells < first + len(block)))
        if len(positions):
            yield block, positions, block.nodes[cells[positions] - first]


def facet_nodes(
    blocks: Sequence[CellBlock], facets: Indices
) -> Iterator[tuple[Indices, CellBlock]]:
    """For each block: the positions of its facets in `facets`, and those facets as cells."""
    for block, positions, nodes in by_block(blocks, facets[:, 0]):
        local = block.reference.facets[facets[positions, 1]]
        yield positions, CellBlock(block.reference.facet_kind, np.take_along_axis(nodes, local, 1))


def nodes_of_facets(blocks: Sequence[CellBlock], facets: Indices) -> Indices:
    """The sorted nodes of `facets`."""
    found = [facet.nodes.ravel() for _, facet in facet_nodes(blocks, facets)]
    return np.unique(np.concatenate([np.empty(0, np.int64), *found]))


def facets_within(blocks: Sequence[CellBlock], facets: Indices, chosen: Mask) -> Indices:
    """Those of `facets` that have all their nodes among the `chosen`."""
    keep = np.zeros(len(facets), dtype=bool)
    for positions, facet in facet_nodes(blocks, facets):
        keep[positions] = chosen[facet.nodes].all(axis=1)
    return facets[keep]


def row_keys(rows: Indices) -> Indices:
    """One integer for each row of non-negative integers, equal exactly where the rows are."""
    keys, base = rows[:, 0], int(rows.max(initial=0)) + 1
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def exterior_facets(points: Array, blocks: Sequence[CellBlock]) -> Indices:
    """The facets of one cell only, (k, 2). Refuses cells on the same side of a shared facet."""
    dim = points.shape[1]
    corners = [_facet_corners(block).reshape(len(block) * len(block.reference.facets), -1)
               for block in blocks]  # fmt: skip
    signatures = np.concatenate([np.sort(rows, axis=1)[:, :dim] for rows in corners])
    keys = row_keys(np.column_stack([signatures, np.concatenate([_side(c) for c in corners])]))
    order = np.argsort(keys)
    overlapping = np.flatnonzero(np.diff(keys[order]) == 0)
    if len(overlapping):
        centre = points[signatures[order[overlapping[0]]]].mean(axis=0)
        raise InputError(
            f"cells overlap near {describe_point(centre)}: a cell is listed twice, or the mesh is "
            "folded over itself there. Remove the duplicate, or mesh that place again"
        )
    shared = (np.diff(signatures[order], axis=0) == 0).all(axis=1)
    alone = np.sort(order[~(np.append(shared, False) | np.append(False, shared))])
    return _pairs(blocks, alone)


def match_facets(blocks: Sequence[CellBlock], wanted: Indices, n_nodes: int) -> Indices:
    """[cell, local facet] for each row of corners in `wanted`; −1 where no cell has that facet.

    A facet between two cells is given for the first of them.
    """
    dim = blocks[0].reference.dim
    chosen = np.zeros(n_nodes, dtype=bool)
    chosen[wanted] = True
    pairs, signatures = [np.full((1, 2), -1)], []
    for first, block in numbered(blocks):
        local = _local_corners(block)
        cells, facets = np.nonzero(chosen[block.nodes][:, local].all(axis=2))
        pairs.append(np.column_stack([cells + first, facets]))
        signatures.append(np.sort(block.nodes[cells[:, None], local[facets]], axis=1)[:, :dim])
    keys = row_keys(np.concatenate([*signatures, np.sort(wanted, axis=1)[:, :dim]]))
    _, first_seen, inverse = np.unique(keys, return_index=True, return_inverse=True)
    n_known = len(keys) - len(wanted)
    found = first_seen[inverse[n_known:]]
    return np.concatenate(pairs)[np.where(found < n_known, found + 1, 0)]


def pieces(blocks: Sequence[CellBlock], used: Mask) -> Indices:
    """For each node, the number of the connected piece that it lies in; −1 if it is in no cell."""
    starts = np.concatenate([np.repeat(b.nodes[:, 0], b.nodes.shape[1] - 1) for b in blocks])
    ends = np.concatenate([block.nodes[:, 1:].ravel() for block in blocks])
    graph = sparse.coo_array((np.ones(len(starts), bool), (starts, ends)), (len(used),) * 2)
    labels = np.full(len(used), -1, dtype=np.int64)
    components = connected_components(graph, directed=False)[1]
    labels[used] = np.unique(components[used], return_inverse=True)[1]
    return labels


def _local_corners(block: CellBlock) -> Indices:
    return block.reference.facets[:, : CELLS[block.reference.facet_kind].n_corners]


def _facet_corners(block: CellBlock) -> Indices:
    return block.nodes[:, _local_corners(block)]


def _side(corners: Indices) -> Mask:
    """Which way round each facet is listed; the two cells at a facet list it in opposite ways."""
    width = corners.shape[1]
    if width == 2:
        return corners[:, 0] < corners[:, 1]
    rows, least = np.arange(len(corners)), corners.argmin(axis=1)
    return corners[rows, (least + 1) % width] < corners[rows, least - 1]


def _pairs(blocks: Sequence[CellBlock], running: Indices) -> Indices:
    """[cell, local facet] of facets that are numbered through all cells."""
    pairs, start = [], 0
    for first, block in numbered(blocks):
        per_cell = len(block.reference.facets)
        mine = running[(running >= start) & (running < start + per_cell * len(block))] - start
        pairs.append(np.column_stack([first + mine // per_cell, mine % per_cell]))
        start += per_cell * len(block)
    return np.concatenate(pairs)
