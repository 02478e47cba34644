import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cefem import InputError
from cefem.mesh import Mesh, shapes
from cefem.mesh.cells import CELLS, KINDS
from cefem.mesh.inspection import remarks
from cefem.mesh.topology import facet_nodes

UTM = np.array([512_345.678, 5_412_345.678, 300.0])


def grid(kind, mapping=lambda unit: unit, n=3):
    return shapes.mapped([n] * CELLS[kind].dim, mapping, kind=kind)


def graded_arc(unit):
    """Three quarters of a ring, whose cells grow ten thousand times from the inside out."""
    radius, angle = 1e-4 * 1e4 ** unit[:, 0], 1.5 * np.pi * unit[:, 1]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), *unit.T[2:]])


def points_in_cells(mesh, count, seed):
    rng, (block,) = np.random.default_rng(seed), mesh.blocks
    cells = rng.integers(mesh.n_cells, size=count)
    xi = (
        rng.dirichlet(np.ones(block.reference.n_corners), count)
        @ (block.reference.nodes[: block.reference.n_corners])
    )
    weights = block.reference.shape_functions(xi)
    return cells, xi, np.einsum("kn,knd->kd", weights, mesh.points[block.nodes[cells]])


@pytest.mark.parametrize("kind", KINDS)
def test_shape_functions_are_those_of_vtk(kind):
    import vtkmodules.vtkCommonDataModel as vtk
    from meshio._vtk_common import meshio_to_vtk_type

    cell, theirs = CELLS[kind], vtk.vtkGenericCell()
    theirs.SetCellType(meshio_to_vtk_type[kind])
    xi, weights = [0.1, 0.25, 0.4], [0.0] * cell.n_nodes
    theirs.InterpolateFunctions(xi, weights)
    assert cell.shape_functions(np.array([xi[: cell.dim]]))[0] == pytest.approx(weights)


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_match_differences(kind):
    cell = CELLS[kind]
    xi, steps = np.array([[0.1, 0.25, 0.4][: cell.dim]]), 1e-5 * np.eye(cell.dim)
    differences = (cell.shape_functions(xi + steps) - cell.shape_functions(xi - steps)) / 2e-5
    assert cell.shape_gradients(xi)[0] == pytest.approx(differences.T, abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_mass_matrix_integrates_products_of_nodal_functions(kind):
    mesh = grid(kind, lambda unit: 2 * unit)
    degree = CELLS[kind].degree
    x, y = mesh.points.T[:2] ** degree
    exact = (2 ** (degree + 1) / (degree + 1)) ** 2 * 2 ** (mesh.dim - 2)
    assert x @ mesh.mass_matrix() @ y == pytest.approx(exact)
    assert mesh.volume == pytest.approx(2**mesh.dim)


@pytest.mark.parametrize("kind", KINDS)
def test_mirrored_cells_are_turned_and_their_facets_point_outwards(kind):
    mesh = grid(kind)
    nodes = mesh.blocks[0].nodes.copy()
    nodes[::2] = nodes[::2][:, CELLS[kind].mirror]
    mixed = Mesh(mesh.points, {kind: nodes})
    assert mixed.cell_volumes == pytest.approx(mesh.cell_volumes)
    ((_, facets),) = facet_nodes(mixed.blocks, mixed.select_facets({"x": 1.0}))
    edges = mixed.points[facets.nodes[:, 1:3]] - mixed.points[facets.nodes[:, :1]]
    outward = edges[:, 0, 1] if mesh.dim == 2 else np.cross(edges[:, 0], edges[:, 1])[:, 0]
    assert (outward > 0).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shift", [0, 1])
def test_points_are_found_in_a_graded_curved_ring_anywhere_on_the_map(kind, shift):
    dim = CELLS[kind].dim
    mesh = shapes.mapped(
        [24, 12, 2][:dim], lambda unit: 100 * graded_arc(unit) + shift * UTM[:dim], kind=kind
    )
    cells, xi, points = points_in_cells(mesh, 300, seed=0)
    found, found_xi = mesh.locate(points)
    assert (found == cells).all()
    assert found_xi == pytest.approx(xi, abs=1e-4 if shift else 1e-9)
    assert mesh.distance_outside(mesh.points[::7]).max() == 0


def test_a_point_in_the_bulge_of_a_curved_cell_is_inside():
    points = [[0, 0], [1, 0], [0, 1], [0.5, -0.2], [0.5, 0.5], [0, 0.5]]
    mesh = Mesh(points, {"triangle6": [range(6)]})
    assert mesh.distance_outside([[0.5, -0.19], [0.5, -0.3]]) == pytest.approx([0, 0.1])


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 10**6))
def test_distance_from_a_cube_is_the_closed_form(kind, seed):
    mesh = grid(kind, n=2)
    points = np.random.default_rng(seed).uniform(-1, 2, (20, mesh.dim))
    nearest = np.clip(points, 0, 1)
    assert mesh.distance_outside(points) == pytest.approx(np.linalg.norm(points - nearest, axis=1))
    assert mesh.nearest_points(points) == pytest.approx(nearest, abs=1e-7)


def test_a_point_in_the_notch_is_refused_with_its_distance():
    mesh = shapes.mapped([24, 12], graded_arc, kind="quad")
    with pytest.raises(InputError, match=r"point 1 at \(0.5, -0.25\).* distance of 0.25"):
        mesh.locate([[0.5, 0.1], [0.5, -0.25]])


def test_a_position_typed_with_six_digits_on_a_slanted_edge_is_inside():
    assert shapes.cooks_membrane(4).distance_outside([[16, 14.66666]])[0] == 0


def test_interpolation_on_mixed_cells_reproduces_a_plane():
    mesh = Mesh(
        [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.5], [9, 9]],
        {"quad": [[0, 1, 2, 3]], "triangle": [[1, 2, 4]]},
    )
    points = np.array([[1.5, 0.5], [0.2, 0.7], [1.0, 0.3], [2.0, 0.5]])
    assert mesh.interpolation(points) @ mesh.points == pytest.approx(points)
    assert mesh.used.tolist() == [True] * 5 + [False]
    assert len(mesh.select_facets("all")) == 5


@pytest.mark.parametrize("kind", KINDS)
def test_refining_keeps_shape_groups_and_nodal_functions(kind):
    base = grid(kind, lambda unit: unit + 0.1 * np.roll(unit, 1, axis=1) ** 2, n=2)
    mesh = Mesh(
        base.points,
        {kind: base.blocks[0].nodes},
        regions={"first": [0]},
        boundaries={
            "nodes": base.select_nodes("left"),
            "facets": next(facet_nodes(base.blocks, base.select_facets("top")))[1].nodes,
            "pin": [0],
        },
    )
    finer, prolongation, parents = mesh.refined()
    assert finer.n_nodes == grid(kind, n=4).n_nodes
    assert np.bincount(parents, finer.cell_volumes) == pytest.approx(mesh.cell_volumes)
    assert (parents[finer.regions["first"]] == 0).sum() == 2**mesh.dim
    for name in ("nodes", "facets", "all"):
        assert len(finer.select_facets(name)) == 2 ** (mesh.dim - 1) * len(mesh.select_facets(name))
    assert finer.select_nodes("pin").tolist() == [0]
    values = np.random.default_rng(0).normal(size=mesh.n_nodes)
    assert prolongation @ values == pytest.approx(mesh.interpolation(finer.points) @ values)


def test_positions_select_sides_parts_of_sides_and_single_nodes():
    mesh = shapes.rectangle(4, origin=UTM[:2])
    x, y = UTM[:2]
    assert (mesh.select_facets({"x": x}) == mesh.select_facets("left")).all()
    assert len(mesh.select_facets({"x": x + 1, "y": [y, y + 0.5]})) == 2
    assert mesh.select_nodes({"x": x, "y": y}).tolist() == [0]


def test_a_position_does_not_catch_the_next_row_of_a_thin_layer():
    mesh = shapes.mapped([3, 2], lambda unit: unit ** [20, 1], kind="quad")
    assert len(mesh.select_nodes({"x": 0.0})) == 3


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("Left", 'Did you mean "left".*"right", "bottom", "top"'),
        ({"x": 0.5}, "selects nothing.*x from 0 to 1"),
        ({"z": 0.0}, "axis 'z'"),
        ({}, "position such as"),
    ],
)
def test_a_wrong_boundary_is_refused_with_what_there_is(where, message):
    with pytest.raises(InputError, match=message):
        shapes.rectangle(2).select_facets(where)


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [0.3, 0.3]]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"triangle": [[0, 1, 2], [0, 1, 4]]}, "cell 2 .*degenerate.*no area"),
        ({"quad": [[0, 1, 3, 2]]}, "tangled"),
        ({"quad": [[0, 1, 5, 3]]}, "degenerate"),
        ({"quad": [[0, 1, 2, 2]]}, "node twice"),
        ({"triangle": [[0, 1, 2], [2, 1, 0]]}, "overlap"),
        ({"triangle": [[0, 1, 2], [0, 1, 3]]}, "overlap"),
        ({"triangle": [[0, 1, 6]]}, "index 6"),
        ({"triangle": [[0, 1, 2.5]]}, "whole numbers"),
        ({"wedge": [range(6)]}, "1 wedge cells"),
        ({"triangle": [[0, 1, 2]], "triangle6": [range(6)]}, "mixes"),
        ({}, "no cells"),
    ],
)
def test_unusable_cells_are_refused_by_cause(cells, message):
    with pytest.raises(InputError, match=message):
        Mesh(SQUARE, cells)


def test_a_huge_grid_is_refused_with_its_memory():
    with pytest.raises(InputError, match="GB"):
        shapes.box(10_000)


def test_a_mesh_is_immutable_and_survives_pickling():
    mesh = shapes.rectangle(2)
    copy = pickle.loads(pickle.dumps(mesh))
    assert copy.fingerprint == mesh.fingerprint != shapes.rectangle(2, size=(1, 2)).fingerprint
    with pytest.raises(ValueError, match="read-only"):
        copy.points[0] = 1
    with pytest.raises(AttributeError):
        copy.points = None


@pytest.mark.parametrize("kind", KINDS)
def test_a_conforming_mesh_gets_no_remark(kind):
    dim = CELLS[kind].dim
    assert remarks(shapes.mapped([24, 12, 2][:dim], graded_arc, kind=kind)) == []


def test_a_hanging_node_gets_a_remark():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 0.4], [1, 0.4], [2, 1]]
    (remark,) = remarks(Mesh(points, {"quad": [[0, 1, 2, 3], [1, 4, 5, 6], [6, 5, 7, 2]]}))
    assert "At 3 sides" in remark
