"""A fingerprint changes with anything that changes what the code does, and with nothing else."""

import os
import subprocess
import sys
from textwrap import dedent

import pytest

from theory_checks._runner.fingerprint import fingerprint

IMPORTS = """
import abc, collections, dataclasses, enum, functools, re
import numba, numpy as np, pandas as pd
from scipy import sparse, stats
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
import gsvb
"""
# Each defines f, and K stands for 1 or 2.
SOURCES = {
    "constant": "def f(x): return K * x",
    "default": "def f(x, *, k=K): return k * x",
    "global": "k = K\ndef f(x): return k * x",
    "inner function's global": "k = K\ndef f(x): return [k * each for each in x]",
    "helper": "def g(x): return K * x\ndef f(x): return g(x)",
    "recursion": "def g(x): return f(x - K)\ndef f(x): return x and g(x)",
    "closure": "f = (lambda k: lambda x: k * x)(K)",
    "function's attribute": "def f(x): return f.k * x\nf.k = K",
    "partial": "f = functools.partial(gsvb.fit, prior=gsvb.Prior(lam=K))",
    "wrapped partial": "f = functools.update_wrapper(functools.partial(max, K), max)",
    "abbreviated array": "w = np.zeros(5000); w[2500] = K\nf = functools.partial(np.dot, w)",
    "last digit": "f = np.array([1 + K * 1e-15])",
    "frame": "f = pd.DataFrame({'a': [0] * 99 + [K] + [0] * 99, 'b': 'text'})",
    "sparse": "f = K * sparse.eye_array(3).tocsr()",
    "set": "f = {'a', 'b', 'c', 'd', 'K'}",
    "set in code": "def f(x): return x in {'a', 'b', 'c', 'K'}",
    "generator": "f = np.random.default_rng(K)",
    "distribution": "f = stats.t(K)",
    "pattern": "f = re.compile('K')",
    "library function": "f = [np.mean, np.median][K - 1]",
    "ufunc": "f = [np.sin, np.cos][K - 1]",
    "attribute": "class A: pass\nf = A(); f.k = K",
    "slot": "class A: __slots__ = ('k',)\nf = A(); f.k = K",
    "class attribute": "class A(abc.ABC): k = K\nf = A()",
    "inherited method": "class A:\n def __call__(self): return K\nclass B(A): pass\nf = B()",
    "bound method": "class A:\n def g(self): return self.k\na = A(); a.k = K; f = a.g",
    "property": "class A:\n @property\n def k(self): return K\nf = A()",
    "cached property": "class A:\n @functools.cached_property\n def k(self): return K\nf = A()",
    "static method": "class A:\n @staticmethod\n def k(): return K\nf = A()",
    "dataclass": "@dataclasses.dataclass(frozen=True)\nclass A:\n k: int = 0\nf = A(K)",
    "named tuple": "f = collections.namedtuple('A', 'k')(K)",
    "enum": "f = enum.Enum('A', 'a b')(K)",
    "cache": "@functools.cache\ndef f(x): return K * x",
    "vectorised": "f = np.vectorize(lambda x: K * x)",
    "compiled": "@numba.njit\ndef f(x): return K * x",
    "compiled helper": "@numba.njit\ndef g(x): return K * x\ndef f(x): return g(x)",
    "compiler's option": "f = numba.njit(fastmath=K == 1)(lambda x: x)",
    "compiled ufunc": "@numba.vectorize\ndef f(x): return K * x",
    "regressor": "f = gsvb.GSVBRegressor(b0=K)",
    "long parameter": "f = Ridge(np.r_[np.ones(2000), K, np.ones(2000)])",
    "pipeline": "f = make_pipeline(FunctionTransformer(lambda x: K * x), Ridge())",
    "own regressor": "class A(BaseEstimator):\n def fit(self, X, y, w=None): return K\nf = A()",
}


def build(source, k=1):
    names = {"__name__": "__main__"}
    exec(IMPORTS + dedent(source).replace("K", str(k)), names)
    return names["f"]


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_a_change_is_noticed_and_moving_the_code_is_not(source):
    first = fingerprint(build(source))
    assert first == fingerprint(build(f"# a comment\n\n{source}")) != fingerprint(build(source, 2))


@pytest.mark.slow
def test_fingerprints_are_the_same_in_another_process():
    program = (
        "from tests.theory_checks.runner.test_fingerprint import *\n"
        "print(*(fingerprint(build(source)) for source in SOURCES.values()))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    there = dict(zip(SOURCES, printed.split(), strict=True))
    assert there == {name: fingerprint(build(source)) for name, source in SOURCES.items()}


@pytest.mark.parametrize("name", ["compiled", "cache", "compiled ufunc"])
def test_calling_a_function_does_not_change_it(name):
    function = build(SOURCES[name])
    before = fingerprint(function)
    assert function(3) == 3 and fingerprint(function) == before


@pytest.mark.parametrize(
    "source",
    ["import own_helpers\ndef f(): return own_helpers.g()", "def f():\n from own_helpers import g"],
)
def test_a_users_own_module_is_followed(source, tmp_path, monkeypatch):
    found = []
    for place, k in enumerate([1, 1, 2]):
        (folder := tmp_path / str(place)).mkdir()
        (folder / "own_helpers.py").write_text(f"k = {k}\ndef g(): return k")
        monkeypatch.syspath_prepend(folder)
        found.append(fingerprint(build(source)))
        del sys.modules["own_helpers"]
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("values = (k for k in range(3))\ndef f(): return next(values)", "generator"),
        ("def f(): return globals()['k']", "f calls globals"),
        ("import ctypes\nf = ctypes.pointer(ctypes.c_int(1))", "pointers"),
    ],
)
def test_what_cannot_be_read_is_named(source, cause):
    with pytest.raises(ValueError, match=cause):
        fingerprint(build(source))
