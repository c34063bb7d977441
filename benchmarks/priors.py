"""What `priors=` costs: the time per iteration of a whole call, beside that without them."""

import argparse
from functools import partial

import numpy as np
from scipy.sparse import csr_array

import neuralbp as nb
from benchmarks.common import best_times, print_heading, print_row
from neuralbp.decoder.decoder import engine_of
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.search.spec import EFFORTS
from neuralbp.simulation.trials import Trials


def compare(name: str, decoder: nb.Decoder, shots: int) -> None:
    trials = Trials(engine_of(decoder).problem)
    syndromes = trials.syndromes(trials.sample(shots, np.random.SeedSequence(0)))
    # Every entry differs, as under analog readout, but too little to change the work much.
    own = decoder.priors
    by_shot = own * np.random.default_rng(0).uniform(0.9, 1.1, (shots, *own.shape))
    # Three entries of each shot are stored, and as mildly changed.
    rng, rows = np.random.default_rng(1), np.arange(shots).repeat(3)
    columns = (rng.integers(own.size, size=shots)[:, None] + np.arange(3)).ravel() % own.size
    few = csr_array((1.1 * own.ravel()[columns], (rows, columns)), (shots, own.size))
    calls = [
        partial(decoder.decode_batch, syndromes, threads=1, priors=priors)
        for priors in (None, by_shot[0], by_shot, few)
    ]
    iterations = np.array([call().iterations.mean() for call in calls])
    plain, *given = best_times(calls, rounds=15) / iterations
    print_row(name, f"{iterations[0]:.1f}", *(f"{time / plain:.2f}×" for time in given))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=4000, help="a tenth of them on circuits")
    shots = parser.parse_args().shots
    print_heading(
        "decoder", "mean iterations", "one prior for the batch", "one for each shot", "sparse"
    )
    code = partial(nb.Decoder.from_code, nb.Code.named("gross"), error_rate=0.06, max_iter=32)
    for schedule in ("serial", "parallel"):
        compare(f"`gross`, {schedule} BP4", code(schedule=schedule, alpha_c=1.2), shots)
    for effort in EFFORTS:
        search = nb.Decoder.from_code(nb.Code.named("gross"), error_rate=0.06, effort=effort)
        compare(f"`gross`, `{effort}`", search, shots)
    circuit = memory_circuit("surface5", rounds=5, noise="uniform", error_rate=0.004)
    for method in ("sum_product", "min_sum", "min_sum_int16"):
        decoder = nb.Decoder.from_detector_error_model(circuit, method=method, max_iter=30)
        compare(f"`surface5` circuit, `{method}`", decoder, max(shots // 10, 1))
    bicycle = memory_circuit("bb72", noise="si1000", error_rate=0.002)
    for name, source in [("surface5", circuit), ("bb72", bicycle)]:
        for effort in EFFORTS:
            decoder = nb.Decoder.from_circuit(source, effort=effort)
            compare(f"`{name}` circuit, `{effort}`", decoder, max(shots // 10, 1))


if __name__ == "__main__":
    main()
