"""How many shots each stage gets, and at which noise, from a short trial of the start."""

from typing import NamedTuple

from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.circuit.bench import Bench
from neuralbp.training.circuit.plan import CircuitPlan

#: Of the budget. Each strength of noise gets a trial, and finding the limits takes a little more
#: than the comparison. That at the circuit's own noise is extra, if the rest ran at a raised one.
SHARES = {
    "trial": 0.01,
    "mining": 0.05,
    "gradients": 0.06,
    "policy": 0.22,
    "judge": 0.1,
    "comparison": 0.25,
    "own_noise": 0.08,
}
#: With fewer in a sample, nothing can be said of equal errors.
FEWEST_ERRORS = 20
#: Two decoders share most of their errors if both are near the fewest possible, so few tell much.
_ENOUGH_ERRORS = {"fast": 600, "balanced": 300, "accurate": 100}
_HIGHEST_RATE = 0.1  # noise is not raised to where shots are nothing like the circuit's own
_NOISE_FACTORS = (1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0)
_TRIAL_ERRORS = 60
_FIRST_SHOTS = 16
_ITERATIONS = 10  # that a shot is assumed to take until it is known
_CONTENDERS_WORK = 0.6  # both together, in units of the start's


class Sizes(NamedTuple):
    """What the trial found.

    Attributes:
        noise_factor: by which the noise is raised for learning. None if no factor would do.
        error_rate, iterations: of the start at that noise.
        shots: for finding the limits, and as many again for the comparison.
        own_shots, own_iterations: for the comparison at the circuit's own noise, if that differs.
    """

    noise_factor: float | None
    error_rate: float = 0.0
    iterations: float = 0.0
    shots: int = 0
    own_shots: int = 0
    own_iterations: float = 0.0


def budget(plan: CircuitPlan, share: str) -> float:
    return plan.settings.specializing.core_minutes * 6e10 * SHARES[share]


def _trial(plan: CircuitPlan, bench: Bench, factor: float) -> tuple[float, float] | None:
    """The start's error rate and mean iterations, or None if no shots are affordable."""
    decode, allowed = bench.decoder(bench.shipped), budget(plan, "trial")
    shots, errors, iterations, risk = 0, 0, 0, 0.0
    while errors < _TRIAL_ERRORS:
        affordable = int(allowed / bench.work(iterations / shots if shots else _ITERATIONS)) - shots
        if affordable < _FIRST_SHOTS:
            break
        count = min(max(shots, _FIRST_SHOTS), affordable, bench.most_shots)
        seed = seed_of(plan.settings.seed, Purpose.STARTING, factor, shots)
        answers = decode(bench.workload.sample(count, seed))
        shots, errors = shots + count, errors + int(answers.wrong.sum())
        iterations += int(answers.iterations.sum())
        risk += float((1 - answers.confidence).sum())
    # Where the errors are few, the judge's expectation of them steadies the estimate.
    errors_seen = errors if errors >= _TRIAL_ERRORS else (errors + min(risk, errors + 1)) / 2
    return (errors_seen / shots, iterations / shots) if shots else None


def find_sizes(plan: CircuitPlan) -> Sizes:
    """At the least noise at which the budget buys enough errors, or else where it buys the most."""
    wanted, own = plan.settings.specializing.max_errors, (0, 0.0)
    best, most = Sizes(None), float(FEWEST_ERRORS)
    for factor in _NOISE_FACTORS:
        try:
            bench = Bench(plan.shipped, factor)
        except ValueError:  # some probability would pass 1
            break
        found = _trial(plan, bench, factor)
        if found is None or (factor > 1 and found[0] > _HIGHEST_RATE):
            break
        rate, iterations = found
        work = (1 + _CONTENDERS_WORK) * bench.work(iterations)
        affordable = budget(plan, "comparison") / work
        if (errors := rate * affordable) >= most:
            shots = int(min(affordable, wanted / rate))
            best, most = Sizes(factor, rate, iterations, shots, *own), errors
        if errors >= min(_ENOUGH_ERRORS[plan.settings.effort], wanted):
            break
        if factor == 1:
            own = int(budget(plan, "own_noise") / work), iterations
    return best
