import csv
import errno
import json
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import meshio
import numpy as np
import pytest
from result_helpers import conjugate, nodal_run, plate

import cefem
from cefem.files.atomic import replacing
from cefem.files.results import write_forward, write_results
from cefem.files.tables import read_table
from cefem.mesh import shapes
from cefem.physics import Solution

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr("cefem.report.page.render_page", lambda *arguments: "a report")


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def write_plate(folder):
    posterior, model, truth = plate()
    return write_results(posterior, folder, model=model, truth=truth)


def test_the_fields_are_on_the_users_nodes_in_the_users_order(tmp_path):
    posterior, model, truth = plate()
    assert set(write_plate(tmp_path)) == {path for path in tmp_path.iterdir() if path.is_file()}
    read = meshio.read(tmp_path / "posterior.vtu")
    np.testing.assert_array_equal(read.points[:, :2], model.mesh.points)
    expected = {
        "mean": posterior.mean["conductivity"],
        "std": posterior.std["conductivity"],
        "variance": np.diag(posterior.covariance("conductivity")),
        "q05": posterior.quantile("conductivity", 0.05),
        "q95": posterior.quantile("conductivity", 0.95),
        "prior_mean": 1.0,
        "prior_variance": 0.04,
        "truth": truth["conductivity"],
        "sample_3": posterior.sample(3, seed=0)["conductivity"][2],
    }
    for suffix, values in expected.items():
        np.testing.assert_allclose(read.point_data[f"conductivity_{suffix}"], values, rtol=1e-6)


def test_each_frame_holds_the_solution_at_its_time_and_the_fields(tmp_path):
    posterior = plate()[0]
    write_plate(tmp_path)
    for index in range(3):
        data = meshio.read(tmp_path / f"posterior_frames/000{index}.vtu").point_data
        for kind in ("mean", "variance"):
            expected = getattr(posterior.solution, kind)["temperature"][index]
            np.testing.assert_array_equal(data[f"temperature_{kind}"], expected)
        np.testing.assert_array_equal(data["conductivity_std"], posterior.std["conductivity"])
    last = meshio.read(tmp_path / "posterior.vtu").point_data["temperature_mean"]
    np.testing.assert_array_equal(last, data["temperature_mean"])


def test_sensors_and_predictions_carry_measured_minus_predicted(tmp_path):
    posterior, model, _ = plate()
    write_plate(tmp_path)
    sensors, table = meshio.read(tmp_path / "sensors.vtu"), rows(tmp_path / "predictions.csv")
    np.testing.assert_array_equal(sensors.points[:, :2], model.sensors.points)
    residuals = posterior.observations.values - posterior.predicted
    for name, values in {"residual": residuals, "time": model.sensors.time}.items():
        np.testing.assert_array_equal(sensors.point_data[name], values)
        np.testing.assert_array_equal([float(row[name]) for row in table], values)


def test_a_model_without_a_mesh_gets_its_summary_and_can_be_loaded(tmp_path):
    names = [path.name for path in write_results(conjugate(), tmp_path)]
    assert names == ["posterior.npz", "predictions.csv", "summary.json", "report.html"]
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    x = summary["parameters"]["x"]
    assert (x["mean"], x["std"]) == pytest.approx((1.0, 0.5**0.5))
    assert x["q95"] == pytest.approx(1 + 1.645 * 0.5**0.5, abs=0.03)
    assert summary["parameters"]["idle"]["std"] == pytest.approx([2.0] * 5)
    assert cefem.load(tmp_path).mean["x"] == x["mean"]


def test_the_summary_still_has_all_that_the_stored_sample_has(tmp_path):
    def paths(tree):
        if not isinstance(tree, dict):
            return {(type(tree),)}
        return {(key, *rest) for key, value in tree.items() for rest in paths(value) | {()}}

    write_plate(tmp_path)
    old, new = (
        json.loads(path.read_text())
        for path in (HERE / "summary-1.json", tmp_path / "summary.json")
    )
    assert old["format_version"] == new["format_version"]
    assert paths(old) <= paths(new)


def test_predictions_keep_the_tables_rows_and_make_no_formulas(tmp_path):
    (tmp_path / "in.csv").write_text(
        'id;x;y;value;predicted;=remark\n=1+1;0,5;0,5;1,1;a;"two\nlines"\n'
        "gap;0,1;0,1;;b;-\n@κ;-0,25;0,5;0,9;c;-2+3\n",
        encoding="utf-8",
    )
    posterior = nodal_run(shapes.rectangle(2))
    write_results(posterior, tmp_path, table=read_table(tmp_path / "in.csv", std=0.1))
    table = rows(tmp_path / "predictions.csv")
    assert [row["id"] for row in table] == ["'=1+1", "gap", "'@κ"]
    assert [row["'=remark"] for row in table] == ["two\nlines", "-", "'-2+3"]
    assert [row["input_predicted"] for row in table] == ["a", "b", "c"]
    first, second = map(str, posterior.predicted)
    assert [row["predicted"] for row in table] == [first, "", second]
    assert table[2]["x"] == "-0.25"


def test_scalars_of_regions_are_mapped_on_their_cells(tmp_path):
    grid = shapes.rectangle(2, 1)
    mesh = cefem.Mesh(grid.points, {"quad": grid.blocks[0].nodes}, regions={"clay": [1]})
    held = [cefem.Boundary({"x": 0.0}, value=0.0)]
    physics = cefem.Diffusion(mesh, conductivity=1.0, source=1.0, boundaries=held)
    model = cefem.Model(physics, cefem.Sensors([[1.0, 0.5]]))
    prior = {"conductivity.clay": cefem.LogNormal(1.0, 0.1)}
    observations = cefem.Observations([0.5], std=0.01)
    posterior = cefem.identify(model, prior=prior, observations=observations, max_solves=60)
    write_results(posterior, tmp_path, model=model)
    [values] = meshio.read(tmp_path / "posterior.vtu").cell_data["conductivity_mean"]
    np.testing.assert_array_equal(values, [np.nan, posterior.mean["conductivity.clay"]])


def test_fields_on_two_meshes_get_a_file_each(tmp_path):
    meshes = {"a": shapes.rectangle(2), "b": shapes.box(1)}
    prior = {k: cefem.RandomField(m, mean=1, std=0.1, length=1, modes=2) for k, m in meshes.items()}
    observations = cefem.Observations([2.0], std=0.1)
    posterior = cefem.identify(
        lambda a, b: a[0] + b[0], prior=prior, observations=observations, max_solves=80
    )
    write_results(posterior, tmp_path)
    assert len(meshio.read(tmp_path / "posterior.vtu").point_data["a_mean"]) == 9
    assert len(meshio.read(tmp_path / "posterior_2.vtu").point_data["b_mean"]) == 8


def test_a_forward_solve_writes_its_solution_and_predictions(tmp_path):
    model = plate()[1]
    solution = model.solve()
    write_forward(solution, tmp_path, model=model)
    predicted = [float(row["predicted"]) for row in rows(tmp_path / "predictions.csv")]
    np.testing.assert_array_equal(predicted, model())
    frame = meshio.read(tmp_path / "solution_frames/0001.vtu").point_data["temperature"]
    np.testing.assert_array_equal(frame, solution.fields["temperature"][1])
    write_forward(Solution(np.array([1.5]), np.zeros(1), {}), tmp_path, model=abs)
    assert [path.name for path in tmp_path.iterdir()] == ["predictions.csv"]


def test_an_earlier_runs_files_go_and_the_users_own_stay(tmp_path):
    write_plate(tmp_path)
    (tmp_path / "posterior_mine.vtu").write_text("mine")
    written = write_results(conjugate(), tmp_path)
    assert set(tmp_path.iterdir()) == {*written, tmp_path / "posterior_mine.vtu"}


def test_a_full_disk_is_named_and_leaves_the_earlier_results_whole(tmp_path, monkeypatch):
    write_results(conjugate(), tmp_path)
    before, room = contents(tmp_path), iter(range(4))

    def fsync(handle):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=r"disk is full.*Free some space"):
        write_plate(tmp_path)
    assert contents(tmp_path) == before


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a.txt") as temporary:
        temporary.write_text("ne")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {tmp_path / "a.txt": b"old"}


def test_runs_that_write_at_once_leave_the_files_of_one_of_them(tmp_path):
    posteriors = [conjugate(measured) for measured in (0.5, 1.0, 2.0)] * 3
    with ThreadPoolExecutor(9) as threads:
        list(threads.map(lambda posterior: write_results(posterior, tmp_path), posteriors))
    mean = json.loads((tmp_path / "summary.json").read_text())["parameters"]["x"]["mean"]
    assert cefem.load(tmp_path).mean["x"] == mean
    assert float(rows(tmp_path / "predictions.csv")[0]["value"]) == pytest.approx(2 * mean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"truth": {"y": 1.0}}, "truth names 'y'"),
        (lambda: {"truth": {"idle": [1.0, 2.0]}}, r"must have shape \(5,\)"),
        (lambda: {"model": plate()[1]}, "6 readings, but the results have 1"),
    ],
)
def test_what_does_not_belong_to_the_posterior_is_refused(tmp_path, options, message):
    with pytest.raises(cefem.InputError, match=message):
        write_results(conjugate(), tmp_path, **options())


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
def test_paraview_opens_every_file(tmp_path):
    posterior, model, _ = plate()
    write_forward(model.solve(), tmp_path, model=model)
    write_plate(tmp_path)
    command = ["pvpython", HERE.parents[1] / "scripts/paraview_view.py", tmp_path, "--list"]
    listed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for name in ("posterior.vtu at 0", "posterior.pvd at 0.3", "solution.pvd at 0.05"):
        assert f"{name}: 31 points, 40 cells" in listed
    assert "sensors.vtu at 0: 6 points" in listed
    mean = posterior.mean["conductivity"]
    assert f"conductivity_mean: {mean.min():.6g} to {mean.max():.6g}" in listed
