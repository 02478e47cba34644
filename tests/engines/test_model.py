import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from forward_cases import layered
from numpy.testing import assert_allclose, assert_array_equal

import cefem
from cefem.engines import Model
from cefem.errors import InputError, SolveError
from cefem.mesh import shapes
from cefem.physics import Boundary, Diffusion, PerCell, Sensors
from scripts.verify_forward import HISTORY, PLASTIC, cooks_membrane, load_history

MESH = layered(4)


def plate(mesh=MESH, sensors=None, engine=None, **changes):
    options = {"conductivity": 1.0, "source": 1.0, "boundaries": [Boundary("all", value=0.0)]}
    return Model(
        Diffusion(mesh, **options | changes), sensors or Sensors([0.3, 0.4]), engine=engine
    )


def test_a_result_does_not_depend_on_the_solves_before_it(engine):
    fresh, used = (load_history(4, "saint-venant-kirchhoff", engine) for _ in range(2))
    used(shear_modulus=500.0, yield_stress=80.0)
    with pytest.raises(SolveError):
        used(yield_stress=1.0, hardening=0.0, **{"boundary2.traction": np.array([-1e4, 0.0])})
    assert_array_equal(used(shear_modulus=800.0), fresh(shear_modulus=800.0))
    assert_array_equal(used(), fresh())
    assert_array_equal(used.solve().predictions, fresh())


@pytest.mark.parametrize(
    "stated", [{}, {"shear_modulus": 90.0}, {"yield_stress": 1, "hardening": 0}]
)
def test_stated_values_that_are_overridden_do_not_matter_even_if_unsolvable(stated):
    options = {"load_factors": HISTORY, "steps": (8, 10), "volumetric": "projected"}
    wanted = {**PLASTIC, "shear_modulus": 800.0}
    model = cooks_membrane(shapes.cooks_membrane(4), 640.0, **options, **PLASTIC | stated)
    direct = cooks_membrane(shapes.cooks_membrane(4), 640.0, **options, **wanted)
    assert_allclose(model(**wanted), direct(), rtol=1e-8)


def test_threads_can_share_a_model():
    model, moduli = load_history(2, "saint-venant-kirchhoff"), np.linspace(700, 1100, 8)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda shear: model(shear_modulus=shear), moduli))
    assert_array_equal(together, [model(shear_modulus=shear) for shear in moduli])


def test_a_pickle_leaves_the_solver_behind(engine):
    model = plate(engine=engine)
    fingerprint, size = model.fingerprint, len(pickle.dumps(model))
    expected = model(conductivity=2.0)
    copy = pickle.loads(pickle.dumps(model))
    assert len(pickle.dumps(model)) == size and copy.fingerprint == fingerprint
    assert_array_equal(copy(conductivity=2.0), expected)


def test_the_fingerprint_changes_with_all_that_defines_a_model():
    variants = [
        plate(),
        plate(mesh=layered(2)),
        plate(conductivity=1 + 1e-15),
        plate(conductivity={"soft": 1.0, "hard": 2.0}),
        plate(conductivity={"soft": 2.0, "hard": 1.0}),
        plate(conductivity=PerCell(np.arange(1.0, 17.0))),
        plate(element_degree=2),
        plate(boundaries=[Boundary("left", value=0.0, name="all")]),
        plate(sensors=Sensors([0.3, 0.41])),
        plate(sensors=Sensors([0.3, 0.4], time=1.0)),
        plate(sensors=Sensors([0.3, 0.4], time=1.0), time_resolution=8),
    ]
    assert len({model.fingerprint for model in variants}) == len(variants)
    assert plate(conductivity=1).fingerprint == variants[0].fingerprint


def test_the_refined_model_takes_values_of_the_coarse_mesh(engine):
    def values(mesh):
        soft = np.isin(np.arange(mesh.n_cells), mesh.regions["soft"])
        return {
            "conductivity": np.exp(mesh.points[:, 1]),
            "source": PerCell(1.0 + soft),
            "source.hard": 5.0,
        }

    fine = layered(8)
    refined = plate(
        engine=engine, storage=np.exp(MESH.points[:, 0]), sensors=Sensors([0.3, 0.4], time=0.1)
    ).refined()
    direct = plate(
        fine,
        Sensors([0.3, 0.4], time=0.1),
        engine,
        storage=np.exp(fine.points[:, 0]),
        time_resolution=32,
    )
    assert_allclose(refined(**values(MESH)), direct(**values(fine)), rtol=1e-9)


@pytest.mark.parametrize(
    "shapes_, message",
    [
        ({"conductivty": ()}, "did you mean 'conductivity'"),
        ({"conductivity": (7,)}, "each of the mesh's 25 nodes"),
        ({"conductivity": (16,)}, "PerCell"),
        ({"conductivity.rock": ()}, "no region 'rock'.*'soft'"),
        ({"storage.soft": ()}, "no effect on a steady model"),
        ({"all.flux": ()}, "no coefficient 'all.flux'"),
    ],
)
def test_wrong_unknowns_are_refused_without_a_solve(shapes_, message):
    model = plate()
    model.check_unknowns({"conductivity": (25,), "source.soft": (), "all.value": ()})
    with pytest.raises(InputError, match=message):
        model.check_unknowns(shapes_)


@pytest.mark.parametrize("value", [-1.0, 0.0, np.nan, np.inf, np.linspace(-1, 1, 25)])
def test_a_drawn_value_out_of_bounds_fails_that_solve_only(value):
    with pytest.raises(SolveError, match="conductivity must be"):
        plate()(conductivity=value)


def test_the_environment_chooses_the_engine(monkeypatch):
    monkeypatch.setenv("CEFEM_ENGINE", "fenics")
    assert plate(engine="builtin").engine == "builtin"
    with pytest.raises(InputError, match="CEFEM_ENGINE cannot be 'fenics'"):
        plate()


def test_a_missing_firedrake_is_explained_and_not_replaced(monkeypatch):
    monkeypatch.setitem(sys.modules, "firedrake", None)
    with pytest.raises(InputError, match="install-firedrake"):
        plate(engine="firedrake")


def test_petsc_options_are_not_ignored_by_the_builtin_engine():
    with pytest.raises(InputError, match="solver_options"):
        Model(plate().physics, Sensors([0.5, 0.5]), solver_options={"ksp_type": "cg"})


def test_too_many_steps_are_refused_at_once():
    with pytest.raises(InputError, match=r"1e\+12 steps"):
        plate(sensors=Sensors([0.3, 0.4], time=1.0), time_step=1e-12)


def test_too_large_a_model_is_refused_with_its_memory():
    with pytest.raises(InputError, match=r"about \d+ GB.*firedrake"):
        plate(shapes.box(70), Sensors([0.5, 0.5, 0.5]), element_degree=2)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # Files in the place of the cache folders stop even the superuser.
    package = tmp_path / "cefem"
    shutil.copytree(
        Path(cefem.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "engines" / "builtin" / "__pycache__").touch()
    (blocked := tmp_path / "home").touch()
    script = (
        "import sys, numpy as np, cefem.engines\n"
        "assert 'numba' not in sys.modules\n"
        "from cefem.engines.builtin.pattern import scatter\n"
        "scatter(total := np.zeros(1), np.zeros(2, int), np.ones(2))\n"
        "print(total[0], scatter.stats.cache_path)"
    )
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    result = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | places,
        capture_output=True,
        text=True,
    )
    assert result.stdout.split() == ["2.0", "None"], result.stderr
