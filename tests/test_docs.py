"""The manual's examples run, and its links and names lead somewhere."""

import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cefem

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def with_examples():
    for page in filter(examples, PAGES):
        needs_firedrake = "firedrake" in "".join(examples(page))
        yield pytest.param(page, id=page.name, marks=[pytest.mark.firedrake] * needs_firedrake)


@pytest.mark.parametrize("page", list(with_examples()))
def test_a_pages_examples_run_in_order(page, tmp_path):
    for folder in ("meshes", "cefem/examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "page.py").write_text("\n".join(examples(page)), encoding="utf-8")
    finished = subprocess.run(
        [sys.executable, "-P", "page.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text(page)):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, target


def test_every_export_is_in_the_manual():
    page = text(ROOT / "docs/python.md")
    assert [name for name in cefem.__all__ if f"`{name}`" not in page] == []


def test_the_code_named_for_each_equation_exists():
    rows = re.findall(r"^\|.*\| (.*) \|$", text(ROOT / "docs/theory.md"), re.MULTILINE)
    names = re.findall(r"`([a-z]+\.[\w.]+)`", " ".join(rows))
    assert len(names) > 10
    assert all(callable(pkgutil.resolve_name(f"cefem.{name}")) for name in names)
