"""Which detectors make up each round: as the user says, or as the circuit or model shows."""

import warnings
from typing import NamedTuple, Self

import numpy as np
import stim

from neuralbp._util.arrays import as_count, as_numbers
from neuralbp._util.limits import MAX_ROUNDS, MAX_VARIABLES, require_at_most
from neuralbp.io.circuits.size import FEWER_ROUNDS
from neuralbp.windows.history import clocks
from neuralbp.windows.history.clocks import Times
from neuralbp.windows.history.faults import NOTHING
from neuralbp.windows.history.folded import FoldedModel
from neuralbp.windows.request import WindowRequest

#: Where ancillas are not reset, a wrong result flips detectors two rounds apart.
_FARTHEST = 2
_RARE = 0.01  # the share of all faults, by probability, that may reach further
_COLORS = 3  # a coordinate with no more values than this is no rival for time
_HOW_TO_SAY = "time_coordinate=, detectors_per_round= or rounds="


class Rounds(NamedTuple):
    """Round r has the detectors from `bounds[r]` to `bounds[r + 1]`, after any reordering.

    Attributes:
        order: the detectors in the order of time, if that is not their own.
        source: where the rounds came from, in words.
    """

    bounds: np.ndarray
    order: np.ndarray | None
    source: str

    @classmethod
    def of(cls, runs: Times, detectors: int, source: str) -> Self:
        rank, order = np.unique(runs.times, return_inverse=True)[1], None
        # A detector that comes one round late counts for the round in which it comes.
        starts, latest = runs.starts, np.maximum.accumulate(rank)
        if (latest - rank).max(initial=0) > 1:
            fix = "Declare the detectors in the order of time."
            require_at_most(detectors, MAX_VARIABLES, "detectors out of order", fix)
            each = rank.repeat(np.diff(starts, append=detectors))
            order = np.argsort(each, kind="stable")
            starts, latest = np.arange(detectors), each[order]
        bounds = np.append(starts[np.diff(latest, prepend=-1) > 0], detectors)
        require_at_most(len(bounds) - 1, MAX_ROUNDS, "rounds", FEWER_ROUNDS)
        return cls(bounds, order, source)

    def __str__(self) -> str:
        return f"{len(self.bounds) - 1:,} rounds by {self.source}"

    def agrees_with(self, other: "Rounds") -> bool:
        """A first or last layer of detectors may be a round for one and not for the other."""
        return abs(len(self.bounds) - len(other.bounds)) <= max(2, len(self.bounds) // 8)


def _reach(model: FoldedModel, runs: Times) -> int:
    """How many rounds after its first a fault still flips a detector, but for rare ones."""
    rank, reaches, weights = np.unique(runs.times, return_inverse=True)[1], [], []
    for each in model.stretches:
        detectors = each.faults.detectors
        detectors = np.where(detectors == NOTHING, detectors[:, :1], detectors)
        place = each.offsets[len(each.offsets) // 2]
        rounds = rank[np.searchsorted(runs.starts, place + detectors, side="right") - 1]
        reaches.append(np.ptp(rounds, axis=1))
        weights.append(each.faults.probabilities * len(each.offsets))
    shares = np.bincount(np.concatenate([[0], *reaches]), np.concatenate([[0], *weights])).cumsum()
    return int(np.searchsorted(shares, (1 - _RARE) * shares[-1]))


def _given(model: FoldedModel, request: WindowRequest) -> Rounds | None:
    if request.detectors_per_round is not None:
        count = as_count(request.detectors_per_round, "detectors_per_round", most=model.detectors)
        return Rounds.of(clocks.by_count(model, count), model.detectors, "detectors_per_round")
    if request.time_coordinate is not None:
        index, axes = request.time_coordinate, model.axes
        runs = clocks.by_coordinate(model, axes[index]) if -len(axes) <= index < len(axes) else None
        if runs is None:
            raise ValueError(
                f"time_coordinate={index} needs that coordinate, counted from 0, on every "
                f"detector, but some have none there (the most is {len(axes)}). Give another, "
                "detectors_per_round= or rounds=."
            )
        return Rounds.of(runs, model.detectors, f"coordinate {axes[index]}")
    if request.rounds is None:
        return None
    times = as_numbers(request.rounds, "rounds")
    if times.shape != (model.detectors,) or not np.isfinite(times).all():
        raise ValueError(
            f"rounds has shape {times.shape}, but needs a finite time for each detector, "
            f"({model.detectors},). For rounds of equal size, give detectors_per_round=."
        )
    starts = np.flatnonzero(np.r_[True, times[1:] != times[:-1]])
    return Rounds.of(Times(starts, times[starts]), model.detectors, "rounds")


def _time_axes(model: FoldedModel) -> dict[int, Times]:
    """The coordinates that may be time: one that is shifted, or else those that never fall."""

    def local(axis: int, least: int) -> Times | None:
        runs = clocks.by_coordinate(model, axis)
        varies = runs is not None and len(np.unique(runs.times)) >= least
        return runs if runs and varies and _reach(model, runs) <= _FARTHEST else None

    if len(model.shifted) == 1 and (runs := local(model.shifted[0], 1)):
        return {model.shifted[0]: runs}
    rising: dict[int, Times] = {}
    for axis in model.axes:
        runs = local(axis, 2) if clocks.never_falls(model, axis) else None
        if runs and (np.diff(runs.times) >= 0).all():
            steps = (each.starts[1:][np.diff(each.times) > 0] for each in (runs, *rising.values()))
            ours = next(steps)
            if not any(np.array_equal(ours, theirs) for theirs in steps):
                rising[axis] = runs
    if list(rising) == [0]:  # or are the detectors listed by place, and then by time?
        rising |= {axis: runs for axis in model.axes[1:] if (runs := local(axis, _COLORS + 1))}
    return rising


def _warn(message: str, depth: int) -> None:
    warnings.warn(f"{message} To settle it, give {_HOW_TO_SAY}.", stacklevel=depth + 3)


def find_rounds(
    model: FoldedModel, circuit: stim.Circuit | None, request: WindowRequest, depth: int = 1
) -> Rounds:
    """The rounds, and where they are in doubt a warning for the caller `depth` calls above.

    Raises:
        ValueError: if nothing shows them, or several coordinates could be time.
    """
    if model.detectors == 0:
        raise ValueError("There are no detectors, so there are no rounds to put in windows.")
    if given := _given(model, request):
        return given
    found: list[tuple[int, Rounds]] = []

    def consider(runs: Times, source: str) -> None:
        if (reach := _reach(model, runs)) <= _FARTHEST:
            found.append((reach, Rounds.of(runs, model.detectors, source)))

    if circuit is not None:
        consider(clocks.by_measurements(circuit), "the circuit's measurements")
    axes = _time_axes(model)
    if len(axes) == 1:
        [(axis, runs)] = axes.items()
        consider(runs, f"coordinate {axis}")
    elif axes and not found:
        raise ValueError(
            f"The rounds are ambiguous: each of the coordinates {list(axes)} could be time. Say "
            "which with time_coordinate=, or give the circuit."
        )
    witnesses = len(found)
    # Rounds that faults reach across may be halves of rounds, as where ancillas are used twice.
    in_doubt = len(axes) != 1 and all(reach == _FARTHEST for reach, _ in found)
    if in_doubt and (period := clocks.period_of(model)):
        consider(clocks.by_count(model, period), f"the model's period of {period} detectors")
    if not found:
        raise ValueError(
            "Cannot tell the rounds: no coordinate grows with time, and the model does not repeat. "
            f"Give {'the circuit, ' * (circuit is None)}{_HOW_TO_SAY}."
        )
    chosen = min(found, key=lambda each: each[0] == _FARTHEST)[1]
    if rivals := [rounds for _, rounds in found if not rounds.agrees_with(chosen)]:
        _warn(f"The rounds are ambiguous: taking {chosen}, and not {rivals[0]}.", depth)
    elif not witnesses:
        _warn(f"No coordinate gives the time: taking {chosen}.", depth)
    return chosen
