import re
import shutil
import tomllib
from pathlib import Path

from problem_files import HEAT, write_problem

from cefem.examples import FOLDER
from cefem.files import schema
from cefem.files.problem import Problem

PAGE = (Path(__file__).parents[2] / "docs/problem-file.md").read_text(encoding="utf-8")


def test_the_manual_names_every_key():
    keys = {key for section in schema.Section.__subclasses__() for key in section.model_fields}
    assert {key for key in keys if not re.search(rf"[`\[.]{key}[`\] ]", PAGE)} == set()


def test_the_manuals_problem_file_runs_with_its_fragments(tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    whole, regional, inflow, experiments, function = blocks
    shutil.copytree(FOLDER / "diffusion", tmp_path, dirs_exist_ok=True)
    (tmp_path / "problem.toml").write_text(whole)
    assert list(Problem(tmp_path / "problem.toml").prior) == ["conductivity"]

    (tmp_path / "problem.toml").write_text(whole.replace("flux = 400.0", inflow) + experiments)
    table = "x,y,time,experiment,value\n0.8,0.3,1e-4,cooling,0\n"
    (tmp_path / "measurements.csv").write_text(table)
    problem = Problem(tmp_path / "problem.toml")
    assert list(problem.unknowns) == ["conductivity", "pipe.flux"]
    assert 79.9 < problem.model()[0] < 80.1
    assert schema.FunctionKeys(**tomllib.loads(function)["model"]).parameters["length"] == 1.5

    text = HEAT.replace("conductivity = {", "# {") + regional.replace("silt", "1").replace(
        "sand", "2"
    )
    assert list(Problem(write_problem(tmp_path / "regional", text)).prior) == ["conductivity.2"]
