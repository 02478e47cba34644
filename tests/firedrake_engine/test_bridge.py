import importlib
import pickle

import numpy as np
import pytest
from firedrake_cases import awkward, inside, rough
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cefem
from cefem import Boundary, InputError, PerCell
from cefem.mesh import shapes
from cefem.mesh.cells import KINDS

pytestmark = pytest.mark.firedrake


@pytest.fixture
def fd():
    return importlib.import_module("cefem.engines.firedrake.runtime").fd


def bridged(mesh, **options):
    from cefem.firedrake import Bridge

    return Bridge(mesh, **options)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), shape=st.sampled_from([(), (1,), (3,), (2, 2)]))
def test_nodal_values_go_there_and_back_and_are_probed_as_the_mesh_does(kind, seed, shape):
    mesh = awkward(kind)
    values = np.random.default_rng(seed).normal(size=(mesh.n_nodes, *shape))
    values[~mesh.used] = 0.0
    bridge, points = bridged(mesh), inside(mesh, 9)
    function = bridge.function(values)
    assert_allclose(bridge.nodal(function), values, atol=1e-12)
    expected = mesh.interpolation(points) @ values.reshape(mesh.n_nodes, -1)
    assert_allclose(bridge.probe(points)(function), expected.reshape(-1, *shape), atol=1e-12)


@pytest.mark.parametrize("kind", ["triangle6", "quad8", "hexahedron"])
def test_firedrake_integrates_over_the_same_cells_regions_and_fields(fd, kind):
    mesh = awkward(kind)
    bridge, values, per_cell = bridged(mesh), rough(mesh, 1.0), np.arange(1.0, mesh.n_cells + 1)
    total = fd.assemble(bridge.function(values) * fd.dx(degree=6))
    assert_allclose(total, (mesh.mass_matrix() @ values).sum(), rtol=1e-6)
    odd = fd.assemble(bridge.function(PerCell(per_cell)) * fd.dx(bridge.region("odd"), degree=6))
    assert_allclose(odd, (per_cell * mesh.cell_volumes)[mesh.regions["odd"]].sum())


@pytest.mark.parametrize("kind", ["triangle6", "tetra"])
def test_plain_firedrake_with_its_own_boundary_terms_gives_the_builtin_solution(fd, kind):
    """The engines share their boundary integrals; this checks those against `ds`."""
    mesh = awkward(kind)
    bridge, flux = bridged(mesh, boundaries={"far": {"x": 1.0}}), rough(mesh, 1.0)
    u, v = fd.Function(bridge.space), fd.TestFunction(bridge.space)
    degree = 2 * mesh.blocks[0].reference.degree
    dx, ds = fd.dx(degree=degree), fd.ds(degree=degree + (mesh.dim == 2))
    F = (3 * fd.inner(fd.grad(u), fd.grad(v)) - 2 * v) * dx
    F += 4 * (u - 0.5) * v * ds(bridge.boundary("all"))
    F -= bridge.function(flux) * v * ds(bridge.boundary("far"))
    fd.solve(F == 0, u, fd.DirichletBC(bridge.space, 1.0, bridge.boundary("left")))
    boundaries = [
        Boundary("left", value=1.0),
        Boundary("right", flux=flux),
        Boundary("all", transfer=4.0, ambient=0.5),
    ]
    physics = cefem.Diffusion(mesh, conductivity=3.0, source=2.0, boundaries=boundaries)
    solution = cefem.Model(physics, cefem.Sensors(inside(mesh)), engine="builtin").solve()
    assert_allclose(bridge.nodal(u), solution.fields["temperature"][0], atol=1e-9)


def test_other_degrees_and_parts_of_mixed_functions_are_written_and_read(fd):
    mesh = shapes.rectangle(2, kind="triangle")
    bridge, points = bridged(mesh), np.array([[0.1, 0.7], [1.0, 1.0], [0.5, 0.25]])
    spaces = [fd.FunctionSpace(bridge.mesh, *e) for e in [("CG", 2), ("CG", 3), ("DG", 1)]]
    mixed, probe = fd.Function(fd.MixedFunctionSpace(spaces)), bridge.probe(points)
    for part in mixed.subfunctions:
        bridge.assign(part, mesh.points @ [2.0, -1.0])
        assert_allclose(probe(part), points @ [2.0, -1.0])
    with pytest.raises(InputError, match="subfunctions"):
        probe(mixed)


def test_the_posterior_comes_back_as_functions():
    mesh, points = shapes.rectangle(3), [[0.2, 0.2], [0.8, 0.6]]
    bridge, read = bridged(mesh), mesh.interpolation(points)
    prior = {
        "field": cefem.RandomField(mesh, mean=1, std=0.2, length=1, modes=4),
        "offset": cefem.Normal(0, 1),
    }
    posterior = cefem.identify(
        lambda field, offset: read @ field + offset,
        prior=prior,
        observations=cefem.Observations([1.0, 1.3], std=0.05),
        method=cefem.Linear(chaos_degree=1),
    )
    moments = bridge.posterior(posterior, "field")
    assert_allclose(bridge.nodal(moments.mean), posterior.mean["field"])
    assert_allclose(bridge.nodal(moments.variance), posterior.std["field"] ** 2)
    for name, words in [("offset", "no field on this mesh"), ("feld", "'field'")]:
        with pytest.raises(InputError, match=words):
            bridge.posterior(posterior, name)


def test_mistakes_are_named(fd):
    square = shapes.rectangle(2)
    mesh = cefem.Mesh(square.points, {"quad": square.blocks[0].nodes}, boundaries={"pin": [0]})
    bridge = bridged(mesh)
    mistakes = {
        "distance of 0.01": lambda: bridge.probe([[1.01, 0.5]]),
        "no boundary 'pn'": lambda: bridge.boundary("pn"),
        "covers no whole edge": lambda: bridge.boundary("pin"),
        "selects nothing": lambda: bridged(mesh, boundaries={"far": {"x": 2.0}}),
        "wrap values per cell": lambda: bridge.function(np.ones(4)),
        "finite": lambda: bridge.function(np.full(9, np.nan)),
        "discontinuous": lambda: bridge.assign(bridge.function(0.0), PerCell(np.ones(4))),
        r"shape \(\) at each point": lambda: bridge.assign(bridge.function(0.0), np.ones((9, 2))),
        "another mesh": lambda: bridge.nodal(bridged(mesh).function(1.0)),
        "interpolate an expression": lambda: bridge.nodal(2 * bridge.function(1.0)),
        "one kind of cell": lambda: bridged(awkward("mixed")),
    }
    for words, mistake in mistakes.items():
        with pytest.raises(InputError, match=words):
            mistake()


def doubler():
    doubler.builds += 1
    return lambda x: 2 * x


def test_a_lazy_model_is_built_once_and_pickled_without_what_it_built():
    from cefem.firedrake import LazyModel

    doubler.builds, model = 0, LazyModel(doubler)
    assert_array_equal([model(x=1), model(x=2), doubler.builds], [2, 4, 1])
    assert_array_equal([pickle.loads(pickle.dumps(model))(x=3), doubler.builds], [6, 2])
