"""The search's vector operations that have code of their own for each processor."""

import platform

import pytest
from helpers import python

SOURCE = """
import numba, numpy as np
from neuralbp.search.kernels import lanes as v
from neuralbp._jit.pointers import pointers
from collections import namedtuple

@numba.njit
def apply(arrays, rows):
    p = pointers(arrays)
    for i in range(rows):
        a, b = v.load(p.a, i), v.load(p.b, i)
        v.store(p.product, i, v.times_fraction(a, b))
        v.store(p.signed, i, v.negate_where(a, b))

a, b = np.random.default_rng(0).integers(-32767, 32768, (2, 3200), np.int16)
b[::7] = 0
arrays = namedtuple("Arrays", "a b product signed")(a, b, a * 0, a * 0)
apply(arrays, 3200 // v.LANES)
print((arrays.product == (a.astype(int) * b + 2**14) >> 15).all())
print((arrays.signed == np.where(b < 0, -a, a)).all())
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
@pytest.mark.parametrize(
    "target", [{}, {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}], ids=str
)
def test_every_processor_rounds_alike(target):
    assert python(SOURCE, **target).split() == ["True", "True"]
