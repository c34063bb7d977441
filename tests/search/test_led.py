import pickle

import numpy as np
import pytest

import neuralbp as nb
from neuralbp.decoder.decoder import engine_of
from neuralbp.simulation.trials import Trials

CODE = nb.Code.named("bb72")
BP = nb.Decoder.from_code(CODE, error_rate=0.05, schedule="parallel", max_iter=4, prior_rate=0.1)
TRIALS = Trials(engine_of(BP).problem)
SYNDROMES = TRIALS.syndromes(TRIALS.sample(500, np.random.SeedSequence(0)))


@pytest.mark.parametrize("by_shot", [False, True])
def test_bp_keeps_what_it_solves_and_the_search_gets_the_rest(by_shot):
    priors = np.random.default_rng(0).uniform(0.005, 0.03, (500, 72, 3)) if by_shot else None
    search = nb.Decoder.from_code(CODE, error_rate=0.05, effort="fast")
    first, later, led = (
        each.decode_batch(SYNDROMES, priors=priors) for each in (BP, search, BP.with_effort("fast"))
    )
    solved = first.converged
    assert 0.05 < solved.mean() < 0.95 and led.converged.all()
    assert (led.correction == np.where(solved[:, None], first.correction, later.correction)).all()
    assert (
        led.observables == np.where(solved[:, None], first.observables, later.observables)
    ).all()
    assert (led.iterations == first.iterations + later.iterations * ~solved).all()


def test_files_and_pickles(tmp_path):
    (led := BP.with_effort("balanced")).save(tmp_path / "led.safetensors")
    for copy in (nb.Decoder.load(tmp_path / "led.safetensors"), pickle.loads(pickle.dumps(led))):
        assert copy.effort == "balanced" and copy.fingerprint == led.fingerprint != BP.fingerprint
        assert (
            copy.decode_batch(SYNDROMES).correction == led.decode_batch(SYNDROMES).correction
        ).all()


def test_only_bp_can_lead():
    with pytest.raises(ValueError, match="Only plain BP or a relay"):
        BP.with_effort("fast").with_effort("fast")
    with pytest.raises(ValueError, match="effort"):
        BP.with_effort("quick")
