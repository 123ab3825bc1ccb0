"""A kernel is compiled again exactly when something that it uses has changed."""

import importlib
import os
import shutil
import sys

import numba
import pytest
from numba.core.caching import FunctionCache

from wind_storage_env.support import compiling
from wind_storage_env.support.compiling import on_first_compile

HEAD = "from wind_storage_env.support.compiling import formula, inlined, kernel\n"
FILES = {
    "toy_constants": "import numpy as np\nFEE = 1.0\nTARIFF = np.array([10.0, 20.0])\n",
    "toy_rules": HEAD + "import toy_constants\nfrom toy_constants import FEE\n"
    "@formula\ndef doubled(x): return 2 * x\n"
    "@inlined\ndef taxed(x, tax=0.0): return doubled(x) - FEE - tax + toy_constants.TARIFF[1]\n",
    "toy_planner": HEAD + "from toy_rules import taxed\n@kernel\ndef plan(x): return taxed(x)\n",
}


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "checkout").mkdir()
    for name, text in FILES.items():
        (tmp_path / "checkout" / f"{name}.py").write_text(text)
    return tmp_path / "checkout"


def run(checkout):
    """The planner's answer after a fresh import, and how often compiling was announced."""
    announced = []
    sys.path.insert(0, str(checkout))
    try:
        with on_first_compile(lambda: announced.append(True)):
            return importlib.import_module("toy_planner").plan(100.0), len(announced)
    finally:
        sys.path.remove(str(checkout))
        for name in FILES:
            del sys.modules[name]


def edit(checkout, name, old, new):
    (checkout / f"{name}.py").write_text(FILES[name].replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "answer"),
    [
        ("toy_rules", "- FEE", "+ FEE", 221),
        ("toy_rules", "2 * x", "3 * x", 319),
        ("toy_rules", "tax=0.0", "tax=9.0", 210),
        ("toy_constants", "1.0", "5.0", 215),
        ("toy_constants", "20.0", "30.0", 229),
    ],
)
def test_a_change_in_another_file_takes_effect(checkout, name, old, new, answer):
    assert run(checkout) == (219, 1)
    edit(checkout, name, old, new)
    assert run(checkout) == (answer, 1)


def test_another_checkout_with_unrelated_edits_compiles_nothing(checkout):
    run(checkout)
    other = shutil.copytree(checkout, checkout.with_name("other"))
    edit(other, "toy_rules", "@formula", "# A comment.\nUNUSED = 3\n@formula")
    assert run(other) == (219, 0)


def test_stale_and_damaged_entries_are_replaced(checkout, monkeypatch):
    monkeypatch.setattr(compiling, "KEPT_PER_KERNEL", 1)
    run(checkout)
    (first,) = checkout.parent.rglob("*.kernel")
    renamed = shutil.copy(first, first.with_name("gone-0.kernel"))
    os.utime(renamed, (0, 0))
    edit(checkout, "toy_constants", "1.0", "5.0")
    run(checkout)
    (second,) = checkout.parent.rglob("*.kernel")
    assert second != first
    second.write_bytes(second.read_bytes()[:100])
    assert run(checkout) == (215, 1)


def test_kernels_run_where_nothing_can_be_written(checkout, monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    assert run(checkout) == run(checkout) == (219, 1)


class IndexRenamed(FunctionCache):
    """A later numba, which keeps its index under another name."""

    def __init__(self, function):
        super().__init__(function)
        self._index = vars(self).pop("_cache_file")


class IndexIgnored(FunctionCache):
    """A later numba, which still has the attribute and reads its own index all the same."""

    def __init__(self, function):
        super().__init__(function)
        self._own = FunctionCache(function)
        self.load_overload = self._own.load_overload
        self.save_overload = self._own.save_overload


class OtherArguments(FunctionCache):
    """A later numba, which passes its index more arguments."""

    def load_overload(self, signature, context):
        return self._cache_file.load(signature, context)


@pytest.mark.parametrize("cache", [None, IndexRenamed, IndexIgnored, OtherArguments])
def test_where_numba_has_changed_kernels_are_compiled_anew(checkout, monkeypatch, cache):
    if cache is None:
        monkeypatch.delattr(numba.core.caching, "FunctionCache")
    else:
        monkeypatch.setattr(numba.core.caching, "FunctionCache", cache)
    with pytest.warns(UserWarning, match="cannot be cached with numba"):
        assert run(checkout) == (219, 1)
    edit(checkout, "toy_constants", "1.0", "5.0")  # numba's own cache would miss this
    with pytest.warns(UserWarning, match="cannot be cached with numba"):
        assert run(checkout) == (215, 1)
