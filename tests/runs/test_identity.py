import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from run_helpers import numbers, output_of, run_once, start_script

from cefem.runs.identity import inputs_key, model_key

# In each, @ stands for a number on which the model's result depends.
MODELS = {
    "constant": "def model(x): return @ * x",
    "global": "k = @\ndef model(x): return k * x",
    "default": "def model(x, k=@): return k * x",
    "keyword default": "def model(x, *, k=@): return k * x",
    "closure": "model = (lambda k: lambda x: k * x)(@)",
    "closure in a comprehension": "model = (lambda k: lambda x: [k * y for y in [x]])(@)",
    "helper": "def inner(): return @\ndef outer(): return inner()\nmodel = lambda x: outer() * x",
    "recursion": "def model(x, n=2): return model(x, n - 1) if n else @",
    "middle of a long array": "a = np.zeros(5000); a[2500] = @\nmodel = lambda x: a.sum()",
    "masked array": "a = np.ma.masked_equal([2, 3], @)\nmodel = lambda x: a.sum()",
    "sparse matrix": "from scipy.sparse import eye\nA = @ * eye(3)\nmodel = lambda x: A.sum()",
    "interpolator": "from scipy.interpolate import CubicSpline\n"
    "f = CubicSpline([0, 1], [0, @])\nmodel = lambda x: f(x)",
    "nested table": "t = {'a': [{1, @}]}\nmodel = lambda x: max(t['a'][0])",
    "list also used as a log": "k = [@]\ndef model(x):\n k.append(x)\n return k[0]",
    "partial": "model = functools.partial(lambda x, k: k * x, k=@)",
    "cached helper": "k = functools.cache(lambda: @)\nmodel = lambda x: k()",
    "vectorised": "model = np.vectorize(lambda x: @ * x)",
    "library decorator": "import contextlib\nmodel = np.errstate(all='ignore')(lambda x: @ * x)",
    "function attribute": "def model(x): return model.k\nmodel.k = @",
    "instance": "class M:\n def __call__(s, x): return s.k\nmodel = M(); model.k = @",
    "slots": "class M:\n __slots__ = 'k'\n def __call__(s, x): return s.k\n"
    "model = M(); model.k = @",
    "base class": "class B:\n k = @\nclass M(B):\n def f(s, x): return s.k\nmodel = M().f",
    "property": "class M:\n k = property(lambda s: @)\n def f(s, x): return s.k\nmodel = M().f",
    "dataclass": "import dataclasses\nc = dataclasses.make_dataclass('C', [('k', float, @)])\n"
    "model = lambda x: c().k",
    "named tuple": "import collections\nc = collections.namedtuple('C', 'k')(@)\n"
    "model = lambda x: c.k",
    "enum": "import enum\nclass E(enum.Enum):\n A = @\nmodel = lambda x: E.A.value",
    "seeded generator": "g = np.random.default_rng(@)\nmodel = lambda x: g.normal()",
    "bound builtin": "get = {'k': @}.get\nmodel = lambda x: get('k')",
    "choice of ufunc": "f = {2: np.sin, 3: np.cos}[@]\nmodel = lambda x: f(x)",
    "module": "import types\nm = types.ModuleType('m'); m.k = @\nmodel = lambda x: m.k",
    "whole module": "import types\nm = types.ModuleType('m'); m.k = @\n"
    "model = lambda x: getattr(m, 'k')",
    "numba": "import numba\nf = numba.njit(lambda x: @ * x)\nmodel = lambda x: f(x)",
    "stated": "def model(x): return x\nmodel.fingerprint = 'v@'",
    "wrapper of a stated model": "def f(x): return x\nf.fingerprint = 'v1'\n"
    "model = functools.wraps(f)(lambda x: @ * f(x))",
    "delegate of a stated model": "def f(x): return x\nf.fingerprint = 'v1'\nclass M:\n"
    " def __getattr__(s, n): return getattr(f, n)\n def __call__(s, x): return @\nmodel = M()",
}


def build(source, number=2):
    namespace = {"__name__": "users_script"}
    exec("import functools, numpy as np\n" + source.replace("@", str(number)), namespace)
    return namespace["model"]


@pytest.mark.parametrize("name", MODELS)
def test_the_key_follows_whatever_the_result_depends_on(name):
    first, again, changed = (model_key(build(MODELS[name], number)) for number in (2, 2, 3))
    assert first == again != changed


def test_the_key_ignores_comments_position_and_what_the_model_does_not_use():
    plain = build("log = []\ndef model(x):\n log.append(x)\n return x")
    moved = build("data = 7\nlog = [1]\n\ndef model(x):\n # why\n log.append(x)\n return x")
    assert model_key(plain) == model_key(moved)


def test_keys_are_the_same_in_another_process(tmp_path, monkeypatch):
    sources = [source.replace("@", "2") for name, source in MODELS.items() if name != "numba"]
    sources.append("names = {'a', 'b', 'c', 'd'}\nmodel = lambda x: x in {'e', 'f'} or names")
    script = f"""
        import functools, numpy as np
        from cefem.runs.identity import model_key
        for source in {sources!r}:
            exec(source)
            print(model_key(model))
    """
    printed = []
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        printed.append(output_of(start_script(tmp_path, script)).split())
    assert printed[0] == printed[1]
    assert len(set(printed[0])) == len(sources)


def test_a_module_imported_inside_the_model_is_part_of_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    model = build("def model(x):\n from users_law import law\n return law(x)")
    keys = []
    for factor in (2, 2, 3):
        (tmp_path / "users_law.py").write_text(f"def law(x): return {factor} * x")
        keys.append(model_key(model))
        del sys.modules["users_law"]
    assert keys[0] == keys[1] != keys[2]


def test_only_the_environment_variables_that_the_model_names_count(monkeypatch):
    model = build("import os\nmodel = lambda x: float(os.environ['USERS_LOAD'])")
    keys = []
    for load, other in ("11", "12", "22"):
        monkeypatch.setenv("USERS_LOAD", load)
        monkeypatch.setenv("USERS_OTHER", other)
        keys.append(model_key(model))
    assert keys[0] == keys[1] != keys[2]


@pytest.mark.parametrize(
    "source",
    [
        "model = lambda x: np.loadtxt('load.txt') * x",
        "import subprocess as s\nmodel = lambda x: x * int(s.check_output(['cat', 'load.txt']))",
        "import os\nmodel = lambda x: x * int(os.popen('cat < load.txt').read())",
    ],
)
def test_a_changed_data_file_gives_new_solves(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    for load, solves in ((2, 2), (2, 0), (3, 2), (2, 0)):
        (tmp_path / "load.txt").write_text(str(load))
        runner, batch = run_once(build(source), numbers(2), store="out")
        assert (runner.solves, batch.predictions[1, 0]) == (solves, load)


def test_an_outside_solvers_scratch_files_do_not_prevent_reuse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = """import pathlib, subprocess
def model(x):
    pathlib.Path('in.txt').write_text(str(x))
    subprocess.run('sleep 0.02; cp in.txt out.txt', shell=True, check=True)
    return np.loadtxt('out.txt')
"""
    assert [run_once(build(source), numbers(3), store="out")[0].solves for _ in "12"] == [3, 0]


@pytest.mark.parametrize(
    "source",
    ["k = 2\nmodel = lambda x: eval('k')", "g = (k for k in range(9))\nmodel = lambda x: next(g)"],
)
def test_a_model_that_cannot_be_identified_is_not_reused_until_it_states_a_fingerprint(
    tmp_path, source
):
    for _ in range(2):
        runner, _ = run_once(build(source), numbers(2), store=tmp_path)
        assert runner.reused == 0
        assert "fingerprint" in runner.warnings()[0]
    for reused in (0, 2):
        runner, _ = run_once(build(source + "\nmodel.fingerprint = 1"), numbers(2), store=tmp_path)
        assert (runner.reused, runner.warnings()) == (reused, [])


@given(st.floats(-1e300, 1e300))
def test_inputs_differ_by_the_last_bit_by_shape_and_by_name_but_not_by_order(x):
    variants = [{"a": x}, {"a": np.nextafter(x, np.inf)}, {"a": np.array([x])}, {"b": x}]
    assert len({inputs_key(inputs) for inputs in variants}) == 4
    assert inputs_key({"a": x, "b": 1.0}) == inputs_key({"b": 1.0, "a": np.float64(x)})
