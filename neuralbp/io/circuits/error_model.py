"""Stim circuits and detector error models as matrices."""

import re
from array import array
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csc_array, csr_array

from neuralbp._util.limits import MAX_EDGES, MAX_VARIABLES, require_at_most
from neuralbp.io.circuits.reading import CircuitOrModel, StimSource, as_stim
from neuralbp.io.circuits.size import (
    FEWER_ROUNDS,
    require_bounded_errors,
    require_foldable,
    require_small,
)

_INSTRUCTIONS_PER_PIECE = 2**16  # that are held as text at a time
# An error's symptoms are a byte string: its detectors, counted from MAX_VARIABLES, and then its
# observables. In this byte order the strings sort as pairs (detectors, observables) do.
_TARGET = np.dtype(">u4")


class Mechanisms(NamedTuple):
    """(detectors, N) and (observables, N) flips of N independent errors, and their chances."""

    checks: csr_array
    observables: csr_array
    probabilities: np.ndarray


def error_model_of(block: CircuitOrModel, *, folded: bool = False) -> stim.DetectorErrorModel:
    """A model itself, or that of a circuit, with its loops still folded."""
    if isinstance(block, stim.DetectorErrorModel):
        return block
    require_bounded_errors(block)
    if folded:
        require_foldable(block)
    try:
        model = block.detector_error_model(approximate_disjoint_errors=True)
    except (ValueError, IndexError) as error:
        fix = "If they are gauges, pass circuit.detector_error_model(allow_gauge_detectors=True)."
        reason = str(error).replace("detectors.", f"detectors. {fix}", "non-determ" in str(error))
        raise ValueError(f"stim cannot analyse the circuit's errors. {reason}") from None
    require_small(model, folded=folded)
    return model


def _numbers_at(text: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The whole numbers that start at these places of a text."""
    numbers, going = np.zeros(len(starts), np.int64), np.ones(len(starts), bool)
    while going.any():
        digits = text[starts] - np.uint8(ord("0"))
        going &= digits < 10
        numbers = np.where(going, 10 * numbers + digits, numbers)
        starts = starts + going
    return numbers


def _errors(flat: stim.DetectorErrorModel) -> Iterator[tuple[bytes, float, int]]:
    """The symptoms, probability and number among the errors, of each that has any symptom."""
    # Targets come from the text, which is many times faster than an object for each.
    # Probabilities do not, since on some platforms stim prints them rounded.
    text = np.frombuffer(re.sub(r"\[.*\]", "", f"\n{flat}\n").encode(), np.uint8)
    breaks = np.flatnonzero(text == ord("\n"))
    places = np.flatnonzero((text == ord("D")) | (text == ord("L")))
    lines = np.searchsorted(breaks, places) - 1
    is_error = text[breaks[:-1] + 1] == ord("e")
    in_error, numbers = is_error[lines], (np.cumsum(is_error) - 1).tolist()
    places, lines = places[in_error], lines[in_error]
    span = 2 * MAX_VARIABLES
    targets = _numbers_at(text, places + 1) + MAX_VARIABLES * (text[places] == ord("L"))
    entries, counts = np.unique(lines * span + targets, return_counts=True)
    lines, targets = np.divmod(entries[counts % 2 == 1], span)
    data = ((targets + MAX_VARIABLES) % span).astype(_TARGET).tobytes()
    starts = np.flatnonzero(np.diff(lines, prepend=-1))
    bounds = pairwise([*(starts * _TARGET.itemsize).tolist(), len(data)])
    for line, (start, stop) in zip(lines[starts].tolist(), bounds, strict=True):
        yield data[start:stop], flat[line].args_copy()[0], numbers[line]


def _as_matrices(columns: list[bytes], detectors: int, observables: int) -> list[csr_array]:
    targets = np.frombuffer(b"".join(columns), _TARGET).astype(np.int64)
    starts = np.cumsum([0, *map(len, columns)]) // _TARGET.itemsize
    matrices = []
    for rows, chosen in [
        (detectors, targets >= MAX_VARIABLES),
        (observables, targets < MAX_VARIABLES),
    ]:
        indices, kept = targets[chosen] % MAX_VARIABLES, np.append(0, np.cumsum(chosen))
        parts = np.ones(len(indices), np.uint8), indices, kept[starts]
        matrices.append(csc_array(parts, shape=(rows, len(columns))).tocsr())
    return matrices


def _odd_chance(probabilities: list[float]) -> float:
    if len(probabilities) == 1:
        return probabilities[0]
    total = 0.0
    for p in sorted(probabilities):  # sorted, so that rounding ignores the model's order
        total += p - 2 * total * p
    return total


def mechanisms_of(model: stim.DetectorErrorModel) -> Mechanisms:
    """The matrices of a model that is within the size limits, with one column per mechanism.

    Errors with the same symptoms are merged and the columns sorted by their symptoms, so the result
    does not depend on how the model was ordered, folded or decomposed.
    """
    return mechanisms_with_columns(model)[0]


def mechanisms_with_columns(model: stim.DetectorErrorModel) -> tuple[Mechanisms, np.ndarray]:
    """Also the column of each error of the flattened model, or -1 if the error flips nothing."""
    flat, before = model.flattened(), 0
    kinds: dict[bytes, int] = {}  # numbered as they come
    chances: list[list[float]] = []
    kind_of = array("i", [-1]) * flat.num_errors
    for start in range(0, len(flat), _INSTRUCTIONS_PER_PIECE):
        piece = flat[start : start + _INSTRUCTIONS_PER_PIECE]
        for symptoms, probability, number in _errors(piece):
            kind_of[before + number] = kind = kinds.setdefault(symptoms, len(chances))
            if kind == len(chances):
                chances.append([probability])
            else:
                chances[kind].append(probability)
        before += piece.num_errors
        require_at_most(len(kinds), MAX_VARIABLES, "error mechanisms", FEWER_ROUNDS)
    columns = sorted(kinds)
    checks, observables = _as_matrices(columns, model.num_detectors, model.num_observables)
    require_at_most(checks.nnz, MAX_EDGES, "edges", FEWER_ROUNDS)
    order = [kinds[symptoms] for symptoms in columns]
    probabilities = np.array([_odd_chance(chances[kind]) for kind in order])
    column_of = np.append(np.argsort(order), -1)[np.asarray(kind_of)]
    return Mechanisms(checks, observables, probabilities), column_of


def likeliest_errors(model: stim.DetectorErrorModel) -> np.ndarray:
    """For each column of `mechanisms_of`, the number of the likeliest error that it merged."""
    flat, before = model.flattened(), 0
    best: dict[bytes, tuple[float, int]] = {}
    for start in range(0, len(flat), _INSTRUCTIONS_PER_PIECE):
        piece = flat[start : start + _INSTRUCTIONS_PER_PIECE]
        for symptoms, probability, number in _errors(piece):
            if symptoms not in best or probability > best[symptoms][0]:
                best[symptoms] = probability, before + number
        before += piece.num_errors
    return np.array([best[symptoms][1] for symptoms in sorted(best)], np.int64)


def matrices_of(source: StimSource) -> Mechanisms:
    """The `mechanisms_of` a user's model or circuit, or of the one in a file."""
    return mechanisms_of(error_model_of(as_stim(source)))
