"""The frozen decoder file: safetensors with a JSON header, as `docs/formats.md` specifies."""

import hashlib
import json
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError
from scipy.sparse import csr_array

from neuralbp._util.arrays import as_count, as_matrix, narrowest
from neuralbp._util.limits import (
    MAX_LEGS,
    MAX_WEIGHTS,
    require_at_most,
    require_shape,
)
from neuralbp.bp.relay.judge import Judge
from neuralbp.bp.spec import LATER_OPTIONS, DecoderSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.bp.weights import Leg
from neuralbp.io.versions import require_version
from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import weight_tensors, weights_in
from neuralbp.search.spec import SETTINGS, SearchSpec
from neuralbp.windows.section import history_in, history_tensors
from neuralbp.windows.spec import WindowSpec, placeholder

AnySpec: TypeAlias = DecoderSpec | SearchSpec | WindowSpec

VERSION = max(SearchSpec.version, *(kind.since for kind in KINDS.values()))
_MATRICES = ("checks", "observables", "combinations")
_DAMAGE = (
    LookupError, TypeError, AttributeError, ArithmeticError, RecursionError, json.JSONDecodeError,
)  # fmt: skip


def without_effort(spec: AnySpec) -> DecoderSpec:
    """For what only works on the six weights of plain BP and relays."""
    if isinstance(spec, SearchSpec):
        raise ValueError("This needs a plain decoder or a relay, but got one with an effort.")
    if isinstance(spec, WindowSpec):
        raise ValueError("This needs a plain decoder or a relay, but got one with windows.")
    return spec


def _problem_parts(problem: Problem) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    tensors = {"channel": np.ascontiguousarray(problem.channel, np.float64)}
    shapes = {}
    for name in _MATRICES:
        if (matrix := getattr(problem, name)) is not None:
            shapes[name] = [int(size) for size in matrix.shape]
            tensors[f"{name}.indptr"] = narrowest(matrix.indptr)
            tensors[f"{name}.indices"] = narrowest(matrix.indices)
            tensors[f"{name}.data"] = matrix.data
    header = {
        "shapes": shapes,
        "error_rate": problem.error_rate,
        "prior_rate": problem.prior_rate,
        "success": problem.success,
        "split": problem.split,
    }
    return header, tensors


def _search_settings(spec: SearchSpec) -> dict[str, Any]:
    return {name: getattr(spec, name) for name in SETTINGS}


def _window_parts(spec: WindowSpec) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    sizes = {"window": spec.window, "commit": spec.commit, "observables": spec.history.observables}
    header = {"windows": sizes, "error_rate": spec.error_rate, "prior_rate": spec.prior_rate}
    tensors, settings = history_tensors(spec.history), spec.settings
    if not isinstance(settings, SearchSpec):
        return header | {"options": settings}, tensors
    tensors |= weight_tensors(settings.policy, settings.judge)
    return header | {"search": _search_settings(settings)}, tensors


def _parts(spec: AnySpec) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if isinstance(spec, WindowSpec):
        return _window_parts(spec)
    header, tensors = _problem_parts(spec.problem)
    if isinstance(spec, SearchSpec):
        header["search"] = _search_settings(spec)
        return header, tensors | weight_tensors(spec.policy, spec.judge)
    names: dict[tuple[Any, bytes], str] = {}  # legs that share a table share its tensor
    seen: dict[int, str] = {}  # and comparing a large one once for each leg would take seconds
    legs = []
    for leg in spec.legs:
        weights: dict[str, Any] = {}
        for weight, table in leg.stored_weights().items():
            if table.size == 1:
                weights[weight] = table.item()
            else:
                if id(table) not in seen:
                    key = (table.shape, table.tobytes())
                    seen[id(table)] = names.setdefault(key, f"table{len(names)}")
                weights[weight] = seen[id(table)]
                tensors[weights[weight]] = table
        legs.append({"max_iter": leg.max_iter, "weights": weights})
    if spec.judge:
        tensors |= {f"judge.{name}": layer for name, layer in spec.judge._asdict().items()}
    settings = {"schedule": spec.schedule, "method": spec.method, **spec.relay_options}
    return header | settings | {"solutions": int(spec.solutions), "legs": legs}, tensors


def _digest(header: dict[str, Any], tensors: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name}{tensor.shape}".encode() + tensor.tobytes())
    return digest.hexdigest()


def fingerprint(spec: AnySpec) -> str:
    """A hash of everything but the provenance."""
    return _digest(*_parts(spec))


def problem_fingerprint(problem: Problem) -> str:
    return _digest(*_problem_parts(problem))


def to_bytes(spec: AnySpec) -> bytes:
    header, tensors = _parts(spec)
    for name in [name for name in tensors if name.startswith("table")]:
        table = tensors[name]
        if len(table) > 1:  # sites that a symmetry ties together are stored once
            distinct, index = np.unique(table, axis=1, return_inverse=True)
            if 2 * distinct.size <= table.size:
                table, tensors[f"{name}.index"] = distinct, narrowest(index.ravel())
        half = table.astype(np.float16)
        tensors[name] = np.ascontiguousarray(half if np.array_equal(half, table) else table)
    header |= {"checksum": _digest(header, tensors), "version": spec.version}
    header["provenance"] = spec.provenance
    return safetensors.numpy.save(tensors, metadata={"neuralbp": json.dumps(header)})


def _read_matrix(name: str, shape: list[int], tensors: dict[str, np.ndarray]) -> csr_array:
    require_shape(*shape)
    indices, indptr = (tensors[f"{name}.{part}"].astype(np.int64) for part in ("indices", "indptr"))
    matrix = csr_array((tensors[f"{name}.data"], indices, indptr), shape=tuple(shape))
    matrix.check_format(full_check=True)
    return as_matrix(matrix, name, largest=1 if name == "combinations" else 3)


def _assemble_windows(
    header: dict[str, Any], tensors: dict[str, np.ndarray], provenance: dict[str, Any]
) -> WindowSpec:
    sizes, rates = header["windows"], (header["error_rate"], header["prior_rate"])
    history = history_in(tensors, sizes["observables"])
    settings = (
        SearchSpec(placeholder(), *weights_in(tensors), **header["search"])
        if "search" in header
        else dict(header["options"])
    )
    return WindowSpec(history, sizes["window"], sizes["commit"], settings, *rates, provenance)


def _assemble(
    header: dict[str, Any], tensors: dict[str, np.ndarray], provenance: dict[str, Any]
) -> AnySpec:
    if "windows" in header:
        return _assemble_windows(header, tensors, provenance)
    matrices = {
        name: _read_matrix(name, shape, tensors) for name, shape in header["shapes"].items()
    }
    settings = {key: header[key] for key in ("error_rate", "prior_rate", "success", "split")}
    problem = Problem(channel=np.array(tensors["channel"], np.float64), **matrices, **settings)
    problem.channel_at(problem.prior_rate)  # a prior that cannot be fails now, not at first use
    if "search" in header:
        return SearchSpec(problem, *weights_in(tensors), **header["search"], provenance=provenance)
    as_count(len(header["legs"]), "legs", most=MAX_LEGS)
    total = 0

    @cache
    def expanded(name: str) -> np.ndarray:
        nonlocal total
        stored = tensors[name]
        index = tensors.get(f"{name}.index", np.arange(stored.shape[1]))
        total += len(stored) * index.size
        require_at_most(total, 2 * MAX_WEIGHTS, "weights")
        table = np.array(stored[:, index], np.float32, order="C")
        table.flags.writeable = False
        return table

    legs: list[Leg] = []
    for leg in header["legs"]:
        stored = leg["weights"]
        values = {n: stored[n] for n, kind in KINDS.items() if kind.since == 1 or n in stored}
        weights = {name: expanded(v) if isinstance(v, str) else v for name, v in values.items()}
        legs.append(
            Leg.checked(problem.graph, leg["max_iter"], weights, legs[-1] if legs else None)
        )
    options = {key: header[key] for key in ("schedule", "method", "solutions")}
    options |= {key: header[key] for key in LATER_OPTIONS if key in header}
    if "judge.hidden" in tensors:
        options["judge"] = Judge.checked(tensors["judge.hidden"], tensors["judge.output"])
    return DecoderSpec(problem, legs=tuple(legs), provenance=provenance, **options)


def from_bytes(data: bytes) -> AnySpec:
    damaged = "Copy the file again, or freeze the decoder again from its checkpoint."
    try:
        tensors = safetensors.numpy.load(data)
        metadata = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")]).get("__metadata__")
    except (SafetensorError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise ValueError(f"this is truncated or no safetensors file ({error}). {damaged}") from None
    if "neuralbp" not in (metadata or {}):
        raise ValueError("this safetensors file holds no neuralbp decoder. Use Decoder.save's.")
    try:
        header = json.loads(metadata["neuralbp"])
        require_version(header.pop("version"), VERSION, "decoder")
        provenance = dict(header.pop("provenance"))
        if header.pop("checksum") != _digest(header, tensors):
            raise ValueError(f"the contents do not match their checksum. {damaged}")
        return _assemble(header, tensors, provenance)
    except _DAMAGE as error:
        raise ValueError(f"the decoder is damaged ({error!r}). {damaged}") from None
