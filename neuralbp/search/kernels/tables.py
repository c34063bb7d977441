"""What the search reads, and the memory in which it works.

Fields are flat arrays in Python and pointers in compiled code. Scratch arrays hold their initial
values between uses, so no routine pays for the size of the graph to clear them.
"""

import math

from neuralbp._jit.pointers import Pointer
from neuralbp._jit.records import Record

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

#: Steps of int32 in a cost of 1, for walks.
WALK_UNIT = 128 / math.log(2)
#: A walk is cut short at so many variables, or so many open checks.
LONGEST_WALK, MOST_OPEN = 24, 32
#: The room for a walk that is kept, in the form of a solution.
WALK = HEADER + LONGEST_WALK
#: The classes for which the cheapest walk is kept.
RIVALS = 3
#: Entries in the table of the places that walks have reached.
VISITED = 1024
NO_EXCESS = 1 << 30
# How a walk ends.
EXHAUSTED, CUT_SHORT, CHANGED = range(3)
# Columns of `Walks.path`.
VARIABLE, SPENT, OPEN, FLOOR, HASH, DROPPED, STEP = range(7)
# Entries of `Walks.counts`. Those from `EVENTS` on start at zero in each local search.
(
    EPOCH, USUAL_COST, LIKELY, FLAGGED, OWNER, EVENTS, LISTED, DISCOUNTED, ALTERNATIVES, STEPS,
    CUTS, REACH, SLACK, SECOND_SLACK, COUNTERS,
) = range(15)  # fmt: skip
#: The most faults that the exhaustive search can be asked for, and the solutions that it keeps.
MOST_LIGHT, LIGHT_KEPT = 4, 32
# How a call of a kernel ends.
FINISHED, PAUSED, ILLEGAL_PRIOR = range(3)
#: A kernel pauses once it has written so many entries of corrections.
WRITTEN_AT_A_TIME = 2**16
# Entries of `Batch.progress`.
NEXT_SHOT, DOUBTFUL, ADMITTED, WRITTEN, PROGRESS = range(5)


class Faults(Record):
    """What variables and pairs stand for. An *element* is a variable or, after them, a pair."""

    place: Pointer  # by element: that of its odds
    ends: Pointer  # by place: one variable and −1, or the two of a pair
    entries: Pointer  # by place: two entries of a correction, as 4 · column + value
    observable_start: Pointer  # by variable, into the next
    observable: Pointer
    check_key: Pointer
    key: Pointer  # by element: the XOR of its checks' keys
    count: int  # of elements
    sorted_key: Pointer
    sorted_element: Pointer
    twins: bool  # whether any two have the same checks
    filter_mask: int
    filter: Pointer  # a bit for each key, which spares most look-ups
    # The exhaustive search takes the first so many elements, on a graph of their own.
    searched: int
    heaviest: int
    check_start: Pointer
    check_element: Pointer
    element_start: Pointer
    element_check: Pointer
    silent_count: int
    silent: Pointer  # the variables that flip a logical and no check


class Graph(Record):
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
    heaviest: int  # the most checks of a variable
    row_width: int
    rows: Pointer  # by variable: its first checks, filled up with one that does not exist
    detectors: int
    detector: Pointer  # by check: its place in a shot
    check_of: Pointer  # the inverse
    faults: Faults


class Reach(Record):
    """How far walks go. The three shares are in 1/256, of what a member's removal may pay for."""

    most_events: int  # a shot with more is left to the legs
    steps: int  # of one walk
    cuts: int  # the search gives up after so many walks have been cut short
    margin: int
    by_cost: int
    by_slack: int  # of its cost beyond the prices of its events
    by_discount: int
    for_rivals: bool


class Weights(Record):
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
    edge: Pointer
    iteration: Pointer
    leg: Pointer
    graph_features: Pointer
    judge: Pointer  # (blocks, features + a bias + two outputs, BLOCK_UNITS)
    judge_bias: Pointer  # by output
    settling: Reach  # of the local search before any leg; with no steps there is none
    settling_threshold: float
    review: Reach  # of the local search after a leg
    near: Reach  # where no rivals are looked for
    light_faults: int


class Walks(Record):
    """The state of the local search: costs, a solution, and the walk that is under way."""

    total: Pointer  # by variable: its odds with those of its pairs
    marginal: Pointer
    cost: Pointer
    heard: Pointer  # by variable: the odds that the other sector adds, 0
    excess: Pointer  # by variable: what the cheapest alternative with it costs, `NO_EXCESS`
    member: Pointer  # by variable: 1, or 2 while a walk has dropped it, 0
    listed: Pointer  # by variable, 0
    gain: Pointer  # by member: what dropping it pays
    fuel: Pointer  # by member: that less the prices of its checks
    price: Pointer  # by check
    toll: Pointer  # by check: what flipping it adds to the cost of the walk
    odd: Pointer  # by check, 0
    unexplained: Pointer  # by check, 0
    members_at: Pointer  # by check, 0
    fuel_at: Pointer  # by check, 0
    holder: Pointer  # by check: the XOR of its members
    events: Pointer
    members: Pointer
    discounted: Pointer
    alternatives: Pointer
    flagged: Pointer  # variables that a shot's own priors have made cheap
    path: Pointer
    open: Pointer
    stack: Pointer
    visited: Pointer
    found: Pointer
    rivals: Pointer
    counts: Pointer
    solution: Pointer
    other: Pointer  # a second solution
    light: Pointer  # by sector: the solutions that the exhaustive search keeps
    light_open: Pointer


class Beliefs(Record):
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


class Elimination(Record):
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


class Scratch(Record):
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
    spelled: Pointer  # the places of an answer's faults
    correction: Pointer  # by column, 0
    written: Pointer  # the entries of finished corrections, as 4 · (shot · N + column) + value
    features: Pointer


class Queue(Record):
    """Which lane runs which leg of which shot. A shot that is being searched has a *slot*."""

    stride: int  # between solutions
    lane: Pointer
    slot: Pointer
    ticket: Pointer
    ticket_of_leg: Pointer
    decisions: Pointer  # by ticket
    solutions: Pointer  # by slot: the classes, a spare, the last reviewed, the tabu list
    syndromes: Pointer  # by slot
    history: Pointer  # by slot


class Legs(Record):
    """The memory in which one thread runs legs."""

    state: Beliefs
    elimination: Elimination
    scratch: Scratch
    queue: Queue
    walks: Walks


class Settling(Record):
    """The memory in which one thread searches locally, under the decoder's own priors."""

    walks: Walks
    scratch: Scratch
    history: Pointer
    odds: Pointer
    own: Pointer  # the decoder's own probabilities, as float32
    most_changes: int
    changed: Pointer  # a count, then the columns where a shot's priors differ
    chances: Pointer  # the shot's own there
    saved_odds: Pointer
    saved_price: Pointer  # by check


class Noise(Record):
    """The probabilities of the faults, and what heralds add to them."""

    kind: int
    columns: int
    stride: int  # between shots, or 0 if they share one row
    single: bool  # whether to read the first of the next two
    singles: Pointer
    doubles: Pointer
    sparse: bool  # whether the next three replace some of them, by shot
    change_start: Pointer
    change_column: Pointer
    change_chance: Pointer
    sums: int  # the parts that only occur in pairs, whose odds come last
    summand: Pointer  # the places of two faults for each
    heralds: int
    herald_detector: Pointer
    herald_start: Pointer  # by herald, into the next two
    herald_fault: Pointer
    herald_odds: Pointer
    herald_stride: int  # between shots in those odds, or 0


class Batch(Record):
    """Shots in, answers out. An output whose width is zero is not wanted."""

    shots: int
    width: int  # of a shot, in bytes
    packed: bool
    syndromes: Pointer
    progress: Pointer
    doubtful: Pointer  # the shots that are left to the legs
    columns: int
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
