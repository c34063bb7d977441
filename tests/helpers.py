import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import stim

from neuralbp.evaluation.ledger import read_rows

ROOT = Path(__file__).parent.parent
H3 = np.array([[1, 1, 0], [0, 1, 1]])
VARIANTS = [(s, m) for s in ("parallel", "serial") for m in ("sum_product", "min_sum")]
QUICK_TRAINING = [
    "code=gb46",
    "noise.error_rate=0.06",
    "decoder.max_iter=6",
    "decoder.alpha_c=1",
    "trainer.threads=1",
    "trainer.progress_bar=false",
    "validation.max_shots=4000",
    "tuning.max_shots=500",
    "tuning.max_errors=5",
    "data.batch_size=32",
]


def pauli_syndromes(checks, errors):
    checks, errors = checks.astype(float), errors.astype(float)
    overlaps = (errors % 2) @ (checks // 2).T + (errors // 2) @ (checks % 2).T
    return (overlaps % 2).astype(np.uint8)


def depolarize(shots, n, rate, seed=0):
    chances = [1 - rate, rate / 3, rate / 3, rate / 3]
    return np.random.default_rng(seed).choice(4, (shots, n), p=chances).astype(np.uint8)


def surface_circuit(p=0.005, distance=3, rounds=3):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_measure_flip_probability=p,
    )


#: Settings under which a search is its legs of BP, and nothing else.
LEGS_ALONE = {"settling_steps": 0, "review_steps": 0, "light_faults": 0}


def settled(decoder, events, priors=None):
    """Which shots the local search answers without a leg."""
    engine = decoder._engine
    return engine.searcher.run(engine.weights, np.asarray(events, np.uint8), priors).iterations == 0


def assert_same(a, b):
    for name in a.__dataclass_fields__:
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name), err_msg=name)


def command(script, *arguments):
    return [sys.executable, str(ROOT / f"{script}.py"), *map(str, arguments)]


def run(script, *arguments, cwd=None, fails=False):
    done = subprocess.run(
        command(script, *arguments), capture_output=True, text=True, cwd=cwd, timeout=400
    )
    assert (done.returncode != 0) == fails, done.stdout + done.stderr
    return done


def python(source, **environment):
    done = subprocess.run(
        [sys.executable, "-c", source], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_until(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None, "the process ended too early"
        assert time.monotonic() < deadline
        time.sleep(0.02)


def counts(directory):
    return {(r.label, r.error_rate): r.stats for r in read_rows(Path(directory) / "results.csv")}
