"""Refuse a model whose boundary conditions leave it undetermined, or that ignores one of them."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cefem.arrays import Array, Indices
from cefem.errors import InputError
from cefem.mesh import Mesh
from cefem.mesh.cells import CELLS
from cefem.mesh.geometry import describe_point, local_coordinates
from cefem.mesh.topology import nodes_of_facets, numbered, row_keys
from cefem.physics import Physics, Solid
from cefem.physics.coefficients import Value
from cefem.physics.conditions import Condition
from cefem.physics.description import Values
from cefem.physics.names import AXES

# More bodies than this, joined only at nodes or edges, are checked as if they were one.
MAX_HINGED_BODIES = 200
MAX_FACETS = 6


def check_conditions(physics: Physics, experiments: tuple[str, ...], steady: bool) -> None:
    for experiment in experiments:
        conditions = physics.conditions_in(experiment)
        try:
            _check_all_act(physics, conditions)
            if isinstance(physics, Solid):
                _check_supports(physics.mesh, conditions)
            elif steady:
                check_level(physics, conditions, physics.resolve({}))
        except InputError as error:
            prefix = f"in experiment {experiment!r}, " if experiment else ""
            raise InputError(f"{prefix}{error}") from None
    if isinstance(physics, Solid) and physics.element_degree == 1 and _is_curved(physics.mesh):
        raise InputError(
            "the mesh has curved cells, in which linear displacements cannot rotate without "
            "strain; set element_degree = 2"
        )


def _check_all_act(physics: Physics, conditions: list[Condition]) -> None:
    """A condition that prescribed values cover entirely would be dropped without a word."""
    for number, condition in enumerate(conditions):
        if condition.quantity in ("rate", "pressure"):
            continue
        stated: Any = physics.coefficients[condition.key].value
        rivals = [
            rival
            for rival in (conditions[number + 1 :] if condition.prescribed else conditions)
            if rival.prescribed and rival.component == condition.component
            # One experiment may replace what holds in the others.
            if rival.experiments in ((), condition.experiments)
        ]
        if condition.prescribed:
            others = (physics.coefficients[rival.key].value for rival in rivals)
            harmless = isinstance(stated, float) and all(np.all(v == stated) for v in others)
        else:
            harmless = condition.quantity == "traction" and not np.any(stated)
        if not harmless and (rival := _covering(physics.mesh, condition, rivals)):
            raise InputError(
                f"the {condition.quantity} of {condition.label} has no effect, because "
                f"{rival.label} prescribes the {rival.quantity} there; narrow that one to the "
                "other sides" + (", or list it first" if condition.prescribed else "")
            )


def _covering(mesh: Mesh, condition: Condition, rivals: list[Condition]) -> Condition | None:
    """One of `rivals`, if together they cover all that `condition` acts on."""
    by_facets = len(condition.facets(mesh)) > 0

    def extent(of: Condition) -> Indices:
        return of.facets(mesh) @ np.array([MAX_FACETS, 1]) if by_facets else of.nodes(mesh)

    left = extent(condition)
    for rival in rivals:
        if not len(left := np.setdiff1d(left, extent(rival))):
            return rival
    return None


def check_level(physics: Physics, conditions: list[Condition], values: Values) -> None:
    """Steady diffusion needs a value or a transfer on each connected piece."""
    mesh = physics.mesh
    loose = np.ones(mesh.pieces.max() + 1, dtype=bool)
    for condition in conditions:
        if condition.quantity == "value":
            loose[mesh.pieces[condition.nodes(mesh)]] = False
        elif condition.quantity == "transfer":
            nodes = nodes_of_facets(mesh.blocks, condition.facets(mesh))
            transfer = _at(values[condition.key], nodes)
            loose[mesh.pieces[nodes[transfer > 0]]] = False
    if loose.any():
        raise InputError(
            f"not enough boundary conditions: nothing fixes the level of the steady state in "
            f"{_describe_piece(mesh, int(loose.argmax()))}. Give one of its boundaries a value, "
            "or a positive transfer with an ambient value"
        )


def _at(value: Value, nodes: Indices) -> Array:
    return value[nodes] if isinstance(value, np.ndarray) else np.full(len(nodes), value)


def _describe_piece(mesh: Mesh, piece: int) -> str:
    if mesh.pieces.max() == 0:
        return "the mesh"
    centre = mesh.points[mesh.pieces == piece].mean(axis=0)
    return (
        f"the part around {describe_point(centre)}, which shares no node with the rest of the "
        f"mesh ({mesh.pieces.max() + 1} parts in all; merge the nodes if they should touch)"
    )


def _check_supports(mesh: Mesh, conditions: list[Condition]) -> None:
    """No rigid motion of a piece, or of a body hinged to it, may meet all the supports."""
    fixed = np.zeros((mesh.n_nodes, mesh.dim), dtype=bool)
    for condition in conditions:
        if condition.prescribed:
            fixed[condition.nodes(mesh), condition.component] = True
    nodes, bodies = _bodies(mesh)
    for piece in range(mesh.pieces.max() + 1):
        inside = mesh.pieces[nodes] == piece
        mine, body = nodes[inside], np.unique(bodies[inside], return_inverse=True)[1]
        free_axes = [AXES[axis] for axis in np.flatnonzero(~fixed[mine].any(axis=0))]
        if free_axes:
            motion = f"slide along {' and '.join(free_axes)}"
        elif _can_move(mesh.points, fixed, mine, np.zeros_like(body)):
            motion = "rotate"
        elif 0 < body.max() < MAX_HINGED_BODIES and _can_move(mesh.points, fixed, mine, body):
            motion = "fold where its cells meet at a node or an edge only"
        else:
            continue
        raise InputError(
            f"not enough boundary conditions: {_describe_piece(mesh, piece)} is free to {motion}. "
            "Prescribe a displacement that stops it"
        )


def _bodies(mesh: Mesh) -> tuple[Indices, Indices]:
    """The distinct pairs (node, body), sorted by node. A body's cells are joined by facets."""
    signatures, owners, nodes, holders = [], [], [], []
    for first, block in numbered(mesh.blocks):
        cell = block.reference
        corners = block.nodes[:, cell.facets[:, : CELLS[cell.facet_kind].n_corners]]
        signatures.append(np.sort(corners, axis=2)[..., : mesh.dim].reshape(-1, mesh.dim))
        owners.append(first + np.arange(len(block)).repeat(len(cell.facets)))
        nodes.append(block.nodes.ravel())
        holders.append(first + np.arange(len(block)).repeat(cell.n_nodes))
    keys, cells = row_keys(np.concatenate(signatures)), np.concatenate(owners)
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    links = (cells[order[shared]], cells[order[shared + 1]])
    graph = sparse.coo_array((np.ones(len(shared), bool), links), (mesh.n_cells,) * 2)
    count, body = connected_components(graph, directed=False)
    return np.divmod(
        np.unique(np.concatenate(nodes) * count + body[np.concatenate(holders)]), count
    )


def _can_move(points: Array, fixed: Array, nodes: Indices, body: Indices) -> bool:
    """Whether the bodies have rigid motions that vanish where fixed and agree at shared nodes."""
    dim = points.shape[1]
    centred = points[nodes] - points[nodes].mean(axis=0)
    modes = _rigid_modes(centred / np.abs(centred).max())
    count = modes.shape[2]
    columns = np.broadcast_to(body[:, None, None] * count + np.arange(count), modes.shape)
    rows = np.arange(len(nodes) * dim).repeat(count)
    motion = sparse.csr_array((modes.ravel(), (rows, columns.ravel())))
    twins = np.flatnonzero((np.diff(nodes) == 0).repeat(dim))
    constraints = sparse.vstack([motion[fixed[nodes].ravel()], motion[twins] - motion[twins + dim]])
    strengths = np.linalg.eigvalsh((constraints.T @ constraints).toarray())
    return bool(strengths[0] <= 1e-13 * strengths[-1])


def _rigid_modes(points: Array) -> Array:
    """(n, dim, 3 or 6): translations, then rotations."""
    dim = points.shape[1]
    planes = list(zip(*np.triu_indices(dim, 1), strict=True))
    modes = np.zeros((len(points), dim, dim + len(planes)))
    modes[:, :, :dim] = np.eye(dim)
    for number, (i, j) in enumerate(planes, start=dim):
        modes[:, i, number], modes[:, j, number] = -points[:, j], points[:, i]
    return modes


def _is_curved(mesh: Mesh) -> bool:
    for block in mesh.blocks:
        cell = block.reference
        local = local_coordinates(mesh.points, block.nodes)
        straight = CELLS[cell.linear_kind].shape_functions(cell.nodes) @ local[:, : cell.n_corners]
        if np.any(
            np.abs(local - straight).max(axis=(1, 2)) > 1e-4 * np.abs(local).max(axis=(1, 2))
        ):
            return True
    return False
