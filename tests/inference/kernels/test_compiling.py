import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching, registry, serialize

from brainggm._utils._messages import without_notices
from brainggm.inference._kernels import _compiling


def double(values):
    return values[0] + values[0]


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Make the kernel as a new process would, with a cache of its own."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("BRAINGGM_QUIET", raising=False)

    def make():
        _compiling._announce.cache_clear()
        return _compiling.compiled(double)

    return make


def test_it_says_once_that_it_compiles_and_then_loads_each_signature(fresh, capsys):
    for expected_hits in (0, 2):
        kernel = fresh()
        assert (kernel(np.array([1.5])), kernel(np.array([7]))) == (3.0, 14)
        assert sum(kernel.stats.cache_hits.values()) == expected_hits
    assert capsys.readouterr().err.count("compiling") == 1


def test_quiet_means_quiet(fresh, capsys):
    with without_notices():
        assert fresh()(np.array([1.5])) == 3
    assert capsys.readouterr().err == "" and "BRAINGGM_QUIET" not in os.environ


def test_a_full_quota_costs_only_the_cache(fresh, tmp_path, monkeypatch, capsys):
    def refuse(path, data):
        path.touch()
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert fresh()(np.array([1.5])) == 3
    assert "Disk quota exceeded" in capsys.readouterr().err
    assert list(tmp_path.rglob("double*")) == []


def test_it_compiles_with_no_folder_to_write_in(fresh, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert fresh()(np.array([1.5])) == 3


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (caching, "FunctionCache"),
        (caching.CompileResultCacheImpl, "reduce"),
        (caching.CompileResultCacheImpl, "rebuild"),
        (caching.CompileResultCacheImpl, "check_cachable"),
    ],
)
@pytest.mark.parametrize("stored", [False, True])
def test_it_compiles_when_numba_has_changed(fresh, monkeypatch, owner, name, stored):
    if stored:
        fresh()(np.array([1.5]))
    monkeypatch.setattr(owner, name, lambda: "takes other arguments now")
    assert fresh()(np.array([1.5])) == 3


def test_it_compiles_when_numbas_modules_have_moved(fresh, tmp_path, monkeypatch):
    for module in (caching, serialize, registry):
        monkeypatch.setitem(sys.modules, module.__name__, None)
        monkeypatch.delattr(numba.core, module.__name__.rpartition(".")[2])
    spec = importlib.util.spec_from_file_location("compiling_anew", _compiling.__file__)
    spec.loader.exec_module(anew := importlib.util.module_from_spec(spec))
    kernel = anew.compiled(double)
    monkeypatch.undo()  # Numba itself would know where they are.
    assert kernel(np.array([1.5])) == 3 and not list(tmp_path.rglob("*.nbc"))


def test_a_dispatcher_without_its_private_parts_is_left_as_it_is(monkeypatch):
    monkeypatch.setattr(numba, "njit", lambda **_: lambda function: function)
    assert _compiling.compiled(double) is double


@pytest.mark.parametrize("damage", [lambda code: code[:100], lambda code: code[:-9] + bytes(9)])
def test_a_damaged_file_is_compiled_again_and_replaced(fresh, tmp_path, damage):
    fresh()(np.array([1.5]))
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    for expected_hits in (0, 1):
        kernel = fresh()
        assert kernel(np.array([1.5])) == 3
        assert sum(kernel.stats.cache_hits.values()) == expected_hits


def test_unlike_processors_share_no_file(tmp_path):
    code = (
        "import numpy as np; from brainggm.inference._kernels import split_column\n"
        "print(split_column(np.eye(3, dtype=bool), 1)[1], len(split_column.stats.cache_hits))"
    )
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | processor
        done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True)
        assert done.stdout.split() == [b"[0", b"2]", b"0"], done.stderr
    assert len({path.parent for path in tmp_path.rglob("*.nbc")}) == 2
