"""A decoder's logical error rate, by Monte Carlo."""

from contextlib import closing
from dataclasses import replace

from numpy.typing import ArrayLike

from neuralbp._util.arrays import as_count
from neuralbp._util.threads import thread_count
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.problems.noise import mean_rate
from neuralbp.simulation.shards import Job, Threads
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.tally import Tally, collect
from neuralbp.simulation.trials import Trials


def measure(job: Job, max_shots: int, max_errors: int | None, threads: int) -> Stats:
    tally = Tally(job, max_shots, max_errors)
    with closing(Threads(threads)) as workers:
        collect([tally], workers)
    return tally.stats


def simulate(
    decoder: Decoder,
    *,
    error_rate: ArrayLike | None = None,
    max_shots: int = 1_000_000,
    max_errors: int | None = 100,
    seed: int = 0,
    threads: int | None = None,
) -> Stats:
    """Sample errors, decode them and count the logical errors.

    Args:
        decoder: it brings the code or circuit, and the noise.
        error_rate: the channel's strength, or one rate per variable; by default that of the channel
            that the decoder was made for. Its bias, and the decoder's prior, stay as they are. For
            a decoder made from a circuit this is the rate of its strongest noise channel. A
            detector error model has no channels, so there it is the mean over the mechanisms.
        max_shots: the most shots to run.
        max_errors: stop at so many logical errors; None runs all `max_shots`. It is tested between
            shards of shots, so the count usually ends above it.
        seed: of the errors.
        threads: how many to use; by default one per core. The counts do not depend on it.

    Returns:
        The counts, as `Stats`.

    Example:
        >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
        >>> low, high = simulate(decoder, max_shots=10_000, max_errors=None).interval
        >>> low < 3 * 0.1**2 * 0.9 + 0.1**3 < high
        True
    """
    engine = engine_of(decoder)
    problem = engine.problem
    if error_rate is not None:
        channel = problem.channel_at(error_rate)
        rate = float(error_rate) if isinstance(error_rate, int | float) else mean_rate(channel)
        problem = replace(problem, channel=channel, error_rate=rate)
    job = Job(engine, Trials(problem), as_count(seed, "seed", least=0))
    max_errors = None if max_errors is None else as_count(max_errors, "max_errors")
    return measure(job, as_count(max_shots, "max_shots"), max_errors, thread_count(threads))
