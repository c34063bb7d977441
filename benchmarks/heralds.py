"""Circuits with heralded erasures, beside decoders that are told each shot's erasures."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import stim

import neuralbp as nb
from benchmarks.common import error_rate, print_heading, print_row
from neuralbp.io.circuits.error_model import matrices_of
from neuralbp.problems.circuits.memory import memory_circuit

#: The chances of I, X, Y and Z on a qubit whose herald has fired.
CHANNELS = {
    "erasure": (0.25, 0.25, 0.25, 0.25),
    "dephasing": (0.5, 0.0, 0.0, 0.5),
    "uneven": (0.4, 0.1, 0.2, 0.3),
}


class Erasures:
    """A circuit in which every qubit may be erased after each of its two-qubit gates.

    Attributes:
        heralded: the circuit with the heralds. They are its last detectors.
    """

    def __init__(self, circuit: stim.Circuit, rate: float, channel: Sequence[float]) -> None:
        self.circuit, self.channel = circuit.flattened(), channel
        self.heralded, self._sites = stim.Circuit(), []
        records: list[int] = []  # where each measurement is in the new record
        heralds: list[int] = []
        for number, entry in enumerate(self.circuit):
            now = self.heralded.num_measurements
            targets = [
                stim.target_rec(records[target.value] - now)
                if target.is_measurement_record_target
                else target
                for target in entry.targets_copy()
            ]
            self.heralded.append(entry.name, targets, entry.gate_args_copy())
            records += range(now, self.heralded.num_measurements)
            if (gate := stim.gate_data(entry.name)).is_two_qubit_gate and gate.is_unitary:
                if len(set(channel)) == 1:
                    self.heralded.append("HERALDED_ERASE", targets, rate)
                else:
                    chances = [rate * share for share in channel]
                    self.heralded.append("HERALDED_PAULI_CHANNEL_1", targets, chances)
                heralds += range(now, now + len(targets))
                self._sites += [(number, target.value) for target in targets]
        for herald in heralds:
            self.heralded.append("DETECTOR", stim.target_rec(herald - len(records) - len(heralds)))

    def told(self, events: np.ndarray) -> Iterator[tuple[stim.Circuit, np.ndarray]]:
        """For each shot, a circuit with the noise that its heralds imply, and the other events."""
        lines, count = [str(entry) for entry in self.circuit], self.circuit.num_detectors
        # Correlated matching refuses an edge whose probability reaches 1/2.
        noise = f"PAULI_CHANNEL_1{tuple(0.999 * share for share in self.channel[1:])}"
        for shot in events:
            text = list(lines)
            for number, qubit in (self._sites[site] for site in np.flatnonzero(shot[count:])):
                text[number] += f"\n{noise} {qubit}"
            yield stim.Circuit("\n".join(text)), shot[:count]


def told_matching(circuit: stim.Circuit, events: np.ndarray) -> np.ndarray:
    import pymatching

    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    return np.asarray(matching.decode(events, enable_correlations=True))


def told_search(decoder: nb.Decoder, circuit: stim.Circuit, events: np.ndarray) -> np.ndarray:
    """Erasures come where there is other noise, so the model keeps the decoder's columns."""
    return decoder.decode(events, priors=matrices_of(circuit).probabilities).observables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--code", default="surface5")
    add("--rounds", type=int, default=5)
    add("--pauli-rate", type=float, default=0.001)
    add("--erasure-rate", type=float, default=0.04)
    add("--channel", choices=CHANNELS, default="erasure")
    add("--shots", type=int, default=4000)
    add("--told", nargs="*", choices=["matching", "search"], default=["matching", "search"])
    flags = parser.parse_args()
    circuit = memory_circuit(
        flags.code, rounds=flags.rounds, noise="uniform", error_rate=flags.pauli_rate
    )
    erasures = Erasures(circuit, flags.erasure_rate, CHANNELS[flags.channel])
    sampler = erasures.heralded.compile_detector_sampler(seed=0)
    events, flips = sampler.sample(flags.shots, separate_observables=True)

    def rebuilt(decode: Callable[..., np.ndarray], shots: np.ndarray) -> np.ndarray:
        return np.array([decode(*shot) for shot in erasures.told(shots)])

    def heralded(decoder: nb.Decoder, shots: np.ndarray) -> np.ndarray:
        return decoder.decode_batch(shots, threads=1).observables

    sides = {
        f"`{effort}`": partial(heralded, nb.Decoder.from_circuit(erasures.heralded, effort=effort))
        for effort in ("fast", "balanced", "accurate")
    }
    told: dict[str, tuple[str, Callable[..., np.ndarray]]] = {
        "matching": ("correlated PyMatching, told", told_matching),
        "search": ("`balanced`, told", partial(told_search, nb.Decoder.from_circuit(circuit))),
    }
    sides |= {told[name][0]: partial(rebuilt, told[name][1]) for name in flags.told}
    print_heading("decoder", "error rate", "µs a shot")
    for name, decode in sides.items():
        decode(events[:2])
        began = time.process_time()
        failed = (decode(events) != flips).any(axis=1)
        each = (time.process_time() - began) / flags.shots * 1e6
        print_row(name, error_rate(failed), f"{each:,.0f}")


if __name__ == "__main__":
    main()
