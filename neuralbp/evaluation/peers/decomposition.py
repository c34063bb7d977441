"""A problem as a stim model: whole, or with its errors split into edges, as matching needs."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csr_array, identity

from neuralbp.evaluation.peers.binary import over_bits
from neuralbp.evaluation.peers.task import Origin
from neuralbp.problems.problem import Problem

_MOST_DETECTORS = 8  # of an error that is tried as edges; the ways to split it grow factorially


class Symptoms(NamedTuple):
    detectors: tuple[int, ...]
    observables: frozenset[int]

    def __str__(self) -> str:
        flipped = [f"L{index}" for index in sorted(self.observables)]
        return " ".join([*(f"D{index}" for index in self.detectors), *flipped])


def _not_graphlike() -> ValueError:
    return ValueError(
        "Matching needs errors that flip two checks at most, or that split into such errors. "
        "This problem has others; leave it out of baselines."
    )


def _columns(checks: csr_array, observables: csr_array) -> list[Symptoms]:
    fired, flipped = (
        np.split(matrix.indices, matrix.indptr[1:-1])
        for matrix in (checks.tocsc(), observables.tocsc())
    )
    return [
        Symptoms(tuple(sorted(a.tolist())), frozenset(b.tolist()))
        for a, b in zip(fired, flipped, strict=True)
    ]


def _model(
    errors: Iterable[tuple[float, list[Symptoms]]], detectors: int, observables: int
) -> stim.DetectorErrorModel:
    lines = [f"detector D{detectors - 1}"]
    lines += [f"logical_observable L{observables - 1}"] * (observables > 0)
    for probability, parts in errors:
        edges = [str(part) for part in parts if part.detectors]  # the others cannot be seen
        if edges and probability > 0:
            lines.append(f"error({float(probability)!r}) {' ^ '.join(edges)}")
    return stim.DetectorErrorModel("\n".join(lines))


def _code_model(problem: Problem, *, graphlike: bool) -> stim.DetectorErrorModel:
    """Each bit of the error is an edge and an observable. A Y is its X and Z parts together."""
    checks, count = over_bits(problem).graph.checks, problem.checks.shape[1]
    bits = _columns(checks, csr_array(identity(checks.shape[1], dtype=np.uint8)))
    if graphlike and any(len(bit.detectors) > 2 for bit in bits):
        raise _not_graphlike()
    errors: list[tuple[float, list[Symptoms]]] = []
    for variable, chances in enumerate(problem.channel_at(problem.prior_rate)):
        own = bits[variable::count]
        errors += zip(chances, [own[:1], own[1:], own], strict=False)
    return _model(errors, checks.shape[0], len(bits))


def _circuit_model(problem: Problem) -> stim.DetectorErrorModel:
    """Each error with over two detectors is split into the likeliest of those with one or two."""
    columns = _columns(problem.checks, problem.observables)
    chances = problem.channel_at(problem.prior_rate)[:, 0]
    edges: dict[tuple[int, ...], list[tuple[Symptoms, float]]] = {}
    for column, chance in zip(columns, chances, strict=True):
        if 0 < len(column.detectors) <= 2 and chance > 0:
            edges.setdefault(column.detectors, []).append((column, chance))

    def splits(error: Symptoms) -> Iterator[tuple[float, list[Symptoms]]]:
        if not error.detectors:
            yield from [] if error.observables else [(1.0, [])]
            return
        first, *others = error.detectors
        for partner in [(), *zip(others)]:
            rest = tuple(other for other in others if other not in partner)
            for edge, chance in edges.get((first, *partner), []):
                for likelihood, split in splits(
                    Symptoms(rest, error.observables ^ edge.observables)
                ):
                    yield chance * likelihood, [edge, *split]

    def parts(error: Symptoms) -> list[Symptoms]:
        if len(error.detectors) <= 2:
            return [error]
        if len(error.detectors) > _MOST_DETECTORS or not (found := list(splits(error))):
            raise _not_graphlike()
        return max(found, key=lambda split: split[0])[1]

    errors = ((p, parts(column)) for column, p in zip(columns, chances, strict=True) if p > 0)
    return _model(errors, problem.checks.shape[0], problem.observables.shape[0])


def whole(problem: Problem) -> stim.DetectorErrorModel:
    """With errors of any weight. A code's observables are the bits of its error."""
    if problem.success != "observables":
        return _code_model(problem, graphlike=False)
    columns = _columns(problem.checks, problem.observables)
    chances = problem.channel_at(problem.prior_rate)[:, 0]
    errors = ((p, [column]) for column, p in zip(columns, chances, strict=True))
    return _model(errors, problem.checks.shape[0], problem.observables.shape[0])


def decomposed(problem: Problem, origin: Origin) -> stim.DetectorErrorModel:
    """With stim's own decomposition, which knows the channels, wherever `origin` gives one."""
    if problem.success != "observables":
        return _code_model(problem, graphlike=True)
    if isinstance(origin, stim.Circuit):
        origin = origin.detector_error_model(
            decompose_errors=True,
            ignore_decomposition_failures=True,
            approximate_disjoint_errors=True,
        )
    # PyMatching would drop an error that is left whole, in silence, and its correlated mode refuses
    # a part with no detectors.
    return origin if origin is not None and _is_decomposed(origin) else _circuit_model(problem)


def _is_decomposed(model: stim.DetectorErrorModel) -> bool:
    return all(
        1 <= sum(target.is_relative_detector_id() for target in group) <= 2
        for instruction in model.flattened()
        if instruction.type == "error"
        for group in instruction.target_groups()
    )
