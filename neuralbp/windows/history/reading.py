"""From a circuit, a model or a problem to its `History`, without unrolling its loops."""

from collections import defaultdict
from typing import NamedTuple, Self

import numpy as np
import stim

from neuralbp.io.circuits.error_model import error_model_of
from neuralbp.io.circuits.measurements import packed
from neuralbp.io.circuits.noise import noise_strength
from neuralbp.io.circuits.reading import StimSource, as_stim
from neuralbp.problems.problem import Problem
from neuralbp.windows.history.faults import Faults, scrambled
from neuralbp.windows.history.folded import FoldedModel, Stretch
from neuralbp.windows.history.history import History
from neuralbp.windows.history.outline import outline_of


def _visits(stretch: Stretch, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each round in which a fault of the stretch may start, with the stretch's offset there."""
    ends = (stretch.offsets + detector for detector in stretch.faults.first[[0, -1]].tolist())
    first, last = (np.searchsorted(bounds, end, side="right") - 1 for end in ends)
    counts = last - first + 1
    rounds = np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
    return rounds, stretch.offsets.repeat(counts)


def history_of(model: FoldedModel, bounds: np.ndarray, order: np.ndarray | None) -> History:
    """Rounds that the same stretches meet in the same way are alike, and only one is built."""
    model = model if order is None else model.reordered(order)
    stretches = [stretch for stretch in model.stretches if len(stretch.faults.first)]
    visits = [_visits(stretch, bounds) for stretch in stretches]
    signature = scrambled(np.diff(bounds))
    signature[0] = 0  # the first round also has the faults without a detector
    for number, (rounds, offsets) in enumerate(visits):
        np.add.at(signature, rounds, scrambled(offsets - bounds[rounds] + (number + 1 << 40)))
    _, first, kind = np.unique(signature, return_index=True, return_inverse=True)
    examples, lists = np.sort(first), defaultdict(list, {0: [model.silent_faults()]})
    for stretch, (rounds, offsets) in zip(stretches, visits, strict=True):
        wanted = first[kind[rounds]] == rounds
        for at, offset in zip(rounds[wanted].tolist(), offsets[wanted].tolist(), strict=True):
            lists[at].append(stretch.starting_in(offset, *bounds[at : at + 2].tolist()))
    built = (
        (int(bounds[at + 1] - bounds[at]), Faults.joined(lists.pop(at, [])).merged())
        for at in examples.tolist()
    )
    return History.of(built, np.searchsorted(examples, first)[kind], model.observables, order)


class Reading(NamedTuple):
    """What a source says before its rounds are known.

    Attributes:
        rate: the strength of the noise. A model alone does not say which channel is the strongest.
        errors: as in `WindowSpec`.
    """

    model: FoldedModel
    circuit: stim.Circuit | None
    rate: float | None
    errors: bytes | np.ndarray | None
    packed_circuit: bytes | None = None

    @classmethod
    def of(cls, source: StimSource | Problem) -> Self:
        if isinstance(source, Problem):
            if source.success != "observables":
                raise ValueError("A code has no rounds, so a window needs a circuit or its model.")
            faults = Faults.of(source.checks, source.observables, source.channel[:, 0])
            model = FoldedModel.flat(faults, source.checks.shape[0], source.observables.shape[0])
            return cls(model, None, source.error_rate, source.error_columns, source.circuit)
        given = as_stim(source, folded=True)
        analysed = error_model_of(given, folded=True)
        model, outline = FoldedModel.of(analysed), outline_of(analysed)
        if isinstance(given, stim.Circuit):
            return cls(model, given, noise_strength(given), outline, packed(given))
        return cls(model, None, None, outline)
