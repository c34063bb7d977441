"""Simulated devices: drift, rates that are all off, soft readout, and sparse flags."""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import stim
from scipy.sparse import csr_array
from scipy.special import expit, ndtri

import neuralbp as nb
from benchmarks.common import error_rate, microseconds, multiple, print_heading, print_row
from neuralbp.decoder.decoder import engine_of
from neuralbp.engines.readout import readout_of
from neuralbp.evaluation.peers.decomposition import whole
from neuralbp.simulation.paired import Paired

_REWEIGHTED_SHOTS = 20_000


def with_noisy_qubits(circuit: stim.Circuit, qubits: Sequence[int], factor: float) -> stim.Circuit:
    """All noise that touches these qubits is so many times as strong."""
    changed = stim.Circuit()
    for entry in circuit.flattened():
        chances = entry.gate_args_copy()
        if not (chances and stim.gate_data(entry.name).is_noisy_gate):
            changed.append(entry)
            continue
        for group in entry.target_groups():
            scale = factor if any(target.value in qubits for target in group) else 1
            changed.append(entry.name, group, [min(scale * p, 0.5) for p in chances])
    return changed


def _beside_the_truth(
    name: str, decoders: dict[str, nb.Decoder], events: np.ndarray, flips: np.ndarray
) -> None:
    """The first decoder is told the truth."""
    failed = {
        label: (decoder.decode_batch(events, threads=1).observables != flips).any(axis=1)
        for label, decoder in decoders.items()
    }
    truth = next(iter(failed.values()))
    for label, own in failed.items():
        print_row(
            name, label, error_rate(own), Paired.of(own, truth).describe() * (own is not truth)
        )


def _timed(call: object, *arguments: object, **options: object) -> tuple[object, float]:
    began = time.process_time()
    return call(*arguments, **options), time.process_time() - began  # type: ignore[operator]


def drift(name: str, circuit: stim.Circuit, shots: int) -> None:
    used = sorted(
        {t.value for x in circuit.flattened() if x.name == "DEPOLARIZE2" for t in x.targets_copy()}
    )
    noisy = np.random.default_rng(0).choice(used, 3, replace=False).tolist()
    decoder = nb.Decoder.from_circuit(circuit)
    decoder.adapted(circuit.compile_detector_sampler(seed=0).sample(2000))
    for label, device in {"drift": with_noisy_qubits(circuit, noisy, 5), "none": circuit}.items():
        recent = device.compile_detector_sampler(seed=1).sample(10_000)
        (adapted, ours), (_, theirs) = (
            _timed(f, recent, threads=1) for f in (decoder.adapted, decoder.decode_batch)
        )
        assert isinstance(adapted, nb.Decoder)
        decoders = {"told": nb.Decoder.from_circuit(device)} | (
            {"as it was": decoder} if device is not circuit else {}
        )
        decoders[f"adapted, in {multiple(ours / theirs)} the time to decode"] = adapted
        test = device.compile_detector_sampler(seed=2).sample(shots, separate_observables=True)
        _beside_the_truth(f"{name}, {label}", decoders, *test)


def unlabelled(name: str, circuit: stim.Circuit, shots: int) -> None:
    """Each fault's rate is off by a log-normal factor with σ = 1."""
    given = nb.Decoder.from_circuit(circuit)
    problem = engine_of(given).problem
    factors = np.random.default_rng(0).lognormal(0, 1, problem.channel.shape)
    device = whole(replace(problem, channel=np.minimum(problem.channel * factors, 0.4)))
    with tempfile.TemporaryDirectory() as folder:
        circuit.to_file(f"{folder}/c.stim")
        files = {"det_out_file": f"{folder}/d.b8", "det_out_format": "b8"}
        device.compile_sampler(seed=1).sample_write(100_000, obs_out_file=None, **files)
        keys = f"code.path={folder}/c.stim shots.detections={folder}/d.b8 output_dir={folder}/run"
        command = [
            sys.executable,
            "train.py",
            "experiment=recorded",
            "effort=balanced",
            *keys.split(),
        ]
        subprocess.run([*command, "trainer.threads=1"], check=True, stdout=sys.stderr)
        fitted = nb.Decoder.load(f"{folder}/run/decoder.safetensors")
    decoders = {"told": nb.Decoder.from_circuit(device), "as given": given, "fitted": fitted}
    _beside_the_truth(name, decoders, *device.compile_sampler(seed=2).sample(shots)[:2])


def _gaussian_readout(circuit: stim.Circuit, own: np.ndarray, shots: int) -> Iterator[np.ndarray]:
    """Events, flips and chances, where each result is a Gaussian with the circuit's error rate."""
    clean = stim.Circuit()
    for entry in circuit.flattened():
        arguments = [] if entry.num_measurements else entry.gate_args_copy()
        clean.append(entry.name, entry.targets_copy(), arguments)
    distance = -ndtri(own.clip(1e-12))
    signal = distance + np.random.default_rng(0).normal(size=(shots, len(own)))
    records = clean.compile_sampler(seed=0).sample(shots) ^ (signal < 0)
    yield from circuit.compile_m2d_converter().convert(
        measurements=records, separate_observables=True
    )
    yield expit(-2 * distance * abs(signal))


def _reweighted_matching(decoder: nb.Decoder, events: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """Built for each shot from a matrix of edges, which is PyMatching's quickest way."""
    import pymatching

    parts, guesses = engine_of(decoder).searcher.parts, []  # type: ignore[attr-defined]
    edges, checks = slice(parts.observed), slice(parts.sector_checks)
    matrix, flips = parts.checks[checks, edges].tocsc(), parts.logicals[:, edges].tocsc()
    for shot, row in zip(events, priors, strict=True):
        weights = -np.log(parts.total_odds(parts.odds(row[None, :, None])[0])[edges])
        matching = pymatching.Matching.from_check_matrix(matrix, weights, faults_matrix=flips)
        guesses.append(matching.decode(shot[parts.detector[checks]]))
    return np.array(guesses)


def readout(name: str, circuit: stim.Circuit, shots: int) -> None:
    decoder = nb.Decoder.from_circuit(circuit)
    soft = readout_of(engine_of(decoder))
    events, flips, chances = _gaussian_readout(circuit, soft.chances, shots)
    decoder.decode_batch(events[:9], measurement_errors=chances[:9])
    rows = {
        "hard": lambda: decoder.decode_batch(events, threads=1).observables,
        "soft": lambda: (
            decoder.decode_batch(events, threads=1, measurement_errors=chances).observables
        ),
    }
    if name.startswith("surface"):
        priors = soft.priors(chances[:_REWEIGHTED_SHOTS], None).dense(decoder.priors)  # type: ignore[union-attr]
        rows["PyMatching, reweighted"] = lambda: _reweighted_matching(
            decoder, events[: len(priors)], priors
        )
    for label, call in rows.items():
        guesses, seconds = _timed(call)
        assert isinstance(guesses, np.ndarray)
        failed = np.asarray((guesses != flips[: len(guesses)]).any(axis=1))
        print_row(
            name, label, error_rate(failed), f"{microseconds(seconds / len(failed))} µs a shot"
        )


def flags(name: str, circuit: stim.Circuit, shots: int) -> None:
    """Three faults of each shot are flagged, and happen half the time."""
    decoder, rng = nb.Decoder.from_circuit(circuit), np.random.default_rng(0)
    events = circuit.compile_detector_sampler(seed=0).sample(shots)
    columns, starts = rng.integers(len(decoder.priors), size=3 * shots), np.arange(shots + 1) * 3
    priors = csr_array((np.full(3 * shots, 0.5), columns, starts), (shots, len(decoder.priors)))
    priors.sum_duplicates()
    happened = priors.copy()
    happened.data = rng.integers(2, size=priors.nnz)
    fired = (happened @ decoder.checks.T).tocoo()
    events[fired.row, fired.col] ^= fired.data % 2 == 1
    decoder.decode_batch(events[:99], priors=priors[:99])
    for label, given in {"without priors": None, "sparse priors": priors}.items():
        tracemalloc.start()
        seconds = _timed(decoder.decode_batch, events, threads=1, priors=given)[1]
        peak = f"{tracemalloc.get_traced_memory()[1] / 1e6:,.0f} MB beyond the inputs"
        tracemalloc.stop()
        print_row(name, label, peak, f"{microseconds(seconds / shots)} µs a shot")


def main() -> None:
    parts = {part.__name__: part for part in (drift, unlabelled, readout, flags)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("circuits", nargs="+", help="stim files, or CODE:P for an SI1000 memory")
    parser.add_argument("--shots", type=int, default=200_000, help="to score on")
    arguments = parser.parse_args()
    print_heading("circuit", "decoder", "error rate", "beside the truth, or time")
    for text in arguments.circuits:
        code, _, rate = text.partition(":")
        circuit = (
            nb.memory_circuit(code, error_rate=float(rate))
            if rate
            else stim.Circuit.from_file(text)
        )
        parts[arguments.part](Path(text).name.removesuffix(".stim"), circuit, arguments.shots)


if __name__ == "__main__":
    main()
