import gc
import weakref

import numpy as np
import pytest
from firedrake_cases import membrane, plate, rough
from numpy.testing import assert_allclose, assert_array_equal

from cefem import Boundary, InputError, Model, Sensors, Solid, SolveError
from cefem.mesh import shapes

pytestmark = pytest.mark.firedrake


def test_options_reach_petsc(capfd):
    options = {"ksp_type": "bcgs", "pc_type": "jacobi", "ksp_converged_reason": True}
    assert_allclose(plate(solver_options=options)(), [0.375, 0.5], rtol=1e-8)
    assert "converged due to CONVERGED_" in capfd.readouterr().out


def test_a_monitor_set_to_false_is_quiet(capfd):
    membrane(solver_options={"snes_monitor": False})()
    assert not capfd.readouterr().out


def test_large_models_get_multigrid_and_the_same_answer(monkeypatch, capfd):
    direct = plate(24)()
    monkeypatch.setattr("cefem.engines.firedrake.diffusion.DIRECT_LIMITS", {2: 100})
    assert_allclose(plate(24, solver_options={"ksp_view": True})(), direct, rtol=1e-8)
    assert "type: gamg" in capfd.readouterr().out


def test_multigrid_solves_a_plastic_solid():
    assert_allclose(membrane(solver_options={"pc_type": "gamg"})(), membrane()(), rtol=1e-7)


def test_rotations_help_multigrid_on_a_solid(monkeypatch, capfd):
    def iterations():
        options = {"pc_type": "gamg", "ksp_converged_reason": True}
        membrane(
            32, solver_options=options, law="small-strain", yield_stress=None, hardening=None
        )()
        return int(capfd.readouterr().out.split()[-1])

    with_rotations = iterations()
    monkeypatch.setattr(
        "cefem.engines.firedrake.solid.rigid_motions", lambda x: np.tile(np.eye(2), (len(x), 1))
    )
    assert with_rotations < 0.8 * iterations()


@pytest.mark.parametrize("options", [None, {"pc_type": "gamg"}, {"pc_type": "lu"}])
def test_results_do_not_depend_on_earlier_solves(options):
    fresh, used = (plate(24, solver_options=options, time=0.1) for _ in range(2))
    used(conductivity=rough(used.mesh, 1.0, seed=1) ** 20)
    conductivity = rough(used.mesh, 1.0)
    assert_array_equal(used(conductivity=conductivity), fresh(conductivity=conductivity))


@pytest.mark.parametrize(
    "options, named",
    [
        ({"pc_type": "gamgg"}, "gamgg"),
        ({"ksp_rtol": "small"}, "small"),
        ({"-ksp_type": "cg"}, "leading dash"),
        ({"tolerance": 1e-3}, "tolerance"),
        ({"mg_levels": {"pc_type": "sor"}}, "in full"),
    ],
)
def test_a_wrong_option_is_refused_before_any_solve(options, named):
    with pytest.raises(InputError, match=named):
        plate(solver_options=options)


@pytest.mark.parametrize(
    "options, named",
    [
        ({"ksp_rtoll": 1e-3}, "did not use ksp_rtoll"),
        ({"mg_levels_pc_type": "sor"}, "did not use mg_levels_pc_type"),
        ({"pc_factor_mat_solver_type": "nosuch"}, "nosuch"),
    ],
)
def test_an_option_that_petsc_cannot_use_never_gives_a_result(options, named):
    model = plate(solver_options=options)
    for _ in range(2):
        with pytest.raises(InputError, match=named):
            model()


def test_a_failed_linear_solve_gives_its_reason_and_leaves_the_solver_usable():
    options = {"pc_type": "jacobi", "ksp_max_it": 12}
    model = plate(8, solver_options=options)
    with pytest.raises(SolveError, match=r"DIVERGED_MAX_IT after 12 iterations.*jacobi"):
        model(conductivity=rough(model.mesh, 1.0) ** 10)
    assert_allclose(model(), [0.375, 0.5], rtol=1e-8)


def test_a_collapse_gives_its_reason_and_leaves_the_solver_usable():
    model = membrane(2)
    before = model()
    with pytest.raises(SolveError, match=r"no equilibrium beyond load factor"):
        model(hardening=0.0, yield_stress=5.0)
    assert_array_equal(model(), before)


def test_an_interrupt_inside_newton_leaves_the_solver_usable(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    model = membrane()
    before = model()
    for method in ("forces", "stiffness"):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(f"cefem.engines.firedrake.body.Body.{method}", interrupt)
            model()
        assert_array_equal(model(), before)


def test_an_indefinite_stiffness_is_factorised_with_pivots(capfd):
    """A straight column beyond its buckling load is still in equilibrium."""
    pushed = [Boundary("left", displacement=[0, 0]), Boundary("right", traction=[-0.02, 0])]
    column = Solid(
        shapes.rectangle(40, 8, size=(10, 1)),
        law="saint-venant-kirchhoff",
        youngs_modulus=1.0,
        poisson_ratio=0.0,
        boundaries=pushed,
    )
    (shortening,) = Model(column, Sensors([10, 0.5], component="x"), engine="firedrake")()
    stretch = 1 + shortening / 10
    assert_allclose(stretch * (stretch**2 - 1) / 2, -0.02, rtol=1e-7)
    assert not capfd.readouterr().out


def test_a_solver_is_built_once_and_freed_with_its_model(monkeypatch):
    from cefem.engines.firedrake.newton import Newton

    built, start = [], Newton._start
    monkeypatch.setattr(
        Newton, "_start", lambda self: built.append(weakref.ref(self)) or start(self)
    )
    model = membrane()
    for shear in np.linspace(800, 1000, 3):
        model(shear_modulus=shear)
    assert len(built) == 1
    del model
    gc.collect()
    assert built[0]() is None
