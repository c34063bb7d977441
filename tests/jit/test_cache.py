import numba
import pytest
from full_disk import files_of_at_most

from neuralbp._jit.cache import ForgivingCache


def twice(x):
    return 2 * x


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """A kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        compiled = numba.njit(twice)
        compiled._cache = ForgivingCache(twice)
        return compiled

    return make


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_cache_that_is_cut_off_is_compiled_afresh_and_mended(fresh, tmp_path, suffix, share):
    fresh()(1)
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert fresh()(2) == 4
    mended = fresh()
    assert mended(3) == 6 and mended.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(fresh, tmp_path):
    with pytest.warns(UserWarning, match="cannot be kept.*too large"), files_of_at_most(1000):
        assert fresh()(2) == 4
    assert not list(tmp_path.rglob("*.nb*"))
