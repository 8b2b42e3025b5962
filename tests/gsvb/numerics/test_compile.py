"""The cache of compiled code is never stale, and never required."""

import ast
import gc
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from numba import TypingError
from numba.core.caching import NullCache

from gsvb._numerics import linking
from gsvb._numerics.compile import kernel, kernel_part

ROOT = Path(__file__).parents[3]
HEAD = "from gsvb._numerics.compile import kernel\n"
RUN = "from toy.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def toy(tmp_path):
    """A package with a kernel that calls one in another file."""
    folder = tmp_path / "toy"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "inner.py").write_text(f"{HEAD}@kernel\ndef inner(): return 1")
    (folder / "outer.py").write_text(
        f"{HEAD}from toy.inner import inner\n@kernel\ndef outer(): return inner()"
    )
    return folder


def run(toy, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    options = {"cwd": toy.parent, "env": inherited | variables, "text": True}
    return subprocess.run([sys.executable, "-Bc", RUN], capture_output=True, check=True, **options)


@pytest.mark.slow
def test_a_change_to_a_called_kernel_recompiles_its_caller(toy):
    assert [run(toy).stdout.split() for _ in range(2)] == [["1", "0"], ["1", "1"]]
    (toy / "inner.py").write_text(f"{HEAD}@kernel\ndef inner(): return 2")
    changed = run(toy)
    assert changed.stdout.split() == ["2", "0"] and not changed.stderr
    assert len(list(toy.glob("__pycache__/*.nbi"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 0), ("nbi", 40), ("nbc", 300)])
def test_a_damaged_file_is_a_miss_and_is_replaced(toy, suffix, kept):
    run(toy)
    for path in toy.glob(f"__pycache__/*.{suffix}"):
        path.write_bytes(path.read_bytes()[:kept])
    runs = run(toy), run(toy)
    assert [[*each.stdout.split(), each.stderr] for each in runs] == [
        ["1", "0", ""],
        ["1", "1", ""],
    ]


def test_a_failed_write_warns_once(toy):
    run(toy)
    for path in toy.glob("__pycache__/*.nbc"):  # a folder in its place stops any user
        path.unlink()
        path.mkdir()
    done = run(toy)
    assert done.stdout.split() == ["1", "0"] and done.stderr.count("could not keep its") == 1


@pytest.mark.parametrize("renamed", [False, True])
def test_a_part_is_assembled_only_in_its_kernel_unless_numba_has_changed(renamed, monkeypatch):
    if renamed:
        monkeypatch.setattr(linking, "_OVERRIDDEN", ["_a_method_that_numba_lacks"])

    @kernel_part
    def root(values):
        if values[0] < 0:
            raise ValueError("negative")
        return np.sqrt(values[0])

    whole = kernel(lambda values: root(values) + root(values[1:]))
    whole._cache = NullCache()
    assert whole(np.array([4.0, 9.0])) == 5
    with pytest.raises(ValueError, match="negative"):
        whole(np.array([4.0, -9.0]))
    (library,) = (result.library for result in whole.overloads.values())
    part = next(each for each in library._linking_libraries if each.name.endswith("root"))
    assert ("sqrt" in part.get_asm_str()) == renamed
    assert "sqrt" in library.get_asm_str()


def test_with_nowhere_to_write_it_compiles_and_says_so_once(toy):
    # Files in the place of the folders stop even a user who ignores permissions.
    blocked = toy / "__pycache__"
    blocked.touch()
    result = run(toy, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert result.stdout.split() == ["1", "0"]
    assert result.stderr.count("UserWarning") == 1 and "NUMBA_CACHE_DIR" in result.stderr


def test_kernels_read_nothing_from_files_that_the_cache_does_not_watch():
    sources = [*ROOT.glob("gsvb/**/*.py"), *ROOT.glob("theory_checks/**/*.py")]
    homes = set()
    for tree in (ast.parse(path.read_text()) for path in sources):
        kernels = [
            node
            for node in tree.body
            if any("kernel" in ast.unparse(each) for each in getattr(node, "decorator_list", []))
        ]
        lines = [line for node in kernels for line in node.body]
        used = {part.id for line in lines for part in ast.walk(line) if isinstance(part, ast.Name)}
        for node in tree.body:
            if isinstance(node, ast.ImportFrom) and used & {alias.name for alias in node.names}:
                homes.add(node.module)
    assert homes
    assert not [home for home in homes if "@kernel" not in Path(find_spec(home).origin).read_text()]


def test_only_a_terminal_is_told_of_the_compilation_and_only_once(capsys, monkeypatch):
    from gsvb._numerics import compile

    monkeypatch.setattr(compile._Cache, "announced", False)
    monkeypatch.setattr(compile.FunctionCache, "load_overload", lambda *arguments: None)
    cache = compile._Cache.__new__(compile._Cache)
    for terminal, lines in [(False, 0), (True, 1), (True, 0)]:
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        cache.load_overload((), None)
        assert capsys.readouterr().err.count("compiling") == lines


@pytest.mark.parametrize("collecting", [True, False])
def test_a_failed_compilation_leaves_garbage_collection_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(TypingError):
            kernel(lambda: object())()
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
