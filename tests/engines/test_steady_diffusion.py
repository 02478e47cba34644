import numpy as np
import pytest
import skfem
from forward_cases import distorted, each_kind, layered, order_of, ring, rms, scattered, unit_cube
from numpy.testing import assert_allclose
from skfem.helpers import dot, grad

from cefem.engines import Model
from cefem.errors import SolveError
from cefem.mesh import Mesh, shapes
from cefem.mesh.cells import CELLS
from cefem.physics import Boundary, Diffusion, PerCell, PointSource, Sensors
from scripts.verify_forward import aristoff_bangerth_errors

TENSOR = np.array([[2.0, 0.6, 0.2], [0.6, 1.0, -0.3], [0.2, -0.3, 1.5]])
ENDS = [Boundary("left", value=0.0), Boundary("right", value=1.0)]
LINE = np.column_stack([np.linspace(0, 1, 9), np.full(9, 0.3)])


def readings(mesh, points, engine, **options):
    return Model(Diffusion(mesh, **options), Sensors(points), engine=engine)


def test_aristoff_bangerth_outputs_are_met(shared, engine):
    errors = aristoff_bangerth_errors(shared("data/aristoff-bangerth"), engine)
    assert len(errors) == 10 and max(errors) < 1e-8


@each_kind()
@pytest.mark.parametrize("degree", [1, 2])
def test_linear_state_is_exact_with_every_kind_of_boundary(kind, engine, degree):
    mesh = distorted(2, kind)
    tensor, slope = TENSOR[: mesh.dim, : mesh.dim], np.array([1.0, -2.0, 0.5])[: mesh.dim]
    state, flux = 3 + mesh.points @ slope, 1.5 * tensor @ slope
    boundaries = [
        Boundary("left", value=state),
        Boundary("right", transfer=4.0, ambient=state + flux[0] / 4),
    ]
    for axis, (low, high) in enumerate(shapes.SIDES[1 : mesh.dim], start=1):
        boundaries += [Boundary(low, flux=-flux[axis]), Boundary(high, flux=flux[axis])]
    points = scattered(10, mesh.dim)
    options = {"anisotropy": tensor, "boundaries": boundaries, "element_degree": degree}
    solution = readings(mesh, points, engine, conductivity=1.5, **options).solve()
    assert_allclose(solution.predictions, 3 + points @ slope, atol=1e-9)
    assert_allclose(solution.fields["temperature"], [state], atol=1e-9)


def manufactured(points, tensor, growth):
    """u = sin(k·x), and its source for κ = exp(x) (1 + growth u²) tensor."""
    wave = np.array([1.7, 1.1, 0.8])[: points.shape[1]]
    u, slope = np.sin(points @ wave), np.cos(points @ wave)
    along, factor = wave @ tensor @ wave, 1 + growth * u**2
    divergence = (
        factor * (slope * (tensor @ wave)[0] - along * u) + 2 * growth * u * along * slope**2
    )
    return u, -np.exp(points[:, 0]) * divergence


@each_kind()
@pytest.mark.parametrize("growth", [0.0, 2.0])
def test_manufactured_solution_converges_at_degree_plus_one(kind, engine, growth):
    dim, degree = CELLS[kind].dim, CELLS[kind].degree
    tensor, points, errors = TENSOR[:dim, :dim], scattered(400, dim), []
    for n in {(2, 1): (8, 16), (2, 2): (6, 12), (3, 1): (4, 8), (3, 2): (2, 4)}[dim, degree]:
        mesh = unit_cube(n, kind)
        state, source = manufactured(mesh.points, tensor, growth)
        physics = Diffusion(
            mesh,
            conductivity=np.exp(mesh.points[:, 0]),
            anisotropy=tensor,
            conductivity_factor=[1.0, 0.0, growth] if growth else None,
            source=source,
            boundaries=[Boundary("all", value=state)],
        )
        computed = Model(physics, Sensors(points), engine=engine)()
        errors.append(rms(computed - manufactured(points, tensor, growth)[0]))
    assert order_of(errors) > degree + 0.75


def test_quadratic_elements_on_a_linear_mesh_agree_with_scikit_fem(engine):
    mesh, points = distorted(4, "triangle"), scattered(20, 2)
    basis = skfem.Basis(
        skfem.MeshTri(mesh.points.T.copy(), mesh.blocks[0].nodes.T.copy()), skfem.ElementTriP2()
    )
    conductivity = np.random.default_rng(0).lognormal(size=mesh.n_cells)
    matrix = skfem.BilinearForm(lambda u, v, w: conductivity[:, None] * dot(grad(u), grad(v)))
    load = skfem.LinearForm(lambda v, w: (1 + w.x[0]) * v).assemble(basis)
    state = skfem.solve(*skfem.condense(matrix.assemble(basis), load, D=basis.get_dofs()))
    options = {"source": 1 + mesh.points[:, 0], "boundaries": [Boundary("all", value=0.0)]}
    model = readings(mesh, points, engine, conductivity=1.0, element_degree=2, **options)
    assert_allclose(model(conductivity=PerCell(conductivity)), basis.probes(points.T) @ state, 1e-9)


def test_curved_cells_keep_third_order(engine):
    radii = np.linspace(1.05, 1.95, 50)
    points = radii[:, None] * np.column_stack([np.cos(7 * radii % 1.5), np.sin(7 * radii % 1.5)])
    boundaries = [Boundary("left", flux=1.0), Boundary("right", value=0.0)]
    errors = [
        rms(
            readings(ring(n), points, engine, conductivity=1, boundaries=boundaries)()
            - np.log(2 / radii)
        )
        for n in (4, 8)
    ]
    assert order_of(errors) == pytest.approx(3, abs=0.3)


def test_layers_conduct_in_series_however_their_values_are_given(engine):
    mesh = layered(4)
    model = readings(mesh, [0.5, 0.3], engine, conductivity={"soft": 1, "hard": 3}, boundaries=ENDS)
    per_cell = np.ones(mesh.n_cells)
    per_cell[mesh.regions["hard"]] = 9.0
    assert_allclose(model(), 0.75)
    assert_allclose(model(conductivity=2.0), 0.5)
    assert_allclose(model(conductivity=PerCell(per_cell)), 0.9)
    assert_allclose(model(**{"conductivity.soft": 12.0}), 0.2)
    assert_allclose(
        model(**{"conductivity.soft": np.full(mesh.n_nodes, 3.0), "conductivity": 1}), 0.25
    )


@pytest.mark.parametrize("contrast", [1e-12, 1e12])
def test_extreme_contrasts_keep_their_relative_accuracy(engine, contrast):
    conductivity = {"soft": 1.0, "hard": contrast}
    model = readings(layered(32), [0.5, 0.3], engine, conductivity=conductivity, boundaries=ENDS)
    assert_allclose(model(), contrast / (1 + contrast), rtol=1e-9)


def test_each_region_can_have_its_own_tensor(engine):
    anisotropy = {"soft": [1.0, 7.0], "hard": [[3.0, 0.0], [0.0, 0.1]]}
    model = readings(
        layered(4), [0.5, 0.3], engine, conductivity=1, anisotropy=anisotropy, boundaries=ENDS
    )
    assert_allclose(model(), 0.75)
    assert_allclose(model(**{"anisotropy.hard": np.array([9.0, 1.0])}), 0.9)
    assert_allclose(model(anisotropy=np.eye(2)), 0.5)


def test_rough_nodal_conductivity_stays_positive_in_quadratic_cells(engine):
    mesh = shapes.rectangle(4, kind="triangle6")
    rough = np.exp(3 * np.random.default_rng(0).standard_normal(mesh.n_nodes))
    well = PointSource((0.4, 0.6), rate=1.0)
    options = {"boundaries": [Boundary("all", value=0.0)], "point_sources": [well]}
    model = readings(mesh, well.position, engine, conductivity=1.0, **options)
    # The state at a unit source is the energy, which falls as the conductivity rises.
    assert (
        model(conductivity=rough.min())
        > model(conductivity=rough)
        > model(conductivity=2 * rough)
        > 0
    )


@pytest.mark.parametrize(
    "factor, potential",
    [
        ([1.0, 4.0], lambda u: u + 2 * u**2),
        ([1.0, -0.8], lambda u: u - 0.4 * u**2),
        ([[0.0, 1.0], [0.5, 1.0], [1.0, 21.0]], lambda u: u + 20 * np.maximum(u - 0.5, 0) ** 2),
    ],
)
def test_state_dependent_conductivity_makes_kirchhoffs_potential_linear(engine, factor, potential):
    options = {"conductivity_factor": factor, "boundaries": ENDS}
    state = readings(shapes.rectangle(128, 1), LINE, engine, conductivity=2.0, **options)()
    assert_allclose(potential(state) / potential(1.0), LINE[:, 0], atol=1e-3)


def test_conductivity_that_rises_a_thousandfold_is_solved():
    factor = [[300.0, 1.0], [400.0, 1.0], [420.0, 1000.0]]
    ends = [Boundary("left", value=300.0), Boundary("right", flux=50_000.0)]
    options = {"conductivity_factor": factor, "boundaries": ends}
    state = readings(shapes.rectangle(2000, 1), [1.0, 0.5], None, conductivity=1.0, **options)()
    assert_allclose(state, 420 + (50_000 - 100 - 10_010) / 1000, rtol=1e-2)


def test_a_factor_that_turns_negative_fails_and_leaves_the_model_usable(engine):
    options = {"conductivity_factor": [1.0, 0.0], "boundaries": ENDS}
    model = readings(shapes.rectangle(8, 1), LINE, engine, conductivity=1.0, **options)
    with pytest.raises(SolveError):
        model(conductivity_factor=np.array([1.0, -3.0]))
    assert_allclose(model(), LINE[:, 0], atol=1e-9)


def test_boundary_numbers_can_be_overridden_by_name(engine):
    boundaries = [Boundary("left", flux=1.0), Boundary({"x": 1}, transfer=1, ambient=0, name="air")]
    model = readings(shapes.rectangle(2), LINE, engine, conductivity=1.0, boundaries=boundaries)
    state = model(**{"left.flux": 3.0, "air.transfer": 2.0, "air.ambient": 20.0})
    assert_allclose(state, 20 + 3 / 2 + 3 * (1 - LINE[:, 0]))
    with pytest.raises(SolveError, match="nothing fixes the level"):
        model(**{"air.transfer": 0.0})


def test_experiments_equal_separate_models(engine):
    mesh, points = distorted(4, "quad"), scattered(3, 2)
    cooled = Boundary("top", transfer=2.0, ambient=1.0)
    alone = {
        "held": {"boundaries": [cooled, Boundary("left", value=2.0)], "source": 1.0},
        "pumped": {
            "boundaries": [cooled],
            "point_sources": [PointSource((0.3, 0.4), rate=-1)],
            "source": 1,
        },
        "heated": {"boundaries": [cooled], "source": 5.0},
    }
    physics = Diffusion(
        mesh,
        conductivity=1.0,
        source=1.0,
        boundaries=[cooled, Boundary("left", value=2.0, experiment="held")],
        point_sources=[PointSource((0.3, 0.4), rate=-1, experiment="pumped")],
        experiments={"heated": {"source": 5.0}},
    )
    model = Model(physics, Sensors.product(points, experiment=list(alone)), engine=engine)
    solution = model.solve(conductivity=3.0)
    separate = [
        readings(mesh, points, engine, conductivity=3, **one).solve() for one in alone.values()
    ]
    assert_allclose(solution.predictions, np.concatenate([one.predictions for one in separate]))
    for name, one in zip(alone, separate, strict=True):
        assert_allclose(solution.fields[f"temperature_{name}"], one.fields["temperature"])


def test_unused_nodes_and_their_values_are_ignored(engine):
    grid = shapes.rectangle(3)
    mesh = Mesh(np.vstack([[0.0, 9.0], grid.points]), {"quad": grid.blocks[0].nodes + 1})
    ends = [Boundary({"x": 0.0}, value=0.0), Boundary({"x": 1.0}, value=1.0)]
    model = readings(mesh, LINE, engine, conductivity=1.0, boundaries=ends)
    solution = model.solve(conductivity=np.r_[np.nan, np.ones(grid.n_nodes)])
    assert_allclose(solution.fields["temperature"][0], mesh.points[:, 0], atol=1e-12)


def test_a_mesh_with_every_node_held_needs_no_solve(engine):
    model = readings(shapes.rectangle(1), LINE, engine, conductivity=1.0, boundaries=ENDS)
    assert_allclose(model(), LINE[:, 0], atol=1e-12)


@pytest.mark.parametrize("conductivity, size, origin", [(1e-15, 1e-6, 0.0), (1e12, 1e3, 5e6)])
def test_units_and_map_coordinates_do_not_matter(engine, conductivity, size, origin):
    mesh = shapes.rectangle(4, size=(size, size), origin=(origin, origin))
    options = {"source": 2 * conductivity / size**2, "boundaries": ENDS, "element_degree": 2}
    state = readings(mesh, origin + size * LINE, engine, conductivity=conductivity, **options)()
    assert_allclose(state, LINE[:, 0] * (2 - LINE[:, 0]), atol=1e-8)
