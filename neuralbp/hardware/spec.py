"""Everything that defines a decoder for hardware: word lengths, a deadline, integer weights."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from neuralbp._util.arrays import as_count, narrowest
from neuralbp._util.limits import MAX_ITERATIONS
from neuralbp.engines.protocols import Spec, Summary, Template
from neuralbp.engines.sections import Section, problem_in, problem_section
from neuralbp.hardware.classes import Classes
from neuralbp.problems.problem import Problem

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import StimSource  # stim is slow to import

_WIDEST = {"message_bits": 10, "belief_bits": 13, "weight_bits": 8}
_LARGEST_SUM = 2**15 - 1


class Weights(NamedTuple):
    """A row for each iteration of each distinct leg. `docs/hardware.md` says what each does.

    `check_scale` and `offset` have one column, `dither` one for each colour, and the others one
    for each kind.
    """

    check_scale: Any
    offset: Any
    prior_shift: Any
    gain: Any
    memory: Any
    dither: Any


#: These count in the steps of messages. The others are fractions.
IN_STEPS = ("offset", "prior_shift")
SIGNED = ("prior_shift", "memory", "dither")


@dataclass(frozen=True)
class Arithmetic:
    """Messages and beliefs have a sign besides their bits. An LLR of 1 is `resolution` steps."""

    message_bits: int
    belief_bits: int
    weight_bits: int
    resolution: float

    def __post_init__(self) -> None:
        for name, most in _WIDEST.items():
            as_count(getattr(self, name), name, least=2, most=most)
        if self.belief_bits < self.message_bits:
            raise ValueError(
                f"belief_bits={self.belief_bits} cannot hold a message of {self.message_bits} "
                "bits. Give beliefs one or two bits more than messages."
            )
        if not 0 < self.resolution < math.inf:
            raise ValueError(f"resolution must be above 0, but got {self.resolution}.")

    @property
    def message_limit(self) -> int:
        return int(2**self.message_bits - 1)

    @property
    def belief_limit(self) -> int:
        return int(2**self.belief_bits - 1)

    @property
    def one(self) -> int:
        """The integer that stands for a fraction of 1."""
        return int(2 ** (self.weight_bits - 1))

    def range_of(self, name: str) -> tuple[int, int]:
        return (-self.one, self.one - 1) if name in SIGNED else (0, 2 * self.one - 1)

    def steps_of(self, name: str) -> float:
        """The integer for a weight of 1, as an LLR or as a fraction."""
        return self.resolution if name in IN_STEPS else self.one

    def rounded(self, real: Weights) -> Weights:
        return Weights(
            *(
                np.floor(table * self.steps_of(name) + 0.5).clip(*self.range_of(name)).astype("i2")
                for name, table in real._asdict().items()
            )
        )

    def real(self, integers: Weights) -> Weights:
        return Weights(*(x / self.steps_of(name) for name, x in integers._asdict().items()))


class Schedule(NamedTuple):
    """For each iteration up to the deadline: its leg, its row, and the turn of the colours."""

    leg: np.ndarray
    row: np.ndarray
    turn: np.ndarray

    @property
    def starts_leg(self) -> np.ndarray:
        return np.diff(self.leg, prepend=-1) > 0


@dataclass(frozen=True, eq=False)
class HardwareSpec(Spec):
    """`lengths` are the iterations of the distinct legs. The last repeats until the `deadline`."""

    problem: Problem
    arithmetic: Arithmetic
    classes: Classes
    lengths: tuple[int, ...]
    tables: Weights
    deadline: int
    provenance: dict[str, Any] = field(default_factory=dict)

    version = 6
    adjustable = ("max_iter",)

    def __post_init__(self) -> None:
        for count in (self.deadline, *(self.lengths or [0])):
            as_count(count, "The deadline, and each leg's iterations,", most=MAX_ITERATIONS)
        kind, colour, traits, colours = self.classes
        widths, count = (1, 1, *[len(traits)] * 3, colours), len(self.problem.graph.prior)
        # Kernels do not test bounds.
        fits = traits.shape[1:] == (2,) and kind.shape == colour.shape == (count,)
        fits = fits and count > 0 and kind.max() < len(traits) and colour.max() < colours
        for (name, table), width in zip(self.tables._asdict().items(), widths, strict=True):
            low, high = self.arithmetic.range_of(name)
            fits = fits and table.shape == (sum(self.lengths), width) and table.dtype == np.int16
            fits = fits and low <= table.min() and table.max() <= high
        if not fits or min(kind.min(), colour.min()) < 0:
            raise ValueError("The weights and classes do not fit the graph or the word lengths.")
        if self.largest_sum > _LARGEST_SUM:
            raise ValueError(
                f"A variable's messages could add up to {self.largest_sum:,}, which 16 bits cannot "
                "hold. Use fewer message_bits."
            )

    @property
    def largest_sum(self) -> int:
        """The largest number that is stored: a variable's messages, or a belief less one."""
        degree = np.bincount(self.problem.graph.checks.indices).max(initial=0)
        limit = self.arithmetic.message_limit
        return int(max(degree * limit, self.arithmetic.belief_limit + limit))

    @property
    def integer_priors(self) -> np.ndarray:
        """(N, 1 or 3), on the variables of the graph."""
        limit, steps = self.arithmetic.belief_limit, self.arithmetic.resolution
        return np.floor(self.problem.graph.prior * steps + 0.5).clip(-limit, limit).astype("i2")

    @property
    def schedule(self) -> Schedule:
        last, time = len(self.lengths) - 1, np.arange(self.deadline)
        starts = np.cumsum([0, *self.lengths[:-1]])
        turn, age = np.divmod(np.maximum(time - starts[-1], 0), self.lengths[-1])
        row = np.minimum(time, starts[-1]) + age
        leg = np.minimum(np.searchsorted(starts, time, side="right") - 1, last) + turn
        return Schedule(leg, row, turn % self.classes.colours)

    @property
    def weight_storage(self) -> int:
        """In bits, of the rows that the deadline reaches."""
        rows = min(sum(self.lengths), self.deadline)
        return int(rows * sum(x.shape[1] for x in self.tables) * self.arithmetic.weight_bits)

    def with_message_bits(self, bits: int) -> Self:
        """The same range of LLRs in finer or coarser steps, with the weights rounded again."""
        old = self.arithmetic
        beliefs = min(old.belief_bits + bits - old.message_bits, _WIDEST["belief_bits"])
        steps = old.resolution * (2**bits - 1) / old.message_limit
        new = Arithmetic(bits, beliefs, old.weight_bits, steps)
        return replace(self, arithmetic=new, tables=new.rounded(old.real(self.tables)))

    @property
    def summary(self) -> Summary:
        method, legs = f"min_sum_int{self.arithmetic.message_bits}", int(self.schedule.leg[-1]) + 1
        return Summary(
            self.problem.algorithm, "parallel", method, method, legs, self.deadline, 1, 0, False
        )

    @property
    def weights(self) -> list[dict[str, np.ndarray]]:
        legs = (np.split(table, np.cumsum(self.lengths)[:-1]) for table in self.tables)
        return [Weights(*leg)._asdict() for leg in zip(*legs, strict=True)]

    def adjusted(self, options: Mapping[str, Any]) -> Self:
        return replace(self, deadline=options.get("max_iter") or self.deadline)

    def portable(self) -> Template:
        raise ValueError("A decoder for hardware has no windows. Train one on a window's model.")

    def on(self, problem: Problem) -> Self:
        return replace(self, problem=problem, classes=self.classes.on(problem.graph))

    def with_noise_of(self, source: "StimSource | Problem") -> Self:
        """Weights by class also fit the same experiment with its detectors in another order."""
        other = source if isinstance(source, Problem) else Problem.from_detector_error_model(source)
        ours, theirs = self.problem.checks, other.checks
        alike = (ours.shape, ours.nnz) == (theirs.shape, theirs.nnz) and not other.quaternary
        reordered = alike and (ours != theirs).nnz > 0
        return self.on(other) if reordered else super().with_noise_of(other)

    def section(self, *, hashed: bool = False) -> Section:
        header = asdict(self.arithmetic) | {"deadline": self.deadline, "lengths": [*self.lengths]}
        tensors = {f"hardware.{name}": table for name, table in self.tables._asdict().items()}
        kind, colour, traits, _ = self.classes
        classes = {"kind": narrowest(kind), "colour": narrowest(colour), "traits": traits}
        tensors |= {f"classes.{name}": values for name, values in classes.items()}
        tensors = {name: np.ascontiguousarray(values) for name, values in tensors.items()}
        return problem_section(self.problem, hashed=hashed) | Section({"hardware": header}, tensors)

    @classmethod
    def read(cls, section: Section, provenance: dict[str, Any]) -> Self:
        header, tensors = dict(section.header["hardware"]), section.tensors
        lengths, deadline = tuple(header.pop("lengths")), header.pop("deadline")
        tables = Weights(*(tensors[f"hardware.{name}"] for name in Weights._fields))
        kind, colour = (tensors[f"classes.{name}"].astype(np.int64) for name in ("kind", "colour"))
        classes = Classes(kind, colour, tensors["classes.traits"], tables.dither.shape[1])
        problem, arithmetic = problem_in(section), Arithmetic(**header)
        return cls(problem, arithmetic, classes, lengths, tables, deadline, provenance)
