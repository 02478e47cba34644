import numpy as np
import pytest
from forward_cases import layered
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cefem.errors import InputError
from cefem.mesh import Mesh, shapes
from cefem.physics import Boundary, Diffusion, PerCell, PointSource, Sensors, Solid
from cefem.physics.table import Table

MESH = layered(2)
ARRAYS = Mesh(
    MESH.points,
    {"quad": MESH.blocks[0].nodes},
    regions={**MESH.regions, "all": range(4)},
    point_data={"k": np.arange(1.0, 10.0)},
    cell_data={"s": np.arange(1.0, 5.0)},
)


def heat(mesh=MESH, **options):
    return Diffusion(mesh, **{"conductivity": 1.0} | options)


def solid(mesh=MESH, **options):
    return Solid(mesh, **{"bulk_modulus": 3.0, "shear_modulus": 1.0} | options)


def on_left(**quantities):
    return {"boundaries": [Boundary("left", **quantities)]}


@pytest.mark.parametrize(
    "options, message",
    [
        ({"mesh": "plate.msh"}, "read_mesh"),
        ({"conductivity": 0.0}, "conductivity must be positive"),
        ({"conductivity": True}, "real numbers"),
        ({"conductivity": "1,5"}, "no number and no mesh array"),
        ({"conductivity": np.ones(4)}, "PerCell"),
        ({"conductivity": PerCell([1.0])}, "4 cells"),
        ({"conductivity": [[2, 0], [0, 1]]}, "anisotropy"),
        ({"conductivity": {"soft": 1.0}}, "2 cells have no value; give one for 'hard'"),
        ({"conductivity": {"soft": 1, "hart": 1}}, "did you mean 'hard'"),
        ({"conductivity": {"soft": 1, "hard": -1}}, "conductivity.hard must be positive"),
        ({"mesh": ARRAYS, "conductivity": {"all": 1, "soft": 2}}, "overlap"),
        ({"source": np.nan}, "finite"),
        ({"anisotropy": [[1, 2], [2, 1]]}, "positive definite"),
        ({"anisotropy": [[2, 1], [0, 2]]}, "symmetric"),
        ({"anisotropy": [1, 2, 3]}, "2 principal values"),
        ({"conductivity_factor": [[0, 1], [1, 0]]}, "positive"),
        ({"conductivity_factor": [[0, 1], [0, 2]]}, "jumps at 0"),
        ({"conductivity_factor": lambda u: u}, "real numbers"),
        ({"source_history": [[1, 0], [0, 1]]}, "must rise"),
        ({"element_degree": 3}, "1 or 2"),
        ({"time_step": 0}, "positive"),
        ({"experiments": {"a": {"conductivity": 2}}}, "experiment 'a' cannot be 'conductivity'"),
        ({"boundaries": Boundary("left", value=0)}, "list of Boundary"),
        ({"boundaries": [Boundary("lfet", value=0)]}, "boundary 1.*left"),
        ({"boundaries": [Boundary({"x": 2.0}, flux=1)]}, "selects nothing"),
        ({"boundaries": [Boundary({"x": 0, "y": 0}, flux=1)]}, "selects nothing"),
        (
            {"boundaries": [Boundary(side, flux=len(side), name="q") for side in ("top", "left")]},
            "twice",
        ),
        (on_left(), "sets nothing"),
        (on_left(value=0, flux=1), "stand alone"),
        (on_left(transfer=1), "both transfer and ambient"),
        (on_left(transfer=-1, ambient=0), "zero or positive"),
        (on_left(traction=[0, 1]), "has traction"),
        (on_left(value=[[0, 1], [2]]), "different lengths"),
        ({"point_sources": [PointSource((3, 0), rate=1)]}, "point source 1.*distance of 2"),
        ({"point_sources": [PointSource((0, 0, 0), rate=1)]}, "2 coordinates"),
    ],
)
def test_bad_diffusion_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        heat(**options)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"law": "neo-hooke"}, "did you mean 'neo-hookean'"),
        ({"poisson_ratio": 0.3}, "or youngs_modulus with poisson_ratio"),
        (
            {
                "bulk_modulus": None,
                "shear_modulus": None,
                "youngs_modulus": 1,
                "poisson_ratio": 0.5,
            },
            "below 0.5",
        ),
        ({"hardening": 1.0}, "needs a yield_stress"),
        ({"yield_stress": 1, "hardening": -1}, "zero or positive"),
        ({"yield_stress": 1, "saturation_rate": 1}, "both saturation_stress"),
        ({"yield_stress": 2, "saturation_stress": 1, "saturation_rate": 1}, "cannot be below"),
        ({"plane": "stress", "yield_stress": 1}, "without a yield_stress"),
        ({"plane": "stress", "law": "neo-hookean"}, "small-strain"),
        ({"mesh": shapes.box(1), "plane": "strain"}, "2-D meshes"),
        ({"load_factors": []}, "list of numbers"),
        ({"body_force": 9.81}, "2 components"),
        (on_left(displacement=[0, 0, 0]), "2 components"),
        (on_left(displacement={"z": 0}), "cannot be 'z'"),
        (on_left(displacement=[None, None]), "no component"),
        (on_left(pressure=[[0, 0], [1, 1]]), "load_factors"),
        (on_left(value=0), "has value"),
    ],
)
def test_a_bad_solid_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        solid(**options)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"time": -1}, "starts at 0"),
        ({"time": [1, 2]}, "Sensors.product"),
        ({"step": 0}, "from 1"),
        ({"step": 1.5}, "1.5"),
        ({"component": "u"}, "'u'"),
        ({"time": 1, "step": 1}, "not both"),
    ],
)
def test_bad_sensors_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        Sensors([0.0, 0.0], **options)


def test_a_product_of_sensors_runs_fastest_through_components():
    sensors = Sensors.product([(0, 0), (1, 1)], step=[1, 2], component=["x", "y"])
    assert_array_equal(sensors.component, [0, 1] * 4)
    assert_array_equal(sensors.points[:, 0], [0, 0, 1, 1] * 2)
    assert_array_equal(sensors.step, [1] * 4 + [2] * 4)


def test_mesh_arrays_serve_as_coefficients():
    values = heat(ARRAYS, conductivity="k", storage="s").resolve({})
    assert_array_equal(values["conductivity"], ARRAYS.point_data["k"])
    assert_array_equal(values["storage"].values, ARRAYS.cell_data["s"])


def test_coefficients_are_named_after_their_boundaries():
    boundaries = [
        Boundary("left", flux=1.0, experiment="a"),
        Boundary("left", flux=2.0, experiment="b"),
        Boundary("top", transfer=5.0, ambient=0.0, name="air"),
        Boundary({"y": 0.0}, transfer=5.0, ambient=0.0, name="air"),
    ]
    physics = heat(boundaries=boundaries, point_sources=[PointSource((0, 0), rate=1.0)])
    dotted = {key for key in physics.coefficients if "." in key}
    assert dotted == {
        "left.flux",
        "boundary2.flux",
        "air.transfer",
        "air.ambient",
        "point_source1.rate",
    }
    assert physics.experiments == ("a", "b")


def test_a_vector_overrides_its_components():
    values = solid(**on_left(traction=[0.0, 1.0])).resolve({"left.traction": np.array([2.0, 3.0])})
    assert (values["left.traction.x"], values["left.traction.y"]) == (2.0, 3.0)
    with pytest.raises(InputError, match=r"'left\.displacement\.y'"):
        solid(**on_left(displacement={"y": 0.0})).check_unknowns({"left.displacement": (2,)})


def test_a_description_keeps_its_own_copy_of_the_numbers():
    nodal = np.ones(MESH.n_nodes)
    physics = heat(conductivity=nodal)
    nodal[:] = -1
    assert physics.resolve({})["conductivity"].min() == 1


@given(st.lists(st.integers(-9, 9), min_size=1, unique=True), st.floats(-10, 10))
def test_a_table_interpolates_like_numpy(knots, at):
    knots = np.sort(knots)
    table = Table.from_pairs(np.column_stack([knots, np.sin(knots)]), "table")
    assert_allclose(table(at), np.interp(at, knots, np.sin(knots)), atol=1e-14)


def test_a_table_takes_the_earlier_value_at_a_jump():
    table = Table.from_pairs([[1, 0], [1, 5], [2, 5], [2, 7]], "table")
    assert_array_equal(table(np.array([0, 1, 1.5, 2, 3])), [0, 0, 5, 5, 7])
