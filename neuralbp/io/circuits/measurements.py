"""A circuit that is kept beside its decoder, and what misreading each of its measurements flips."""

import re
import zlib
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csc_array

from neuralbp._util.limits import MAX_FILE_BYTES
from neuralbp.io.circuits.reading import parse_stim

_FEEDBACK = re.compile(r"^\s*(?!DETECTOR|OBSERVABLE_INCLUDE)\S.*rec\[", re.MULTILINE)


def packed(circuit: stim.Circuit) -> bytes:
    return zlib.compress(str(circuit).encode(), 1)


def unpacked(data: bytes) -> stim.Circuit:
    try:
        text = zlib.decompressobj().decompress(data, MAX_FILE_BYTES // 8).decode()
    except (zlib.error, UnicodeDecodeError):
        text = "?"
    if not isinstance(circuit := parse_stim(text.splitlines(), ".stim"), stim.Circuit):
        raise ValueError("The decoder's circuit is damaged. Build the decoder again.")
    return circuit


class Measurements(NamedTuple):
    """(detectors, K) and (observables, K) flips by a misreading, and the circuit's own chances."""

    checks: csc_array
    observables: csc_array
    chances: np.ndarray


def measurements_of(circuit: stim.Circuit) -> Measurements:
    """A misread result also misleads the gates that it controls."""
    if _FEEDBACK.search(str(circuit)):
        circuit = circuit.with_inlined_feedback()
    chances, entries, detectors = list[float](), list[tuple[int, int]](), circuit.num_detectors
    declared = 0
    for instruction in circuit.flattened():
        name = instruction.name
        if name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            is_detector = name == "DETECTOR"
            row = declared if is_detector else detectors + int(instruction.gate_args_copy()[0])
            targets = (x for x in instruction.targets_copy() if x.is_measurement_record_target)
            entries += [(row, len(chances) + target.value) for target in targets]
            declared += is_detector
        elif count := instruction.num_measurements:
            arguments = [] if name.startswith("HERALDED") else instruction.gate_args_copy()
            chances += [sum(arguments)] * count
    shape = detectors + circuit.num_observables, len(chances)
    flips = csc_array((np.ones(len(entries), np.int64), np.reshape(entries, (-1, 2)).T), shape)
    flips.data &= 1
    flips.eliminate_zeros()
    return Measurements(flips[:detectors], flips[detectors:], np.array(chances, np.float64))
