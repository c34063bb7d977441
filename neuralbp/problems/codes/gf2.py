"""Linear algebra over GF(2), with Python integers as bit vectors."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array


def rows_as_integers(matrix: csr_array) -> list[int]:
    return [
        sum(1 << column for column in matrix.indices[first:last].tolist())
        for first, last in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    ]


def integers_as_rows(vectors: list[int], width: int) -> np.ndarray:
    size = -(-width // 8)
    packed = np.frombuffer(b"".join(v.to_bytes(size, "little") for v in vectors), np.uint8)
    return np.unpackbits(packed.reshape(len(vectors), size), axis=1, count=width, bitorder="little")


class Span:
    """A subspace, as a basis in echelon form."""

    def __init__(self, vectors: Iterable[int] = ()) -> None:
        self._by_top_bit: dict[int, int] = {}
        for vector in vectors:
            self.add(vector)

    def __len__(self) -> int:
        return len(self._by_top_bit)

    def reduce(self, vector: int) -> int:
        while pivot := self._by_top_bit.get(vector.bit_length()):
            vector ^= pivot
        return vector

    def add(self, vector: int) -> bool:
        """Extend the subspace, and say whether it grew."""
        if vector := self.reduce(vector):
            self._by_top_bit[vector.bit_length()] = vector
        return vector != 0


def dependencies(vectors: list[int]) -> list[int]:
    """A basis of the subsets of `vectors` that sum to zero."""
    count, span, found = len(vectors), Span(), []
    for index, vector in enumerate(vectors):
        # The low bits record which vectors have been added together.
        reduced = span.reduce(vector << count | 1 << index)
        if reduced >> count:
            span.add(reduced)
        else:
            found.append(reduced)
    return found
