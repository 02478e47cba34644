"""Meshes written by other tools, and meshes listed in another order."""

import numpy as np
import pytest
from forward_cases import distorted, each_kind, scattered, shuffled
from numpy.testing import assert_allclose

from cefem.engines import Model
from cefem.mesh import read_mesh
from cefem.mesh.cells import CELLS
from cefem.physics import Boundary, Diffusion, PointSource, Sensors, Solid
from scripts.verify_forward import ELASTIC, PLASTIC, PUBLISHED

VOLUMES = {
    "cooks_tri_mesh.xdmf": 1440.0,
    "cook_unstructured.msh": 1440.0,
    "insulated-2.2.msh": 27.854364,
    "insulated-4.1.msh": 27.854364,
    "tagged_gmsh4.msh": 0.55,
    "mixedtriquad.msh": 0.386444,
    "quadratic_tri.msh": 0.785398,
    "beams.msh": 0.12,
    "compact_tension.inp": 1604.1283,
    "square_1e2_pcs_0_ts_1_t_1.000000.vtu": 1.0,
}


@pytest.fixture
def mesh_named(shared):
    return lambda name: read_mesh(shared(f"meshes/{name}"))


def inside(mesh):
    return mesh.quadrature_points()[::17]


@pytest.mark.parametrize("name", VOLUMES)
@pytest.mark.parametrize("degree", [1, 2])
def test_a_unit_of_heat_spreads_over_the_stated_volume(mesh_named, name, degree):
    mesh = mesh_named(name)
    time = 100 * np.ptp(mesh.points, axis=0).max() ** 2
    pulse = PointSource(inside(mesh)[0], rate=[[time / 2, 2 / time], [time / 2, 0.0]])
    physics = Diffusion(mesh, conductivity=1.0, point_sources=[pulse], element_degree=degree)
    assert_allclose(Model(physics, Sensors(inside(mesh), time=time))(), 1 / VOLUMES[name], 2e-5)


@pytest.mark.parametrize("name", VOLUMES)
@pytest.mark.parametrize("volumetric", ["pointwise", "projected"])
def test_pressure_all_round_shrinks_each_mesh_evenly(mesh_named, name, volumetric):
    mesh = mesh_named(name)
    strain = -1 / (3 * 3000) if mesh.dim == 3 else -1 / (2 * 3000 + 2 * 900 / 3)
    exact = strain * mesh.points
    corners = mesh.points[mesh.blocks[0].nodes[0, : mesh.dim]]
    pins = [
        Boundary(dict(zip("xyz", corner, strict=False)), displacement=exact) for corner in corners
    ]
    options = {"boundaries": [*pins, Boundary("all", pressure=1.0)], "volumetric": volumetric}
    for degree in {2, mesh.blocks[0].reference.degree}:
        physics = Solid(mesh, element_degree=degree, **options, **ELASTIC)
        solution = Model(physics, Sensors(inside(mesh), component="x")).solve()
        moved = solution.fields["displacement"][0]
        assert_allclose(moved[mesh.used], exact[mesh.used], atol=1e-6 * np.abs(exact).max())


@pytest.mark.parametrize("name", ["cooks_tri_mesh.xdmf", "cook_unstructured.msh"])
@pytest.mark.parametrize("case", ["linear, plane stress", "linear, nearly incompressible"])
def test_coarse_cook_meshes_meet_published_values_once_refined(mesh_named, name, case):
    mesh, case = mesh_named(name), PUBLISHED[case]
    assert_allclose(case.solve(mesh), case.value, rtol=0.03)
    assert_allclose(case.solve(mesh.refined()[0]), case.value, rtol=0.01)


def test_both_gmsh_versions_give_the_same_wire_temperature(mesh_named, engine):
    def temperatures(mesh):
        physics = Diffusion(
            mesh,
            conductivity={"wire": 100.0, "insulation": 10.0},
            source={"wire": 5.0, "insulation": 0.0},
            boundaries=[Boundary("convection", transfer=7.0, ambient=0.0)],
        )
        return Model(physics, Sensors([0.0, 0.0]), engine=engine)()

    old, new = (temperatures(mesh_named(f"insulated-{version}.msh")) for version in (2.2, 4.1))
    power = 5 * 2**2 / 2  # per radian, from a wire of radius 2 in a sheath of radius 3
    assert_allclose(old, new, rtol=1e-10)
    assert_allclose(new, power * (1 / (7 * 3) + np.log(3 / 2) / 10 + 1 / 200), rtol=0.03)


def test_the_curved_disc_meets_the_parabola(mesh_named, engine):
    mesh = mesh_named("quadratic_tri.msh")
    physics = Diffusion(mesh, conductivity=1.0, source=4.0, boundaries=[Boundary("all", value=0.0)])
    state = Model(physics, Sensors(inside(mesh)), engine=engine)()
    assert_allclose(state, 0.25 - (inside(mesh) ** 2).sum(axis=1), atol=1e-4)


def test_node_sets_serve_as_boundaries(mesh_named):
    mesh = mesh_named("compact_tension.inp")
    ends = [Boundary("Symmetry", value=0.0), Boundary("Hole", value=1.0)]
    physics = Diffusion(mesh, conductivity=1.0, boundaries=ends, element_degree=2)
    state = Model(physics, Sensors(inside(mesh))).solve().fields["temperature"][0]
    assert_allclose(state[mesh.select_nodes("Hole")], 1.0)
    assert state[mesh.used].min() == 0 and state.max() == 1 and 0.3 < state.mean() < 0.9


def heated(mesh, field, rows, engine):
    boundaries = [
        Boundary({"x": 0.0}, value=[[0.0, 0.0], [0.1, 1.0]]),
        Boundary({"x": 1.0}, transfer=field, ambient=field),
    ]
    well = [PointSource([0.5] * mesh.dim, rate=1.0)]
    physics = Diffusion(
        mesh,
        conductivity=field,
        storage=field,
        source=field,
        boundaries=boundaries,
        point_sources=well,
    )
    times = np.resize([0.3, 0.01, 0.1], len(rows))
    return Model(
        physics, Sensors(scattered(len(rows), mesh.dim)[rows], time=times[rows]), engine=engine
    )()


def bent(mesh, field, rows, engine):
    boundaries = [
        Boundary({"x": 0.0}, displacement=[0.0] * mesh.dim),
        Boundary({"x": 1.0}, traction={"y": 30 * field}),
    ]
    options = {**PLASTIC, "shear_modulus": 900 * field, "load_factors": [0.5, 1.0, 0.0]}
    physics = Solid(
        mesh, boundaries=boundaries, element_degree=mesh.blocks[0].reference.degree, **options
    )
    steps, axes = np.resize([3, 1, 2], len(rows)), np.resize(["x", "y"], len(rows))
    sensors = Sensors(scattered(len(rows), mesh.dim)[rows], step=steps[rows], component=axes[rows])
    return Model(physics, sensors, engine=engine)()


@each_kind(on_both=("triangle6", "quad"))
@pytest.mark.parametrize("predict", [heated, bent])
def test_shuffling_rows_nodes_and_cells_changes_nothing(kind, engine, predict):
    mesh, rng = distorted(5 - CELLS[kind].dim, kind), np.random.default_rng(0)
    field, rows = rng.lognormal(0.0, 0.2, mesh.n_nodes), rng.permutation(12)
    other, old = shuffled(mesh, seed=1)
    expected = predict(mesh, field, np.arange(12), engine)
    assert_allclose(
        predict(other, field[old], rows, engine),
        expected[rows],
        atol=1e-8 * np.abs(expected).max(),
        rtol=0,
    )
