"""The judge: what is known of a shot's search, and whether more of it is likely to pay."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.pointers import Pointer, offset
from neuralbp._jit.simd import broadcast, intrinsic
from neuralbp.search.judge import COUNTS, FEATURES, GAIN, GRAPH_FEATURES, HORIZON
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.classes import FAR
from neuralbp.search.kernels.lanes import pick
from neuralbp.search.kernels.merging import BROKEN, LARGEST, OTHER_CLASS
from neuralbp.search.kernels.tables import (
    BLOCK_UNITS,
    CLASS,
    CLASSES,
    COST,
    COST_UNIT,
    SIZE,
    UNSOLVED,
    VOTES,
    Scratch,
    Walks,
    Weights,
)

# A shot's history holds the `COUNTS` of the judge's features in their order, and then more.
(
    LEGS, ITERATIONS, FIRST_ITERATIONS, FIRST_UNSATISFIED, FIRST_UNSATISFIED_OTHER, FIRST_CLUSTER,
    LATER_CLUSTER, UNSATISFIED, SAME_CLASS_FOR, UNCHANGED_FOR, DISAGREEING, UNFINISHED, WEIGHT,
    RIVALS, RIVAL_VOTES, SOLUTIONS, LAST_CLASS, LAST_COST, WALK_STEPS, WALK_CUTS, LIKELY, REACH,
    SLACK, SECOND_SLACK, EVENTS, HISTORY,
) = range(len(COUNTS) + 11)  # fmt: skip
_COUNTS, _FEATURES, _GRAPH_FEATURES = len(COUNTS), len(FEATURES), len(GRAPH_FEATURES)
_LOGARITHMS = np.log1p(np.arange(1024, dtype=np.float32))


@routine
def record(
    history: Pointer,
    scratch: Scratch,
    best: Pointer,
    stride: int,
    changed: bool,
    iterations: int,
    unsatisfied: Pointer,
) -> float:
    """Add a leg that has just been absorbed, and return the gap to the nearest rival."""
    if history[LEGS] == 0:
        history[FIRST_ITERATIONS], history[FIRST_CLUSTER] = iterations, scratch.report[LARGEST]
        history[FIRST_UNSATISFIED] = unsatisfied[0]
        history[FIRST_UNSATISFIED_OTHER] = unsatisfied[1]
    else:
        history[LATER_CLUSTER] = max(history[LATER_CLUSTER], scratch.report[LARGEST])
    settled = history[SOLUTIONS] > 0 and history[LAST_CLASS] == best[CLASS]
    history[LEGS] += 1
    history[ITERATIONS] += iterations
    history[UNSATISFIED] += unsatisfied[0] + unsatisfied[1]
    history[SAME_CLASS_FOR] = history[SAME_CLASS_FOR] + 1 if settled else 0
    history[UNCHANGED_FOR] = 0 if changed else history[UNCHANGED_FOR] + 1
    history[DISAGREEING] += scratch.report[OTHER_CLASS]
    history[UNFINISHED] += scratch.report[BROKEN] or best[UNSOLVED] > 0
    history[SOLUTIONS] = history[LEGS] - history[UNFINISHED]
    history[WEIGHT], history[LAST_CLASS], history[LAST_COST] = best[SIZE], best[CLASS], best[COST]
    gap, history[RIVALS], history[RIVAL_VOTES] = FAR, 0, 0
    for k in range(1, CLASSES):
        rival = offset(best, k * stride)
        if rival[SIZE] >= 0:
            history[RIVALS] += 1
            if rival[COST] - best[COST] < gap * COST_UNIT:
                gap, history[RIVAL_VOTES] = (rival[COST] - best[COST]) / COST_UNIT, rival[VOTES]
    return max(gap, 0.0)


@routine
def record_walks(history: Pointer, walks: Walks) -> None:
    """Add a local search. Its costs are kept in 1/256 of a variable's usual cost."""
    counts, usual = walks.counts, walks.counts[t.USUAL_COST]
    history[WALK_STEPS] += counts[t.STEPS]
    history[WALK_CUTS] += counts[t.CUTS]
    history[LIKELY] = counts[t.LIKELY] + counts[t.FLAGGED]
    history[REACH] = max(history[REACH], 256 * counts[t.REACH] // usual)
    history[SLACK] = max(history[SLACK], 256 * counts[t.SLACK] // usual)
    history[SECOND_SLACK] = max(history[SECOND_SLACK], 256 * counts[t.SECOND_SLACK] // usual)


@inlined
def _logarithm(count: int) -> float:
    return _LOGARITHMS[count] if count < len(_LOGARITHMS) else math.log1p(count)


@routine
def describe(weights: Weights, history: Pointer, gap: float, features: Pointer) -> None:
    for i in range(_COUNTS):
        features[i] = _logarithm(history[i])
    features[_COUNTS], features[_COUNTS + 1] = gap / 8, 2 / (1 + gap / 2)
    excess = history[LAST_COST] / COST_UNIT - weights.usual_cost * history[WEIGHT]
    features[_COUNTS + 2] = min(max(excess / math.sqrt(4 * history[WEIGHT] + 4), 0.0), 3.0)
    for i in range(_GRAPH_FEATURES):
        features[_COUNTS + 3 + i] = weights.graph_features[i]
    walked = offset(features, _COUNTS + 3 + _GRAPH_FEATURES)
    for i in range(3):
        walked[i] = _logarithm(history[WALK_STEPS + i])
        walked[3 + i] = min(history[REACH + i] / 512, 5.0)


@intrinsic
def _block_output(typing: Any, features: Any, block: Any, output: Any) -> Any:
    """What a block of units adds to an output, summed in the same order on all processors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        features, block, output = arguments
        vector, index = ir.VectorType(ir.FloatType(), BLOCK_UNITS), ir.IntType(64)
        rows = builder.bitcast(block, vector.as_pointer())

        def row(number: Any) -> Any:
            return builder.load(builder.gep(rows, [number]), align=4, typ=vector)

        sums = row(index(_FEATURES))
        for i in range(_FEATURES):
            feature = broadcast(
                builder, builder.load(builder.gep(features, [index(i)])), BLOCK_UNITS
            )
            sums = builder.fadd(sums, builder.fmul(feature, row(index(i))))
        sums = builder.select(builder.fcmp_ordered(">", sums, vector(None)), sums, vector(None))
        sums = builder.fmul(sums, row(builder.add(output, index(_FEATURES + 1))))
        while (half := sums.type.count // 2) > 0:
            low, high = (pick(builder, sums, sums, range(at, at + half)) for at in (0, half))
            sums = builder.fadd(low, high)
        return builder.extract_element(sums, index(0))

    return types.float32(features, block, types.int64), emit


@routine
def log_odds(weights: Weights, features: Pointer, output: int) -> float:
    """One output of the judge's network."""
    total = weights.judge_bias[output]
    for block in range(weights.blocks):
        rows = offset(weights.judge, block * (_FEATURES + 3) * BLOCK_UNITS)
        total += _block_output(features, rows, output)
    return float(total)


@inlined
def satisfied(weights: Weights, history: Pointer, features: Pointer) -> bool:
    """Whether to stop the search of a shot that has a solution."""
    legs = history[LEGS]
    clean = history[FIRST_UNSATISFIED] + history[FIRST_UNSATISFIED_OTHER] == 0
    if legs == 1 and clean and history[FIRST_ITERATIONS] <= weights.trusted_iter:
        return True
    if history[SOLUTIONS] >= weights.solutions or legs < weights.least_legs:
        return bool(history[SOLUTIONS] >= weights.solutions)
    gain = log_odds(weights, features, np.int64(GAIN))
    return bool(gain < weights.threshold + math.log(legs + HORIZON))
