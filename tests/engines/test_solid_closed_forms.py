import numpy as np
import pytest
from forward_cases import distorted, each_kind, layered, order_of, ring, rms, scattered
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from cefem.engines import Model, loadsteps
from cefem.errors import SolveError
from cefem.mesh import shapes
from cefem.physics import Boundary, Sensors, Solid
from cefem.physics.solid import LAWS
from scripts.verify_forward import ELASTIC, HISTORY, PLASTIC, cooks_membrane

K, G = 3000.0, 900.0
E, NU = 9 * K * G / (3 * K + G), (3 * K - 2 * G) / (6 * K + 2 * G)
ROLLERS = [
    Boundary("left", displacement={"x": 0.0}),
    Boundary("bottom", displacement={"y": 0.0}),
    Boundary("back", displacement={"z": 0.0}),
]
SATURATING = {**PLASTIC, "saturation_stress": 100.0, "saturation_rate": 20.0}


def solve(mesh, engine, points=None, **options):
    """The displacements (step, point, axis) and the solution."""
    physics = Solid(mesh, **options)
    points = np.ones((1, mesh.dim)) if points is None else points
    steps = range(1, len(physics.load_factors) + 1)
    sensors = Sensors.product(points, step=steps, component=list("xyz"[: mesh.dim]))
    solution = Model(physics, sensors, engine=engine).solve()
    return solution.predictions.reshape(len(steps), -1, mesh.dim), solution


def first_piola(law, gradient):
    """The elastic laws, as the derivative of their energies by a complex step."""

    def energy(h):
        f = np.eye(3) + h
        if law == "neo-hookean":
            j = np.linalg.det(f)
            return G / 2 * (j ** (-2 / 3) * (f * f).sum() - 3) + K / 4 * (j**2 - 1 - 2 * np.log(j))
        strain = (h + h.T + (law != "small-strain") * h.T @ h) / 2
        return (K / 2 - G / 3) * np.trace(strain) ** 2 + G * (strain * strain).sum()

    units = np.eye(9).reshape(9, 3, 3)
    return np.reshape([energy(gradient + 1e-30j * unit).imag / 1e-30 for unit in units], (3, 3))


def assert_patch_test(mesh, engine, law, **options):
    dim, gradient = mesh.dim, np.zeros((3, 3))
    gradient[:dim, :dim] = np.array([[0.2, 0.1, 0], [-0.05, 0.05, 0.1], [0.03, 0, 0.02]])[
        :dim, :dim
    ]
    stress, exact = first_piola(law, gradient)[:dim, :dim], mesh.points @ gradient[:dim, :dim].T
    boundaries = [Boundary("left", displacement=exact), Boundary("right", traction=stress[:, 0])]
    for axis, (low, high) in enumerate(shapes.SIDES[1:dim], start=1):
        boundaries += [
            Boundary(low, traction=-stress[:, axis]),
            Boundary(high, traction=stress[:, axis]),
        ]
    _, solution = solve(mesh, engine, law=law, boundaries=boundaries, **ELASTIC, **options)
    assert_allclose(solution.fields["displacement"], [exact], atol=1e-8)


@each_kind()
@pytest.mark.parametrize("degree", [1, 2])
def test_uniform_strain_is_exact_in_every_kind_of_cell(kind, engine, degree):
    options = {"element_degree": degree, "volumetric": "projected"}
    assert_patch_test(distorted(2, kind), engine, "neo-hookean", **options)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("volumetric", ["pointwise", "projected"])
def test_each_law_is_the_derivative_of_its_energy(law, volumetric, engine):
    assert_patch_test(distorted(2, "quad"), engine, law, volumetric=volumetric)


def flow_stress(strain):
    return 60 + 300 * strain + 40 * (1 - np.exp(-20 * strain))


def test_a_bar_hardens_unloads_and_yields_back(engine):
    loads = [50.0, 110.0, 0.0, -105.0, -120.0]
    pulled = [*ROLLERS, Boundary("right", traction={"x": 1.0})]
    options = {"boundaries": pulled, "load_factors": loads, "element_degree": 1}
    moved, solution = solve(shapes.box(1), engine, **options, **SATURATING)
    first, second = (brentq(lambda p, s=s: flow_stress(p) - s, 0, 1) for s in (110, 120))
    plastic = np.array([0, first, first, first, 2 * first - second])
    assert_allclose(moved[:, 0, 0], np.divide(loads, E) + plastic, atol=1e-9)
    assert_allclose(moved[:, 0, 1], -NU * np.divide(loads, E) - plastic / 2, atol=1e-9)
    assert_allclose(
        solution.fields["plastic_strain"][:, 0], [0, first, first, first, second], atol=1e-9
    )


def test_a_neo_hookean_bar_follows_the_curve_of_true_stress_and_log_strain():
    pulled = [*ROLLERS, Boundary("right", traction={"x": 1.0})]
    options = {"boundaries": pulled, "load_factors": [130.0, 0.0], "max_load_increment": 0.25}
    moved, solution = solve(
        shapes.box(1), None, law="neo-hookean", element_degree=1, **options, **SATURATING
    )
    stretches, plastic = 1 + moved[:, 0], solution.fields["plastic_strain"][-1, 0]
    assert plastic > 0.2
    assert_allclose(130 / stretches[0, 1:].prod(), flow_stress(plastic), rtol=1e-8)
    assert_allclose(stretches[1].prod(), 1.0, rtol=1e-8)
    # The flow rule differs from the logarithmic one by the order of the elastic strain.
    assert_allclose(np.log(stretches[1, 0]), plastic, rtol=flow_stress(plastic) / (2 * G))


def test_plane_stress_contracts_by_poissons_ratio(engine):
    pulled = [*ROLLERS[:2], Boundary("right", traction=[7.0, 0.0])]
    options = {"youngs_modulus": 100.0, "poisson_ratio": 0.49, "load_factors": [1.0, -2.0]}
    moved, _ = solve(distorted(2, "quad"), engine, plane="stress", boundaries=pulled, **options)
    assert_allclose(moved[:, 0], np.outer([1, -2], [0.07, -0.49 * 0.07]))


@pytest.mark.parametrize("law", LAWS[1:])
def test_a_rigid_turn_of_a_right_angle_causes_no_flow(law):
    mesh = distorted(2, "hexahedron")
    turned = (
        Rotation.from_rotvec(np.pi / 2 * np.array([0.6, 0.0, 0.8])).apply(mesh.points.copy())
        - mesh.points
    )
    options = {"boundaries": [Boundary("all", displacement=turned)], "max_load_increment": 1.0}
    _, solution = solve(mesh, None, law=law, element_degree=1, **options, **PLASTIC)
    assert_allclose(solution.fields["displacement"][0], turned, atol=1e-9)
    assert not solution.fields["plastic_strain"].any()


def test_a_column_sags_under_its_weight(engine):
    options = {"boundaries": [ROLLERS[0], ROLLERS[1], Boundary("right", displacement={"x": 0.0})]}
    points = scattered(5, 2)
    moved, _ = solve(shapes.rectangle(2), engine, points, body_force=[0, -10], **options, **ELASTIC)
    height = points[:, 1]
    assert_allclose(moved[0, :, 1], -10 * (height - height**2 / 2) / (K + 4 * G / 3))


def test_regions_stretch_in_series(engine):
    pulled = [*ROLLERS[:2], Boundary("right", displacement={"x": 1.0})]
    physics = Solid(
        layered(2), youngs_modulus={"soft": 1, "hard": 3}, poisson_ratio=0, boundaries=pulled
    )
    model = Model(physics, Sensors([0.5, 0.5], component="x"), engine=engine)
    assert_allclose(model(), 0.75)
    assert_allclose(model(**{"youngs_modulus.hard": 9.0, "right.displacement.x": 2.0}), 1.8)


@pytest.mark.parametrize("poisson", [0.3, 0.49999])
def test_a_pipe_under_pressure_converges_at_third_order_on_curved_cells(engine, poisson):
    radii, errors = np.linspace(1.0, 2.0, 40), []
    exact = (1 + poisson) / 3 * ((1 - 2 * poisson) * radii + 4 / radii)
    boundaries = [ROLLERS[1], Boundary("top", displacement={"x": 0}), Boundary("left", pressure=1)]
    for n in (3, 6):
        options = {"youngs_modulus": 1.0, "poisson_ratio": poisson, "boundaries": boundaries}
        moved, _ = solve(ring(n), engine, np.outer(radii, [1.0, 0.0]), **options)
        errors.append(rms(moved[0, :, 0] - exact))
    assert order_of(errors) == pytest.approx(3, abs=0.3) and errors[-1] < 2e-4


@pytest.mark.parametrize("kind, degree, n", [("quad9", 2, 4), ("quad", 1, 12), ("triangle", 1, 16)])
def test_a_perfectly_plastic_pipe_bursts_at_its_limit_load(kind, degree, n):
    limit = 2 / np.sqrt(3) * 60 * np.log(2)
    boundaries = [
        ROLLERS[1],
        Boundary("top", displacement={"x": 0}),
        Boundary("left", pressure=limit),
    ]
    physics = Solid(
        ring(n, kind), yield_stress=60, boundaries=boundaries, element_degree=degree, **ELASTIC
    )
    model = Model(physics, Sensors([1.5, 0.0], component="x"))
    carried = model(**{"left.pressure": 0.99 * limit})
    with pytest.raises(SolveError, match=r"no equilibrium beyond load factor 0\.9[89]"):
        model(**{"left.pressure": 1.01 * limit})
    assert model(**{"left.pressure": 0.99 * limit}) == carried


def slab(n, kind):
    """Cook's membrane, one cell thick."""

    def place(unit):
        x, y, z = unit.T
        return np.column_stack([48 * x, 44 * x + (44 - 28 * x) * y, 48 / n * z])

    return shapes.mapped((n, n, 1), place, kind=kind)


def in_plane_strain(mesh, force, engine=None, **options):
    boundaries = [
        Boundary("left", displacement=[0.0, 0.0, 0.0]),
        Boundary("right", traction={"y": force / 16}),
        *(Boundary(side, displacement={"z": 0.0}) for side in ("back", "front")),
    ]
    return solve(mesh, engine, [[48.0, 52.0, 0.0]], boundaries=boundaries, **options)[0][:, 0, 1]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("degree", [1, 2])
def test_a_slab_between_smooth_walls_equals_plane_strain(law, degree):
    options = {"law": law, "load_factors": [0.5, 1.0, 0.0], "element_degree": degree, **SATURATING}
    plane = cooks_membrane(shapes.cooks_membrane(3), 800.0, steps=(1, 2, 3), **options)()
    assert plane[-1] > 0.5
    assert_allclose(in_plane_strain(slab(3, "hexahedron"), 800.0, **options), plane, rtol=1e-8)


@pytest.mark.parametrize("degree, n, tolerance", [(2, 12, 0.01), (1, 48, 0.03)])
def test_tetrahedra_do_not_lock(degree, n, tolerance):
    options = {"bulk_modulus": 7500.25, "shear_modulus": 0.375, "element_degree": degree}
    assert_allclose(in_plane_strain(slab(n, "tetra"), 1.0, **options), 16.4326, rtol=tolerance)


@pytest.mark.parametrize("law", LAWS[1:])
def test_a_slender_cantilever_bends_like_the_elastica_in_one_step(law):
    # Mattiasson (1981): at P L² / (E I) = 5 the tip moves by 0.38763 L along and 0.71379 L across.
    mesh, bending = shapes.rectangle(40, 1, size=(100.0, 1.0)), 1 / 12
    loaded = [
        Boundary("left", displacement=[0, 0]),
        Boundary("right", traction=[0, 5 * bending / 1e4]),
    ]
    options = {"law": law, "youngs_modulus": 1.0, "poisson_ratio": 0.0, "boundaries": loaded}
    moved, _ = solve(mesh, None, [[100.0, 0.5]], **options)
    assert_allclose(moved[0, 0], [-38.763, 71.379], rtol=3e-3)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("scale", [1e-3, 1e-6, 0.0])
def test_tiny_loads_give_the_linear_response(law, scale):
    mesh = shapes.cooks_membrane(4)
    linear = cooks_membrane(mesh, 1.0, volumetric="projected", **ELASTIC)()
    assert_allclose(
        cooks_membrane(mesh, scale, law=law, volumetric="projected", **PLASTIC)(),
        scale * linear,
        1e-3,
    )


def test_repeated_and_nearly_repeated_load_factors_change_nothing(engine):
    def response(factors):
        pulled = [*ROLLERS[:2], Boundary("right", displacement={"x": 0.1})]
        options = {"law": "saint-venant-kirchhoff", "load_factors": factors, **PLASTIC}
        return solve(distorted(2, "quad"), engine, boundaries=pulled, **options)[0][-1]

    assert_allclose(response([0.0, 0.5, 0.5, 0.5 + 1e-14, 1.0]), response([0.5, 1.0]), rtol=1e-8)


def test_cutting_a_step_does_not_change_its_result(monkeypatch):
    options = {
        "law": "saint-venant-kirchhoff",
        "load_factors": HISTORY,
        "steps": (8, 10),
        **PLASTIC,
    }
    model = cooks_membrane(shapes.cooks_membrane(4), 640.0, **options)
    whole, failures = model(), []

    def reach_in_parts(start, target, attempt):
        def fussy(factor):
            if factor == target and target not in failures:
                failures.append(target)
                raise SolveError("too far")
            attempt(factor)

        loadsteps.reach(start, target, fussy)

    monkeypatch.setattr("cefem.engines.builtin.solid.reach", reach_in_parts)
    assert_allclose(model(), whole, rtol=1e-8)
    assert len(failures) == len(set(HISTORY))


def test_experiments_have_their_own_loads_supports_and_histories(engine):
    boundaries = [
        *ROLLERS[:2],
        Boundary("right", traction={"x": 2.0}, experiment="pull", name="jack"),
        Boundary("top", displacement={"y": -0.1}, experiment="squeeze"),
    ]
    own = {"pull": {"load_factors": [1.0, 3.0]}}
    physics = Solid(
        shapes.rectangle(2),
        youngs_modulus=10,
        poisson_ratio=0,
        boundaries=boundaries,
        experiments=own,
    )
    sensors = Sensors(
        [(1, 1)] * 2, step=[2, 1], component=["x", "y"], experiment=["pull", "squeeze"]
    )
    solution = Model(physics, sensors, engine=engine).solve(**{"jack.traction.x": 4.0})
    assert_allclose(solution.predictions, [1.2, -0.1])
    assert_allclose(solution.fields["displacement_squeeze"][:, -1], [[0, -0.1]] * 2, atol=1e-12)
