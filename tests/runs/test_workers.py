import atexit
import importlib.util
import os
import signal
import sys
import threading
import time

import numpy as np
import pytest
from run_helpers import alive, lines, numbers, output_of, run_once, start_script, wait_until
from threadpoolctl import threadpool_info, threadpool_limits

from cefem import InputError, SolveError
from cefem.runs import Runner
from cefem.runs.packing import pack
from cefem.runs.pool import LocalPool, TimeLimit
from cefem.runs.solve import Request


def test_results_are_bit_identical_for_any_number_of_workers():
    matrix = np.random.default_rng(0).normal(size=(200, 200))
    inputs = [{"x": x} for x in np.random.default_rng(1).normal(size=(9, 200))]
    expected = [np.linalg.solve(matrix @ matrix.T, each["x"]) for each in inputs]
    with threadpool_limits(2):
        for workers in (1, 2):
            runner, batch = run_once(
                lambda x: np.linalg.solve(matrix @ matrix.T, x), inputs, workers=workers
            )
            np.testing.assert_array_equal(batch.predictions, expected)
            assert (runner.solves, runner.reused, runner.warnings()) == (9, 0, [])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_solve_has_one_blas_thread_and_the_caller_keeps_its_own(workers):
    def threads(x):
        return max(library["num_threads"] for library in threadpool_info())

    with threadpool_limits(2):
        assert run_once(threads, numbers(1), workers=workers)[1].predictions.item() == 1
        assert threads(0) == 2


def test_a_model_is_built_once_per_worker_and_the_workers_end_with_the_runner(tmp_path):
    class Counted:
        def __init__(self):
            self.log = tmp_path / "builds"

        def __setstate__(self, state):
            with state["log"].open("a") as file:
                print(os.getpid(), file=file)

        def __call__(self, x):
            return os.getpid()

    with Runner(Counted(), workers=2) as runner:
        pids = {pid for _ in range(3) for pid in runner.run(numbers(10)).predictions.ravel()}
    builds = lines(tmp_path / "builds")
    assert len(builds) == len(set(builds)) <= 2
    assert pids <= set(map(float, builds))
    assert not any(map(alive, builds))


def test_a_worker_runs_its_exit_handlers(tmp_path):
    def model(x):
        atexit.register((tmp_path / "tidied").touch)
        return x

    run_once(model, numbers(1), workers=2)
    assert (tmp_path / "tidied").exists()


def test_a_script_needs_no_main_guard_and_its_model_may_print(tmp_path):
    source = """
        from cefem.runs import Runner
        print("started")
        def model(x):
            print("chatter")
            return 2 * x
        with Runner(model, workers=2) as runner:
            print(runner.run([{"x": 1.0}, {"x": 2.0}]).predictions.tolist())
    """
    assert output_of(start_script(tmp_path, source)) == "started\n[[2.0], [4.0]]\n"


def test_a_model_loaded_by_its_path_reaches_the_workers(tmp_path, monkeypatch):
    (tmp_path / "wrapped.py").write_text("K = 3\ndef model(x):\n    return K * x\n")
    spec = importlib.util.spec_from_file_location("loaded_by_path", tmp_path / "wrapped.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, spec.name, module)
    spec.loader.exec_module(module)
    assert run_once(module.model, [{"x": 2.0}], workers=2)[1].predictions.item() == 6


def test_a_model_may_overwrite_its_arguments_and_reuse_its_result():
    buffer = np.zeros(2)

    def model(x):
        x *= 2
        buffer[:] = x
        return buffer

    inputs = [{"x": np.array([1.0, 2.0])}, {"x": np.array([3.0, 4.0])}]
    assert run_once(model, inputs)[1].predictions.tolist() == [[2, 4], [6, 8]]
    assert inputs[0]["x"].tolist() == [1, 2]


def test_an_empty_batch_has_the_right_shape():
    assert run_once(lambda x: x, [], n_outputs=3)[1].predictions.shape == (0, 3)


def test_a_model_that_cannot_be_sent_is_refused_before_any_solve():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent to a worker.*workers=1"):
        Runner(lambda x: lock.locked(), workers=2)


def test_a_model_that_a_worker_cannot_load_stops_the_run_with_the_cause():
    class Unloadable:
        def __call__(self, x):
            return x

        def __reduce__(self):
            return int, ("no number",)

    with pytest.raises(SolveError, match=r"could not load the model.*no number"):
        run_once(Unloadable(), numbers(3), workers=2)


@pytest.mark.parametrize(
    "option", [{"workers": 0}, {"workers": 1.5}, {"timeout": 0}, {"timeout": "1"}, {"executor": 3}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        Runner(lambda x: x, **option)


def test_a_terminal_shows_the_stage_and_standard_output_stays_clean(monkeypatch, capsys):
    for name, value in {"TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    with Runner(lambda x: x, progress=True) as runner:
        runner.run(numbers(3), label="Round [one]")
    printed = capsys.readouterr()
    assert "Round [one]" in printed.err
    assert printed.out == ""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_and_no_outside_solver_outlives_the_run(tmp_path, ending):
    source = """
        import os, signal, subprocess
        from cefem.runs import Runner
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def model(x):
            solver = subprocess.Popen(["sleep", "300"])
            with open("pids", "a") as file:
                print(os.getpid(), solver.pid, file=file)
            solver.wait()
        try:
            with Runner(model, workers=2) as runner:
                runner.run([{"x": 1.0}, {"x": 2.0}])
        except KeyboardInterrupt:
            print("interrupted")
    """
    process = start_script(tmp_path, source)
    wait_until(lambda: len(lines(tmp_path / "pids")) == 2)
    process.send_signal(ending)
    printed, errors = process.communicate(timeout=120)
    assert (printed, errors) == ("interrupted\n" if ending == signal.SIGINT else "", "")
    wait_until(lambda: not any(map(alive, (tmp_path / "pids").read_text().split())))


@pytest.mark.parametrize("size", [1, 2])
def test_the_job_behind_a_solve_that_dies_or_hangs_is_still_solved(size):
    def model(x):
        if x == 5:
            os._exit(1)
        time.sleep(60 * (x == 11))
        return x

    pool = LocalPool(pack(model), size, TimeLimit(3.0), quick=10.0)
    try:
        jobs = [(index, {"x": float(index)}) for index in range(16)]
        ended = [(job[0], outcome) for job, outcome in pool.solve(jobs, Request(False, False))]
    finally:
        pool.close()
    assert sorted(index for index, _ in ended) == list(range(16))
    solved = {index: each.predictions.item() for index, each in ended if not each.reason}
    assert solved == {index: index for index in range(16) if index not in (5, 11)}
