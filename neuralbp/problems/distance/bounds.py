"""`distance`: proofs from below and witnesses from above, in turns until they meet."""

import math
import os
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from neuralbp._util.arrays import as_count, as_matrix, pauli_parts
from neuralbp._util.threads import raise_if_cancelled
from neuralbp.io.text import holds_stim
from neuralbp.problems.codes.code import Code, is_qldpc_code
from neuralbp.problems.distance.clusters import rising_bounds
from neuralbp.problems.distance.faults import Faults, Sector, collapsed, is_logical, sectors_of
from neuralbp.problems.distance.light import Walk
from neuralbp.problems.distance.paths import shortest_logical
from neuralbp.problems.sectors import find_sectors

if TYPE_CHECKING:  # stim is slow to import
    import stim

    from neuralbp.io.circuits.reading import StimSource

_WALKS_SHARE = 0.3  # of the time
_LIFTS_IN_VAIN = 100  # while one more would not close the gap
_MOST_AXES = 6  # of the detectors' coordinates that may be time


@dataclass(frozen=True, eq=False)
class DistanceBounds:
    """What `distance` found. The distance is known when the two bounds are equal.

    Attributes:
        lower: proven: every logical error has at least so many faults. `inf` if there is none.
        upper: the weight of the witness, or `inf` without one.
        witness: a logical error, (N,) uint8 like a `Result.correction`: Paulis for a code, and for
            a circuit or model a bit for each column of `Decoder.checks`. None if none was found.
        errors: for a circuit or model, the witness's faults as a `stim.DetectorErrorModel`, which
            `circuit.explain_detector_error_model_errors` takes as its `dem_filter`. Else None.

    Example:
        >>> print(distance(Code.named("five_qubit")))
        3
    """

    lower: float
    upper: float
    witness: np.ndarray | None = field(default=None, repr=False)
    errors: "stim.DetectorErrorModel | None" = field(default=None, repr=False)

    def __str__(self) -> str:
        if self.lower == self.upper:
            return str(self.lower)
        return f"at least {self.lower}" if self.witness is None else f"{self.lower} to {self.upper}"


class _Task(NamedTuple):
    checks: csr_array
    observables: csr_array
    order: np.ndarray  # the columns that can occur, likeliest first
    sides: np.ndarray
    coordinates: np.ndarray


@cache
def _compile() -> None:
    triangle = Faults.of(csr_array([[1, 1, 0], [0, 1, 1]]), csr_array([[1, 0, 0]]), np.arange(3))
    list(rising_bounds(triangle))
    next(iter(Walk(triangle, np.ones(3), np.random.default_rng(0))))


class _Race:
    """The bounds of each sector's observables, and the best witness of any."""

    def __init__(self, task: _Task, seed: int) -> None:
        self._task, self._random = task, np.random.default_rng(seed)
        self._sectors = list(sectors_of(task.checks, task.observables, task.sides, task.order))
        self._lowers: list[float] = [1] * len(self._sectors)
        self.upper: float = math.inf
        self.witness: np.ndarray | None = None

    @property
    def lower(self) -> float:
        return min(*self._lowers, self.upper)

    def _offer(self, faults: Faults, logical: np.ndarray) -> None:
        columns, task = faults.origin[logical], self._task
        if len(columns) < self.upper and is_logical(task.checks, task.observables, columns):
            self.upper, self.witness = len(columns), columns

    def _raise(self, index: int, bound: float) -> None:
        self._lowers[index] = max(self._lowers[index], bound)

    def _solve(self, index: int, faults: Faults, finer: Faults | None = None) -> Iterator[None]:
        """Raise a sector's bound to the distance of these faults, which is at most its own.

        If they were collapsed from `finer` ones it is one more if no lightest logical lifts.
        """
        if faults.is_graph:
            shortest = math.inf
            for logical in shortest_logical(faults):
                if logical is not None:
                    shortest = len(logical)
                    self._offer(faults, logical)
                yield
            self._raise(index, shortest)
            return
        beyond, tried = math.inf, 0
        for bound, logical in rising_bounds(faults):
            self._raise(index, bound)
            if logical is not None:
                self._offer(faults, logical)
                is_hopeless = bound + 1 < self.upper and (tried := tried + 1) > _LIFTS_IN_VAIN
                if finer is None or bound < max(3, self._lowers[index]) or is_hopeless:
                    return
                # A finer logical as light as this has one column over each column of such a one.
                above = finer.part(np.flatnonzero(np.isin(faults.images, logical)))
                if (yield from self._has_logical(above, bound)):
                    return
                beyond = bound + 1
            yield
        self._raise(index, beyond)

    def _has_logical(self, faults: Faults, weight: int) -> Generator[None, None, bool]:
        for bound, logical in rising_bounds(faults):
            if bound > weight:
                break
            if logical is not None:
                self._offer(faults, logical)
                return True
            yield
        return False

    def _whole(self, sector: Sector) -> Faults:
        return Faults.of(self._task.checks, sector.observables, self._task.order)

    def _proof(self, index: int, sector: Sector) -> Iterator[None]:
        """Each problem is closer to the real one than the last, and slower to solve."""
        if not sector.relaxed.is_graph:
            for faults in collapsed(sector.relaxed, self._task.coordinates[sector.detectors]):
                yield from self._solve(index, faults, sector.relaxed)
        yield from self._solve(index, sector.relaxed)
        if not sector.is_tight:
            yield from self._solve(index, self._whole(sector))

    def _walk(self, index: int, faults: Faults, has_all: bool) -> Iterator[None]:
        for logicals in Walk(faults, np.ones(faults.count), self._random):
            if logicals:
                self._offer(faults, logicals[0])
            yield
        if has_all:
            self._raise(index, math.inf)

    def _walks(self) -> Iterator[tuple[int, Iterator[None]]]:
        for index, sector in enumerate(self._sectors):
            if not (sector.is_tight and sector.pure.is_graph):
                yield index, self._walk(index, sector.pure, sector.is_tight)
            if not sector.is_tight:
                yield index, self._walk(index, self._whole(sector), True)

    def run(self, seconds: float) -> None:
        proofs = [self._proof(*each) for each in enumerate(self._sectors)]
        if walks := list(self._walks()):
            _compile()  # before the clock starts
        start, walked, turn = time.monotonic(), 0.0, 0
        while self.lower < self.upper:
            raise_if_cancelled()
            now = time.monotonic()
            if now - start > seconds and turn > 0:
                return
            walks = [(index, walk) for index, walk in walks if self._lowers[index] < self.upper]
            if walks and walked <= _WALKS_SHARE * (now - start):
                walks.append(walks.pop(0))
                if next(walks[-1][1], "ended") == "ended":
                    walks.pop()
                walked += time.monotonic() - now
            else:
                next(proofs[self._lowers.index(self.lower)], None)
            turn += 1


def _of_code(code: Code, seconds: float, seed: int) -> DistanceBounds:
    if code.k == 0:
        raise ValueError("This code has no logical qubit, so it has no distance.")

    def over_paulis(paulis: csr_array) -> csr_array:
        """A column for X on each qubit, then for Z, then for Y. Two on a qubit make the third."""
        x, z = pauli_parts(paulis)
        return as_matrix(hstack([z, x, x != z]), "checks")

    checks = over_paulis(code.sparse_checks)
    observables = over_paulis(as_matrix(code.logicals, "logicals", largest=3))
    has_x, has_z = (part.sum(axis=1) > 0 for part in pauli_parts(code.sparse_checks))
    sides = find_sectors(checks) if (has_x & has_z).any() else has_z
    race = _Race(
        _Task(checks, observables, np.arange(3 * code.n), sides, np.empty((len(sides), 0))), seed
    )
    race.run(seconds)
    if race.witness is None:
        return DistanceBounds(race.lower, race.upper)
    paulis, (kinds, qubits) = np.zeros(code.n, np.uint8), np.divmod(race.witness, code.n)
    np.bitwise_xor.at(paulis, qubits, (kinds + 1).astype(np.uint8))
    return DistanceBounds(race.lower, int(np.count_nonzero(paulis)), paulis)


def _coordinates(model: "stim.DetectorErrorModel") -> np.ndarray:
    rows = model.get_detector_coordinates()
    axes = min(max(map(len, rows.values()), default=0), _MOST_AXES)
    return np.array([(rows[i] + [0] * axes)[:axes] for i in range(len(rows))]).reshape(
        len(rows), axes
    )


def _of_circuit(source: "StimSource", seconds: float, seed: int) -> DistanceBounds:
    import stim

    from neuralbp.io.circuits.error_model import error_model_of, mechanisms_of
    from neuralbp.io.circuits.reading import as_stim

    model = error_model_of(as_stim(source))
    checks, observables, chances = mechanisms_of(model)[:3]
    if model.num_observables == 0:
        raise ValueError("This has no observables, so no error is a logical one. Declare one.")
    if not chances.any():
        raise ValueError("This has no noise, so no faults to count. Give the noisy circuit.")
    order = np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)]
    race = _Race(_Task(checks, observables, order, find_sectors(checks), _coordinates(model)), seed)
    race.run(seconds)
    if race.witness is None:
        return DistanceBounds(race.lower, race.upper)
    errors, witness = stim.DetectorErrorModel(), np.zeros(len(chances), np.uint8)
    witness[race.witness] = 1
    by_column = checks.tocsc(), observables.tocsc()
    for column in race.witness:
        fired, flipped = (matrix[:, [column]].indices.tolist() for matrix in by_column)
        targets = [
            *map(stim.target_relative_detector_id, fired),
            *map(stim.target_logical_observable_id, flipped),
        ]
        errors.append("error", float(chances[column]), targets)
    return DistanceBounds(race.lower, race.upper, witness, errors)


def distance(
    code_or_circuit: "Code | StimSource", seconds: float = 60, seed: int = 0
) -> DistanceBounds:
    """Bounds on the fewest faults that fire no check and change a logical qubit or an observable.

    Args:
        code_or_circuit: a `Code`, whose faults are Paulis on single qubits; a noisy stim circuit or
            a detector error model, whose faults are the model's errors; or a file with one.
        seconds: how long to search, on one core, if the bounds do not meet sooner. Reading the
            input and compiling come on top.
        seed: of the search for a witness.

    Returns:
        A proven lower bound, and an upper bound with a witness that has been checked.

    Example:
        >>> bounds = distance(Code.named("gross"))
        >>> bounds.lower, bounds.upper, int((bounds.witness > 0).sum())
        (12, 12, 12)
    """
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not seconds > 0:
        raise ValueError(f"seconds must be a number above 0, but got {seconds!r}.")
    source, seed = code_or_circuit, as_count(seed, "seed", least=0)
    if isinstance(source, str | os.PathLike):
        if not os.path.exists(os.path.expanduser(source)):
            raise FileNotFoundError(
                f"There is no file {source!s:.200}. For a code of the catalogue, use Code.named."
            )
        source = source if holds_stim(source) else Code.from_file(source)
    elif is_qldpc_code(source):
        source = Code(source)
    elif not isinstance(source, Code) and not type(source).__module__.startswith("stim"):
        raise ValueError(
            "Expected a Code, a stim circuit, a detector error model or a path, not "
            f"{type(source).__name__}. From matrices, build a code with Code.from_css."
        )
    if isinstance(source, Code):
        return _of_code(source, seconds, seed)
    return _of_circuit(source, seconds, seed)
