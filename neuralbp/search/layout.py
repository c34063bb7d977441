"""A search's graph and weights, as the flat arrays that its kernel reads."""

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack

from neuralbp._util.arrays import column_hashes, row_keys
from neuralbp.search.draws import Iterations, variable_keys
from neuralbp.search.features import Features
from neuralbp.search.judge import SearchJudge
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.priors import LOOK_AHEAD
from neuralbp.search.kernels.propagation import BIAS_LIMIT
from neuralbp.search.parts import Parts
from neuralbp.search.pilot import Findings
from neuralbp.search.spec import SearchSpec

#: The most checks in a cluster that is solved by elimination, which takes their square in bits.
LARGEST_CLUSTER = 2**15
_MESSAGE_LIMIT = 2000
#: So few events are always searched locally, as light errors must never be missed.
LIGHT_EVENTS = 24
#: A walk may cost so much more than what it drops, and these shares more, as in `Reach`.
_MARGIN, _SHARES = 3.0, (0.1, 0.5, 0.25)
#: In a sector without logicals, walks only improve the solution and note its near ties.
_NEAR = t.Reach(0, 16, 2**30, round(t.WALK_UNIT), 0, 0, 0, False)
_REVIEW_CUTS = 2
_REVIEWED_SHARE = 1 / 13  # of the checks; among more events, walks cost more than the legs


def indices(values: object) -> np.ndarray:
    return np.ascontiguousarray(values, np.uint32)


def _hash_table(keys: np.ndarray, size: int) -> np.ndarray:
    """Open addressing: the keys that lose a place move on to the next."""
    table = np.full(size, -1, np.int32)
    waiting = np.unique(keys, return_index=True)[1]
    at = keys[waiting] & (size - 1)
    while len(waiting):
        places, first = np.unique(at, return_index=True)
        free = table[places] < 0
        table[places[free]] = waiting[first[free]]
        left = table[at] != waiting
        waiting, at = waiting[left], (at[left] + 1) & (size - 1)
    return table


def places_of(parts: Parts) -> np.ndarray:
    """Where the kernel keeps the odds of each variable and pair: where a row of priors has it."""
    sums = parts.faults[:, 1] >= 0
    real = len(sums) - sums.sum()
    plane, column = np.divmod(parts.faults[:, 0], max(real // parts.planes, 1))
    return np.where(sums, real + np.cumsum(sums) - 1, parts.planes * column + plane)


def _key_filter(keys: np.ndarray, shift: int, bits: int) -> np.ndarray:
    known = np.zeros(bits, np.bool_)
    known[keys >> shift & (bits - 1)] = True
    return np.packbits(known, bitorder="little")


def _fault_tables(parts: Parts, columns: csc_array, silent: np.ndarray, exact: bool) -> t.Faults:
    count, place = parts.variables, places_of(parts)
    ends = np.vstack([np.stack([np.arange(count), np.full(count, -1)], axis=1), parts.pairs])
    key = np.bitwise_xor.reduce(np.append(column_hashes(columns, 0), 0)[ends], axis=1)
    plane, column = np.divmod(parts.faults, max(parts.columns, 1))
    entries = np.where(parts.faults < 0, 0, 4 * column + plane + 1)
    observables = csc_array(parts.logicals[:0] if exact else parts.logicals)
    # Within one sector a pair is one more step; across two, each sector is searched on its own.
    if parts.sector_variables == count and len(parts.pairs):
        pairs = columns[:, parts.pairs[:, 0]] != columns[:, parts.pairs[:, 1]]
        columns = csc_array(hstack([columns, pairs], dtype=np.uint8))
    rows, searched = csr_array(columns), columns.shape[1]
    order, by_place, bits = np.argsort(key), np.argsort(place), 32 << len(key).bit_length()
    return t.Faults(
        place=indices(place),
        ends=ends[by_place].astype(np.int32).ravel(),
        entries=entries[by_place].ravel(),
        observable_start=indices(observables.indptr),
        observable=indices(observables.indices),
        check_key=row_keys(columns.shape[0], 0),
        key=key,
        count=len(key),
        sorted_key=key[order],
        sorted_element=indices(order),
        twins=bool((np.diff(key[order]) == 0).any()),
        filter_mask=bits - 1,
        filter=_key_filter(key, 20, bits),
        searched=searched,
        heaviest=int(np.diff(columns.indptr).max(initial=1)),
        check_start=indices(rows.indptr),
        check_element=indices(rows.indices),
        element_start=indices(columns.indptr),
        element_check=indices(columns.indices),
        silent_count=len(silent),
        silent=indices(silent),
    )


def graph_tables(parts: Parts, *, exact: bool) -> t.Graph:
    """With `exact` every solution is a class of its own, so small moves may change the class."""
    count, columns = parts.variables, csc_array(parts.checks)
    variable, partner = np.append(parts.pairs, parts.pairs[:, ::-1], axis=0).T
    order = np.lexsort((partner, variable))
    signature = column_hashes(parts.logicals, 1)
    key = column_hashes(columns, 0) ^ (0 if exact else signature)
    size = 2 << count.bit_length()
    place = places_of(parts)
    weight = np.diff(columns.indptr)
    heaviest, silent = int(weight.max(initial=1)), (weight == 0) & (signature != 0)
    width = min(heaviest + heaviest % 2, 6) or 2
    edges = np.minimum(columns.indptr[:-1, None] + np.arange(width), columns.nnz)
    rows = np.append(columns.indices, 0)[edges]
    return t.Graph(
        variables=count,
        checks=int(columns.shape[0]),
        pairs=len(parts.pairs),
        observed=parts.observed,
        sector_variable=indices([0, parts.sector_variables, count]),
        sector_check=indices([0, parts.sector_checks, columns.shape[0]]),
        check_start=indices(parts.checks.indptr),
        check_variable=indices(parts.checks.indices),
        variable_start=indices(columns.indptr),
        variable_check=indices(columns.indices),
        pair_start=indices(np.searchsorted(variable[order], np.arange(count + 1))),
        partner=indices(partner[order]),
        pair=indices(np.pad(place[count + order % max(len(parts.pairs), 1)], (0, LOOK_AHEAD))),
        own=indices(np.pad(place[:count], (0, LOOK_AHEAD))),
        signature=signature,
        final=(~silent).view(np.uint8),
        key=key,
        key_mask=size - 1,
        by_key=_hash_table(key, size),
        key_filter=_key_filter(np.append(key, 0), 32, 32 * size),
        heaviest=heaviest,
        row_width=width,
        rows=indices(np.where(np.arange(width) < weight[:, None], rows, columns.shape[0]).ravel()),
        detectors=len(parts.detector),
        detector=indices(parts.detector),
        check_of=indices(np.argsort(parts.detector)),
        faults=_fault_tables(parts, columns, np.flatnonzero(silent), exact),
    )


def _shorts(values: np.ndarray, unit: float = 2**15) -> np.ndarray:
    return np.clip(np.round(values * unit), -(2**15) + 1, 2**15 - 1).astype(np.int16)


def _iteration_table(iterations: Iterations) -> np.ndarray:
    table, w = np.zeros((len(iterations.age), t.ITERATION_COLUMNS), np.int16), iterations.weights
    table[:, t.STARTED] = -np.sign(iterations.age)
    table[:, t.SEED], table[:, t.MIX] = iterations.seed, iterations.mix
    table[:, t.CHECK_SCALE], table[:, t.OFFSET] = (
        _shorts(w["check_scale"]),
        _shorts(w["offset"], t.UNIT),
    )
    table[:, t.MEMORY], table[:, t.COUPLING] = _shorts(w["memory"]), _shorts(w["coupling"])
    # Doubled, as the sites' factors are halved so that they can exceed 1.
    table[:, t.SPREAD], table[:, t.NOISE] = (
        _shorts(2 * w["spread"]),
        _shorts(2 * w["noise"], t.UNIT),
    )
    table[:, t.TABU], table[:, t.TOLERATED] = _shorts(2 * w["tabu"], t.UNIT), iterations.tolerated
    return table.ravel()


def _leg_table(caps: np.ndarray, checks: int) -> np.ndarray:
    """Legs come in generations, all of which shun the solution that was best when they began."""
    leg, table = np.arange(len(caps)), np.zeros((len(caps), t.LEG_COLUMNS), np.int64)
    starts = np.array([0, 1, 9, *range(25, len(caps), 32)])
    table[:, t.AFTER] = starts[np.searchsorted(starts, leg, side="right") - 1]
    table[:, t.FIRST_ROW] = np.cumsum(caps) - caps
    limit = np.where(leg == leg[-1], LARGEST_CLUSTER, np.where(leg < 9, 128, 256))
    table[:, t.CLUSTER_LIMIT] = np.minimum(limit, checks)
    return table.ravel()


def _judge_blocks(judge: SearchJudge) -> np.ndarray:
    rows = np.vstack([judge.hidden, judge.output[:, :-1]])
    rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % t.BLOCK_UNITS)))
    return rows.reshape(len(rows), -1, t.BLOCK_UNITS).swapaxes(0, 1).copy()


def _edge_scales(graph: t.Graph, by_variable: np.ndarray) -> np.ndarray:
    scales, degrees = by_variable[graph.check_variable], np.diff(graph.check_start.astype(np.int64))
    starts = graph.check_start[:-1][degrees > 0].astype(np.int64)
    return np.asarray(scales / np.maximum.reduceat(scales, starts).repeat(degrees[degrees > 0]))


def _reach(most_events: int, steps: int, cuts: int) -> t.Reach:
    by_cost, by_slack, by_discount = (round(256 * share) for share in _SHARES)
    events, margin = max(most_events, LIGHT_EVENTS), round(_MARGIN * t.WALK_UNIT)
    return t.Reach(events, steps, cuts, margin, by_cost, by_slack, by_discount, True)


def message_limit(graph: t.Graph) -> int:
    """Under which all of a variable's messages fit in 16 bits, beside its bias."""
    return min(_MESSAGE_LIMIT, (2**15 - 1 - BIAS_LIMIT) // max(graph.heaviest, 1))


def weight_tables(
    spec: SearchSpec, graph: t.Graph, features: Features, findings: Findings
) -> t.Weights:
    sites = spec.policy.on(features)
    variable = np.zeros((graph.variables, t.SITE_COLUMNS), np.int16)
    variable[:, t.KEY] = variable_keys(spec.seed, graph.variables)
    # Logarithms of odds have four times the steps of an LLR.
    variable[:, t.PRIOR_SCALE] = _shorts(sites.prior_scale / 4)
    variable[:, t.MEMORY_SHIFT] = _shorts(sites.memory)
    variable[:, t.SPREAD_SCALE] = _shorts(sites.spread / 2)
    variable[:, t.NOISE_SCALE] = _shorts(sites.noise / 2)
    judge = _judge_blocks(spec.judge)
    return t.Weights(
        legs=spec.legs,
        least_legs=spec.least_legs,
        solutions=spec.solutions,
        trusted_iter=spec.trusted_iter,
        threshold=spec.threshold,
        usual_cost=findings.usual_cost,
        message_limit=message_limit(graph),
        blocks=len(judge),
        variable=variable.ravel().repeat(2),
        check=_shorts(sites.check_scale / 2).repeat(2),
        edge=_shorts(_edge_scales(graph, sites.edge_scale)).repeat(2),
        iteration=_iteration_table(Iterations.of(spec.policy, spec.caps, spec.seed)),
        leg=_leg_table(spec.caps, graph.checks),
        graph_features=np.array([findings.ambiguity, *features.graph], np.float32),
        judge=judge.ravel(),
        judge_bias=spec.judge.output[:, -1].copy(),
        settling=_reach(findings.most_events(spec.settling_worth), spec.settling_steps, 1),
        settling_threshold=spec.settling_threshold,
        review=_reach(int(_REVIEWED_SHARE * graph.checks), spec.review_steps, _REVIEW_CUTS),
        near=_NEAR,
        light_faults=spec.light_faults,
    )
