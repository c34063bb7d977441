"""The lightest sets of faults that a decoder gets wrong."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from neuralbp._util.arrays import as_count
from neuralbp.simulation.rare import planning
from neuralbp.simulation.rare.running import Budget, Run
from neuralbp.simulation.rare.sets.faults import Sets
from neuralbp.simulation.rare.subject import Subject, subject_of
from neuralbp.simulation.rare.tasks import Task

if TYPE_CHECKING:
    import stim

    from neuralbp.io.circuits.reading import StimSource

_SURVEY, _ENUMERATION, _OPERATORS, _ROUND = 0.05, 0.15, 0.05, 0.2  # shares of the budget
_LAST_MEAN = 0.03  # faults in a shot, at the scale that walkers end at


class Location(NamedTuple):
    """Where in a circuit a fault can happen. `detail` is stim's own account of it."""

    gate: str
    tick: int
    targets: str
    flips: str
    detail: "stim.CircuitErrorLocation"

    def __str__(self) -> str:
        return f"tick {self.tick}: {self.gate} {self.targets} {self.flips}"


def _location(detail: "stim.CircuitErrorLocation") -> Location:
    def name(target: Any) -> str:
        target = target.gate_target
        return "*" if target.is_combiner else f"{target.pauli_type.strip('I')}{target.value}"

    gate = detail.instruction_targets
    targets = " ".join(map(name, gate.targets_in_range)).replace(" * ", "*")
    paulis = "*".join(map(name, detail.flipped_pauli_product))
    effects = [f"applies {paulis}"] if paulis else []
    measurement = detail.flipped_measurement
    if measurement is not None and measurement.record_index < 2**63:
        effects.append(f"flips measurement {measurement.record_index}")
    return Location(gate.gate, detail.tick_offset, targets, " and ".join(effects), detail)


@dataclass(frozen=True, eq=False)
class Failure:
    """A set of faults that a decoder gets wrong, from `failures`.

    Attributes:
        faults: columns of `Decoder.checks`, which for a code are qubits. For a sinter decoder they
            are those of `Decoder.from_circuit`. Faults of `noise` that the decoder has no column
            for are numbered after its last.
        answer: the columns of the decoder's correction, or None if it gives none.
        excess: the answer's cost less that of the faults. Above 0 the search is at fault, and
            otherwise a minimum-weight decoder could fail too. It is infinite if the answer misses
            the syndrome, and NaN without an answer.
        cost: Σ ln((1 − p) / p) over the faults, under the decoder's priors.
        paulis: for a code, the Pauli of each fault: 1 = X, 2 = Z, 3 = Y. Otherwise None.
        answer_paulis: the same for the answer.
        symptoms: of each fault, its detectors and observables as stim writes them.
        circuit: the one that was given as `noise`, or None.

    Example:
        >>> from neuralbp import Code, Decoder, failures
        >>> decoder = Decoder.from_code(Code.named("five_qubit"), error_rate=0.01)
        >>> first = failures(decoder)[0]
        >>> len(first.faults), len(first.paulis), len(first.answer), first.excess < 0
        (2, 2, 1, True)
    """

    faults: np.ndarray
    answer: np.ndarray | None
    excess: float
    cost: float
    paulis: np.ndarray | None
    answer_paulis: np.ndarray | None
    symptoms: tuple[str, ...] = field(repr=False)
    circuit: "stim.Circuit | None" = field(repr=False)

    def explain(self, circuit: "StimSource | None" = None) -> list[Location]:
        """Where each fault can happen. Of several places with the same symptoms, stim picks one.

        Args:
            circuit: a `stim.Circuit` or its path; by default the one that was given as `noise`.

        Returns:
            For each fault its `gate`, `tick`, `targets`, what it `flips`, and stim's `detail`.

        Example:
            >>> import stim
            >>> from neuralbp import Decoder, failures
            >>> circuit = stim.Circuit.generated(
            ...     "repetition_code:memory", distance=3, rounds=1,
            ...     before_round_data_depolarization=0.01,
            ... )
            >>> first = failures(Decoder.from_circuit(circuit, effort=None))[0]
            >>> [(place.gate, place.tick) for place in first.explain(circuit)]
            [('DEPOLARIZE1', 1), ('DEPOLARIZE1', 1)]
        """
        import stim  # slow to import

        from neuralbp.io.circuits.reading import as_stim

        given = self.circuit if circuit is None else as_stim(circuit)
        if not isinstance(given, stim.Circuit):
            raise ValueError("Only a circuit has gates and ticks. Call explain(circuit).")
        wanted = stim.DetectorErrorModel("".join(f"error(1) {text}\n" for text in self.symptoms))
        explained = given.explain_detector_error_model_errors(
            dem_filter=wanted, reduce_to_one_representative_error=True
        )
        places = {
            " ".join(str(term.dem_target) for term in error.dem_error_terms): place
            for error in explained
            for place in error.circuit_error_locations
        }
        if missing := [text for text in self.symptoms if text not in places]:
            raise ValueError(
                f"No fault of this circuit has the symptoms {missing[0]}. Give the circuit that "
                "the decoder was made for, with its noise."
            )
        return [_location(places[text]) for text in self.symptoms]


def _lightest_first(subject: Subject, sets: set[tuple[int, ...]]) -> list[tuple[int, ...]]:
    cost = subject.faults.tables.cost
    return sorted(sets, key=lambda x: (len(x), round(float(cost[list(x)].sum()), 6), x))


def _found(run: Run, limit: int) -> list[tuple[int, ...]]:
    sets = {tuple(faults) for outcome in run.outcomes for faults in outcome.lightest}
    return _lightest_first(run.subject, sets)[:limit]


def _pruned(subject: Subject, found: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Each with faults taken away, for as long as it still fails."""
    minimal, waiting = set(), found
    while waiting:
        smaller = [(x, x[:at] + x[at + 1 :]) for x in waiting for at in range(len(x))]
        rows = subject.judge(Sets.of([less for _, less in smaller])).rows
        successors = dict(smaller[row] for row in rows)
        minimal |= set(waiting) - successors.keys()
        waiting = sorted(set(successors.values()) - minimal)
    return _lightest_first(subject, minimal)


def _described(subject: Subject, found: list[tuple[int, ...]]) -> list[Failure]:
    faults, sets, count = subject.faults, Sets.of(found), len(subject.priors)
    verdict, described = subject.judge(sets), []

    def by_column(members: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        values, columns = np.divmod(np.array(members, np.int64), count)
        order = np.argsort(columns)
        return columns[order], values[order] + 1 if subject.problem.quaternary else None

    def symptoms(fault: int) -> str:
        parts = [("D", faults.checks), ("L", faults.observables)]
        rows = [(name, x.indices[x.indptr[fault] : x.indptr[fault + 1]]) for name, x in parts]
        return " ".join(f"{name}{row}" for name, indices in rows for row in sorted(indices))

    for at, row in enumerate(verdict.rows):
        members = sorted(found[row], key=lambda fault: fault % count)
        columns, paulis = by_column(members)
        answer = (None, None) if verdict.answers is None else by_column(verdict.answers.row(at))
        costs = float(verdict.excess[at]), float(faults.tables.cost[members].sum())
        texts = tuple(map(symptoms, members))
        described.append(
            Failure(columns, answer[0], *costs, paulis, answer[1], texts, subject.circuit)
        )
    return described


def _enumerate(run: Run, size: int, limit: int) -> int | None:
    """From a size on, while that is cheap. Returns the next size, or None if none is needed."""
    while size <= run.faults.most:
        most = min(_ENUMERATION, 1 - run.used) / planning.shot_cost(run) if size else 1
        if not (tasks := planning.enumeration(run, size, most, keep=limit)):
            return size
        run.perform(tasks)
        if len(found := _found(run, limit)) == limit and len(found[-1]) <= size:
            break
        size += 1
    return None


def _search(run: Run, size: int, limit: int) -> list[Task]:
    """A round that lets failing sets shrink, and draws light sets from `size` faults on."""
    faults, found, share = run.faults, _found(run, 1), min(_ROUND, 1 - run.used)
    target = min(faults.scale_for(_LAST_MEAN), 1.0)
    tasks = planning.splitting(run, share / 2, run.workers, target=target)
    if run.library.halves is not None:
        tasks.append(Task("plant", share / 8, bare=True))
    lightest = len(found[0]) if found else faults.most
    sizes = range(size, min(max(lightest, size), size + 4) + 1)
    tasks += [Task("plant", share / 4 / len(sizes), least=each, bare=True) for each in sizes]
    for each in sizes[:2]:
        tasks.append(
            Task("sample", share / 16, scale=faults.scale_for(each), least=each, most=each)
        )
    return [task._replace(keep=limit) for task in tasks]


def hunt(run: Run, limit: int) -> list[Failure]:
    size = _enumerate(run, 0, limit)
    if size is not None:
        run.perform([Task("survey", _SURVEY, keep=limit)])
        size = _enumerate(run, size, limit)
    while size is not None and run.used < 0.95:
        run.find_operators(_OPERATORS)
        run.perform(_search(run, size, limit))
    return _described(run.subject, _pruned(run.subject, _found(run, limit)))


def failures(
    decoder: Any,
    noise: Any = None,
    seconds: float | None = 60,
    seed: int = 0,
    *,
    limit: int = 100,
    max_decodes: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Any = None,
) -> list[Failure]:
    """The lightest sets of faults that a decoder was found to get wrong.

    It tries all sets of the sizes that it can afford, and searches among the larger ones. So a
    lighter failure may exist. No set that it returns still fails with one fault less.

    Args:
        decoder: as for `estimate`.
        noise: as for `estimate`. It says which faults can happen, and where to look first.
        seconds: how long to search at most, not counting compilation. With None only
            `max_decodes` counts, and the result depends on nothing but the arguments.
        seed: of the search.
        limit: the most failures to return.
        max_decodes: about how many syndromes to decode at most.
        threads: how many to use; by default one per core.
        scheduler: the address of a Dask scheduler, whose workers then do the decoding.
        progress: whether to show a bar; by default only on a terminal.

    Returns:
        A list of `Failure`: those with the fewest faults first, and among them the likeliest.

    Example:
        >>> from neuralbp import Decoder
        >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=[0.1, 0.2, 0.1])
        >>> first = failures(decoder)[0]
        >>> first.faults.tolist(), first.answer.tolist(), round(first.excess, 2)
        ([0, 1], [2], -1.39)
    """
    budget, limit = Budget.of(seconds, max_decodes), as_count(limit, "limit")
    run = Run(subject_of(decoder, noise), budget, seed, None)
    with run.working(threads, scheduler, progress):
        return hunt(run, limit)
