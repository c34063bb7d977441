"""A spec's part of a decoder file, and the part for its problem. `docs/formats.md` has the keys."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from neuralbp._util.arrays import as_matrix, narrowest
from neuralbp._util.limits import require_shape
from neuralbp.problems.problem import Problem

#: The first version of the file that has the columns of a model's errors.
COLUMNS_SINCE = 6
_MATRICES = ("checks", "observables", "combinations")
_NOISE = ("error_rate", "prior_rate", "success", "split")


class Section(NamedTuple):
    """Plain values for the file's JSON, and arrays, both by name."""

    header: dict[str, Any]
    tensors: dict[str, np.ndarray]

    def __or__(self, other: "Section") -> "Section":
        return Section(self.header | other.header, self.tensors | other.tensors)

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(json.dumps(self.header, sort_keys=True).encode())
        for name, tensor in sorted(self.tensors.items()):
            digest.update(f"{name}{tensor.shape}".encode() + tensor.tobytes())
        return digest.hexdigest()


def columns_tensors(error_columns: np.ndarray | None) -> dict[str, np.ndarray]:
    return {} if error_columns is None else {"errors.column": narrowest(error_columns + 1)}


def columns_in(tensors: dict[str, np.ndarray]) -> np.ndarray | None:
    if (stored := tensors.get("errors.column")) is None:
        return None
    if stored.dtype.kind != "u" or stored.ndim != 1 or stored.max(initial=0) >= 2**31:
        raise TypeError("errors.column is no list of columns")
    return stored.astype(np.int64) - 1


def circuit_tensors(circuit: bytes | None) -> dict[str, np.ndarray]:
    return {} if circuit is None else {"circuit": np.frombuffer(circuit, np.uint8)}


def circuit_in(tensors: dict[str, np.ndarray]) -> bytes | None:
    return tensors["circuit"].tobytes() if "circuit" in tensors else None


def problem_section(problem: Problem, *, hashed: bool) -> Section:
    tensors = {"channel": np.ascontiguousarray(problem.channel, np.float64)}
    tensors |= (
        {} if hashed else columns_tensors(problem.error_columns) | circuit_tensors(problem.circuit)
    )
    shapes = {}
    for name in _MATRICES:
        if (matrix := getattr(problem, name)) is not None:
            shapes[name] = [int(size) for size in matrix.shape]
            tensors[f"{name}.indptr"] = narrowest(matrix.indptr)
            tensors[f"{name}.indices"] = narrowest(matrix.indices)
            tensors[f"{name}.data"] = matrix.data
    return Section({"shapes": shapes} | {key: getattr(problem, key) for key in _NOISE}, tensors)


def problem_fingerprint(problem: Problem) -> str:
    return problem_section(problem, hashed=True).digest


def _matrix_in(name: str, shape: list[int], tensors: dict[str, np.ndarray]) -> csr_array:
    require_shape(*shape)
    indices, indptr = (tensors[f"{name}.{part}"].astype(np.int64) for part in ("indices", "indptr"))
    matrix = csr_array((tensors[f"{name}.data"], indices, indptr), shape=tuple(shape))
    matrix.check_format(full_check=True)
    return as_matrix(matrix, name, largest=1 if name == "combinations" else 3)


def problem_in(section: Section) -> Problem:
    header, tensors = section
    matrices = {name: _matrix_in(name, shape, tensors) for name, shape in header["shapes"].items()}
    noise = {key: header[key] for key in _NOISE}
    channel = np.array(tensors["channel"], np.float64)
    problem = Problem(
        channel=channel,
        error_columns=columns_in(tensors),
        circuit=circuit_in(tensors),
        **matrices,
        **noise,
    )
    problem.channel_at(problem.prior_rate)  # a prior that cannot be fails now, not at first use
    return problem
