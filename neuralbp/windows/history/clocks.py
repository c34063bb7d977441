"""Three witnesses of when each detector happens: measurements, coordinates and repetition."""

from typing import NamedTuple

import numpy as np
import stim

from neuralbp._util.limits import MAX_ROUNDS, require_at_most
from neuralbp.io.circuits.size import FEWER_ROUNDS
from neuralbp.windows.history.faults import NOTHING, scrambled
from neuralbp.windows.history.folded import FoldedModel

_NO_QUBIT_MEASURED = ("MPAD", "HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")
_RECORDING = {name for name, gate in stim.gate_data().items() if gate.produces_measurements}
_FEW_CHECKS = 4
_SAMPLED_FAULTS = 16  # lengths of the longest fault, in which a period is looked for


class Times(NamedTuple):
    """Runs of consecutive detectors: the first of each, and a number that grows with its time."""

    starts: np.ndarray
    times: np.ndarray


def _tiled(values: np.ndarray, step: int, count: int) -> np.ndarray:
    require_at_most(count * len(values), 8 * MAX_ROUNDS, "layers of detectors", FEWER_ROUNDS)
    return (np.arange(count if len(values) else 0)[:, None] * step + values).ravel()


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0, np.int64), *arrays])


class _Measurement(NamedTuple):
    """An instruction: what it measures, and how many results it adds to the record."""

    operators: frozenset[tuple[int, ...]]
    results: int


class _Block:
    """A circuit's measurements, and for each run of detectors the latest result that it reads.

    Results of one instruction count as its first, which keeps the runs few.
    """

    starts: np.ndarray
    latest: np.ndarray

    def __init__(self, circuit: stim.Circuit) -> None:
        self.steps: list[_Measurement | tuple[_Block, int]] = []
        self.results = self.detectors = 0
        runs: list[np.ndarray] = []
        plain: list[tuple[int, int]] = []
        instruction: dict[int, int] = {}  # by result
        for entry in circuit:
            if isinstance(entry, stim.CircuitRepeatBlock):
                body, count = _Block(entry.body_copy()), entry.repeat_count
                starts = self.detectors + _tiled(body.starts, body.detectors, count)
                latest = self.results + _tiled(body.latest, body.results, count)
                runs.append(np.stack([starts, latest], axis=1))
                self.steps.append((body, count))
                self.results += count * body.results
                self.detectors += count * body.detectors
            elif entry.name == "DETECTOR":
                last = self.results + max((t.value for t in entry.targets_copy()), default=-1)
                last = instruction.get(last, last)
                if not plain or plain[-1][1] != last:
                    plain.append((self.detectors, last))
                self.detectors += 1
            elif entry.name in _RECORDING:
                groups = [] if entry.name in _NO_QUBIT_MEASURED else entry.target_groups()
                operators = frozenset(_operator(entry.name, group) for group in groups)
                self.steps.append(_Measurement(operators, entry.num_measurements))
                added = range(self.results, self.results + entry.num_measurements)
                instruction |= dict.fromkeys(added, self.results)
                self.results = added.stop
        table = np.vstack([np.array(plain, np.int64).reshape(-1, 2), *runs])
        self.starts, self.latest = table[np.argsort(table[:, 0])].T


def _operator(gate: str, targets: list[stim.GateTarget]) -> tuple[int, ...]:
    """A qubit is one thing in any basis, but products differ by their Paulis too."""
    qubits = sorted(target.value for target in targets)
    if len(qubits) == 1:
        return tuple(qubits)
    return (*qubits, *(ord(t.pauli_type if gate == "MPP" else gate[-1]) for t in targets))


class _RoundCounter:
    """A round ends with the last measurement before one that repeats any of its own."""

    def __init__(self, circuit: _Block) -> None:
        self.ends: list[np.ndarray] = []
        self._measured: frozenset[tuple[int, ...]] = frozenset()
        self._results = self._heralds = 0  # the heralds since that last measurement
        self._walk(circuit)

    def _walk(self, block: _Block) -> None:
        for step in block.steps:
            if not isinstance(step, _Measurement):
                self._repeat(*step)
                continue
            if not self._measured.isdisjoint(step.operators):
                self.ends.append(np.array([self._results - self._heralds]))
                self._measured = frozenset()
            self._measured |= step.operators
            self._heralds = 0 if step.operators else self._heralds + step.results
            self._results += step.results

    def _repeat(self, body: _Block, count: int) -> None:
        """Walk the body until it starts as it once did. From there the same rounds recur."""
        seen: dict[object, tuple[int, int]] = {}
        while count and self._measured not in seen:
            seen[self._measured] = count, len(self.ends)
            self._walk(body)
            count -= 1
        if count:
            # One more period, as heralds from before the loop may have marked the first.
            period, known = seen[self._measured][0] - count, len(self.ends)
            for _ in range(min(period, count)):
                self._walk(body)
            periods, count = divmod(max(count - period, 0), period)
            step = period * body.results
            self.ends.append(step + _tiled(_joined(self.ends[known:]), step, periods))
            self._results += periods * step
            for _ in range(count):
                self._walk(body)


def by_measurements(circuit: stim.Circuit) -> Times:
    """Each detector belongs to the round of the latest measurement that it reads."""
    block = _Block(circuit)
    ends = _joined(_RoundCounter(block).ends)
    rank = np.unique(np.searchsorted(ends, block.latest, side="right"), return_inverse=True)[1]
    # Checks that take turns on one ancilla, among rounds of many, are one round.
    sizes = np.bincount(rank, np.diff(block.starts, append=block.detectors))
    is_lone = (sizes == 1) & (sizes.max() > _FEW_CHECKS)
    return Times(block.starts, np.cumsum(~(is_lone & np.append(False, is_lone[:-1])))[rank])


def never_falls(model: FoldedModel, axis: int) -> bool:
    """A quick test within each stretch, which spares expanding the coordinates of space."""
    return all((np.diff(each.coordinates[:, axis]) >= 0).all() for each in model.stretches)


def by_coordinate(model: FoldedModel, axis: int) -> Times | None:
    """None unless each detector has this coordinate, and is declared once."""
    starts, sizes, times = [], [], []
    for each in model.stretches if axis in model.axes else []:
        values = each.coordinates[:, axis]
        breaks = (np.diff(each.declared, prepend=-2) != 1) | (np.diff(values, prepend=np.nan) != 0)
        runs = np.flatnonzero(breaks)
        require_at_most(len(runs) * len(each.offsets), 8 * MAX_ROUNDS, "times", FEWER_ROUNDS)
        starts.append((each.offsets[:, None] + each.declared[runs]).ravel())
        sizes.append(np.tile(np.diff(runs, append=len(values)), len(each.offsets)))
        times.append((each.shifts[:, axis, None] + values[runs]).ravel())
    start, size, time = _joined(starts), _joined(sizes), _joined(times)
    order = np.argsort(start)
    covered = np.array_equal(
        np.append(start[order], model.detectors), np.r_[0, size[order].cumsum()]
    )
    if not (len(start) and covered and np.isfinite(time).all()):
        return None
    return Times(start[order], time[order].round(6))  # sums of shifts such as 0.1 are inexact


def _middle(model: FoldedModel, length: int) -> tuple[int, int]:
    start = max(model.detectors - length, 0) // 2
    return start, min(start + length, model.detectors)


def period_of(model: FoldedModel) -> int | None:
    """The least shift of the detectors that maps the middle of the model onto itself."""
    longest = model.longest_fault
    start, stop = _middle(model, _SAMPLED_FAULTS * (longest + 1))
    faults, shapes = model.starting_in(start, stop), np.zeros(stop - start, np.uint64)
    steps = np.where(faults.detectors == NOTHING, NOTHING, faults.detectors - faults.first[:, None])
    np.add.at(shapes, faults.first, scrambled(scrambled(steps).sum(axis=1).view(np.int64)))
    middle = len(shapes) // 2
    for period in range(max(longest // 3, 1), middle + 1):
        span = min(max(period, longest // 2 + 1), middle)
        sample = shapes[middle - span : middle + span]
        if np.array_equal(sample[period:], sample[:-period]):
            return period
    return None


def by_count(model: FoldedModel, count: int) -> Times:
    """Rounds of `count` detectors, but for the first and the last, which are often short."""
    require_at_most(model.detectors // count, MAX_ROUNDS, "rounds", FEWER_ROUNDS)
    start, stop = _middle(model, count)
    early = max(start - model.longest_fault, 0)
    faults = model.starting_in(early, stop)
    cuts = np.arange(start, stop)
    first, last = (
        early + faults.first.astype(np.int64),
        early + faults.detectors.max(axis=1).astype(np.int64),
    )

    def crossing_at_least(length: int) -> np.ndarray:
        long = last - length > first
        begun = np.searchsorted(first[long], cuts)
        return begun - np.searchsorted(np.sort(last[long] - length), cuts)

    # A whole first round, or a half one, unless faults would then span more rounds than need be.
    unusual = (cuts % count != 0).astype(int) + (2 * cuts % count != 0)
    phase = cuts[np.lexsort((crossing_at_least(0), unusual, crossing_at_least(count)))[0]] % count
    starts = np.union1d(0, np.arange(phase, model.detectors, count))
    return Times(starts, np.arange(len(starts)))
