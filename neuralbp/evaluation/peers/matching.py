"""Minimum-weight perfect matching from `pymatching`, plain or correlated, and `beliefmatching`."""

import warnings

import numpy as np
from scipy.sparse import csr_matrix

from neuralbp.evaluation.peers.binary import DecodeBits, from_flips, over_bits, part_by_part
from neuralbp.evaluation.peers.task import Decode, Task
from neuralbp.problems.problem import Problem


def _no_iterations(syndromes: np.ndarray) -> np.ndarray:
    return np.zeros(len(syndromes), np.int64)


def has_hyperedges(problem: Problem) -> bool:
    return bool(np.bincount(over_bits(problem).graph.checks.indices).max(initial=0) > 2)


def _on_model(task: Task, *, correlated: bool) -> Decode:
    from neuralbp.evaluation.peers.decomposition import decomposed  # stim is slow to import

    mode = {"enable_correlations": correlated}
    model = decomposed(task.problem, task.origin)
    matching = task.package.Matching.from_detector_error_model(model, **mode)
    return from_flips(task.problem, lambda syndromes: matching.decode_batch(syndromes, **mode))


def plain(task: Task) -> Decode:
    def build(checks: csr_matrix, priors: np.ndarray) -> DecodeBits:
        weights = np.log((1 - priors) / priors)
        matching = task.package.Matching.from_check_matrix(checks, weights=weights)
        return lambda syndromes: (matching.decode_batch(syndromes), _no_iterations(syndromes))

    if has_hyperedges(task.problem):
        return _on_model(task, correlated=False)
    return part_by_part(task.problem, build)


def correlated(task: Task) -> Decode:
    """Matches twice: the first pass makes likelier the other edges of the errors that it used."""
    return _on_model(task, correlated=True)


def belief(task: Task) -> Decode:
    """BP on the whole model, and where it does not converge, matching under its beliefs."""
    from neuralbp.evaluation.peers.decomposition import decomposed  # stim is slow to import

    model = decomposed(task.problem, task.origin)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This is the old syntax")  # about its own use of `ldpc`
        decoder = task.package.BeliefMatching(model, **task.options)
    return from_flips(task.problem, decoder.decode_batch)
