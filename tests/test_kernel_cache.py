"""A cache of compiled code only saves time, so a damaged one is rebuilt."""

import numba
import pytest

from vgne_bench.engines import kernels


def double(x):
    return 2 * x


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[: len(data) // 2], lambda _: b"not a pickle"])
def test_a_damaged_file_is_replaced(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(kernels.SIGNATURES, double, (numba.int64,))
    compile_anew = kernels.compiled.__wrapped__
    compile_anew(double)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))

    assert compile_anew(double)(4) == 8
    later = numba.njit(cache=True, **kernels.OPTIONS)(double)
    assert later(4) == 8
    assert sum(later.stats.cache_hits.values()) == 1
