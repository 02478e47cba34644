import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from firedrake_cases import membrane, plate
from numpy.testing import assert_allclose, assert_array_equal

import cefem

ROOT = Path(__file__).resolve().parents[2]


def python(*arguments, env=None, cwd=ROOT):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True, timeout=900)


def test_the_bridge_without_firedrake_says_how_to_install_it():
    result = python("-c", "import sys; sys.modules['firedrake'] = None; import cefem.firedrake")
    assert "scripts/install-firedrake" in result.stderr


@pytest.mark.firedrake
def test_the_engine_needs_no_environment_and_leaves_the_program_alone():
    """PETSc would answer -help, and fast-math kernels would switch subnormal numbers off."""
    program = (
        "import os, sys; sys.path.append('tests'); from firedrake_cases import plate; "
        "print(plate()().round(9), sys.argv[1:], sys.float_info.min / 2 > 0, "
        "'OMP_NUM_THREADS' in os.environ)"
    )
    result = python("-c", program, "-help", "--out", env={})
    assert (result.stdout, result.stderr) == ("[0.375 0.5  ] ['-help', '--out'] True False\n", "")


@pytest.mark.firedrake
@pytest.mark.parametrize(
    "start",
    [
        "import cefem.firedrake",
        "import firedrake; from cefem.runs import Runner\n"
        "with Runner(lambda x: x, workers=2) as runner: runner.run([{'x': 1.0}, {'x': 2.0}])",
    ],
    ids=["the engine", "the user's own import"],
)
def test_petsc_does_not_abort_a_run_that_writes_to_a_dead_worker(start):
    write = "import os; out, into = os.pipe(); os.close(out); os.write(into, b'job')"
    result = python("-c", f"{start}\n{write}")
    assert "BrokenPipeError" in result.stderr and "PETSC ERROR" not in result.stderr


def identified(model, workers):
    prior = cefem.RandomField(model.mesh, mean=900, std=100, length=40, modes=2, remainder=False)
    return cefem.identify(
        model,
        prior={"shear_modulus": prior},
        observations=cefem.Observations(model(shear_modulus=950.0), std=0.05),
        method=cefem.Linear(),
        workers=workers,
    )


@pytest.mark.firedrake
def test_workers_started_after_a_solve_here_give_the_builtin_posterior():
    here, there = (identified(membrane(), workers) for workers in (1, 2))
    builtin = identified(membrane(engine="builtin"), 1)
    assert_array_equal(there.mean["shear_modulus"], here.mean["shear_modulus"])
    assert_allclose(there.mean["shear_modulus"], builtin.mean["shear_modulus"], rtol=1e-6)
    assert_allclose(there.std["shear_modulus"], builtin.std["shear_modulus"], rtol=1e-5)


@pytest.mark.firedrake
def test_solves_leave_no_memory_behind():
    psutil = pytest.importorskip("psutil")
    model, memory = plate(16, time=0.1, time_resolution=1, conductivity_factor=[1, 1]), []
    for _ in range(3):
        for conductivity in np.linspace(1, 2, 100):
            model(conductivity=conductivity)
        memory.append(psutil.Process().memory_info().rss)
    assert memory[2] - memory[1] < 200_000  # one vector a solve would be more


@pytest.mark.firedrake
def test_the_example_of_the_bridge_finds_the_source(tmp_path):
    result = python(ROOT / "problems" / "advection_diffusion.py", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    prior_error, error, std = map(float, re.findall(r": +(\d\.\d+)$", result.stdout, re.M))
    assert error < prior_error / 2
    assert std / 2 < error < 2 * std
