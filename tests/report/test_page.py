import json
from html.parser import HTMLParser

import numpy as np
import pytest
from result_helpers import conjugate, nodal_run, plate

import cefem
from cefem.files.results import write_results
from cefem.mesh import shapes
from cefem.report import raster


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.pictures = [attributes["alt"] for tag, attributes in self.tags if tag == "img"]
        self.sections = [attributes["id"] for tag, attributes in self.tags if tag == "section"]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_a_report_has_every_part_with_the_verdict_first_and_needs_no_other_file(tmp_path):
    posterior, model, truth = plate()
    write_results(posterior, tmp_path, model=model, truth=truth)
    page = Page(tmp_path)
    assert " ".join(page.sections) == (
        "verdict unknowns maps fit densities solution sobol spectrum settings"
    )
    assert page.pictures[:4] == [
        "Truth",
        "Posterior mean",
        "Posterior std",
        "Variance reduction, %",
    ]
    assert "could not be drawn" not in page.text
    assert "lognormal, 1 ± 0.2; Matérn 1.5, length 0.6" in page.text
    links = [value for _, a in page.tags for key, value in a.items() if key in ("src", "href")]
    assert all(link.startswith("data:image/png;base64,") for link in links)
    assert "script" not in dict(page.tags)


def test_a_run_without_a_mesh_states_its_result_and_what_it_did_not_learn(tmp_path):
    write_results(conjugate(), tmp_path)
    page = Page(tmp_path)
    assert "every check passed" in page.text
    assert "1.00 ± 0.71" in page.text
    assert "next to nothing about idle:" in page.text
    assert "maps" not in page.sections
    assert "could not be drawn" not in page.text


def test_warnings_lead_and_users_names_stay_text(tmp_path):
    name, label = '<b id="a">$\\k_{&熱$', "</td><script>{{ 1 + 1 }}</script>"
    posterior = nodal_run(shapes.rectangle(2), name, [label, "b"], values=(9.0, -9.0))
    write_results(posterior, tmp_path)
    page = Page(tmp_path)
    assert posterior.warnings
    assert "every check passed" not in page.text
    for warning in posterior.warnings:
        assert page.text.index(warning) < page.text.index("What was identified")
    assert name in page.text and label in page.text
    assert "script" not in dict(page.tags) and ("b", {"id": "a"}) not in page.tags
    assert "could not be drawn" not in page.text


def test_a_crash_of_vtk_still_gives_maps_of_a_solid_body(tmp_path, monkeypatch):
    (tmp_path / "crash.py").write_text("import os; os.abort()")
    monkeypatch.setattr(raster, "_SCRIPT", tmp_path / "crash.py")
    write_results(nodal_run(shapes.box(2, kind="tetra")), tmp_path)
    page = Page(tmp_path)
    assert "Posterior mean · surface" in page.pictures
    assert "Posterior std · sections at x = 0.5, y = 0.5, z = 0.5" in page.pictures
    assert "drawn by Matplotlib" in page.text


def fail(*arguments, **options):
    raise RuntimeError("no ink")


def test_pictures_that_fail_leave_the_text_of_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.add_subplot", fail)
    monkeypatch.setattr("cefem.report.maps.scenes_of", fail)
    write_results(plate()[0], tmp_path)
    page = Page(tmp_path)
    assert not page.pictures
    assert "The maps could not be drawn (RuntimeError: no ink)" in page.text
    assert "Verdict" in page.text


def test_a_report_that_fails_loses_no_result_and_leaves_no_old_report(tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("of an earlier run")
    monkeypatch.setattr("cefem.report.page.render_page", fail)
    with pytest.warns(RuntimeWarning, match=r"results are written.*no ink"):
        write_results(conjugate(), tmp_path)
    assert not (tmp_path / "report.html").exists()
    assert json.loads((tmp_path / "summary.json").read_text())["warnings"] == []
    np.testing.assert_allclose(cefem.load(tmp_path).mean["x"], 1.0)
