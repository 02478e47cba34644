import numpy as np
import pytest
from run_helpers import run_once

import cefem
from cefem.mesh import shapes
from cefem.runs import Runner

ENGINES = ["builtin", pytest.param("firedrake", marks=pytest.mark.firedrake)]
INPUTS = [{"conductivity": field} for field in np.random.default_rng(0).lognormal(size=(6, 16))]


def heat(engine):
    held = [cefem.Boundary("left", value=0.0)]
    physics = cefem.Diffusion(shapes.rectangle(3), conductivity=1.0, source=1.0, boundaries=held)
    return cefem.Model(physics, cefem.Sensors([[0.5, 0.5], [1.0, 0.2]]), engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_workers_give_the_solutions_of_this_process_to_the_bit(engine):
    model = heat(engine)
    expected = [model.solve(**values) for values in INPUTS]
    with Runner(model, workers=2) as runner:
        solutions = runner.run(INPUTS, full=True).solutions
    for found, wanted in zip(solutions, expected, strict=True):
        np.testing.assert_array_equal(found.predictions, wanted.predictions)
        np.testing.assert_array_equal(found.fields["temperature"], wanted.fields["temperature"])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_dask_worker_with_two_threads_gives_the_same_predictions(engine):
    distributed = pytest.importorskip("distributed")
    model = heat(engine)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        _, batch = run_once(model, INPUTS, executor=cluster.scheduler_address)
    np.testing.assert_array_equal(batch.predictions, [model(**values) for values in INPUTS])


@pytest.mark.firedrake
def test_one_engine_does_not_get_the_others_solves(tmp_path):
    engines = ("builtin", "firedrake", "firedrake")
    assert [run_once(heat(name), INPUTS, store=tmp_path)[0].reused for name in engines] == [0, 0, 6]
