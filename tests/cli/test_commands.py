import csv
import errno
import json
import os
import signal
import subprocess
import sys
import time

import meshio
import numpy as np
import pytest
from problem_files import FIELD, HEAT, HEAT_FIELD, READINGS, write_mesh, write_problem

import cefem
from cefem.cli import main
from cefem.examples import NAMES
from cefem.mesh import shapes
from cefem.mesh.cells import CELLS

FUNCTION = """
[model]
kind = "python"
function = "solver.py:predict"
parameters = { slope = { prior = "normal", mean = 0, std = 2 }, offset = 1.0 }

[observations]
file = "sensors.csv"
std = 0.5

[update]
method = "linear"
chaos_degree = 1
"""
SOLVER = """
import numpy as np
from grid_of_the_solver import TIMES

def predict(slope, offset):
    return offset + slope * np.array(TIMES)
"""


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a command in this process, and give what it printed. Reports are tested elsewhere."""
    monkeypatch.setattr("cefem.report.page.render_page", lambda *content: "")
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments, status=0):
        if arguments[0] in ("run", "design") and "--workers" not in arguments:
            arguments += ("--workers", 1)
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert ending.value.code == status, printed
        return printed.err if status else printed.out

    return run


def column(path, name):
    with path.open() as file:
        return np.array([float(row[name] or "nan") for row in csv.DictReader(file)])


def summary(out):
    return json.loads((out / "summary.json").read_text())


def function_problem(folder, solver=SOLVER, text=FUNCTION):
    problem = write_problem(folder, text, "id,value\na,3\nb,\nc,7\n")
    (folder / "solver.py").write_text(solver)
    (folder / "grid_of_the_solver.py").write_text("TIMES = [1, 2, 3]")
    return problem


def test_run_finds_the_conductivity_and_a_second_run_solves_nothing(cli, tmp_path):
    problem, out = write_problem(tmp_path, table=READINGS + "0.1,0.1,\n"), tmp_path / "out"
    printed = cli("run", problem, "--out", out)
    assert "1 row is left out" in printed and "Every check passed" in printed
    first = summary(out)
    # u = 3 x / κ is linear in 1 / κ, which gives the std.
    std = 1.5**2 * 0.01 / np.linalg.norm([0.75, 1.8, 3])
    assert first["parameters"]["conductivity"]["mean"] == pytest.approx(1.5, abs=std / 5)
    assert first["parameters"]["conductivity"]["std"] == pytest.approx(std, rel=0.1)
    predicted = column(out / "predictions.csv", "predicted")
    assert predicted == pytest.approx([0.5, 1.2, 2, np.nan], abs=0.01, nan_ok=True)
    cli("run", problem, "--out", out)
    assert (summary(out)["solves"], summary(out)["parameters"]) == (0, first["parameters"])


def test_forward_needs_no_value_no_std_and_no_unknown(cli, tmp_path):
    text = HEAT.replace("conductivity = {", "conductivity = 2 # {").replace("std = 0.01", "")
    problem = write_problem(tmp_path, text, "x,y\n1,0\n0.3,0.3\n")
    cli("forward", problem, "--out", tmp_path / "out")
    assert column(tmp_path / "out/predictions.csv", "predicted") == pytest.approx([1.5, 0.45])
    assert "no values" in cli("check", problem)
    assert 'no column "value"' in cli("run", problem, "--out", tmp_path / "out", status=2)


def test_check_says_what_it_understood_without_solving(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cefem.Model, "__call__", lambda self, **values: os._exit(3))
    printed = cli("check", write_problem(tmp_path, HEAT_FIELD))
    for fact in ("25 nodes", "area 1", "steady", "4 modes keep", "3 of the 3 rows", "120 solves"):
        assert fact in printed


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("flux", "flx", 'Did you mean "flux"'),
        ("modes = 4", "modes = 10000000", "limit"),
        ("std = 0.01", "", "have no std"),
        ("120", '120\nmethod = "ensemble"\nmembers = 500', "Raise max_solves"),
        ("120", '120\nmethod = "linear"\nchaos_degree = 9\ncollocation = "tensor"', "tensor grid"),
        ("plate.vtu", "sensors.csv", "no known mesh format"),
        ("std = 0.01", 'std = 0.01\ntruth = "sensors.csv"', "no truth"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_leaves_no_folder(
    cli, tmp_path, command, old, new, message
):
    problem = write_problem(tmp_path, HEAT_FIELD.replace(old, new))
    printed = cli(command, problem, *["--out", tmp_path / "out"] * (command == "run"), status=2)
    assert message in printed and printed.count("\n") == 1 and str(tmp_path) in printed
    assert not (tmp_path / "out").exists()


def test_check_shows_which_region_is_unknown(cli, tmp_path):
    text = HEAT.replace("conductivity =", "conductivity.1 = 2\nconductivity.2 =")
    assert 'conductivity 2 in "1", unknown in "2"' in cli("check", write_problem(tmp_path, text))


def test_no_command_replaces_its_input(cli, tmp_path):
    problem = write_problem(tmp_path, HEAT.replace("sensors.csv", "predictions.csv"))
    (tmp_path / "sensors.csv").rename(tmp_path / "predictions.csv")
    for command in ("run", "forward", "simulate"):
        assert "would be replaced" in cli(command, problem, "--out", tmp_path, status=2)
    assert "would be replaced" in cli("example", "diffusion", tmp_path, status=2)
    assert "no folder" in cli("run", problem, "--out", problem / "out", status=2)
    assert (tmp_path / "predictions.csv").read_text() == READINGS


def test_a_simulated_experiment_runs_as_it_is_and_shows_its_truth(cli, tmp_path):
    points = np.random.default_rng(0).uniform(size=(200, 2))
    table = "x;y\n" + "".join(f"{x};{y}\n" for x, y in points).replace(".", ",")
    text = HEAT_FIELD.replace("std = 0.01", 'std = 0.05\ndecimal = ","')
    problem, out = write_problem(tmp_path / "in", text, table), tmp_path / "virtual"
    cli("simulate", problem, "--out", out, "--seed", 3)
    cli("run", out / "problem.toml", "--out", out)
    arrays = meshio.read(out / "posterior.vtu").point_data
    truth = arrays["conductivity_truth"]
    sides = [cefem.Boundary("left", value=0.0), cefem.Boundary("right", flux=3.0)]
    physics = cefem.Diffusion(shapes.rectangle(4), conductivity=truth, boundaries=sides)
    noise = (
        column(out / "measurements.csv", "value") - cefem.Model(physics, cefem.Sensors(points))()
    )
    assert noise.std() == pytest.approx(0.05, rel=0.15)
    assert np.linalg.norm(arrays["conductivity_mean"] - truth) < 0.7 * np.linalg.norm(1 - truth)

    (out / "measurements.csv").write_text(READINGS)
    assert "belongs to other readings" in cli("check", out / "problem.toml")


def test_the_seed_decides_the_virtual_experiment(cli, tmp_path):
    noise = 'std = { prior = "uniform", low = 0.01, high = 0.02 }\ncolumns.value = "Head"'
    problem, tables = write_problem(tmp_path, HEAT.replace("std = 0.01", noise)), []
    for seed in (1, 2, 1):
        cli("simulate", problem, "--out", tmp_path / "out", "--seed", seed)
        tables.append((tmp_path / "out/measurements.csv").read_text())
    assert tables[0] == tables[2] != tables[1]
    cli("run", tmp_path / "out/problem.toml", "--out", tmp_path / "out")
    assert 0.01 < summary(tmp_path / "out")["parameters"]["noise_std"]["truth"] < 0.02


@pytest.mark.parametrize("workers", [1, 2])
def test_a_python_function_gives_kalmans_posterior(cli, tmp_path, workers):
    cli("run", function_problem(tmp_path), "--out", tmp_path / "out", "--workers", workers)
    slope, precision = summary(tmp_path / "out")["parameters"]["slope"], 1 / 4 + 10 / 0.25
    assert (slope["mean"], slope["std"]) == pytest.approx((80 / precision, precision**-0.5))


def test_a_python_function_serves_the_other_commands(cli, tmp_path):
    problem = function_problem(tmp_path)
    assert "solver.py:predict" in cli("check", problem)
    cli("forward", problem, "--out", tmp_path / "forward")
    assert column(tmp_path / "forward/predictions.csv", "predicted").tolist() == [1, 1, 1]
    cli("simulate", problem, "--out", tmp_path / "virtual")
    assert "truth" in cli("run", tmp_path / "virtual/problem.toml", "--out", tmp_path / "out")
    assert "1   c" in cli("design", problem, "--out", tmp_path / "plan")


@pytest.mark.parametrize(
    ("solver", "status", "message"),
    [
        ("x = 1\nimport nothing_of_the_kind", 2, "line 2 of solver.py with ModuleNotFoundError"),
        ("def predicts(slope, offset): ...", 2, 'Did you mean "predicts"'),
        ("def predict(k): ...", 2, "keys of [model.parameters]"),
        ("def predict(slope, offset): 1 / 0", 1, "ZeroDivisionError"),
        ("def predict(slope, offset): return [1, 2]", 1, "each of the table's 3 rows"),
    ],
)
def test_a_broken_function_ends_with_its_reason(cli, tmp_path, solver, status, message):
    problem = function_problem(tmp_path, solver)
    printed = cli("run", problem, "--out", tmp_path / "out", status=status)
    assert message in printed and "Traceback" not in printed


def test_a_full_disk_ends_with_a_message(cli, tmp_path, monkeypatch):
    def full(handle):
        raise OSError(errno.ENOSPC, "No space left on device")

    problem = function_problem(tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    assert "disk is full" in cli("run", problem, "--out", tmp_path / "out", status=1)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_with_one_line(tmp_path, stop):
    started = tmp_path / "started"
    solver = (
        f"import time\ndef predict(slope, offset):\n open({str(started)!r}, 'w')\n time.sleep(99)"
    )
    command = ["run", function_problem(tmp_path, solver), "--out", tmp_path / "out"]
    with subprocess.Popen(
        [sys.executable, "-m", "cefem", *command, "--workers", "2"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not started.exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(stop)
        # A worker left behind would hold the pipe open.
        printed = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert printed.startswith("Interrupted.") and printed.count("\n") == 1


def test_warnings_are_printed(cli, tmp_path):
    problem = write_problem(tmp_path, table=READINGS + "0.9,0.9,0.1\n")
    printed = cli("run", problem, "--out", tmp_path / "out")
    warnings = summary(tmp_path / "out")["warnings"]
    assert warnings and all(f"Warning: {sentence}" in printed for sentence in warnings)


def test_design_prefers_the_sensor_that_reads_the_most(cli, tmp_path):
    (tmp_path / "places.csv").write_text("id,x,y\nfixed,0,0.5\n=far,1,0.5\nnear,0.1,0.5\n")
    problem, out = write_problem(tmp_path, HEAT.replace("0.01", "0.5")), tmp_path / "plan"
    cli("design", problem, "--out", out, "--candidates", tmp_path / "places.csv", "--count", 2)
    assert (out / "chosen.csv").read_text().split() == ["id,x,y", "'=far,1,0.5", "near,0.1,0.5"]
    assert meshio.read(out / "candidates.vtu").point_data["rank"].tolist() == [0, 1, 2]


def test_shuffling_rows_nodes_and_cells_changes_no_result(cli, tmp_path):
    rng = np.random.default_rng(0)
    grid = shapes.mapped([6, 5], lambda unit: unit ** [1.3, 1], kind="triangle")
    sensors = rng.uniform(0.1, 1, size=(12, 2))
    rows = [f"{x},{y},{3 * x + 0.3 * x * y}\n" for x, y in sensors]
    results = []
    for name, order in [("plain", np.arange), ("shuffled", rng.permutation)]:
        nodes, cells, lines = order(grid.n_nodes), order(grid.n_cells), order(len(rows))
        table = "x,y,value\n" + "".join(rows[line] for line in lines)
        text = HEAT_FIELD.replace("120", "400").replace("0.01", "0.05").replace("= 4 ", "= 10 ")
        problem, out = write_problem(tmp_path / name, text, table), tmp_path / name / "out"
        triangles = np.argsort(nodes)[grid.blocks[0].nodes[cells]]
        if name == "shuffled":
            triangles[::2] = triangles[::2][:, CELLS["triangle"].mirror]
        write_mesh(
            problem.with_name("plate.vtu"),
            grid.points[nodes],
            {"triangle": triangles},
            point_data={"k": np.exp(np.sin(5 * grid.points[nodes]).sum(axis=1))},
        )
        cli("run", problem, "--out", out)
        arrays = meshio.read(out / "posterior.vtu").point_data
        problem.write_text(text.replace("conductivity = {", 'conductivity = "k" # {'))
        cli("forward", problem, "--out", out)
        mean, std = (arrays[f"conductivity_{n}"][np.argsort(nodes)] for n in ("mean", "std"))
        results.append((column(out / "predictions.csv", "predicted")[np.argsort(lines)], mean, std))
    (predicted, mean, std), (other_predicted, other_mean, other_std) = results
    assert other_predicted == pytest.approx(predicted, rel=1e-10)
    assert np.sqrt(np.mean(((other_mean - mean) / std) ** 2)) < 0.1
    assert np.sqrt(np.mean((other_std / std - 1) ** 2)) < 0.05


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("name", "volume"),
    [
        ("cooks_tri_mesh.xdmf", 1440),
        ("cook_unstructured.msh", 1440),
        ("insulated-2.2.msh", 27.854364),
        ("insulated-4.1.msh", 27.854364),
        ("tagged_gmsh4.msh", 0.55),
        ("mixedtriquad.msh", 0.386444),
        ("quadratic_tri.msh", np.pi / 4),
        ("beams.msh", 0.12),
        ("compact_tension.inp", 1604.1283),
        ("square_1e2_pcs_0_ts_1_t_1.000000.vtu", 1),
    ],
)
def test_meshes_of_other_tools_solve_with_their_true_size(
    cli, tmp_path, shared, name, volume, degree
):
    """A unit of heat spreads evenly through an insulated good conductor: u = 1 / volume."""
    path = shared(f"meshes/{name}")
    mesh = cefem.read_mesh(path)
    header, places = ",".join("xyz"[: mesh.dim]), mesh.points[mesh.used][::5]
    text = f"""
    mesh.file = "{path}"
    observations.file = "sensors.csv"
    [model]
    kind = "diffusion"
    element_degree = {degree}
    conductivity = {1e3 * np.ptp(places) ** 2}
    point_source = [{{ position = {places[0].tolist()}, rate = [[0.5, 2], [0.5, 0]] }}]
    """
    table = f"time,{header}\n" + "".join(f"1,{','.join(map(str, at))}\n" for at in places)
    cli("forward", write_problem(tmp_path, text, table), "--out", tmp_path / "out")
    predicted = column(tmp_path / "out/predictions.csv", "predicted")
    assert predicted == pytest.approx(1 / volume, rel=2e-5)


@pytest.mark.parametrize("name", ["cooks_tri_mesh.xdmf", "cook_unstructured.msh"])
def test_cooks_membrane_without_groups_meets_the_published_deflection(cli, tmp_path, shared, name):
    """23.97 for E = 1, ν = 1/3 and a unit load in plane stress, as given by FinEALE."""
    text = f"""
    mesh.file = "{shared(f"meshes/{name}")}"
    observations.file = "sensors.csv"
    [model]
    kind = "solid"
    plane = "stress"
    youngs_modulus = 1
    poisson_ratio = {1 / 3}
    boundary = [
        {{ where = {{ x = 0 }}, displacement = [0, 0] }},
        {{ where = {{ x = 48 }}, traction = [0, 0.0625] }},
    ]
    """
    cli("forward", write_problem(tmp_path, text, "x,y,component\n48,52,y"), "--out", tmp_path)
    assert column(tmp_path / "predictions.csv", "predicted") == pytest.approx(23.97, rel=0.02)


@pytest.mark.parametrize("name", NAMES)
def test_an_example_runs_without_a_remark_and_finds_its_truth(cli, tmp_path, name):
    cli("example", name, tmp_path)
    printed = cli("run", tmp_path / "problem.toml", "--out", tmp_path / "out")
    assert "Note" not in printed and "Warning" not in printed
    (field,) = summary(tmp_path / "out")["fields"].values()
    assert field["rms_error"] < 0.6 * field["prior_rms_error"]


def test_an_unknown_example_lists_those_there_are(cli, tmp_path):
    assert "cooks-membrane, diffusion" in cli("example", "cook", tmp_path, status=2)


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "cefem", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "simulate" in result.stdout and "cefem.cli" in loaded
    assert not loaded & {"numba", "pyvista", "vtkmodules", "matplotlib", "firedrake"}


def test_a_dask_cluster_solves_a_function_with_the_modules_beside_it(cli, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.delitem(sys.modules, "grid_of_the_solver", raising=False)
    problem, out = function_problem(tmp_path), tmp_path / "out"
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        cli("run", problem, "--out", out, "--scheduler", cluster.scheduler_address)
    assert summary(out)["parameters"]["slope"]["mean"] == pytest.approx(80 / 40.25)


def test_a_field_in_one_region_is_mapped_there_alone(cli, tmp_path):
    scalar = '{ prior = "lognormal", mean = 1.0, std = 0.5 }'
    text = HEAT.replace(scalar, f"{{ 1 = {FIELD}, 2 = {scalar} }}\nstorage = 1\ninitial_state = 0")
    table = "x,y,time,value\n0.25,0.5,9,0.5\n0.5,0.1,9,1\n1,1,20,2\n"
    printed = cli("run", write_problem(tmp_path, text, table), "--out", tmp_path / "out")
    for name in ("posterior.vtu", "posterior_frames/0000.vtu"):
        grid = meshio.read(tmp_path / "out" / name)
        nodal, corners = grid.point_data["conductivity.1_mean"], grid.cells[0].data
        assert np.array_equal(np.isnan(nodal), grid.points[:, 0] > 0.5)
        other = summary(tmp_path / "out")["parameters"]["conductivity.2"]["mean"]
        expected = np.nan_to_num(nodal[corners].mean(axis=1), nan=other)
        assert grid.cell_data["conductivity_mean"][0] == pytest.approx(expected)
    assert f"mean from {np.nanmin(nodal):.6g} to {np.nanmax(nodal):.6g}" in printed
    cells = grid.point_data["conductivity.1_variance_reduction"][corners].mean(axis=1)
    reduction = summary(tmp_path / "out")["fields"]["conductivity.1"]["variance_reduction"]
    assert reduction == pytest.approx(np.nanmean(cells))


def test_run_says_what_its_checks_do_not_cover(cli, tmp_path):
    problem = write_problem(tmp_path, HEAT.replace("std = 0.01", "relative_std = 20"))
    printed = cli("run", problem, "--out", tmp_path / "out")
    assert "noise of 2000% of each value" in printed
    assert "next to nothing about conductivity" in printed and "set check_mesh" in printed


@pytest.mark.parametrize(
    "text, table, note",
    [
        (HEAT_FIELD.replace("0.8", "0.001"), READINGS, "the shortest side of a cell is 0.25"),
        (HEAT, "x,y,time,value\n1,1,5,2\n", "states no initial_state, so that is 0"),
    ],
)
def test_check_notes_likely_slips(cli, tmp_path, text, table, note):
    assert note in cli("check", write_problem(tmp_path, text, table))
    assert note not in cli("check", write_problem(tmp_path, HEAT_FIELD))
