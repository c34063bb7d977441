import platform
import re

import numba
import numpy as np
import pytest
from helpers import python

import neuralbp as nb
from neuralbp._jit.simd import LANES, load, store
from neuralbp.bp.kernels.float32 import formulas
from neuralbp.problems.sampling import Sampler


def test_exp_and_log_are_accurate_to_a_few_roundings():
    @numba.njit
    def apply(x, exp, log):
        for at in range(len(x) // LANES):
            store(exp, at, formulas.exp_minus(load(x, at)))
            store(log, at, formulas.flip_llr(formulas.flip_probability(load(x, at))))

    x = np.linspace(0, 40, 1024 * LANES, dtype=np.float32)
    exp, log = np.empty_like(x), np.empty_like(x)
    apply(x, exp, log)
    np.testing.assert_allclose(exp, np.exp(-x.astype(float)), rtol=1e-6)
    np.testing.assert_allclose(log, x, rtol=1e-6, atol=1e-6)


def test_samples_follow_the_channel():
    channel = np.array([[0, 0, 0], [0.1, 0.2, 0.3], [0, 1, 0], [0.002, 0, 0.001], [0.3, 0, 0]])
    errors = Sampler(channel)(200_000, np.random.SeedSequence(0))
    found = np.stack([(errors == pauli).mean(axis=0) for pauli in (1, 2, 3)], axis=1)
    assert (abs(found - channel) <= 4 * np.sqrt(channel * (1 - channel) / 200_000)).all()
    assert abs(np.corrcoef(errors[:, 1] > 0, errors[:, 4] > 0)[0, 1]) < 0.01


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_with_avx2_alone_the_loops_are_vectorized_and_give_the_same_counts(tmp_path, capsys):
    source = """
import neuralbp as nb
code = nb.Code.named("gb46")
for schedule in ("parallel", "serial"):
    decoder = nb.Decoder.from_code(code, error_rate=0.08, schedule=schedule, max_iter=6)
    print(nb.simulate(decoder, max_shots=3000, max_errors=None).errors)
"""
    assembly = """
from neuralbp.bp.kernels.float32 import parallel
from neuralbp.bp.kernels.float32 import serial
min_sum = parallel._min_sum_checks, parallel._shared_min_sum_checks
for loop in (parallel._sum_product_checks, *min_sum, serial.sweep):
    print(*loop.inspect_asm().values())
"""
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    *errors, text = python(source + assembly, NUMBA_CACHE_DIR=str(tmp_path), **target).split(
        "\n", 2
    )
    exec(source, {})
    native = capsys.readouterr().out.split()
    np.testing.assert_allclose(np.array(errors, int), np.array(native, int), atol=3)
    assert "zmm" not in text
    assert len(re.findall(r"vfn?m(add|sub)\d+ps.*ymm", text)) > 50
    assert not re.search(r"v(div|min|max|fmadd\d+)ss", text)


@pytest.mark.parametrize("algorithm", ["bp2", "bp4"])
def test_shared_weights_give_the_bits_of_a_table_by_edge(algorithm):
    rng, code = np.random.default_rng(0), nb.Code.named("gross")
    settings = {"error_rate": 0.05, "algorithm": algorithm, "max_iter": 9}
    settings |= {"schedule": "parallel", "method": "min_sum"}
    names = ("alpha_c", "alpha_v", "beta", "inhibition")
    weights = {name: rng.uniform(0.7, 1.3, (9, 1)) for name in names}
    shared = nb.Decoder.from_code(code, **settings, **weights)
    tables = {name: table.repeat(len(shared.edges), axis=1) for name, table in weights.items()}
    tables["beta"][-1, -1] += 1e-3  # keeps the table by edge, and shows only in that last update
    syndrome = rng.random(len(code.checks)) < 0.1
    ours, theirs = (
        decoder.trace(syndrome, stop_early=False).llr[:-1]
        for decoder in (shared, nb.Decoder.from_code(code, **settings, **tables))
    )
    np.testing.assert_array_equal(ours, theirs)
