"""Decoding speed beside `ldpc` and `relay_bp`, on the same syndromes and settings."""

import argparse
from functools import partial
from typing import Any

import numpy as np

import neuralbp as nb
from benchmarks.common import (
    best_times,
    error_rate,
    installed_peer,
    peak_megabytes,
    print_heading,
    print_row,
)
from neuralbp.bp.options import DecoderOptions
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.decoder.decoder import engine_of
from neuralbp.engines.results import Answer
from neuralbp.evaluation.peers.peer import Peer
from neuralbp.simulation.trials import Trials

SEED = np.random.SeedSequence(0)


def peers_of(decoder: nb.Decoder) -> dict[str, Peer]:
    problem, min_sum = engine_of(decoder).problem, decoder.method == "min_sum"
    cap = {"max_iter": decoder.max_iter}
    rule = {"bp_method": "minimum_sum" if min_sum else "product_sum", "ms_scaling_factor": 1.0}
    peers = {"ldpc": Peer("ldpc_bp", problem, cap | rule | {"schedule": decoder.schedule})}
    if min_sum and (relay := installed_peer("relay_min_sum", problem, cap)):
        peers["relay_bp"] = relay
    return peers


def _one_by_one(decoder: nb.Decoder, syndromes: np.ndarray) -> list[Any]:
    return [decoder.decode(syndrome) for syndrome in syndromes]


def _as_answer(outcome: Any) -> Answer:
    if isinstance(outcome, list):
        return Answer(*(np.array([getattr(r, name) for r in outcome]) for name in Answer._fields))
    return Answer(outcome.correction, outcome.converged, outcome.iterations)


def compare(work: str, decoder: nb.Decoder, shots: int, *, singly: bool = False) -> None:
    trials = Trials(engine_of(decoder).problem)
    errors = trials.sample(shots, SEED)
    syndromes = trials.syndromes(errors)
    sides: dict[str, Any] = {name: peer.correct for name, peer in peers_of(decoder).items()}
    sides["neuralbp"] = (
        partial(_one_by_one, decoder) if singly else partial(decoder.decode_batch, threads=1)
    )
    answers = [_as_answer(decode(syndromes)) for decode in sides.values()]
    times = best_times([partial(decode, syndromes) for decode in sides.values()], rounds=2)
    for (name, decode), answer, seconds in zip(sides.items(), answers, times, strict=True):
        print_row(
            work,
            name,
            f"{shots / seconds:,.0f}",
            f"{min(times[:-1]) / seconds:.1f}×",
            f"{seconds / answer.iterations.sum() / len(decoder.edges) * 1e9:.2f}",
            f"{peak_megabytes(decode, syndromes[:256]):.0f}",
            error_rate(trials.failures(errors, answer)),
        )


def _nanoseconds_per_edge(decoders: list[nb.Decoder], threads: list[int]) -> list[float]:
    calls, updates = [], []
    for decoder, count in zip(decoders, threads, strict=True):
        trials = Trials(engine_of(decoder).problem)
        syndromes = trials.syndromes(trials.sample(50_000, SEED))
        calls.append(partial(decoder.decode_batch, syndromes, threads=count))
        updates.append(calls[-1]().iterations.sum() * len(decoder.edges))
    return [time * 1e9 / count for time, count in zip(best_times(calls), updates, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuit", help="a .stim or .dem file for the min-sum comparison")
    arguments = parser.parse_args()
    code = nb.Code.named("bicycle256")
    hx = partial(nb.Decoder.from_check_matrix, code.checks[:112], error_rate=0.02, max_iter=100)
    print_heading("work", "decoder", "shots/s", "ratio", "ns/edge", "peak MB", "error rate")
    compare("parallel", hx(schedule="parallel"), 6000)
    compare("serial", hx(schedule="serial"), 3000)
    compare("one shot at a time", hx(schedule="parallel"), 2000, singly=True)
    if arguments.circuit:
        options: DecoderOptions = {"schedule": "parallel", "method": "min_sum", "max_iter": 80}
        compare("circuit", nb.Decoder.from_detector_error_model(arguments.circuit, **options), 512)

    print_heading("work", "ns/edge", "beside", "ns/edge", "ratio")
    two, one = _nanoseconds_per_edge([hx(schedule="parallel")] * 2, [2, 1])
    print_row("two threads", f"{two:.2f}", "one thread", f"{one:.2f}", f"{one / two:.2f}×")
    random, graph = (
        np.random.default_rng(0),
        engine_of(nb.Decoder.from_code(code, error_rate=0.03)).problem.graph,
    )
    tables: dict[str, Any] = {
        k: v.neutral + random.uniform(0, 0.1, (12, v.sites(graph))) for k, v in KINDS.items()
    }
    for schedule in ("parallel", "serial"):
        build = partial(nb.Decoder.from_code, code, error_rate=0.03, schedule=schedule, max_iter=12)
        full, fixed = _nanoseconds_per_edge(
            [build(**tables), build(algorithm="bp2", alpha_c=1.25)], [1, 1]
        )
        work = f"{schedule} BP4, six full tables"
        print_row(work, f"{full:.2f}", "fixed BP2", f"{fixed:.2f}", f"{fixed / full:.2f}×")


if __name__ == "__main__":
    main()
