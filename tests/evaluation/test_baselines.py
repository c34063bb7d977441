import numpy as np
import pytest
from helpers import surface_circuit

import neuralbp as nb
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.evaluation.baselines.joint import tune_jointly
from neuralbp.evaluation.baselines.ladders import FAMILIES, PAPER_FAMILIES, tune_families
from neuralbp.evaluation.baselines.racing import race
from neuralbp.evaluation.baselines.samples import Budget, Noise, mine
from neuralbp.evaluation.baselines.space import Space
from neuralbp.evaluation.baselines.untrained import workable_error_rate
from neuralbp.problems.problem import Problem
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job
from neuralbp.simulation.trials import Trials

SMALL = Budget(4000, 20, seed=0, threads=1)


def space_of(name, rate, **frame):
    problem = Problem.from_code(nb.Code.named(name), error_rate=rate)
    return Space(problem, {"schedule": "parallel", "max_iter": 12} | frame)


def errors(space, options, shots):
    return measure(Job(space.engine(options), Trials(space.problem), 0), shots, None, 1).errors


def test_the_ladders_find_the_flat_prior_that_hgp129_needs():
    space = space_of("hgp129", 0.003)
    results = [tune_families(space, ["alpha_c", "beta"], Budget(8000, 60, 0, n)) for n in (1, 2)]
    assert results[0] == results[1]
    assert errors(space, results[0].best, 20_000) * 8 < errors(space, {}, 20_000)


def test_all_scalars_together_beat_one_weight_and_the_prior():
    space = space_of("gross", 0.04)
    tuned = tune_jointly(space, Budget(60_000, 60, 0, 1))
    assert tuned.keys() == {*KINDS, "prior_rate"}
    best_fixed = {"alpha_c": 1.25, "prior_rate": 0.2}
    assert 1.7 * errors(space, tuned, 100_000) < errors(space, best_fixed, 100_000)


def test_the_joint_search_keeps_to_the_free_weights_on_any_threads():
    space = space_of("gb46", 0.05, max_iter=5)
    one, two = (tune_jointly(space, SMALL._replace(threads=n), free=["beta"]) for n in (1, 2))
    assert one == two and one.keys() == {"beta", "prior_rate"}


def test_a_relays_memory_range_is_tuned_too():
    space = space_of("gb46", 0.08, max_iter=3, legs=50, solutions=3, memory_range=[1.2, 1.5])
    tuned = tune_jointly(space, SMALL, [{}])
    assert tuned["memory_range"] != [1.2, 1.5]
    assert len(space.engine(tuned).spec.legs) == 50
    assert errors(space, tuned, 2000) < errors(space, {}, 2000)


class Slope(Space):
    """A decoder that is plain BP only at a very large α_c, far past the likely values."""

    def engine(self, options):
        excess = max(self.frame["best"] / options.get("alpha_c", 1), 1)
        return Space(self.problem, {"max_iter": 4}).engine({"alpha_c": 1.3 * excess**0.3})


@pytest.mark.parametrize(
    ("best", "limits"), [(20, []), (300, ["alpha_c=100, the highest that is tried"])]
)
def test_a_ladder_extends_and_says_when_it_cannot(best, limits):
    space = Slope(space_of("gb46", 0.06).problem, {"best": best})
    found = tune_families(space, ["alpha_c"], Budget(4000, 300, 0, 1)).best
    assert found["alpha_c"] > FAMILIES["alpha_c"][1][-1]
    assert space.limits_reached(found) == limits


def test_tuning_in_16_bits_keeps_to_their_range_and_reports_its_ends():
    problem = Problem.from_detector_error_model(surface_circuit(0.01, rounds=2))
    space = Space(problem, {"schedule": "serial", "method": "min_sum_int16", "max_iter": 5})
    for options in (
        tune_families(space, [*PAPER_FAMILIES, "mbp4"], SMALL).best,
        tune_jointly(space, SMALL, [{"alpha_c": 0.3}]),
    ):
        assert space.engine(options).spec.in_int16(0) and "prior_rate" not in options
    assert space.limits_reached({"alpha_c": 0.5, "inhibition": 2, "beta": 0}) == [
        "alpha_c=0.5, the lowest that 16 bits hold",
        "inhibition=2, the highest that 16 bits hold",
    ]
    assert Space(problem, {"method": "min_sum"}).limits_reached({"alpha_c": 0.5}) == []


def test_a_mined_sample_stands_for_all_shots():
    space = space_of("gb46", 0.04)
    sample = mine(space.problem, space.engine({}), Budget(30_000, 30_000, 0, 1), stream=0)
    assert len(sample.errors) < 10_000 and sample.weights.sum() == pytest.approx(30_000, rel=0.1)
    other = {"alpha_c": 2.0}
    assert sample.failures(space.engine(other)) == pytest.approx(
        errors(space, other, 30_000), rel=0.2
    )


def test_rare_failures_are_sought_at_a_higher_noise_and_weighted_back():
    space = space_of("gb46", 0.004)
    assert errors(space, {}, 4000) < 3
    noise = Noise.telling(space.problem, space.engine({}), SMALL)
    drawn = noise.trials.sample(20_000, np.random.SeedSequence(0))
    weights, counts = np.exp(noise.log_weights(drawn)), np.count_nonzero(drawn, axis=1)
    assert noise.factor > 2
    assert np.average(counts, weights=weights) == pytest.approx(46 * 0.004, rel=0.05)


def test_a_race_drops_those_that_fall_behind():
    class Counting:
        def __init__(self, options):
            self.engine, self.shots = space.engine(options), 0

        def correct(self, syndromes):
            self.shots += len(syndromes)
            return self.engine.correct(syndromes)

    space = space_of("gb46", 0.06)
    poor, good, twin = Counting({"alpha_c": 9}), Counting({}), Counting({})
    assert race([poor, good, twin], Noise(space.problem), Budget(8000, 8000, 0, 1)) == 1
    assert poor.shots < 1000 < good.shots == twin.shots == 8000


def test_the_automatic_error_rate_is_where_one_shot_in_a_hundred_fails():
    space = space_of("gb46", 0.001)
    rate = workable_error_rate(space.problem, {"max_iter": 8}, 0, 1)
    decoder = nb.Decoder.from_code(nb.Code.named("gb46"), error_rate=rate, max_iter=8, alpha_c=1.25)
    assert 0.003 < nb.simulate(decoder).rate < 0.04
