"""The engines agree. Each new form takes seconds to compile, so the cases cover every law, cell
and option without being their product.
"""

import numpy as np
import pytest
from firedrake_cases import awkward, inside, membrane, rough
from numpy.testing import assert_allclose

from cefem import Boundary, Diffusion, Mesh, Model, PerCell, PointSource, Sensors, Solid
from cefem.mesh import shapes
from cefem.mesh.cells import KINDS

pytestmark = pytest.mark.firedrake


def assert_engines_agree(physics, sensors, **values):
    builtin, firedrake = (
        Model(physics, sensors, engine=engine).solve(**values)
        for engine in ("builtin", "firedrake")
    )
    expected = {"readings": builtin.predictions, **builtin.fields}
    found = {"readings": firedrake.predictions, **firedrake.fields}
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        assert np.abs(array).max() > 0, f"the case leaves {name} at zero"
        assert_allclose(found[name], array, rtol=0, atol=1e-7 * np.abs(array).max(), err_msg=name)


def heat(mesh, **changes):
    tensor = (np.eye(mesh.dim) + 0.3).tolist()
    options = {
        "conductivity": rough(mesh, 1.0),
        "anisotropy": {"even": tensor, "odd": [2.0, 0.5, 1.0][: mesh.dim]},
        "storage": PerCell(np.linspace(1, 3, mesh.n_cells)),
        "source": {"even": 2.0, "odd": rough(mesh, -1.0)},
        "initial_state": rough(mesh, 0.5, seed=1),
        "time_resolution": 2,
        "point_sources": [PointSource(inside(mesh)[0], rate=0.4)],
        "boundaries": [
            Boundary("left", value=rough(mesh, 1.0, seed=2)),
            Boundary("right", flux=0.7),
            Boundary("all", transfer=rough(mesh, 2.0, seed=3), ambient=0.3),
        ],
    }
    return Diffusion(mesh, **options | changes)


@pytest.mark.parametrize(
    "kind, degree", [*((kind, None) for kind in KINDS), ("mixed", 1), ("mixed", 2), ("quad8", 1)]
)
def test_transient_diffusion_agrees_in_every_kind_of_cell(kind, degree):
    mesh = awkward(kind)
    sensors = Sensors.product(inside(mesh), time=[0.0, 0.02, 0.3])
    assert_engines_agree(heat(mesh, element_degree=degree), sensors)


@pytest.mark.parametrize("time", [None, [0.02, 0.3]])
@pytest.mark.parametrize(
    "kind, factor",
    [("mixed", [1.0, 0.5, 2.0]), ("tetra10", [[0.0, 0.2], [0.6, 1.0], [0.9, 4.0]])],
)
def test_state_dependent_conductivity_agrees(kind, factor, time):
    mesh = awkward(kind)
    sensors = Sensors.product(inside(mesh), time=time)
    assert_engines_agree(heat(mesh, conductivity_factor=factor), sensors)


@pytest.mark.parametrize("factor", [None, [1.0, 0.0, 1.0]])
def test_tables_in_time_and_experiments_agree(factor):
    mesh, ramp = awkward("mixed"), [[0.0, 0.5], [0.1, 2.0], [0.1, 1.0], [0.5, 3.0]]
    physics = heat(
        mesh,
        conductivity_factor=factor,
        source_history=ramp,
        time_step=0.08,
        point_sources=[PointSource(inside(mesh)[1], rate=ramp, experiment="pumped")],
        experiments={"warm": {"initial_state": 2.0, "source": 1.0}},
        boundaries=[
            Boundary("left", value=ramp, experiment=["pumped", "warm"]),
            Boundary("right", flux=ramp),
            Boundary("all", transfer=ramp, ambient=ramp, experiment="open"),
        ],
    )
    experiments = ["open", "pumped", "warm"]
    sensors = Sensors.product(inside(mesh), time=[0.05, 0.4], experiment=experiments)
    assert_engines_agree(physics, sensors, **{"conductivity.odd": 3.0})


def test_a_slit_between_coincident_nodes_stays_open():
    left, right = shapes.rectangle(2), shapes.rectangle(2, origin=(1, 0))
    cells = np.vstack([left.blocks[0].nodes, right.blocks[0].nodes + left.n_nodes])
    mesh = Mesh(np.vstack([left.points, right.points]), {"quad": cells})
    ends = [Boundary({"x": 0.0}, value=1.0), Boundary({"x": 2.0}, value=3.0)]
    physics = Diffusion(mesh, conductivity=1.0, boundaries=ends)
    assert_allclose(Model(physics, Sensors([[0.9, 0.5], [1.1, 0.5]]), engine="firedrake")(), [1, 3])


ELASTIC = {}
LINEAR = {"yield_stress": 20.0, "hardening": {"even": 300.0, "odd": 100.0}}
SATURATING = {**LINEAR, "saturation_stress": 35.0, "saturation_rate": 30.0}
SOLIDS = [
    ("triangle", 1, "neo-hookean", SATURATING, "projected"),
    ("triangle6", 2, "small-strain", LINEAR, "projected"),
    ("quad", 1, "saint-venant-kirchhoff", SATURATING, "projected"),
    ("quad8", 2, "saint-venant-kirchhoff", ELASTIC, "pointwise"),
    ("quad9", 2, "saint-venant-kirchhoff", ELASTIC, "pointwise"),
    ("mixed", 1, "small-strain", ELASTIC, "projected"),
    ("mixed", 2, "saint-venant-kirchhoff", LINEAR, "pointwise"),
    ("quad", 2, "neo-hookean", LINEAR, "projected"),
    ("tetra", 1, "neo-hookean", LINEAR, "pointwise"),
    ("tetra", 1, "small-strain", ELASTIC, "projected"),
    ("tetra10", 2, "neo-hookean", ELASTIC, "projected"),
    ("hexahedron", 1, "small-strain", LINEAR, "projected"),
    ("hexahedron20", 2, "small-strain", ELASTIC, "projected"),
    ("hexahedron27", 2, "small-strain", ELASTIC, "projected"),
]


def loaded(mesh, **options):
    dim = mesh.dim
    boundaries = [
        Boundary("left", displacement=[0.0, 0.03 * mesh.points[:, 1], 0.0][:dim]),
        Boundary("right", displacement={"x": 0.04}, traction={"y": rough(mesh, 4.0)}),
        Boundary("all", pressure=5.0),
    ]
    physics = Solid(
        mesh,
        youngs_modulus=rough(mesh, 1000.0),
        poisson_ratio={"even": 0.3, "odd": 0.4},
        body_force=[0.0, -3.0, 2.0][:dim],
        load_factors=[0.5, 1.0, 1.0, -0.25],
        max_load_increment=0.5,
        boundaries=boundaries,
        **options,
    )
    return physics, Sensors.product(inside(mesh), step=[1, 2, 3, 4], component=list("xyz"[:dim]))


@pytest.mark.parametrize(
    "kind, degree, law, hardening, volumetric",
    SOLIDS,
    ids=[f"{kind}-{degree}-{law}" for kind, degree, law, *_ in SOLIDS],
)
def test_every_law_and_cell_of_the_solid_agrees(kind, degree, law, hardening, volumetric):
    options = {"law": law, "element_degree": degree, "volumetric": volumetric, **hardening}
    assert_engines_agree(*loaded(awkward(kind), **options))


def test_plane_stress_agrees():
    assert_engines_agree(*loaded(awkward("quad"), plane="stress"))


HARD = {
    "rubber": {"law": "neo-hookean", "bulk_modulus": 1e6, "shear_modulus": 150.0},
    "tiny strains": {"law": "neo-hookean", "bulk_modulus": 1e13, "shear_modulus": 1e11},
}


@pytest.mark.parametrize("case", HARD)
def test_hard_elastic_cases_agree(case):
    model = membrane(yield_stress=None, hardening=None, **HARD[case])
    assert_engines_agree(model.physics, model.sensors)
