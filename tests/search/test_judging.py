from dataclasses import replace

import numpy as np
import pytest

import neuralbp as nb
from neuralbp.search.engine import SearchEngine
from neuralbp.search.judge import FEATURES, RISK, SearchJudge
from neuralbp.training.effort.workload import Workload


@pytest.mark.parametrize("units", [1, 32, 45])
def test_the_kernel_works_out_a_judge_of_any_width(units):
    rng = np.random.default_rng(units)
    hidden, output = (
        rng.normal(0, 0.2, (len(FEATURES) + 1, units)),
        rng.normal(0, 1, (2, units + 1)),
    )
    decoder = nb.Decoder.from_code(nb.Code.named("gross"), error_rate=0.05, effort="fast", legs=1)
    spec = replace(decoder._engine.spec, judge=SearchJudge.checked(hidden, output))
    engine, shots = SearchEngine(spec), Workload(spec).sample(100, np.random.SeedSequence(0))
    run = engine.searcher.run(engine.weights, shots.syndromes, log=True)
    features = run.features[:, 1]
    risk = np.maximum(
        spec.judge.log_odds(features)[:, RISK], -8 * features[:, FEATURES.index("gap")]
    )
    np.testing.assert_allclose(run.confidence, 1 / (1 + np.exp(risk)), rtol=1e-4)
