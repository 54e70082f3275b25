"""A fit works whatever is wrong with Numba or with its cache."""

import errno
import importlib.util
import sys

import numpy as np
import pytest
from planted import model_of, planted

import mne_tensor as mt
from mne_tensor.core import compiled

needs_numba = pytest.mark.skipif(
    compiled.kernels_for(1) is None, reason="Numba is not in use"
)


@pytest.fixture
def not_yet_loaded(monkeypatch):
    monkeypatch.setattr(compiled, "_load", compiled._load.__wrapped__)


def test_a_fit_does_without_numba(monkeypatch, request):
    data, _ = planted(nonneg=True, noise=0.1)
    expected = model_of(mt.decompose(data, 3, nonneg=True))
    request.getfixturevalue("not_yet_loaded")
    monkeypatch.setitem(sys.modules, "numba", None)
    assert compiled.kernels_for(1) is None
    np.testing.assert_allclose(model_of(mt.decompose(data, 3, nonneg=True)), expected)


def test_large_tensors_and_tight_limits_do_without_it(not_yet_loaded, monkeypatch):
    assert compiled.kernels_for(10**8, memory_to_spare=True) is None
    assert compiled.kernels_for(2 * 10**6) is None
    monkeypatch.setattr(compiled, "address_room", lambda: 2**28)
    assert compiled.kernels_for(1) is None


@needs_numba
@pytest.mark.parametrize("fault", ["no folder", "full disk", "damaged"])
def test_a_kernel_runs_without_its_cache(fault, monkeypatch, tmp_path):
    import numba
    from numba.core import caching

    def refuse(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    source = tmp_path / "doubling.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("doubling", source)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "doubling", module)
    spec.loader.exec_module(module)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    kernel = compiled.kernels_for(1)._kernel
    if fault == "no folder":
        monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    elif fault == "full disk":
        monkeypatch.setattr(caching.IndexDataCacheFile, "save", refuse)
    else:
        kernel(module.double)(1)
        (index,) = tmp_path.rglob("*.nbi")
        index.write_bytes(b"")
    assert kernel(module.double)(2) == 4
