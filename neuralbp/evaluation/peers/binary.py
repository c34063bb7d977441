"""Peers that decode one binary matrix. On a CSS code they get the X and Z errors apart."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import expit

from neuralbp.bp.engine import Answer
from neuralbp.evaluation.peers.task import Decode
from neuralbp.problems.problem import Problem
from neuralbp.simulation.trials import Prediction

#: Decodes (shots, checks) syndromes into bits and iteration counts.
DecodeBits = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def over_bits(problem: Problem) -> Problem:
    """With a graph on the measured checks alone, and on bits: X parts, then Z parts."""
    return replace(problem, split=problem.quaternary, combinations=None)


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
