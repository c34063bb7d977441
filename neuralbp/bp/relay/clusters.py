"""Errors as short lists of slots: their clusters, and the small moves that make them likelier."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, triu

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.simd import eight_bytes, item
from neuralbp.bp.kernels.layout import Rows
from neuralbp.bp.relay.crowding import Links, links_of
from neuralbp.problems.graph import Graph
from neuralbp.problems.sampling import Columns, columns_of

NOBODY = -1
TOLERANCE = 1e-9  # a change in cost below this is rounding
_MOST_PAIRS = 50_000_000


class Geometry(NamedTuple):
    variables: int
    cost: np.ndarray  # by slot
    checks: Columns
    signature: np.ndarray  # by slot: a hash of the logicals that it flips, which adds under XOR
    partners: Rows  # by variable: pairs of others that together flip the same checks as it does
    links: Links


def null_triples(checks: csr_array) -> np.ndarray:
    """(triples, 3) columns that add up to zero, in order; none if there are too many to search.

    In a circuit, two faults often act like a third.
    """
    if np.square(np.diff(checks.indptr), dtype=float).sum() > _MOST_PAIRS or not checks.nnz:
        return np.empty((0, 3), np.int64)
    entries, count = checks.tocoo(), checks.shape[1]
    keys = np.random.default_rng(0).integers(2**63, size=checks.shape[0])
    hashes = np.zeros(count, np.int64)
    np.bitwise_xor.at(hashes, entries.col, keys[entries.row])
    meeting = checks.astype(np.bool_)
    first, second = triu(meeting.T @ meeting, 1).nonzero()
    order, sums = np.argsort(hashes, kind="stable"), hashes[first] ^ hashes[second]
    third = order[np.searchsorted(hashes, sums, sorter=order) % count]
    triples = np.sort(np.stack([first, second, third], axis=1)[hashes[third] == sums], axis=1)
    return np.unique(triples[(np.diff(triples) > 0).all(axis=1)], axis=0)


def geometry_of(graph: Graph, *, with_partners: bool) -> Geometry:
    count, quaternary = len(graph.prior), graph.prior.shape[1] == 3
    logicals = columns_of(graph.logicals, quaternary=quaternary)
    keys = np.random.default_rng(0).integers(2**63, size=logicals.rows)
    sums = np.append(0, np.bitwise_xor.accumulate(keys[logicals.row]))[logicals.start]
    wanted = with_partners and not quaternary
    triples = null_triples(graph.checks) if wanted else np.empty((0, 3), np.int64)
    turns = np.concatenate([np.roll(triples, shift, axis=1) for shift in range(3)])
    turns = turns[np.lexsort(turns.T[::-1])]
    start = 2 * np.searchsorted(turns[:, 0], np.arange(count + 1))
    return Geometry(
        variables=count,
        cost=graph.prior.T.astype(np.float32).astype(np.float64).ravel(),
        checks=columns_of(graph.checks, quaternary=quaternary),
        signature=sums[1:] ^ sums[:-1],
        partners=Rows(start.astype(np.uint32), turns[:, 1:].astype(np.uint32).ravel()),
        links=links_of(graph.checks),
    )


@inlined
def slot_of(geometry: Geometry, variable: int, value: int) -> int:
    return int((np.int64(value) - 1) * geometry.variables + variable)


@inlined
def cost_of(geometry: Geometry, variable: int, value: int) -> float:
    return float(geometry.cost[slot_of(geometry, variable, value)]) if value else 0.0


@routine
def list_support(error: np.ndarray, members: np.ndarray) -> int:
    """Write the variables on which an error acts, and return their number."""
    count = 0
    for base in range(0, len(error), 8):
        if base + 8 > len(error) or eight_bytes(error, base):
            for n in range(base, min(base + 8, len(error))):
                if item(error, n):
                    members[count] = n
                    count += 1
    return count


@routine
def polish(geometry: Geometry, error: np.ndarray, members: np.ndarray) -> None:
    """Flip three bits whose checks cancel, for as long as that makes the error likelier."""
    cost, partners, improved = geometry.cost, geometry.partners, len(geometry.partners.slot) > 0
    while improved:
        improved = False
        for n in members[: list_support(error, members)]:
            for k in range(partners.start[n], partners.start[n + 1], 2):
                a, b = item(partners.slot, k), item(partners.slot, k + 1)
                change = cost[a] * (1 - 2.0 * error[a]) + cost[b] * (1 - 2.0 * error[b]) - cost[n]
                if error[n] and change < -TOLERANCE:
                    error[n], error[a], error[b] = 0, error[a] ^ 1, error[b] ^ 1
                    improved = True


@inlined
def _root(label: np.ndarray, at: int) -> int:
    while label[at] != at:
        label[at] = label[label[at]]
        at = label[at]
    return at


@routine
def label_clusters(
    geometry: Geometry, error: np.ndarray, members: np.ndarray, owner: np.ndarray, label: np.ndarray
) -> None:
    """Members that flip a common check get the same label: the place of the first of them.

    `owner` is scratch space by check, and holds NOBODY before and after.
    """
    checks = geometry.checks
    for at, n in enumerate(members):
        label[at], slot = at, slot_of(geometry, n, error[n])
        for check in checks.row[checks.start[slot] : checks.start[slot + 1]]:
            if owner[check] != NOBODY:
                a, b = _root(label, at), _root(label, owner[check])
                label[max(a, b)] = min(a, b)
            owner[check] = at
    for at, n in enumerate(members):
        label[at], slot = label[label[at]], slot_of(geometry, n, error[n])
        for check in checks.row[checks.start[slot] : checks.start[slot + 1]]:
            owner[check] = NOBODY
