"""The files that a hardware engineer takes away. `docs/hardware.md` specifies them."""

import json
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from neuralbp.engines.results import Result
from neuralbp.hardware.spec import SIGNED, HardwareSpec
from neuralbp.io.atomic import write_atomically
from neuralbp.problems.sampling import Sampler, columns_of, parities
from neuralbp.version import __version__

VERSION = 1
DESCRIPTION = "decoder.json"
_CANDIDATES = 512
_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


class Iteration(NamedTuple):
    """One shot's integers after an iteration: by edge, (N, planes) and by variable of the graph."""

    to_checks: np.ndarray
    to_variables: np.ndarray
    beliefs: np.ndarray
    decision: np.ndarray
    unsatisfied: np.ndarray


class Twin(Protocol):
    spec: HardwareSpec

    def decode(self, syndromes: np.ndarray) -> Result[np.ndarray, np.ndarray]: ...

    def iterations(self, syndrome: np.ndarray) -> Iterator[Iteration]: ...


def _hexadecimal(values: np.ndarray, bits: int) -> bytes:
    """A word on each line, in two's complement."""
    words, digits = values.ravel().astype(np.int64) & 2**bits - 1, -(-bits // 4)
    lines = np.full((len(words), digits + 1), ord("\n"), np.uint8)
    for digit in range(digits):
        lines[:, digit] = _DIGITS[words >> 4 * (digits - 1 - digit) & 15]
    return lines.tobytes()


class _Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.files = path, dict[str, Any]()

    def add(self, name: str, values: np.ndarray, bits: int = 0, *, signed: bool = False) -> None:
        bits = bits or max(int(values.max(initial=0)).bit_length(), 1)
        write_atomically(self.path / f"{name}.mem", _hexadecimal(values, bits))
        self.files[f"{name}.mem"] = {"shape": list(values.shape), "bits": bits, "signed": signed}

    def add_rows(self, name: str, matrix: csr_array) -> None:
        self.add(f"{name}_start", matrix.indptr)
        self.add(f"{name}_variable", matrix.indices)
        self.add(f"{name}_pauli", matrix.data, 2)


def _test_syndromes(engine: Twin) -> list[np.ndarray]:
    """None, a usual one, and one that lasts into the repeated legs if any of a few does."""
    problem, spec = engine.spec.problem, engine.spec
    columns, found = columns_of(problem.checks, quaternary=problem.quaternary), []
    for factor in (1, 2, 4):
        channel = problem.channel * min(factor, 0.75 / max(problem.channel.sum(1).max(), 1e-30))
        found.append(parities(columns, Sampler(channel)(_CANDIDATES, np.random.SeedSequence(0))))
    taken = engine.decode(syndromes := np.vstack(found)).iterations
    wanted = np.median(taken[:_CANDIDATES]), min(sum(spec.lengths) + 3, spec.deadline)
    usual, long = (np.where(taken >= each, taken, 2 * spec.deadline - taken) for each in wanted)
    return [np.zeros_like(syndromes[0]), syndromes[usual.argmin()], syndromes[long.argmin()]]


def write_export(engine: Twin, path: str | os.PathLike[str]) -> None:
    spec, graph, arithmetic = engine.spec, engine.spec.problem.graph, engine.spec.arithmetic
    folder, vectors = _Folder(Path(path).expanduser()), []
    if folder.path.exists() and not folder.path.is_dir():
        raise ValueError(f"{folder.path} is a file. An export needs a folder.")
    # Without its description, a folder that was left half written cannot pass for an export.
    (folder.path / DESCRIPTION).unlink(missing_ok=True)
    folder.add_rows("check", graph.checks)
    folder.add_rows("observable", graph.logicals[: spec.sizes.observables])
    folder.add("prior", spec.integer_priors, arithmetic.belief_bits + 1, signed=True)
    folder.add("kind", spec.classes.kind)
    folder.add("colour", spec.classes.colour)
    for name, table in spec.tables._asdict().items():
        folder.add(name, table, arithmetic.weight_bits, signed=name in SIGNED)
    for number, syndrome in enumerate(_test_syndromes(engine)):
        steps = Iteration(*map(np.stack, zip(*engine.iterations(syndrome), strict=True)))
        name = f"vectors/{number}"
        folder.add(f"{name}/syndrome", engine.spec.problem.graph_syndromes(syndrome[None])[0], 1)
        for field in ("to_checks", "to_variables", "beliefs"):
            bits = arithmetic.belief_bits if field == "beliefs" else arithmetic.message_bits
            folder.add(f"{name}/{field}", getattr(steps, field), bits + 1, signed=True)
        folder.add(f"{name}/decision", steps.decision, 2)
        folder.add(f"{name}/observables", engine.decode(syndrome[None]).observables[0], 1)
        solved = not steps.unsatisfied[-1].any()
        vectors.append({"folder": name, "iterations": len(steps.decision), "converged": solved})
    description = {
        "format": "neuralbp hardware",
        "version": VERSION,
        "neuralbp": __version__,
        "fingerprint": spec.fingerprint,
        "algorithm": engine.spec.problem.algorithm,
        **asdict(arithmetic),
        "deadline": spec.deadline,
        "legs": list(spec.lengths),
        "weight_storage_bits": spec.weight_storage,
        "vectors": vectors,
        "files": folder.files,
    }
    write_atomically(folder.path / DESCRIPTION, json.dumps(description, indent=1).encode())
