import importlib
from pathlib import Path

import pytest


@pytest.fixture
def problem(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "problems")
    return importlib.import_module
