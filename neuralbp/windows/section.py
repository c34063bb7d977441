"""The rounds of a decoder with windows as tensors, as `docs/formats.md` specifies."""

from collections.abc import Mapping

import numpy as np

from neuralbp._util.arrays import narrowest
from neuralbp._util.limits import MAX_ROUNDS, require_at_most
from neuralbp.engines.sections import columns_in, columns_tensors
from neuralbp.windows.history.faults import NOTHING, as_targets
from neuralbp.windows.history.history import History, Layer, Pattern

_TARGETS = ("detectors", "observables")


def history_tensors(history: History) -> dict[str, np.ndarray]:
    patterns, sequence = history.patterns, history.sequence.astype(np.int64)
    runs = np.flatnonzero(np.diff(sequence, prepend=-1))
    counts = {
        "patterns.size": [pattern.size for pattern in patterns],
        "patterns.faults": [len(pattern.detectors) for pattern in patterns],
        "layers.pattern": [layer.pattern for layer in history.layers],
        "runs.layer": sequence[runs],
        "runs.rounds": np.diff(runs, append=len(sequence)),
        **({} if history.order is None else {"order": history.order}),
    }
    for name in _TARGETS:
        tables = [getattr(pattern, name) for pattern in patterns]
        counts[f"{name}.counts"] = np.concatenate([(t != NOTHING).sum(axis=1) for t in tables])
        counts[f"{name}.indices"] = np.concatenate([t[t != NOTHING] for t in tables])
    chances = np.concatenate([layer.probabilities for layer in history.layers], dtype=np.float64)
    return {name: narrowest(each) for name, each in counts.items()} | {"channel": chances}


def _split(values: np.ndarray, lengths: np.ndarray | list[int]) -> list[np.ndarray]:
    if values.shape != (np.sum(lengths),):
        raise IndexError("the rounds' tensors differ in length")
    return np.split(values, np.cumsum(lengths)[:-1])


def history_in(tensors: Mapping[str, np.ndarray], observables: int) -> History:
    def counts(name: str) -> np.ndarray:
        tensor = tensors[name]
        if tensor.dtype.kind != "u" or tensor.ndim != 1 or tensor.max(initial=0) >= 2**31:
            raise TypeError(f"{name} is no list of counts")
        return tensor.astype(np.int64)

    faults, tables = counts("patterns.faults"), []
    for name in _TARGETS:
        lengths = _split(counts(f"{name}.counts"), faults)
        indices = _split(counts(f"{name}.indices"), [each.sum() for each in lengths])
        tables.append(list(map(as_targets, lengths, indices)))
    patterns = tuple(map(Pattern, counts("patterns.size").tolist(), *tables))
    pattern = counts("layers.pattern")
    chances = _split(np.array(tensors["channel"], np.float64), faults[pattern])
    require_at_most(int(counts("runs.rounds").sum()), MAX_ROUNDS, "rounds")
    sequence = narrowest(counts("runs.layer")).repeat(counts("runs.rounds"))
    order = counts("order") if "order" in tensors else None
    layers = tuple(map(Layer, pattern.tolist(), chances))
    return History(patterns, layers, sequence, observables, order)


def errors_tensors(errors: bytes | np.ndarray | None) -> dict[str, np.ndarray]:
    if isinstance(errors, bytes):
        return {"errors.outline": np.frombuffer(errors, np.uint8)}
    return columns_tensors(errors)


def errors_in(tensors: dict[str, np.ndarray]) -> bytes | np.ndarray | None:
    outline = tensors.get("errors.outline")
    return columns_in(tensors) if outline is None else outline.tobytes()
