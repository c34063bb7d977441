"""Splits a model's detectors into two sectors, such as the X and Z bases of a CSS circuit.

Under a split, a column within one sector is a *variable*. One that touches both is a *pair* if
its detectors in each sector are exactly those of another column, and *spanning* otherwise. A good
split leaves few edges on variables and almost no spanning columns. It is found in two steps:

1. Detectors that stay together in every way of writing a column as a disjoint union of two others
   must share a sector, or that column would span. Such links join the detectors into groups.
2. The groups are given sides so as to make the graph small. This step does most of the work at
   distance 3, where nearly every column is a union in several ways.

Sets of detectors are compared by the sum of a random 64-bit word for each detector.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array, csr_array, triu
from scipy.sparse.csgraph import connected_components

# In edges. A pair sends one message each way; the excess keeps a two-detector column whole.
_PAIR_COST = 2.125
_SPANNING_COST = 3  # per edge, since a spanning column keeps the four-cycles that a split removes
_LEAST_SAVING = 0.05  # the share of a patch's edges that a split must save
_LIGHTEST = 256  # columns examined for each detector, which keeps dense models linear
_HEAVIEST = 128  # more detectors than this make no links, whose number grows as the square
# Columns that must agree on a link for it to be binding. A spanning column makes false links.
_VOTES = (1, 2, 4, np.inf)
_POLISHING_PASSES = 20


def find_sectors(checks: csr_array) -> np.ndarray:
    """The sector of each detector, from the matrix alone.

    Each connected patch of the model is split on its own, with its first detector in sector 0.

    Args:
        checks: (M, N) binary matrix, with a row for each detector and a column for each fault.

    Returns:
        (M,) uint8 of 0 and 1; all 0 in a patch where no split pays.

    Example:
        >>> x, z, y = [1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]
        >>> find_sectors(csr_array(np.array([x, z, y]).T)).tolist()
        [0, 0, 1, 1]
    """
    best = np.zeros(checks.shape[0], bool)
    if not checks.count_nonzero():
        return best.astype(np.uint8)
    columns = _Columns(checks)
    patch = _components(columns.detector, columns.first[columns.column], len(best))

    least = (1 - _LEAST_SAVING) * np.bincount(patch[columns.first], columns.weight, len(best))
    for side in _candidates(columns):
        costs = columns.cost(columns.part(side))
        cost = np.bincount(patch[columns.first], costs, len(best))
        best = np.where((cost < least)[patch], side, best)
        if (cost < least)[patch[columns.first]].all() and (
            costs < _SPANNING_COST * columns.weight
        ).all():
            break
        least = np.minimum(least, cost)
    leader = np.unique(patch, return_index=True)[1]
    return (best ^ best[leader[patch]]).astype(np.uint8)


def _components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _random_words(count: int) -> np.ndarray:
    return np.random.PCG64(0).random_raw(count)


def _run_starts(*keys: np.ndarray) -> np.ndarray:
    """Where each run of equal entries begins."""
    return np.flatnonzero(np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)])


class _Columns:
    """A model's distinct sets of detectors, in the order of their hashes.

    Attributes:
        matrix: (N, M), a row for each set.
        column, detector: the two ends of each edge.
        hash, weight, first: each set's hash, size and first detector.
    """

    def __init__(self, checks: csr_array) -> None:
        self.words = _random_words(checks.shape[0])
        matrix = csr_array(checks.T != 0).astype(np.uint64)
        matrix = matrix[np.diff(matrix.indptr) > 0]
        self.hash, distinct = np.unique(matrix @ self.words, return_index=True)
        self.matrix = matrix[distinct].sorted_indices()
        self.weight = np.diff(self.matrix.indptr)
        self.column = np.repeat(np.arange(len(distinct)), self.weight)
        self.detector = self.matrix.indices
        self.first = self.detector[self.matrix.indptr[:-1]]
        # Most hashes that are looked up belong to no column, and their top bits show it.
        bits = len(distinct).bit_length() + 5
        self._shift = np.uint64(64 - bits)
        self._occupied = np.zeros(1 << bits, bool)
        self._occupied[self.hash >> self._shift] = True

    def holds(self, hashes: np.ndarray) -> np.ndarray:
        """Whether each hash is that of a column."""
        found: np.ndarray = self._occupied[(hashes >> self._shift).view(np.int64)]
        likely = hashes[found]
        found[found] = self.hash.take(np.searchsorted(self.hash, likely), mode="clip") == likely
        return found

    def part(self, side: np.ndarray) -> np.ndarray:
        """The hash of each column's detectors in sector 1."""
        return np.asarray(self.matrix @ (self.words * side))

    def cost(self, part: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """What some columns add to the graph, given their parts in sector 1."""
        rest, weight = self.hash[which] - part, self.weight[which]
        across = np.where(self.holds(part) & self.holds(rest), _PAIR_COST, _SPANNING_COST * weight)
        return np.where((part == 0) | (rest == 0), weight, across)

    def flips(self, group: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each column with each group that it touches, and its change in cost if that flips."""
        order = np.argsort(self.column * len(group) + group[self.detector], kind="stable")
        detector = self.detector[order]
        starts = _run_starts(self.column, group[detector])
        column, part = self.column[starts], self.part(side)
        moved = np.add.reduceat(np.where(side, -self.words, self.words)[detector], starts)
        change = self.cost(part[column] + moved, column) - self.cost(part)[column]
        return column, group[detector[starts]], change


def _links(columns: _Columns) -> coo_array:
    """For two detectors, the number of columns that span unless the two share a sector."""
    # A column's part that holds its first detector has the same first detector, and is lighter.
    order = np.lexsort((columns.weight, columns.first))
    buckets = [b[:_LIGHTEST] for b in np.split(order, _run_starts(columns.first[order])[1:])]
    wholes, parts = [], []
    for bucket in buckets:
        hashes = columns.hash[bucket]
        whole, part = np.nonzero(columns.holds(hashes[:, None] - hashes))
        wholes.append(bucket[whole])
        parts.append(bucket[part])
    whole, part = np.concatenate(wholes), np.concatenate(parts)
    labels = _random_words(len(whole)) >> np.uint64(16)
    unions = csr_array((labels, (whole, part)), shape=(len(columns.hash),) * 2)
    # Two detectors of a column get one label if every union puts them in the same part.
    edges = (columns.matrix + unions @ columns.matrix)[np.concatenate(buckets)].tocoo()
    order = np.lexsort((edges.data, edges.row))
    starts = np.r_[_run_starts(edges.row[order], edges.data[order]), len(order)]
    shape = (len(starts) - 1, len(columns.words))
    together = csr_array((np.ones(len(order), np.int32), edges.col[order], starts), shape=shape)
    together = together[np.diff(starts) <= _HEAVIEST]
    return coo_array(triu(together.T @ together, 1))


def _candidates(columns: _Columns) -> Iterator[np.ndarray]:
    """Splits that are bound by ever fewer links."""
    links, count = _links(columns), 0
    alone = np.arange(len(columns.words))
    for votes in _VOTES:
        binding = links.data >= votes
        group = _components(links.row[binding], links.col[binding], len(alone))
        if group.max() + 1 > count:
            count = group.max() + 1
            side, levels = _merged(columns, links, group)
            for level in [*reversed(levels), alone]:
                side = _polished(columns, level, side)
            yield side


def _merged(
    columns: _Columns, links: coo_array, group: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Merges each group with the neighbour that it is surest of, on its side or the other.

    Groups double until none has a preference left, so that distant regions end up in agreement.
    Returns the sides, and the groups before each merger.
    """
    side = np.zeros(len(group), bool)
    levels: list[np.ndarray] = []
    while True:
        count = group.max() + 1
        column, touched, change = columns.flips(group, side)
        between = np.bincount(column)[column] == 2
        ends = np.c_[touched[between].reshape(-1, 2).T, group[np.array(links.coords)]]
        votes = np.where(side[links.row] == side[links.col], links.data, -links.data)
        change = np.r_[change[between][::2], votes] * (ends[0] != ends[1])
        changes = csr_array((change, tuple(ends)), shape=(count, count))
        changes = csr_array(changes + changes.T)
        changes.eliminate_zeros()
        if not changes.nnz:
            return side, levels
        levels.append(group)
        edges = changes.tocoo()
        # Ties go the same way from both ends, so the chosen edges close no cycle.
        order = np.lexsort((edges.row + edges.col, -np.abs(edges.data), edges.row))
        surest = order[_run_starts(edges.row[order])]
        one, other, opposite = edges.row[surest], edges.col[surest], edges.data[surest] < 0
        # Node g + count stands for group g flipped.
        label = _components(
            np.r_[one, one + count],
            np.r_[other + count * opposite, other + count * ~opposite],
            2 * count,
        ).reshape(2, count)
        side ^= (label[0] > label[1])[group]
        group = np.unique(label.min(axis=0), return_inverse=True)[1][group]


def _polished(columns: _Columns, group: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Flips the groups that gain more by it than any of their neighbours, until none gains."""
    for _ in range(_POLISHING_PASSES):
        column, touched, change = columns.flips(group, side)
        changes = np.bincount(touched, change, minlength=group.max() + 1)
        flipping = changes < 0
        if not flipping.any():
            break
        rank = np.argsort(np.argsort(changes, kind="stable"))[touched]
        flipping[touched[rank > np.minimum.reduceat(rank, _run_starts(column))[column]]] = False
        side = side ^ flipping[group]
    return side
