"""Peers that decode one binary matrix. On a CSS code they get the X and Z errors apart."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix, vstack
from scipy.special import expit

from neuralbp.engines.results import Answer
from neuralbp.evaluation.peers.task import Decode
from neuralbp.problems.problem import Problem
from neuralbp.problems.sectors import find_sectors
from neuralbp.simulation.trials import Prediction

#: Decodes (shots, checks) syndromes into bits and iteration counts.
DecodeBits = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def over_bits(problem: Problem) -> Problem:
    """With a graph on the measured checks alone, and on bits: X parts, then Z parts."""
    return replace(problem, split=problem.quaternary, combinations=None)


def family_of(problem: Problem) -> str:
    """The codes that it is most like, by the detectors that a fault flips in one basis."""
    checks = over_bits(problem).graph.checks
    sectors = find_sectors(checks)
    weights = (np.stack([sectors == 0, sectors == 1]).astype(np.int64) @ checks).max(axis=0)
    if (weights > 2).mean() < 0.1:
        return "surface"
    return "color" if (weights > 4).mean() < 0.02 else "bicycle"


def on_one_basis(problem: Problem) -> tuple[Problem, np.ndarray]:
    """A circuit with only the detectors in the basis of its observables, and which those are."""
    sectors = find_sectors(problem.checks)
    counts = np.stack([sectors == 0, sectors == 1]).astype(np.int64) @ problem.checks
    harmful = (problem.observables.sum(axis=0) > 0) & counts.any(axis=0)
    sufficient = [side for side in (0, 1) if counts[side, harmful].all()]
    if problem.success != "observables" or not sectors.any() or not sufficient:
        raise ValueError(
            "Decoding one basis needs a circuit with detectors in two, and observables in one. "
            "Leave it out."
        )
    kept = np.flatnonzero(sectors == sufficient[0])
    symptoms = vstack([problem.checks[kept], problem.observables]).tocsc()
    symptoms.sort_indices()
    merged: dict[bytes, tuple[int, float]] = {}
    for column in np.flatnonzero(counts[sufficient[0]]).tolist():
        key = symptoms.indices[symptoms.indptr[column] : symptoms.indptr[column + 1]].tobytes()
        (first, odd), chance = merged.get(key, (column, 0.0)), problem.channel[column, 0]
        merged[key] = first, odd + chance - 2 * odd * chance
    columns, chances = map(list, zip(*merged.values(), strict=True))
    checks, observables = problem.checks[kept][:, columns], problem.observables[:, columns]
    return Problem.from_check_matrix(checks, error_rate=chances, observables=observables), kept


def answer_from_bits(
    problem: Problem, syndromes: np.ndarray, bits: np.ndarray, iterations: np.ndarray
) -> Answer:
    converged = (syndromes == (problem.graph.checks @ bits.T).T & 1).all(axis=1)
    return Answer(problem.from_graph(bits), converged, iterations)


def from_flips(problem: Problem, predict: Callable[[np.ndarray], np.ndarray]) -> Decode:
    """For a peer that predicts the observables of a model from `decomposition`."""
    problem = over_bits(problem)

    def decode(syndromes: np.ndarray) -> Answer | Prediction:
        flips, iterations = predict(syndromes).view(np.uint8), np.zeros(len(syndromes), np.int64)
        if problem.success == "observables":
            return Prediction(flips, np.ones(len(flips), np.bool_), iterations)
        return answer_from_bits(problem, syndromes, flips, iterations)

    return decode


def _parts(problem: Problem) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of each matrix that can be decoded on its own."""
    checks = problem.graph.checks
    rows, columns = (np.arange(size) for size in checks.shape)
    if problem.quaternary:
        halves = np.split(columns, 2)
        own = [np.flatnonzero(np.diff(checks[:, half].indptr)) for half in halves]
        if all(map(len, own)) and not len(np.intersect1d(own[0], own[1])):
            return list(zip(own, halves, strict=True))
    return [(rows, columns)]


def part_by_part(problem: Problem, build: Callable[[csr_matrix, np.ndarray], DecodeBits]) -> Decode:
    """`build` makes the decoder of one part from its checks and its flip probabilities."""
    problem = over_bits(problem)
    checks, priors, parts = problem.graph.checks, expit(-problem.graph.prior[:, 0]), _parts(problem)
    decoders = [build(csr_matrix(checks[rows][:, at]), priors[at]) for rows, at in parts]

    def decode(syndromes: np.ndarray) -> Answer:
        bits = np.zeros((len(syndromes), len(priors)), np.uint8)
        iterations = np.zeros(len(syndromes), np.int64)
        for (rows, at), decoder in zip(parts, decoders, strict=True):
            bits[:, at[0] : at[-1] + 1], spent = decoder(np.ascontiguousarray(syndromes[:, rows]))
            iterations = np.maximum(iterations, spent)
        return answer_from_bits(problem, syndromes, bits, iterations)

    return decode
