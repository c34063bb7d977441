"""Legs as kernels take them: a layout for their method, and tables in its number format."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from neuralbp.bp.kernels.blocks import AnyLayout
from neuralbp.bp.kernels.int16.layout import Int16Layout, int16_edge_table, int16_variable_table
from neuralbp.bp.kernels.layout import Tables, edge_table, variable_table
from neuralbp.bp.weight_kinds import ON_EDGES
from neuralbp.bp.weights import Leg

Weights = Mapping[str, np.ndarray]


class CompiledLeg(NamedTuple):
    layout: AnyLayout
    max_iter: int
    tables: Callable[[], Tables]  # built when needed, as late legs may never run


def edge_table_for(
    layout: AnyLayout, weights: Weights, classes: np.ndarray | None = None
) -> np.ndarray:
    """With `classes`, the weights have a column for each class, and this is each edge's class."""
    table = edge_table(weights)
    if isinstance(layout, Int16Layout):
        table, classes = (
            int16_edge_table(table),
            layout.edge if classes is None else classes[layout.edge],
        )
    return table if classes is None or table.shape[1] == 1 else table.take(classes, axis=1)


def variable_table_for(layout: AnyLayout, weights: Weights) -> np.ndarray:
    table = variable_table(weights)
    return int16_variable_table(table) if isinstance(layout, Int16Layout) else table


def tables_for(layout: AnyLayout, weights: Weights) -> Tables:
    return Tables(edge_table_for(layout, weights), variable_table_for(layout, weights))


def compiled(layouts: Sequence[AnyLayout], legs: Sequence[Leg]) -> list[CompiledLeg]:
    """The legs of a long chain share their weights on edges, and so one large table."""
    edge_tables: dict[tuple[int, ...], np.ndarray] = {}

    def tables(layout: AnyLayout, weights: Weights) -> Tables:
        key = (id(layout), *(id(weights[name]) for name in ON_EDGES))
        if key not in edge_tables:
            edge_tables[key] = edge_table_for(layout, weights)
        return Tables(edge_tables[key], variable_table_for(layout, weights))

    return [
        CompiledLeg(layout, leg.max_iter, cache(partial(tables, layout, leg.weights)))
        for layout, leg in zip(layouts, legs, strict=True)
    ]
