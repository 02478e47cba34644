import json
import re
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np

PROBLEMS = Path(__file__).resolve().parents[2] / "problems"


def run(script, out):
    command = [sys.executable, PROBLEMS / script, "--out", out, "--engine", "builtin"]
    finished = subprocess.run([*command, "--workers", "1"], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    summary = json.loads((out / "summary.json").read_text())
    return finished.stdout, summary, meshio.read(out / "posterior.vtu").point_data


def assert_identified(name, arrays):
    truth = arrays[f"{name}_truth"]
    errors = [np.linalg.norm(arrays[f"{name}_{kind}"] - truth) for kind in ("mean", "prior_mean")]
    assert errors[0] < 0.6 * errors[1]
    assert np.mean((arrays[f"{name}_q05"] < truth) & (truth < arrays[f"{name}_q95"])) > 0.7


def test_cooks_membrane_finds_the_shear_modulus(tmp_path):
    printed, summary, arrays = run("cooks_membrane.py", tmp_path)
    assert_identified("shear_modulus", arrays)
    assert summary["warnings"] == []
    assert summary["solves"] <= 400
    assert "Warning (linear)" in printed
    assert int(re.search(r"quadratic +(\d+)", printed)[1]) < 50, "it reuses the linear one's solves"
    for name in ("shapes.png", "densities.png", "maps.png", "report.html", "predictions.csv"):
        assert (tmp_path / name).stat().st_size > 5000


def test_diffusion_finds_conductivity_and_initial_state_together(tmp_path):
    _, summary, arrays = run("diffusion.py", tmp_path)
    assert_identified("conductivity", arrays)
    assert_identified("initial_state", arrays)
    assert summary["warnings"] == []
