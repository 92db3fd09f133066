import pytest
from numba.core.caching import Cache

from opqueue.runtime import jit


def double(value):
    return 2 * value


@pytest.mark.parametrize("fate", ["kept", "renamed", "changed"])
def test_cached_code_loads_whatever_becomes_of_numbas_private_method(fate, monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert jit.kernel(double)(21) == 42
    private = Cache._load_overload
    if fate != "kept":
        monkeypatch.setattr(Cache, "load_overload", private)
        monkeypatch.delattr(Cache, "_load_overload")
    if fate == "changed":
        monkeypatch.setattr(Cache, "_load_overload", lambda self: None, raising=False)
    again = jit.kernel(double)
    assert again(4) == 8
    assert (sum(again.stats.cache_hits.values()), len(again.stats.cache_misses)) == (1, 0)
