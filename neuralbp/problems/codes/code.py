"""A stabilizer code."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from neuralbp._util.arrays import MatrixLike, as_matrix, binary_product, clashes, pauli_parts
from neuralbp._util.limits import MAX_DENSE_ENTRIES, MAX_QUBITS, require_at_most
from neuralbp.io.matrices.dense import parse_dense
from neuralbp.io.matrices.paulis import parse_paulis
from neuralbp.io.matrices.reading import BinaryMatrix, Contents, CssPair, PauliMatrix, read_contents
from neuralbp.io.text import naming
from neuralbp.problems.codes import gf2
from neuralbp.problems.codes.catalogue import checks_of


class Code:
    """A stabilizer code, CSS or not. Its checks may be redundant, and keep their order.

    Args:
        checks: (M, N) Paulis, dense or sparse: 0 = I, 1 = X, 2 = Z, 3 = Y. Or a stabilizer code of
            qLDPC, on qubits.

    Example:
        >>> code = Code.from_paulis(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
        >>> code.n, code.k, code.checks[0].tolist()
        (5, 1, [1, 2, 2, 1, 0])
    """

    def __init__(self, checks: MatrixLike | PauliMatrix) -> None:
        if is_qldpc_code(checks):
            checks = _qldpc_checks(checks)
        given = checks.matrix if isinstance(checks, PauliMatrix) else checks
        self._checks = as_matrix(given, "The matrix of Paulis", largest=3)
        if self.n == 0:
            raise ValueError("A code needs at least one qubit, but the checks have no columns.")
        require_at_most(self.n, MAX_QUBITS, "qubits", "Decode it with Decoder.from_check_matrix.")
        require_at_most(self.n * self._checks.shape[0], MAX_DENSE_ENTRIES, "matrix entries")
        if pair := next(clashes(*pauli_parts(self._checks)), None):
            raise ValueError(
                f"Checks {pair[0]} and {pair[1]} (rows counted from 0, X checks first in a CSS "
                "pair) do not commute, so this is no stabilizer code. Check that they belong "
                "together."
            )
        if given is checks and is_symplectic(self._checks):
            warnings.warn(
                f"These zeros and ones are read as X checks on {self.n} qubits. If they are the X "
                f"and Z parts of checks on {self.n // 2}, use Code.from_symplectic.",
                stacklevel=2,
            )

    @classmethod
    def from_paulis(cls, paulis: Iterable[str]) -> Self:
        """From strings of Paulis. Signs do not affect decoding.

        Args:
            paulis: a string for each check, such as `"XZZXI"`, `"-x_zy"` or `"12210"`, or one text.

        Returns:
            The code, with its checks in that order.

        Example:
            >>> Code.from_paulis(["XXXX", "ZZZZ"])
            <Code [[4,2]] with 2 checks>
        """
        lines = paulis.splitlines() if isinstance(paulis, str) else [str(row) for row in paulis]
        if any(row.strip(" 01") for row in lines) and not any(row.strip(" 0123") for row in lines):
            return cls(parse_dense(lines)[""].entries)
        return cls(PauliMatrix(as_matrix(parse_paulis(lines), "The Paulis", largest=3)))

    @classmethod
    def from_symplectic(cls, matrix: MatrixLike) -> Self:
        """From checks in binary form, as qLDPC and tables of codes hold them.

        Args:
            matrix: (M, 2N) zeros and ones, dense or sparse: the X part, and then the Z part.

        Returns:
            The code on N qubits, with its checks in that order.

        Example:
            >>> Code.from_symplectic([[1, 1, 0, 0], [1, 1, 1, 1]]).checks.tolist()
            [[1, 1], [3, 3]]
        """
        return cls(_from_halves(as_matrix(matrix, "The symplectic matrix")))

    @classmethod
    def from_css(cls, hx: MatrixLike, hz: MatrixLike) -> Self:
        """From the two binary matrices of a CSS code.

        Args:
            hx: (Mx, N) zeros and ones, dense or sparse: the X checks.
            hz: (Mz, N) likewise, the Z checks.

        Returns:
            The code, with the X checks first and then the Z checks.

        Example:
            >>> Code.from_css([[1, 1, 1, 1]], [[1, 1, 0, 0], [0, 0, 1, 1]]).checks.tolist()
            [[1, 1, 1, 1], [2, 2, 0, 0], [0, 0, 2, 2]]
        """
        hx, hz = as_matrix(hx, "hx"), as_matrix(hz, "hz")
        try:
            if hx.shape[1] != hz.shape[1]:
                raise ValueError(
                    f"hx has shape {hx.shape} and hz {hz.shape}; each needs one column per qubit."
                )
            return cls(PauliMatrix(vstack([hx, 2 * hz])))
        except ValueError as error:
            if hx.shape[0] == hz.shape[0] and not binary_product(hx.T, hz).nnz:
                raise ValueError(
                    f"{error} The two do fit when transposed: read them with transpose=True "
                    "(code.transpose=true on the command line)."
                ) from None
            raise

    @classmethod
    def from_file(cls, path: str | PathLike[str], *, transpose: bool = False) -> Self:
        """From one file that holds a whole code.

        Args:
            path: the file. `docs/inputs.md` lists the formats.
            transpose: swap rows and columns, as for `read_matrix`.

        Returns:
            The code, with its checks in the file's order.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("code.txt").write_text('["XXXX", "ZZZZ"]')
            >>> Code.from_file("code.txt")
            <Code [[4,2]] with 2 checks>
        """
        contents = read_contents(path, transpose=transpose)
        with naming(path):
            return cls._from_contents(contents)

    @classmethod
    def _from_contents(cls, contents: Contents) -> Self:
        if isinstance(contents, CssPair):
            return cls.from_css(*contents)
        if isinstance(contents, BinaryMatrix) and contents.halved:
            return cls.from_symplectic(contents.matrix)
        if isinstance(contents, BinaryMatrix):
            raise ValueError(
                "this is one binary matrix, not a whole code. If it is an X part beside a Z part, "
                "use Code.from_symplectic(read_matrix(path)), or put a | between them. Else use "
                "Code.from_css(read_matrix(hx), read_matrix(hz)) or Decoder.from_check_matrix."
            )
        try:
            return cls(contents)
        except ValueError as error:
            cause = f"{contents.evidence}, so the table was read as Paulis. "
            raise ValueError(cause * bool(contents.evidence) + str(error)) from None

    @classmethod
    def named(cls, name: str) -> Self:
        """A code of the catalogue.

        Args:
            name: such as `"gross"` or `"bicycle256"`. `docs/inputs.md` lists them.

        Returns:
            The code. In a CSS code the X checks come first.

        Example:
            >>> Code.named("gross")
            <Code [[144,12]] with 144 checks>
        """
        return cls(checks_of(name))

    @property
    def n(self) -> int:
        """The number of physical qubits."""
        return int(self._checks.shape[1])

    @property
    def k(self) -> int:
        """The number of logical qubits."""
        return len(self.logicals) // 2

    @cached_property
    def checks(self) -> np.ndarray:
        """(M, N) uint8 Paulis, read-only."""
        checks: np.ndarray = self._checks.toarray()
        checks.flags.writeable = False
        return checks

    @property
    def sparse_checks(self) -> csr_array:
        """A sparse copy of the (M, N) `checks`."""
        return self._checks.copy()

    @cached_property
    def logicals(self) -> np.ndarray:
        """(2k, N) uint8 Paulis, read-only. Row i anticommutes with row k + i and with no other."""
        n = self.n
        x, z = pauli_parts(self._checks)
        stabilizers = gf2.Span(gf2.rows_as_integers(hstack([x, z], format="csr")))
        normalizer = gf2.dependencies(gf2.rows_as_integers(hstack([z, x], format="csr").T.tocsr()))
        bits = gf2.integers_as_rows(
            _paired([v for v in normalizer if stabilizers.add(v)], n), 2 * n
        )
        logicals: np.ndarray = bits[:, :n] | bits[:, n:] << 1
        logicals.flags.writeable = False
        return logicals

    def __repr__(self) -> str:
        return f"<Code [[{self.n},{self.k}]] with {self._checks.shape[0]} checks>"


def is_qldpc_code(value: object) -> bool:
    # Asked of the class, since qLDPC computes some of these on first use.
    return all(hasattr(type(value), name) for name in ("matrix", "field", "dimension"))


def _qldpc_checks(code: Any) -> PauliMatrix:
    if code.field.order != 2:
        raise ValueError(f"This code is over GF({code.field.order}), but only GF(2) is decoded.")
    if not hasattr(code, "is_subsystem_code"):
        raise ValueError("This code is classical. Use Decoder.from_check_matrix(code.matrix).")
    if code.is_subsystem_code:
        raise ValueError(
            "This is a subsystem code, or its checks do not commute. To decode its stabilizers, "
            "with the gauge qubits counted as logical ones, use "
            "Code.from_symplectic(code.get_stabilizer_ops())."
        )
    return _from_halves(as_matrix(code.matrix, "The symplectic matrix"))


def _halves(matrix: csr_array) -> tuple[csr_array, csr_array]:
    half = matrix.shape[1] // 2
    return matrix[:, :half], matrix[:, half:]


def _from_halves(matrix: csr_array) -> PauliMatrix:
    if matrix.shape[1] % 2:
        raise ValueError(
            f"A symplectic matrix has an X part and a Z part of equal width, but this has shape "
            f"{matrix.shape}. Drop any column of signs."
        )
    x, z = _halves(matrix)
    return PauliMatrix(x + 2 * z)


def is_symplectic(matrix: csr_array) -> bool:
    """Whether these are bits that, read as X part and Z part, are commuting checks."""
    if matrix.shape[1] % 2 or matrix.data.max(initial=0) != 1:
        return False
    return next(clashes(*_halves(matrix)), None) is None


def _paired(operators: list[int], n: int) -> list[int]:
    """Symplectic Gram–Schmidt on (X part, Z part) bit vectors."""

    def anticommuting_with(operator: int) -> list[int]:
        swapped = operator >> n | (operator & (1 << n) - 1) << n
        return [i for i, other in enumerate(operators) if (swapped & other).bit_count() & 1]

    firsts, seconds = [], []
    while operators:
        first = operators.pop(0)
        second = operators.pop(anticommuting_with(first)[0])
        for clashing, mending in [(first, second), (second, first)]:
            for index in anticommuting_with(clashing):
                operators[index] ^= mending
        firsts.append(first)
        seconds.append(second)
    return firsts + seconds
