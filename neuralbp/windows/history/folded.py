"""A detector error model with its `repeat` blocks folded: each body is read once."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import stim

from neuralbp._util.limits import MAX_ROUNDS, MAX_VARIABLES, require_at_most
from neuralbp.io.circuits.error_model import mechanisms_of
from neuralbp.io.circuits.size import FEWER_ROUNDS
from neuralbp.windows.history.faults import NOTHING, Faults

_INSTRUCTIONS = 2**16  # in a stretch, so that a model without loops is read in pieces too
_AXES = 8  # later coordinates are not read


class Stretch(NamedTuple):
    """Instructions without a loop, and the places at which the model runs them.

    Attributes:
        faults: those that flip a detector, in the order of their first.
        silent: those that only flip observables.
        declared: (K,) the detectors that have coordinates, in rising order.
        coordinates: (K, axes), and NaN where a detector has fewer.
        offsets: (places,) the shift of the detectors at each place.
        shifts: (places, axes) that of the coordinates.
    """

    faults: Faults
    silent: Faults
    declared: np.ndarray
    coordinates: np.ndarray
    offsets: np.ndarray
    shifts: np.ndarray

    def starting_in(self, offset: int, start: int, stop: int) -> Faults:
        """The faults at a place whose first detector is in a range, counted from its start."""
        low, high = np.searchsorted(self.faults.first, [start - offset, stop - offset])
        return self.faults.select(slice(low, high)).shifted(offset - start)


def _padded(values: list[float], filler: float) -> list[float]:
    return (values + [filler] * _AXES)[:_AXES]


class _Reader:
    """Walks one block, and keeps its shifts so far."""

    def __init__(self, model: stim.DetectorErrorModel) -> None:
        self.stretches: list[Stretch] = []
        self.offset, self.shift, self.shifted = 0, np.zeros(_AXES), np.zeros(_AXES, bool)
        for piece in self._pieces(model):
            if isinstance(piece, stim.DemRepeatBlock):
                self._repeat(_Reader(piece.body_copy()), piece.repeat_count)
            else:
                self._read(piece)

    @staticmethod
    def _pieces(
        model: stim.DetectorErrorModel,
    ) -> Iterator[stim.DetectorErrorModel | stim.DemRepeatBlock]:
        start = 0
        for index in range(len(model)):
            is_loop = isinstance(entry := model[index], stim.DemRepeatBlock)
            if index > start and (is_loop or index - start == _INSTRUCTIONS):
                yield model[start:index]
                start = index
            if is_loop:
                yield entry
                start = index + 1
        if start < len(model):
            yield model[start:]

    def _read(self, piece: stim.DetectorErrorModel) -> None:
        require_at_most(piece.num_detectors, MAX_VARIABLES, "detectors outside loops", FEWER_ROUNDS)
        offset, shift, where = 0, np.zeros(_AXES), {}
        for entry in piece:
            if entry.type == "shift_detectors":
                offset += entry.targets_copy()[0]
                shift = shift + _padded(entry.args_copy(), 0)
                self.shifted |= shift != 0
            elif entry.type == "detector":
                for target in entry.targets_copy():
                    where[offset + target.val] = shift + _padded(entry.args_copy(), np.nan)
        faults, declared = Faults.of(*mechanisms_of(piece)), sorted(where)
        self.stretches.append(
            Stretch(
                faults.select(faults.first != NOTHING),
                faults.select(faults.first == NOTHING),
                np.array(declared, np.int64),
                np.array([where[detector] for detector in declared]).reshape(-1, _AXES),
                np.array([self.offset]),
                self.shift[None],
            )
        )
        self.offset, self.shift = self.offset + offset, self.shift + shift

    def _repeat(self, body: "_Reader", count: int) -> None:
        for stretch in body.stretches if count else []:
            require_at_most(count * len(stretch.offsets), MAX_ROUNDS, "repetitions", FEWER_ROUNDS)
            turns = np.arange(count)[:, None]
            offsets = self.offset + turns * body.offset + stretch.offsets
            shifts = turns[:, :, None] * body.shift + (self.shift + stretch.shifts)
            self.stretches.append(
                stretch._replace(offsets=offsets.ravel(), shifts=shifts.reshape(-1, _AXES))
            )
        self.offset, self.shift = self.offset + count * body.offset, self.shift + count * body.shift
        self.shifted |= body.shifted


class FoldedModel(NamedTuple):
    """A model as its stretches.

    Attributes:
        shifted: the coordinates that `shift_detectors` advances.
    """

    stretches: list[Stretch]
    detectors: int
    observables: int
    shifted: tuple[int, ...] = ()

    @classmethod
    def of(cls, model: stim.DetectorErrorModel) -> Self:
        reader = _Reader(model)
        shifted = tuple(np.flatnonzero(reader.shifted).tolist())
        return cls(reader.stretches, model.num_detectors, model.num_observables, shifted)

    @classmethod
    def flat(cls, faults: Faults, detectors: int, observables: int) -> Self:
        """A model without loops or coordinates."""
        faults = faults.merged()
        kinds = faults.select(faults.first != NOTHING), faults.select(faults.first == NOTHING)
        nowhere = np.empty(0, np.int64), np.empty((0, _AXES))
        once = np.zeros(1, np.int64), np.zeros((1, _AXES))
        return cls([Stretch(*kinds, *nowhere, *once)], detectors, observables)

    @property
    def axes(self) -> range:
        """The coordinates that any detector has."""
        counts = (np.isfinite(each.coordinates).any(axis=0).sum() for each in self.stretches)
        return range(max(counts, default=0))

    @property
    def longest_fault(self) -> int:
        """The most detectors from a fault's first to its last."""
        spans = (each.faults.detectors.max(axis=1) - each.faults.first for each in self.stretches)
        return max((int(span.max(initial=0)) for span in spans), default=0)

    def starting_in(self, start: int, stop: int) -> Faults:
        """The faults whose first detector is in a range, counted from its start."""
        lists = [
            each.starting_in(offset, start, stop)
            for each in self.stretches
            if len(first := each.faults.first)
            for offset in each.offsets[
                (each.offsets + first[-1] >= start) & (each.offsets + first[0] < stop)
            ].tolist()
        ]
        return Faults.joined(lists).merged()

    def silent_faults(self) -> Faults:
        """Those without a detector, each with the chance of an odd number over all its places."""
        lists = []
        for each in self.stretches:
            chances, places = each.silent.probabilities, len(each.offsets)
            odd = chances if places == 1 else (1 - (1 - 2 * chances) ** places) / 2
            lists.append(each.silent._replace(probabilities=odd))
        return Faults.joined(lists)

    def reordered(self, order: np.ndarray) -> Self:
        """The model whose detector i is `order[i]` of this one. It is unrolled."""
        faults = self.starting_in(0, self.detectors).renumbered(np.argsort(order))
        return self.flat(
            Faults.joined([faults, self.silent_faults()]), self.detectors, self.observables
        )
