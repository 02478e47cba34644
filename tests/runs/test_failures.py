import os
import signal
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from run_helpers import numbers, run_once

from cefem import InputError, SolveError
from cefem.runs import Runner


def diverge():
    raise SolveError("Newton's method diverged")


def only_at_three(fault):
    return lambda x: fault() if x == 3 else [x, 2 * x]


def assert_only_three_failed(runner, batch, reason):
    assert np.flatnonzero(~batch.ok).tolist() == [3]
    assert np.isnan(batch.predictions[3]).all()
    assert batch.predictions[batch.ok, 0].tolist() == [0, 1, 2, 4, 5]
    [failure], [warning] = runner.failures, runner.warnings()
    assert failure.inputs == {"x": 3.0}
    assert reason in failure.reason
    assert "1 of 6 solves failed" in warning and "bias" in warning and "x = 3" in warning


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (diverge, "diverged"),
        (lambda: sys.exit(4), "SystemExit: 4"),
        (lambda: [1.0, np.nan], "NaN at position 1"),
        (lambda: [np.inf, 1.0], "infinity at position 0"),
        (lambda: np.ma.array([1, 2], mask=[0, 1]), "NaN at position 1"),
        (lambda: [1.0, 2.0, 3.0], "wrong shape, (3,)"),
        (lambda: np.ones((2, 2)), "shape (2, 2)"),
        (lambda: None, "returned None"),
        (lambda: ["1", "2"], "real numbers"),
        (lambda: [1j, 1], "real numbers"),
    ],
)
def test_a_failed_solve_is_recorded_and_the_rest_go_on(fault, reason):
    assert_only_three_failed(*run_once(only_at_three(fault), numbers(6), n_outputs=2), reason)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda: os._exit(7), "exit code 7"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "signal 9"),
        (lambda: time.sleep(300), "time limit"),
    ],
)
def test_a_solve_that_crashes_or_hangs_costs_only_itself(fault, reason):
    assert_only_three_failed(*run_once(only_at_three(fault), numbers(6), timeout=1.0), reason)


def test_a_crash_is_noticed_though_the_solve_left_a_child_running():
    def crash():
        if os.fork() == 0:
            time.sleep(300)
        os._exit(7)

    assert_only_three_failed(*run_once(only_at_three(crash), numbers(6), timeout=200), "code 7")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_broken_model_stops_at_once_with_its_own_message_and_line(workers):
    def model(x):
        time.sleep(0.05)
        return {}["stiffness"]

    with (
        Runner(model, workers=workers) as runner,
        pytest.raises(SolveError, match=r"KeyError: 'stiffness' \(line \d+ of test_fail") as caught,
    ):
        runner.run(numbers(1000))
    assert runner.solves <= 12
    assert 'return {}["stiffness"]' in caught.value.__notes__[0]


def test_a_model_of_the_wrong_size_stops_at_once_with_both_sizes():
    with pytest.raises(SolveError, match=r"first 6 solves.*\(3,\).*2 values"):
        run_once(lambda x: [x, x, x], numbers(1000), n_outputs=2)


def test_a_models_refusal_of_its_input_stays_an_input_error():
    def model(x):
        raise InputError("x must be a field")

    with pytest.raises(InputError, match="x must be a field"):
        run_once(model, numbers(20))


def test_failures_in_the_first_corner_of_a_grid_are_not_taken_for_a_broken_model():
    assert run_once(lambda x: x if x >= 20 else np.nan, numbers(100))[1].ok.sum() == 80


@given(st.sets(st.integers(0, 39), max_size=16))
def test_a_run_stops_when_more_than_a_quarter_fail(failing):
    def model(x):
        return np.nan if x in failing else x

    with Runner(model) as runner:
        runner.run([{"x": -1.0}] * 4)
        if len(failing) > 11:
            with pytest.raises(SolveError, match=r"Too many solves failed: 12 of.*NaN"):
                runner.run(numbers(40))
        else:
            assert set(np.flatnonzero(~runner.run(numbers(40)).ok)) == failing
