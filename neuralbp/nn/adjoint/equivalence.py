"""Lightening an error by multiplying it with checks."""

import numpy as np
from scipy.sparse import csr_array

from neuralbp._jit.compiling import kernel


@kernel
def _descend(errors: np.ndarray, start: np.ndarray, qubit: np.ndarray, pauli: np.ndarray) -> None:
    for error in errors:
        lighter = True
        while lighter:
            lighter = False
            for check in range(len(start) - 1):
                change = 0
                for k in range(start[check], start[check + 1]):
                    old = np.int64(error[qubit[k]])
                    new = old ^ pauli[k]
                    change += (new & 1) + (new >> 1) - (old & 1) - (old >> 1)
                if change < 0:
                    lighter = True
                    for k in range(start[check], start[check + 1]):
                        error[qubit[k]] ^= pauli[k]


def lightened(errors: np.ndarray, stabilizers: csr_array) -> np.ndarray:
    """Equivalent (shots, N) Pauli errors that no single stabilizer gives fewer X and Z parts."""
    errors = np.array(errors, np.uint8, order="C")
    start, qubit = stabilizers.indptr.astype(np.int64), stabilizers.indices.astype(np.int64)
    _descend(errors, start, qubit, stabilizers.data)
    return errors
