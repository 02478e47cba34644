import multiprocessing
import os
import signal
import socket
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from run_helpers import alive, lines, numbers, run_once

from cefem import InputError, SolveError
from cefem.runs import Runner


def processes(count):
    return ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"))


def logging_model(log):
    class Squares:
        def __reduce__(self):
            return build, ()

    def build():
        with log.open("a") as file:
            print(os.getpid(), file=file)
        return lambda x: np.nan if x == 3 else x * x

    Squares.__call__ = lambda self, x: np.nan if x == 3 else x * x
    return Squares()


def assert_squares(executor, log):
    with Runner(logging_model(log), executor=executor) as runner:
        for _ in range(2):
            squares = runner.run(numbers(40)).predictions.ravel()
            np.testing.assert_array_equal(squares, [np.nan if x == 3 else x * x for x in range(40)])
    assert runner.solves == 80
    assert len(lines(log)) == len(set(lines(log)))


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, processes])
def test_an_executor_builds_the_model_once_per_worker_and_stays_open(tmp_path, pool):
    with pool(2) as executor:
        assert_squares(executor, tmp_path / "builds")
        assert executor.submit(abs, -1).result() == 1


def test_a_time_limit_holds_on_an_executor_and_leaves_no_process():
    def model(x):
        time.sleep(300 * (x == 1))
        return os.getpid()

    with ThreadPoolExecutor(2) as executor:
        runner, batch = run_once(model, numbers(4), executor=executor, timeout=1.0)
    assert batch.ok.tolist() == [True, False, True, True]
    assert "time limit" in runner.failures[0].reason
    assert not any(map(alive, batch.predictions[batch.ok, 0]))


def test_a_broken_executor_stops_the_run_and_says_what_to_do():
    with processes(1) as executor, pytest.raises(SolveError, match=r"executor stopped.*timeout"):
        run_once(lambda x: os._exit(1), numbers(3), executor=executor)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=60,
        scheduler_kwargs={"allowed_failures": 1, "dashboard": False},
    ) as cluster:
        yield cluster


def test_dask_is_joined_by_address_client_or_executor(cluster, tmp_path):
    with cluster.get_client() as client:
        for way, executor in enumerate([cluster.scheduler_address, client, client.get_executor()]):
            assert_squares(executor, tmp_path / f"builds{way}")
            assert lines(tmp_path / f"builds{way}")
        assert not [name for name in cluster.scheduler.worker_plugins if "cefem" in name]


def test_a_solve_that_kills_every_dask_worker_is_one_failure(cluster):
    def model(x):
        return os.kill(os.getpid(), signal.SIGKILL) if x == 3 else x

    runner, batch = run_once(model, numbers(8), executor=cluster.scheduler_address)
    assert np.flatnonzero(~batch.ok).tolist() == [3]
    assert "signal 9" in runner.failures[0].reason


def test_a_scheduler_that_does_not_answer_is_named():
    dask = pytest.importorskip("dask")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot join the Dask scheduler at '{address}'"):
            Runner(lambda x: x, executor=address)
