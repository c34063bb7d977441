"""What the search reads, and the memory in which it works.

Fields are flat arrays in Python and pointers in compiled code. Scratch arrays hold their initial
values between uses, so no routine pays for the size of the graph to clear them.
"""

import math
from typing import NamedTuple

from neuralbp._jit.pointers import Pointer

#: Steps of int16 in an LLR of 1, which makes a factor of two in the odds 32 steps.
UNIT = 32 / math.log(2)
#: Steps of int64 in a cost of 1.
COST_UNIT = 2.0**20
#: The best solution, and those of its nearest rivals among the other logical classes.
CLASSES = 4
#: Legs that are running, or that wait for an earlier leg of their shot.
TICKETS = 64

# Columns of `Weights.variable`.
KEY, PRIOR_SCALE, MEMORY_SHIFT, SPREAD_SCALE, NOISE_SCALE, SITE_COLUMNS = range(6)
# Columns of `Weights.iteration`, and the vectors of `Beliefs.lane`, which has two more.
STARTED, SEED, MIX, CHECK_SCALE, OFFSET, MEMORY, SPREAD, NOISE, COUPLING, TABU = range(10)
TOLERATED, ITERATION_COLUMNS = 10, 11
UNSATISFIED = ITERATION_COLUMNS
# Columns of `Weights.leg`.
FIRST_ROW, CLUSTER_LIMIT, AFTER, LEG_COLUMNS = range(4)
# A solution is this header, followed by its variables. A negative size marks an empty place.
SIZE, CLASS, COST, UNSOLVED, VOTES, HEADER = range(6)
# A row of the log: the state after a leg, then each class with its cost.
LOG_STEPS, LOG_ITERATIONS, LOG_UNSOLVED, LOG_CLASSES = range(4)
LOG_COLUMNS = LOG_CLASSES + 2 * CLASSES
# What probabilities are of: bits, a qubit's X, Z and Y, or those to be decoded as two bits.
BITS, PAULIS, SPLIT_PAULIS = range(3)
#: The judge's hidden units are worked out so many at a time.
BLOCK_UNITS = 32


class Graph(NamedTuple):
    """Both sectors' Tanner graphs. Variables and checks of sector 0 come first."""

    variables: int
    checks: int
    pairs: int
    observed: int  # the variables before this lie in sectors that have logicals
    sector_variable: Pointer
    sector_check: Pointer
    check_start: Pointer
    check_variable: Pointer
    variable_start: Pointer
    variable_check: Pointer
    pair_start: Pointer  # by variable, into the next two
    partner: Pointer
    pair: Pointer  # the place of its odds
    own: Pointer  # by variable: the place of its odds
    signature: Pointer  # by variable: a hash of the logicals that it flips, which adds under XOR
    final: Pointer  # by variable: 0 if a later window decides it again
    key: Pointer  # the same for its checks and observables together
    key_mask: int
    by_key: Pointer  # a hash table of variables
    key_filter: Pointer  # a bit for each key, which spares most look-ups


class Weights(NamedTuple):
    """The weights of BP in int16, twice in a row where they are broadcast, and the judge."""

    legs: int
    least_legs: int
    solutions: int
    trusted_iter: int
    threshold: float
    usual_cost: float
    message_limit: int
    blocks: int
    variable: Pointer
    check: Pointer
    iteration: Pointer
    leg: Pointer
    graph_features: Pointer
    judge: Pointer  # (blocks, features + a bias + two outputs, BLOCK_UNITS)
    judge_bias: Pointer  # by output


class Beliefs(NamedTuple):
    """The state of BP: vectors of lanes, and masks with a bit for each."""

    per_shot: bool
    odds_stride: int
    odds: Pointer  # once, or by slot
    prior: Pointer  # see `priors.table`
    totals: Pointer  # by variable, if priors differ by shot
    loaded: Pointer  # by lane: the shot whose priors it has, or is about to get
    wanted: Pointer  # by lane: the slot from which it is to get them, or −1
    converted: Pointer  # by slot: the shot whose odds it has
    arriving: Pointer
    belief: Pointer
    bias: Pointer  # the belief without its messages
    evidence: Pointer  # what a variable's checks tell its partners
    message: Pointer
    lane: Pointer
    syndrome: Pointer
    decision: Pointer
    nearest: Pointer  # each sector's decision at the time that it left the fewest checks
    tabu: Pointer


class Elimination(NamedTuple):
    """Scratch space for solving a cluster of checks."""

    row: Pointer  # by check, −1
    check: Pointer  # by row
    pivot: Pointer  # by row
    queued: Pointer  # by variable, 0
    seen: Pointer
    waiting: Pointer
    heap: Pointer
    transform: Pointer
    vectors: Pointer
    chosen: Pointer  # by variable, 0
    residual: Pointer  # by check
    steps: Pointer  # a count of the work done


class Scratch(NamedTuple):
    """Scratch space for comparing solutions."""

    present: Pointer  # by variable, 0
    near: Pointer  # by variable, 0
    place: Pointer  # by variable, −1
    unmatched: Pointer  # by variable, 1
    closure: Pointer
    changed: Pointer
    label: Pointer
    following: Pointer
    waiting: Pointer
    move: Pointer
    rival: Pointer  # a solution's header, then the cheapest cluster that changes the class
    owner: Pointer  # by check, −1
    parity: Pointer  # by check, 0
    residual: Pointer  # by check
    report: Pointer  # what the last merge saw


class Queue(NamedTuple):
    """Which lane runs which leg of which shot. A shot that is being searched has a *slot*."""

    stride: int  # between solutions
    lane: Pointer
    slot: Pointer
    ticket: Pointer
    ticket_of_leg: Pointer
    decisions: Pointer  # by ticket
    solutions: Pointer  # by slot: the classes, a spare, and the tabu list
    syndromes: Pointer  # by slot
    history: Pointer  # by slot
    features: Pointer


class Noise(NamedTuple):
    """The probabilities of the faults, and what heralds add to them."""

    kind: int
    columns: int
    stride: int  # between shots, or 0 if they share one row
    single: bool  # whether to read the first of the next two
    singles: Pointer
    doubles: Pointer
    sums: int  # the parts that only occur in pairs, whose odds come last
    summand: Pointer  # the places of two faults for each
    heralds: int
    herald_detector: Pointer
    herald_start: Pointer  # by herald, into the next two
    herald_fault: Pointer
    herald_odds: Pointer
    herald_stride: int  # between shots in those odds, or 0


class Batch(NamedTuple):
    """Shots in, answers out. An output whose width is zero is not wanted."""

    shots: int
    detectors: int
    syndromes: Pointer
    detector: Pointer  # by check: its column of `syndromes`
    faults: Pointer  # in the order of the odds: two entries of a correction, as 4 · column + value
    observable_start: Pointer
    observable: Pointer
    columns: int
    correction: Pointer
    observables: int
    flips: Pointer
    converged: Pointer
    iterations: Pointer
    confidence: Pointer
    soft: int
    messages: Pointer  # by variable: the sum of its messages at the end of the first leg
    logged: int
    log: Pointer
    feature_log: Pointer
