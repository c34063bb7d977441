import numpy as np
import pytest

import neuralbp as nb
from neuralbp.bp.kernels import batch


@pytest.mark.parametrize("schedule", ["parallel", "serial"])
def test_returning_to_python_after_every_iteration_changes_nothing(monkeypatch, schedule):
    random = np.random.default_rng(0)
    checks = nb.Code.named("gross").checks[:72]
    syndromes = (random.random((300, 144)) < 0.05) @ checks.T % 2
    decoder = nb.Decoder.from_check_matrix(checks, error_rate=0.05, schedule=schedule, max_iter=20)
    priors = random.uniform(0.02, 0.08, (300, 144))
    whole = decoder.decode_batch(syndromes, soft=True, priors=priors)
    assert len(set(whole.iterations)) > 5
    monkeypatch.setattr(batch, "_UPDATES_PER_CALL", 0)
    stepwise = decoder.decode_batch(syndromes, soft=True, priors=priors)
    for name in ("llr", "correction", "iterations", "converged"):
        np.testing.assert_array_equal(getattr(stepwise, name), getattr(whole, name))
