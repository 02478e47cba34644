import pytest


@pytest.fixture(params=["builtin", pytest.param("firedrake", marks=pytest.mark.firedrake)])
def engine(request):
    """Both engines pass every test that takes this."""
    return request.param


@pytest.fixture(autouse=True)
def default_engine_is_builtin(monkeypatch):
    monkeypatch.delenv("CEFEM_ENGINE", raising=False)
