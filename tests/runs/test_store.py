import json
import os
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from run_helpers import lines, numbers, output_of, run_once, start_script, wait_until

import cefem
from cefem import InputError, SolveError
from cefem.mesh import shapes
from cefem.runs import Runner, database


def stated(function):
    function.fingerprint = "sample"
    return function


@stated
def sample_model(x):
    if x == 3:
        raise ValueError("it's 3); DROP TABLE solves")
    return [x / 3, -x]


def query(folder, statement):
    with closing(sqlite3.connect(folder / "solves.sqlite")) as connection, connection:
        return connection.execute(statement).fetchall()


def heat(cells=3, source=1.0, point=(0.5, 0.5)):
    held = [cefem.Boundary("left", value=0.0)]
    mesh = shapes.rectangle(cells)
    physics = cefem.Diffusion(mesh, conductivity=1.0, source=source, boundaries=held)
    return cefem.Model(physics, cefem.Sensors.product([point], time=[0.1, 0.2]))


def test_a_second_run_solves_only_what_is_new_and_remembers_failures(tmp_path):
    _, first = run_once(sample_model, numbers(5), store=tmp_path)
    runner, second = run_once(sample_model, numbers(7), store=tmp_path)
    assert (runner.solves, runner.reused) == (2, 5)
    np.testing.assert_array_equal(second.predictions[:5], first.predictions)
    assert "1 of 7 solves failed" in runner.warnings()[0]
    [(reason, inputs)] = query(tmp_path, "SELECT reason, inputs FROM failures")
    assert reason.startswith("ValueError: it's 3); DROP TABLE solves")
    assert json.loads(inputs) == {"x": 3.0}


def test_the_stored_sample_of_format_1_is_read(tmp_path):
    shutil.copy(Path(__file__).with_name("solves-1.sqlite"), tmp_path / "solves.sqlite")
    runner, batch = run_once(sample_model, numbers(5), store=tmp_path)
    assert (runner.solves, runner.reused) == (0, 5)
    assert batch.ok.tolist() == [True, True, True, False, True]
    assert batch.predictions[4].tolist() == [4 / 3, -4]


def test_a_failure_of_the_machine_is_tried_again(tmp_path):
    def model(x):
        return (tmp_path / "licence").stat().st_size if x == 1 else x

    assert not run_once(model, numbers(4), store=tmp_path)[1].ok[1]
    (tmp_path / "licence").touch()
    runner, batch = run_once(model, numbers(4), store=tmp_path)
    assert runner.solves == 1 and batch.ok.all()


def test_failures_that_stopped_a_run_are_tried_again(tmp_path):
    with pytest.raises(SolveError):
        run_once(stated(lambda x: np.nan), numbers(9), store=tmp_path)
    assert run_once(stated(lambda x: x), numbers(9), store=tmp_path)[1].ok.all()


def test_a_failure_is_tried_again_under_another_time_limit(tmp_path):
    run_once(sample_model, numbers(5), store=tmp_path)
    assert run_once(sample_model, numbers(5), store=tmp_path, timeout=60)[0].solves == 1


def test_whole_solutions_come_back_and_bare_predictions_do_not_pass_for_them(tmp_path):
    inputs, expected = [{"conductivity": 2.0}], heat().solve(conductivity=2.0)
    for full, solves in ((False, 1), (True, 1), (False, 0), (True, 0)):
        with Runner(heat(), store=tmp_path) as runner:
            batch = runner.run(inputs, full=full)
        assert runner.solves == solves
    [solution] = batch.solutions
    np.testing.assert_array_equal(solution.times, [0.1, 0.2])
    np.testing.assert_array_equal(solution.fields["temperature"], expected.fields["temperature"])


def test_a_changed_mesh_constant_sensor_or_wrapper_gets_no_old_result(tmp_path):
    class Doubled(cefem.Model):
        def __call__(self, **values):
            return 2 * super().__call__(**values)

    def wrapped(model):
        return lambda **values: model(**values)

    def models():
        plain = [heat(), heat(cells=4), heat(source=2.0), heat(point=(0.6, 0.5))]
        return [*plain, Doubled(heat().physics, heat().sensors), *map(wrapped, plain[:2])]

    for solves in (1, 0):
        for model in models():
            with Runner(model, store=tmp_path) as runner:
                batch = runner.run([{"conductivity": 2.0}], full=True)
            assert runner.solves == solves
            np.testing.assert_allclose(batch.predictions[0], model(conductivity=2.0), rtol=1e-12)


def test_a_users_own_solve_method_is_left_alone():
    class Simulator:
        def solve(self):
            raise AssertionError

        def __call__(self, x):
            return x

    with Runner(Simulator()) as runner:
        batch = runner.run(numbers(2), full=True)
    assert batch.ok.all() and batch.solutions is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data[:4096] + bytes(len(data) - 4096),
        lambda data: data.replace(np.float64(1 / 3).tobytes(), np.float64(0.3).tobytes()),
    ],
    ids=["overwritten", "cut short", "zeroed", "one number changed"],
)
def test_a_damaged_store_is_named_with_the_mend(tmp_path, damage):
    run_once(sample_model, numbers(200), store=tmp_path)
    path = tmp_path / "solves.sqlite"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"solves\.sqlite is damaged.*Delete it"):
        run_once(sample_model, numbers(200), store=tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [("user_version = 2", "format version 2.*Upgrade"), ("application_id = 5", "not a cefem")],
)
def test_a_store_of_another_format_is_refused(tmp_path, change, message):
    run_once(sample_model, numbers(1), store=tmp_path)
    query(tmp_path, f"PRAGMA {change}")
    with pytest.raises(InputError, match=message):
        Runner(sample_model, store=tmp_path)


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="Cannot make the folder"):
        Runner(sample_model, store=tmp_path / "out")


def test_a_network_disk_gets_no_write_ahead_log(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_file_system", lambda path: "nfs4")
    run_once(sample_model, numbers(2), store=tmp_path)
    assert query(tmp_path, "PRAGMA journal_mode") == [("delete",)]


def test_a_full_disk_is_named_and_the_solves_before_it_are_kept(tmp_path):
    source = """
        import resource, sys
        from cefem.runs import Runner
        if sys.argv[1] == "small":
            resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
        with Runner(lambda x: [x] * 1000, store="out") as runner:
            try:
                runner.run([{"x": float(x)} for x in range(100)])
            except OSError as error:
                print(error.strerror)
        print(runner.solves, runner.reused)
    """
    message, counts = output_of(start_script(tmp_path, source, "small")).splitlines()
    assert message.startswith("The disk is full") and "free some space" in message
    kept = int(counts.split()[0]) - 1
    assert 0 < kept < 99
    assert output_of(start_script(tmp_path, source, "large")) == f"{100 - kept} {kept}\n"


def test_runs_on_one_folder_at_once_each_get_their_own_results(tmp_path):
    source = """
        import os, sys, time
        from cefem.runs import Runner
        factor = float(sys.argv[1])
        open(f"ready{os.getpid()}", "w").close()
        while sum(name.startswith("ready") for name in os.listdir()) < 3:
            time.sleep(0.001)
        with Runner(lambda x: factor * x, store="out") as runner:
            print(runner.run([{"x": float(x)} for x in range(1000)]).predictions.sum())
    """
    processes = [start_script(tmp_path, source, factor) for factor in (1, 1, 2)]
    assert [float(output_of(process)) for process in processes] == [499500, 499500, 999000]
    assert query(tmp_path / "out", "PRAGMA integrity_check") == [("ok",)]


IDENTIFY = """
    import json, os, sys, time
    import numpy as np
    import cefem

    def model(x):
        with open("calls", "a") as file:
            print(os.getpid(), file=file)
        while os.path.exists("hold") and len(open("calls").readlines()) > 40:
            time.sleep(0.01)
        return [x[0] ** 3 + x[1], np.exp(x[1]), x[0] * x[2]]

    workers, store, *executor = sys.argv[1:]
    posterior = cefem.identify(
        model,
        prior={"x": cefem.Normal(np.ones(3), 0.2)},
        observations=cefem.Observations([2.2, 2.9, 1.1], std=0.1),
        max_solves=150,
        workers=int(workers),
        store=store,
        executor=executor[0] if executor else None,
    )
    result = [posterior.mean["x"].tolist(), posterior.std["x"].tolist(), posterior.warnings]
    print(json.dumps([result, posterior.solves, posterior.solves_reused]))
"""


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return json.loads(output_of(start_script(tmp_path_factory.mktemp("run"), IDENTIFY, 1, "out")))


@pytest.mark.parametrize(("before", "after"), [(2, 1), (1, 3)])
def test_a_killed_run_resumes_to_the_same_posterior_and_repeats_only_what_was_under_way(
    tmp_path, undisturbed, before, after
):
    (tmp_path / "hold").touch()
    process = start_script(tmp_path, IDENTIFY, before, "out")
    wait_until(lambda: len(lines(tmp_path / "calls")) > 40)
    process.kill()
    process.communicate()
    (tmp_path / "hold").unlink()
    started = len(lines(tmp_path / "calls"))
    result, solves, reused = json.loads(output_of(start_script(tmp_path, IDENTIFY, after, "out")))
    assert result == undisturbed[0]
    assert solves + reused == undisturbed[1]
    assert started - before <= reused < started
    assert len(lines(tmp_path / "calls")) == started + solves


def test_a_dask_cluster_that_loses_a_worker_midway_gives_the_local_result(tmp_path, undisturbed):
    distributed = pytest.importorskip("distributed")
    source = IDENTIFY
    for name in ("calls", "hold"):
        source = source.replace(f'"{name}"', repr(str(tmp_path / name)))
    (tmp_path / "hold").touch()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        process = start_script(tmp_path, source, 1, "out", cluster.scheduler_address)
        wait_until(lambda: len(lines(tmp_path / "calls")) > 40)
        os.kill(int(lines(tmp_path / "calls")[40]), signal.SIGKILL)
        (tmp_path / "hold").unlink()
        assert json.loads(output_of(process)) == undisturbed
    assert len(lines(tmp_path / "calls")) > undisturbed[1]


def test_new_readings_noise_or_method_reuse_the_solves_that_they_share(tmp_path):
    def run(value, std, method):
        return cefem.identify(
            lambda x: x**3,
            prior={"x": cefem.Normal(1.0, 0.5)},
            observations=cefem.Observations([value], std=std),
            method=method(chaos_degree=3),
            store=tmp_path,
        )

    first, again = (run(3.375, 0.3, cefem.Linear) for _ in range(2))
    assert (again.solves, again.solves_reused) == (0, first.solves)
    for changed in (run(2.0, 0.1, cefem.Linear), run(3.375, 0.3, cefem.Quadratic)):
        assert changed.solves == changed.diagnostics["check_solves"] < first.solves
