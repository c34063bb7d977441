"""An experiment as a sequence of rounds, in which rounds that are alike are stored once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from neuralbp._util.arrays import as_count, as_probabilities
from neuralbp._util.limits import MAX_EDGES, MAX_ROUNDS, MAX_VARIABLES, require_at_most
from neuralbp.problems.noise import coin_tosses
from neuralbp.windows.history.faults import NOTHING, Faults

_WITHOUT_UNROLLING = "Decoding in windows works at this length, but this needs the whole history."


class Pattern(NamedTuple):
    """A round's count of detectors, and the targets of the faults whose first detector it has.

    Detectors are counted from the round's first, and may lie in later rounds. The first round of
    all also has the faults that flip no detector.
    """

    size: int
    detectors: np.ndarray
    observables: np.ndarray


class Layer(NamedTuple):
    """A kind of round: its pattern, and the probability of each fault."""

    pattern: int
    probabilities: np.ndarray


@dataclass(frozen=True, eq=False)
class History:
    """The faults of all rounds in turn are the columns of the whole model, but for an `order`.

    Attributes:
        sequence: (rounds,) the layer of each round.
        observables: how many there are.
        order: the detectors in the order of time, if that is not their own.
    """

    patterns: tuple[Pattern, ...]
    layers: tuple[Layer, ...]
    sequence: np.ndarray
    observables: int
    order: np.ndarray | None = None

    def __post_init__(self) -> None:
        # Kernels do not test bounds, so nothing inconsistent may get past here.
        as_count(len(self.sequence), "rounds", most=MAX_ROUNDS)
        as_count(self.observables, "observables", least=0, most=MAX_VARIABLES)
        for size, detectors, observables in self.patterns:
            as_count(size, "A round's detectors", most=MAX_VARIABLES)
            real = detectors[:, 1:] != NOTHING
            if not (
                len(detectors) == len(observables)
                and (detectors[:, 0] < size).all()
                and (np.diff(detectors, axis=1)[real] > 0).all()
                and observables.max(initial=NOTHING) < self.observables
            ):
                raise ValueError("A round's faults do not fit its detectors and observables.")
        for pattern, probabilities in self.layers:
            faults = len(self.patterns[as_count(pattern, "A pattern", least=0)].detectors)
            if as_probabilities(probabilities, "error_rate").shape != (faults,):
                raise ValueError("A round's faults do not fit their probabilities.")
        sizes = self.sizes[self.sequence]
        furthest = np.array([p.detectors.max(initial=0) for p in self.patterns])[self._pattern]
        if (furthest[self.sequence] >= sizes[::-1].cumsum()[::-1]).any() or not (
            self.order is None
            or (
                len(self.order) == sizes.sum()
                and (np.sort(self.order) == range(len(self.order))).all()
            )
        ):
            raise ValueError("The rounds do not fit the detectors.")

    @classmethod
    def of(
        cls,
        rounds: Iterable[tuple[int, Faults]],
        sequence: np.ndarray,
        observables: int,
        order: np.ndarray | None,
    ) -> Self:
        """From the size and the faults of some rounds, and which of these each round is."""
        patterns: dict[object, tuple[int, Pattern]] = {}
        layers: dict[object, tuple[int, Layer]] = {}
        numbers = []
        for size, (detectors, flips, chances) in rounds:
            key = size, len(chances), detectors.tobytes(), flips.tobytes()
            pattern, _ = patterns.setdefault(key, (len(patterns), Pattern(size, detectors, flips)))
            # Rounding, which differs from round to round in an unrolled model, does not count.
            alike = pattern, chances.astype(np.float32).tobytes()
            numbers.append(layers.setdefault(alike, (len(layers), Layer(pattern, chances)))[0])
        return cls(
            tuple(pattern for _, pattern in patterns.values()),
            tuple(layer for _, layer in layers.values()),
            np.array(numbers, np.min_scalar_type(len(layers)))[sequence],
            observables,
            order,
        )

    @cached_property
    def _pattern(self) -> np.ndarray:
        return np.array([layer.pattern for layer in self.layers])

    @cached_property
    def _uses(self) -> np.ndarray:
        return np.bincount(self.sequence, minlength=len(self.layers))

    @cached_property
    def sizes(self) -> np.ndarray:
        """(layers,) the detectors of each."""
        return np.array([pattern.size for pattern in self.patterns])[self._pattern]

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The detectors and the faults of all rounds."""
        faults = [len(layer.probabilities) for layer in self.layers]
        return int(self._uses @ self.sizes), int(self._uses @ faults)

    @property
    def mean_rate(self) -> float:
        """The mean probability of the faults, without gauges."""
        chances = [p[~coin_tosses(p)] for _, p in self.layers]
        count = self._uses @ [len(each) for each in chances]
        mean = self._uses @ [each.sum() for each in chances] / max(count, 1)
        return float(f"{mean:.12g}") if count or not self.shape[1] else 0.5

    @property
    def bounds(self) -> np.ndarray:
        """(rounds + 1,) the first detector of each round, in the order of time."""
        return np.append(0, self.sizes[self.sequence].cumsum())

    @property
    def rounds(self) -> np.ndarray:
        """(detectors,) the round of each."""
        rounds = np.arange(len(self.sequence)).repeat(self.sizes[self.sequence])
        return rounds if self.order is None else rounds[np.argsort(self.order)]

    def patterns_of(self, rounds: slice) -> tuple[int, ...]:
        return tuple(self._pattern[self.sequence[rounds]].tolist())

    def probabilities(self, rounds: slice) -> np.ndarray:
        return np.concatenate([self.layers[n].probabilities for n in self.sequence[rounds]])

    def faults(self, rounds: slice) -> Faults:
        """Those that start in some rounds, with the detectors counted from the first of these."""
        lists, offset = [], 0
        for pattern, probabilities in (self.layers[n] for n in self.sequence[rounds]):
            size, detectors, observables = self.patterns[pattern]
            lists.append(Faults(detectors, observables, probabilities).shifted(offset))
            offset += size
        return Faults.joined(lists)

    def unrolled(self) -> Faults:
        """All faults in the order of time, on the detectors as the model numbers them."""
        edges = np.array([(p.detectors != NOTHING).sum() for p in self.patterns])[self._pattern]
        require_at_most(max(self.shape), MAX_VARIABLES, "error mechanisms", _WITHOUT_UNROLLING)
        require_at_most(int(self._uses @ edges), MAX_EDGES, "edges", _WITHOUT_UNROLLING)
        faults = self.faults(slice(None))
        return faults if self.order is None else faults.renumbered(self.order)

    @cached_property
    def columns(self) -> np.ndarray | None:
        """With an `order`, the whole model's column for each fault."""
        return None if self.order is None else np.argsort(self.unrolled().column_order())

    @cached_property
    def _faults(self) -> np.ndarray | None:
        return None if self.columns is None else np.argsort(self.columns)

    def fault_of(self, columns: np.ndarray) -> np.ndarray:
        """The place in the order of time of some of the whole model's columns."""
        return columns.astype(np.int64) if self._faults is None else self._faults[columns]

    def by_column(self, values: np.ndarray) -> np.ndarray:
        """From a row for each fault in the order of time, to one for each of those columns."""
        return values if self._faults is None else values[self._faults]

    def scaled(self, factor: float) -> Self:
        """Each fault that is no gauge, `factor` times as likely."""
        layers = [
            Layer(pattern, np.where(coin_tosses(chances), chances, factor * chances))
            for pattern, chances in self.layers
        ]
        if any(layer.probabilities.max(initial=0) > 1 for layer in layers):
            raise ValueError("This prior_rate scales some probabilities above 1. Give a lower one.")
        return replace(self, layers=tuple(layers))

    def has_structure_of(self, other: "History") -> bool:
        return (
            self.patterns_of(slice(None)) == other.patterns_of(slice(None))
            and self.observables == other.observables
            and all(
                ours.size == theirs.size
                and np.array_equal(ours.detectors, theirs.detectors)
                and np.array_equal(ours.observables, theirs.observables)
                for ours, theirs in zip(self.patterns, other.patterns, strict=False)
            )
        )
