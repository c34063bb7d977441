from contextlib import closing

import numpy as np
import pytest
from helpers import H3, surface_circuit
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

import neuralbp as nb
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.engines.results import Answer
from neuralbp.problems.problem import Problem
from neuralbp.simulation.monte_carlo import measure
from neuralbp.simulation.shards import Job, Shard, Threads, shard_at
from neuralbp.simulation.stats import gain, iteration_histogram, surely_below
from neuralbp.simulation.tally import Tally, collect
from neuralbp.simulation.trials import Purpose, Trials

CODE = nb.Code.named("gb46")


def test_counts_depend_on_the_seed_but_not_the_threads():
    decoder = nb.Decoder.from_code(CODE, error_rate=0.05, max_iter=8)
    one, many = (nb.simulate(decoder, threads=threads) for threads in (1, 5))
    assert one == many != nb.simulate(decoder, seed=1)
    assert one.errors >= 100 and sum(one.histogram.values()) == one.shots
    assert nb.simulate(decoder, max_shots=1234, max_errors=None).shots == 1234


@pytest.mark.parametrize("rate", [0.2, np.array([0.2, 0.2, 0.2])])
def test_the_channels_rate_is_separate_from_the_prior(rate):
    decoder = nb.Decoder.from_check_matrix(H3, error_rate=0.01)
    stats = nb.simulate(decoder, error_rate=rate, max_shots=50_000, max_errors=None)
    assert stats.rate == pytest.approx(3 * 0.2**2 * 0.8 + 0.2**3, abs=0.005)
    assert stats.undetected == stats.errors


def test_success_is_equality_up_to_a_stabilizer():
    trials = Trials(Problem.from_code(CODE, error_rate=0.1))
    errors = trials.sample(4, np.random.SeedSequence(0))
    corrections = errors ^ np.uint8(
        [0 * CODE.checks[0], CODE.checks[0], CODE.logicals[0], 0 * CODE.checks[0]]
    )
    answer = Answer(corrections, np.array([True, True, True, False]), np.ones(4))
    assert trials.failures(errors, answer).tolist() == [False, False, True, True]


def test_each_purpose_draws_its_own_samples():
    trials = Trials(Problem.from_code(CODE, error_rate=0.1))
    samples = {
        Job(None, trials, 0, purpose).errors(Shard(0, 0, 9)).tobytes() for purpose in Purpose
    }
    assert len(samples) == len(Purpose)


@given(st.integers(16, 3000), st.integers(1, 20000), st.integers(1, 20000))
def test_shards_tile_the_shots_wherever_a_run_stopped(largest, pause, extra):
    def walk(limits):
        shot, seen = 0, []
        for limit in limits:
            while shot < limit:
                shard = shard_at(shot, largest, limit)
                seen += [(shard.number, index) for index in range(shard.start, shard.stop)]
                shot = len(seen)
        return seen

    whole = walk([pause + extra])
    assert whole == walk([pause, pause + extra])
    assert len(set(whole)) == pause + extra


class CountingThreads(Threads):
    shots = 0

    def submit(self, job, shard, caps):
        self.shots += shard.stop - shard.start
        return super().submit(job, shard, caps)


@pytest.mark.parametrize(
    ("problem", "options", "runs"),
    [
        (Problem.from_code(CODE, error_rate=0.08), lambda cap: {}, 1),
        (Problem.from_code(CODE, error_rate=0.08), lambda cap: {"alpha_c": 1 + 1 / cap}, 3),
        (Problem.from_code(CODE, error_rate=0.08), lambda cap: {"legs": 2}, 3),
        (Problem.from_detector_error_model(surface_circuit(0.02)), lambda cap: {}, 3),
    ],
)
def test_caps_share_a_run_where_that_changes_no_count(problem, options, runs):
    trials = Trials(problem)
    jobs = [
        Job(BPEngine(configure(problem, max_iter=c, **options(c))), trials, 0) for c in (2, 9, 4)
    ]
    tallies = [Tally(job, 3000, None) for job in jobs]
    with closing(CountingThreads(2)) as workers:
        collect(tallies, workers)
    assert [tally.stats for tally in tallies] == [measure(job, 3000, None, 1) for job in jobs]
    floors = [(s.likelier, s.tied) for s in (measure(job, 3000, None, 1) for job in jobs)]
    assert [(tally.stats.likelier, tally.stats.tied) for tally in tallies] == floors
    assert workers.shots == 3000 * runs


@pytest.mark.parametrize("threads", [1, 3])
def test_caps_that_share_a_run_stop_and_resume_on_their_own(threads):
    trials = Trials(problem := Problem.from_code(CODE, error_rate=0.04))
    jobs = [Job(BPEngine(configure(problem, max_iter=cap)), trials, 0) for cap in (1, 3, 30)]
    begun = [measure(job, shots, None, 1) for job, shots in zip(jobs, (1, 900, 300), strict=True)]
    tallies = [Tally(job, 50_000, 150, stats) for job, stats in zip(jobs, begun, strict=True)]
    with closing(Threads(threads)) as workers:
        collect(tallies, workers)
    assert [tally.stats for tally in tallies] == [measure(job, 50_000, 150, 1) for job in jobs]
    assert len({tally.stats.shots for tally in tallies}) == 3


def test_a_point_stops_once_it_is_known_to_lie_under_min_rate():
    trials = Trials(problem := Problem.from_check_matrix(H3, error_rate=0.01))  # fails at 3e-4
    job = Job(BPEngine(configure(problem)), trials, 0)
    under, over = (Tally(job, 100_000, None, min_rate=rate) for rate in (2e-3, 1e-4))
    with closing(Threads(1)) as workers:
        collect([under, over], workers)
    assert under.stats.interval[1] < 2e-3 and under.stats.shots < 10_000
    assert over.stats.shots == 100_000


def test_min_rate_holds_under_repeated_looks():
    """At a true rate of exactly `min_rate`, every early stop is wrong."""
    errors = np.random.default_rng(0).binomial(1000, 1e-3, (300, 100)).cumsum(axis=1)

    def share_stopped(stops):
        return np.mean([any(stops(k, 1000 * n) for n, k in enumerate(run, 1)) for run in errors])

    assert share_stopped(lambda k, n: nb.Stats(n, k).interval[1] < 1e-3) > 0.08
    assert (
        share_stopped(lambda k, n: Tally(None, 10**9, None, nb.Stats(n, k), min_rate=1e-3).finished)
        <= 0.025
    )
    assert surely_below(0, 5500, 1e-3) and not surely_below(0, 5300, 1e-3)  # (e^x − 1) / x = 40
    assert surely_below(0, 50, 1.0) and not surely_below(0, 10**9, 0.0)


def test_failures_that_a_minimum_weight_decoder_shares_are_counted():
    """A repetition code of four bits: three flips or four mislead, and two are a tie."""
    checks = np.eye(3, 4, dtype=int) + np.eye(3, 4, 1, dtype=int)
    trials = Trials(Problem.from_check_matrix(checks, error_rate=0.2))

    class FirstBitIsRight:
        def correct(self, syndromes):
            bits = np.pad(syndromes, [(0, 0), (1, 0)]).cumsum(axis=1).astype(np.uint8) % 2
            return Answer(bits, np.ones(len(bits), bool), np.ones(len(bits), int))

    stats = measure(job := Job(FirstBitIsRight(), trials, 0), 256, None, 1)
    errors = job.errors(Shard(0, 0, 256))
    flips = errors[errors[:, 0] == 1].sum(axis=1)
    assert (stats.likelier, stats.tied) == ((flips > 2).sum(), (flips == 2).sum())
    assert 0 < stats.likelier < stats.tied < stats.errors < stats.weighed == 256


def test_corrections_are_weighed_by_the_channel_and_not_the_prior():
    trials = Trials(Problem.from_code(CODE, error_rate=0.1, bias=[1, 1, 8]).assuming(0.4))
    x, z = (np.eye(1, 46, dtype=np.uint8) * pauli for pauli in (1, 2))
    assert trials.log_odds(z, x) == pytest.approx([np.log(8)])
    assert trials.log_odds(0 * x, x) == pytest.approx([np.log(90)])


@pytest.mark.parametrize("errors", [0, 7, 50])
def test_intervals_are_clopper_pearson(errors):
    assert nb.Stats(50, errors).interval == pytest.approx(binomtest(errors, 50).proportion_ci())


def test_gain_and_its_interval():
    ratio, low, high = gain(nb.Stats(10_000, 400), nb.Stats(20_000, 400))
    spread = np.exp(1.96 * np.sqrt(2 / 400))
    assert (ratio, low, high) == pytest.approx((2, 2 / spread, 2 * spread), rel=0.01)


def test_the_tail_of_the_iterations():
    stats = nb.Stats(1000, histogram=iteration_histogram(np.array([3] * 998 + [70, 900])))
    assert [stats.iterations_within(share) for share in (0.5, 0.999, 1)] == [3, 80, 1024]
