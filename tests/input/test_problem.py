import dataclasses
import inspect

import numpy as np
import pytest
from problem_files import FIELD, HEAT, READINGS, write_problem

import cefem
from cefem import InputError
from cefem.files import schema
from cefem.files.problem import COMMON_UPDATE_KEYS, METHODS, Problem
from cefem.files.tables import read_table

PRIOR = '{ prior = "lognormal", mean = 1.0, std = 0.5 }'
NORMAL = '{ prior = "normal", mean = 2.0, std = 0.1 }'


@pytest.fixture
def load(tmp_path):
    def load(old="", new="", table=READINGS, text=HEAT):
        assert old in text
        return Problem(write_problem(tmp_path, text.replace(old, new, 1), table))

    return load


@pytest.mark.parametrize(
    ("keys", "target", "only_keys", "only_python"),
    [
        (schema.DiffusionKeys, cefem.Diffusion, "kind boundary point_source solver_options",
         "mesh boundaries point_sources"),
        (schema.SolidKeys, cefem.Solid, "kind boundary solver_options", "mesh boundaries"),
        (schema.BoundaryKeys, cefem.Boundary, "", ""),
        (schema.PointSourceKeys, cefem.PointSource, "", ""),
        (schema.PriorKeys, cefem.RandomField, "prior low high at", "mesh distribution"),
        (schema.ObservationsKeys, read_table, "file truth", "path physics values"),
    ],
)  # fmt: skip
def test_every_option_in_python_is_a_key(keys, target, only_keys, only_python):
    options = set(inspect.signature(target).parameters) - set(only_python.split())
    assert set(keys.model_fields) - set(only_keys.split()) == options


def test_every_option_of_a_method_is_a_key():
    options = {field.name for kind in METHODS.values() for field in dataclasses.fields(kind)}
    assert set(schema.UpdateKeys.model_fields) - set(COMMON_UPDATE_KEYS) == options


@pytest.mark.parametrize(
    ("old", "new", "shapes"),
    [
        (PRIOR, FIELD, {"conductivity": (25,)}),
        (PRIOR, f"{{ 1 = 2.0, 2 = {PRIOR} }}", {"conductivity.2": ()}),
        (PRIOR, f"{{ 1 = {FIELD}, 2 = {PRIOR} }}", {"conductivity.1": (25,), "conductivity.2": ()}),
        ("3.0", NORMAL, {"conductivity": (), "boundary2.flux": ()}),
        ("3.0", f'{NORMAL}\nname = "heater"', {"conductivity": (), "heater.flux": ()}),
        (
            PRIOR,
            '1.0\nanisotropy = { prior = "uniform", low = [1, 2], high = 3 }',
            {"anisotropy": (2,)},
        ),
        (
            PRIOR,
            f"1.0\npoint_source = [{{ position = [0.5, 0.5], rate = {NORMAL} }}]",
            {"point_source1.rate": ()},
        ),
        (PRIOR, f'"guess"\nexperiments.7.source = {NORMAL}', {"7.source": ()}),
    ],
)
def test_a_prior_anywhere_becomes_an_unknown_that_moves_the_readings(load, old, new, shapes):
    problem = load(old, new)
    assert {name: prior.shape for name, prior in problem.prior.items()} == shapes
    at_mean = problem.model(**problem.prior_mean)
    assert problem.model() == pytest.approx(at_mean)
    for name, mean in problem.prior_mean.items():
        assert np.abs(problem.model(**{name: 2 * mean}) - at_mean).max() > 0.01


def test_values_by_region_give_the_closed_form(load):
    problem = load(PRIOR, "{ 1 = 2.0, 2 = 6 }")
    assert problem.model() == pytest.approx([0.375, 0.8, 1.0])


def test_a_field_takes_its_mean_from_a_mesh_array(load):
    problem = load(PRIOR, FIELD.replace("mean = 1.0", 'mean = "guess"'))
    assert problem.prior["conductivity"].mean == pytest.approx(1 + problem.mesh.points[:, 1])


def test_a_focus_spends_the_modes_on_its_region(load):
    problem = load(PRIOR, FIELD.replace("modes = 4", "modes = 4, focus = 2, common_share = 0.2"))
    left_out, x = problem.prior["conductivity"].remainder_variance, problem.mesh.points[:, 0]
    assert left_out[x > 0.5].mean() < 0.5 * left_out[x < 0.5].mean()


def test_the_values_of_a_time_table_can_be_unknown(load):
    prior = '{ prior = "normal", at = [0, 5], mean = [1, 2], std = 0.5 }'
    problem = load("3.0", prior, table="x,y,time,value\n1,1,4,0\n")
    history = problem.model.physics.coefficients["boundary2.flux"].value
    assert (history.knots.tolist(), history.values.tolist()) == ([0, 5], [1, 2])
    assert problem.prior["boundary2.flux"].shape == (2,)


@pytest.mark.parametrize("traction", [f"[{NORMAL}, 0.0]", f"{{ x = {NORMAL} }}"])
def test_a_solid_in_tension_gives_the_closed_form(load, traction):
    text = f"""
    mesh.file = "plate.vtu"
    observations = {{ file = "sensors.csv", std = 0.1 }}
    [model]
    kind = "solid"
    plane = "stress"
    youngs_modulus = 100
    poisson_ratio = 0.25
    boundary = [
        {{ where = {{ x = 0 }}, displacement = {{ x = 0 }} }},
        {{ where = {{ x = 0, y = 0 }}, displacement = {{ y = 0 }} }},
        {{ where = {{ x = 1 }}, traction = {traction}, name = "pull" }},
    ]
    """
    problem = load(text=text, table="x,y,component,value\n1,1,x,0\n1,1,y,0\n")
    assert list(problem.prior) == ["pull.traction.x"]
    assert problem.model() == pytest.approx([0.02, -0.005])


def test_the_method_gets_its_options(load):
    problem = load("[update]", '[update]\nmethod = "polynomial"\ndegree = 3\ncorrect = "variance"')
    assert problem.method == cefem.Polynomial(degree=3, correct="variance")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "conductivity",
            "conductivty",
            'model.conductivty is unknown. Did you mean "conductivity"',
        ),
        ("[observations]", "[observation]", 'Did you mean "observations"'),
        ("flux", "flx", r'model.boundary\[2\].flx is unknown. Did you mean "flux"'),
        ("flux = 3.0", "source = 3.0", r"belongs under \[model\]"),
        ("std = 0.5", "sd = 0.5", 'model.conductivity.sd is unknown. Did you mean "std"'),
        ('prior = "lognormal", ', "", "model.conductivity.prior is missing"),
        ('"lognormal"', '"log-normal"', 'Did you mean "lognormal"'),
        ("std = 0.5", "std = -0.5", "model.conductivity: std must be positive"),
        ("std = 0.5", "std = true", "std must be a number"),
        ("std = 0.5", "std = 0.5, length = 1", "needs a covariance"),
        ("std = 0.5", 'std = 0.5, covariance = "matern"', "length"),
        ("std = 0.5", "high = 2", "takes mean and std, but this has mean, high"),
        (PRIOR, "{ 1 = 1.0, clay = 2.0 }", "no region 'clay'.*'1', '2'"),
        (PRIOR, "{ 1 = 1.0 }", "8 cells have no value"),
        (PRIOR, "nan", "conductivity must be finite"),
        (PRIOR, f"1.0\nstorage = {PRIOR}", "no effect on a steady model"),
        ('"diffusion"', '"Diffusion"', 'model.kind.*Did you mean "diffusion"'),
        ("{ x = 1.0 }", '"right"', 'no boundary "right"'),
        ("{ x = 1.0 }", "{ x = 1.5 }", "selects nothing"),
        ("value = 0.0", "flux = 0.0", "not enough boundary conditions"),
        ("std = 0.01", "std = 0", "observations.std must be a positive number"),
        ("std = 0.01", f"std = {NORMAL}", "observations.std must be one lognormal"),
        ("std = 0.01", "std = 0,01", "line 19 .*decimals with a point"),
        ("std = 0.01", "std = 0.01\nstd = 1", "line 20 .*once"),
        ('"sensors.csv"', "“sensors.csv”", "line 18 .*straight quotes"),
        ('"sensors.csv"', '"data\\sensors.csv"', "line 18 .*write /"),
        ("120", '"120"', "update.max_solves must be a whole number"),
        ("120", "120\nmembers = 3", 'belongs to "ensemble"'),
        ("120", '120\nmethod = "polynomial"', "update.degree is missing"),
        ('[mesh]\nfile = "plate.vtu"', "", r"\[mesh\] is missing"),
        ("[mesh]", "format_version = 2\n[mesh]", "upgrade"),
    ],
)
def test_a_fault_is_named_with_its_key(load, old, new, message):
    with pytest.raises(InputError, match=f"problem.toml: .*{message}"):
        load(old, new)


def test_a_misspelt_file_gets_the_near_name(load):
    with pytest.raises(InputError, match=r'sensor.csv: .*Did you mean "sensors.csv"'):
        load("sensors.csv", "sensor.csv")


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ('"lognormal"', '"normal"', "solves fail"),
        (PRIOR, f"{PRIOR}\nstorage = 2.0", "steady and does not use storage"),
    ],
)
def test_a_likely_slip_gets_a_note(load, old, new, note):
    assert load().notes == []
    assert note in load(old, new).notes[0]
