"""The legs of plain BP or a relay in a decoder file, as `docs/formats.md` specifies."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from neuralbp._util.arrays import as_count, narrowest
from neuralbp._util.limits import MAX_LEGS, MAX_WEIGHTS, require_at_most
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.bp.weights import Leg
from neuralbp.engines.sections import Section
from neuralbp.problems.graph import Graph


def _compacted(name: str, table: np.ndarray) -> dict[str, np.ndarray]:
    index = {}
    if len(table) > 1:  # sites that a symmetry ties together are stored once
        distinct, column = np.unique(table, axis=1, return_inverse=True)
        if 2 * distinct.size <= table.size:
            table, index = distinct, {f"{name}.index": narrowest(column.ravel())}
    half = table.astype(np.float16)
    return {name: np.ascontiguousarray(half if np.array_equal(half, table) else table)} | index


def legs_section(legs: Sequence[Leg], *, compact: bool) -> Section:
    """With `compact`, each table takes as little room as loses nothing."""
    names: dict[tuple[Any, bytes], str] = {}  # legs that share a table share its tensor
    seen: dict[int, str] = {}  # and comparing a large one once for each leg would take seconds
    entries, tables = [], {}
    for leg in legs:
        weights: dict[str, Any] = {}
        for weight, table in leg.stored_weights().items():
            if table.size == 1:
                weights[weight] = table.item()
            else:
                if id(table) not in seen:
                    key = (table.shape, table.tobytes())
                    seen[id(table)] = names.setdefault(key, f"table{len(names)}")
                weights[weight] = seen[id(table)]
                tables[weights[weight]] = table
        entries.append({"max_iter": leg.max_iter, "weights": weights})
    for name, table in list(tables.items()) if compact else []:
        tables |= _compacted(name, table)
    return Section({"legs": entries}, tables)


def legs_in(section: Section, graph: Graph) -> tuple[Leg, ...]:
    (header, tensors), total = section, 0
    as_count(len(header["legs"]), "legs", most=MAX_LEGS)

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
        legs.append(Leg.checked(graph, leg["max_iter"], weights, legs[-1] if legs else None))
    return tuple(legs)
