"""A decoding problem: the one type that every engine takes, wherever it came from."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isclose
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack, identity, vstack

from neuralbp._util.arrays import (
    MatrixLike,
    as_choice,
    as_count,
    as_matrix,
    as_probabilities,
    as_syndromes,
    binary_product,
    pauli_parts,
)
from neuralbp._util.limits import MAX_EDGES, MAX_VARIABLES, require_at_most
from neuralbp.problems.codes.code import Code, is_qldpc_code
from neuralbp.problems.codes.overcomplete import light_stabilizers
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.problems.graph import Graph
from neuralbp.problems.noise import bit_channel, gauges, mean_rate, pauli_channel

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import StimSource  # stim is slow to import

#: When a shot counts as decoded: the correction equals the error; it has the error's syndrome and
#: observables, so that the two differ by a stabilizer; or it predicts the observables.
SUCCESS_RULES = ("exact", "coset", "observables")


def _over_bits(paulis: csr_array) -> csr_array:
    """The rows as checks on the bits (X part, Z part) of an error."""
    x, z = pauli_parts(paulis)
    return as_matrix(hstack([z, x]), "checks")


@dataclass(frozen=True, eq=False)
class Problem:
    """Checks, observables and noise, with the choices that turn them into a `graph`.

    Attributes:
        checks: (M, N) measured checks, of ones or of Paulis.
        observables: (L, N) in the same form.
        channel: (N, 1 or 3) error probabilities.
        error_rate: the number that names the channel's strength: a circuit's strongest channel, and
            for all else the mean probability of an error.
        prior_rate: the strength that the decoder assumes.
        success: one of `SUCCESS_RULES`.
        split: whether each qubit is decoded as two bits (BP2).
        combinations: (extra checks, M) products of measured checks that BP also uses.
        error_columns: for each error of the flattened model that it came from, its column or -1.
        circuit: the one that it came from, packed, which alone knows its measurements.
    """

    checks: csr_array
    observables: csr_array
    channel: np.ndarray
    error_rate: float
    prior_rate: float
    success: str
    split: bool = False
    combinations: csr_array | None = None
    error_columns: np.ndarray | None = None
    circuit: bytes | None = None

    def __post_init__(self) -> None:
        rows, count = self.checks.shape
        as_choice(self.success, "success", SUCCESS_RULES)
        as_probabilities(self.channel, "error_rate")
        as_probabilities([self.error_rate, self.prior_rate], "error_rate")
        # Kernels do not test bounds, so nothing inconsistent may get past here.
        if not (
            self.channel.shape in [(count, 1), (count, 3)]
            and self.observables.shape[1] == count
            and self.checks.data.max(initial=1) <= self.channel.shape[1]
            and self.observables.data.max(initial=1) <= self.channel.shape[1]
            and (self.quaternary or not self.split)
            and (self.combinations is None or self.combinations.shape[1] == rows)
            and (self.error_columns is None or self.error_columns.max(initial=-1) < count)
        ):
            raise ValueError("The checks, observables and error rates do not fit together.")

    @classmethod
    def from_code(
        cls,
        code: Code,
        *,
        error_rate: ArrayLike,
        algorithm: str = "bp4",
        bias: ArrayLike | None = None,
        overcomplete: int = 0,
    ) -> Self:
        code = Code(code) if is_qldpc_code(code) else code
        if not isinstance(code, Code):
            raise ValueError(
                f"Expected a Code, not {type(code).__name__}. Build one with Code.named, "
                "Code.from_css or Code.from_paulis, or decode a matrix with from_check_matrix."
            )
        split = as_choice(algorithm, "algorithm", ("bp4", "bp2")) == "bp2"
        channel = pauli_channel(error_rate, code.n, bias)
        extra = as_count(overcomplete, "overcomplete", least=0, most=MAX_VARIABLES)
        combinations = light_stabilizers(code, extra) if extra else None
        rate, logicals = mean_rate(channel), as_matrix(code.logicals, "logicals", largest=3)
        return cls(code.sparse_checks, logicals, channel, rate, rate, "coset", split, combinations)

    @classmethod
    def from_check_matrix(
        cls, checks: MatrixLike, *, error_rate: ArrayLike, observables: MatrixLike | None = None
    ) -> Self:
        """Bit flips under `checks`. With `observables`, success is predicting those."""
        matrix = as_matrix(checks, "The check matrix")
        count = matrix.shape[1]
        success = "exact" if observables is None else "observables"
        if observables is None:
            observables = csr_array((0, count), dtype=np.uint8)
        rows = as_matrix(observables, "observables")
        if rows.shape[1] != count:
            raise ValueError(
                f"observables has shape {rows.shape} and the check matrix {matrix.shape}; "
                "they need the same number of columns."
            )
        channel = bit_channel(error_rate, count)
        rate = mean_rate(channel[~gauges(channel)] if success == "observables" else channel)
        return cls(matrix, rows, channel, rate, rate, success)

    @classmethod
    def from_detector_error_model(cls, model: "StimSource") -> Self:
        """From a stim model or circuit, or a file with either."""
        # Stim is slow to import.
        from neuralbp.io.circuits.error_model import error_model_of, mechanisms_with_columns
        from neuralbp.io.circuits.measurements import packed
        from neuralbp.io.circuits.noise import noise_strength
        from neuralbp.io.circuits.reading import as_stim

        given = as_stim(model)
        mechanisms, columns = mechanisms_with_columns(analysed := error_model_of(given))
        checks, observables, probabilities = mechanisms
        problem = cls.from_check_matrix(checks, error_rate=probabilities, observables=observables)
        rate = problem.error_rate if given is analysed else noise_strength(given)
        origin = {"error_columns": columns, "circuit": None if given is analysed else packed(given)}
        return replace(problem, error_rate=rate, prior_rate=rate, **origin)  # type: ignore[arg-type]

    @classmethod
    def placeholder(cls) -> Self:
        """What settings are checked on and kept with, before there is a real problem."""
        return cls.from_check_matrix([[1]], error_rate=0.1, observables=[[1]])

    @property
    def quaternary(self) -> bool:
        """Whether errors are Paulis."""
        return bool(self.channel.shape[1] == 3)

    @property
    def prior_shape(self) -> tuple[int, ...]:
        """That of one shot's priors: (N,), or for Paulis (N, 3)."""
        return self.channel.shape if self.quaternary else self.channel.shape[:1]

    @property
    def algorithm(self) -> str:
        return "bp4" if self.quaternary and not self.split else "bp2"

    def channel_at(self, error_rate: ArrayLike) -> np.ndarray:
        """The channel scaled to a strength, or with one total rate per variable."""
        rates = bit_channel(error_rate, len(self.channel))
        totals = self.channel.sum(axis=1, keepdims=True)
        if np.ndim(error_rate) == 0 and self.error_rate > 0:
            if error_rate == self.error_rate:
                return self.channel
            rates = np.where(self._gauges[:, None], totals, rates / self.error_rate * totals)
            if rates.max(initial=0) > 1 + 1e-9:
                raise ValueError(f"A rate of {error_rate!s} scales some probabilities above 1.")
        even = np.full_like(self.channel, 1 / self.channel.shape[1])
        return np.minimum(rates, 1) * np.divide(self.channel, totals, out=even, where=totals > 0)

    def at_error_rate(self, error_rate: float) -> Self:
        """The same problem at another strength, with a matched prior."""
        channel = self.channel_at(error_rate)
        return replace(self, channel=channel, error_rate=error_rate, prior_rate=error_rate)

    def assuming(self, prior_rate: float | None) -> Self:
        """The same problem with a prior of another strength; None keeps the present one."""
        if prior_rate is None:
            return self
        if as_probabilities(prior_rate, "prior_rate").ndim:
            raise ValueError("prior_rate must be a single number.")
        self.channel_at(prior_rate)
        return replace(self, prior_rate=float(prior_rate))

    def with_noise_of(self, other: Self) -> Self:
        """`other`, which must have this structure, under the `prior_rate` that was chosen here."""
        self.require_same_structure(other)
        rate, prior_rate = other.error_rate, self.prior_rate
        # A circuit and its model name one strength by different numbers. The circuit's is kept.
        ours, theirs = self._rate_per_mean, other._rate_per_mean
        if ours != 1 and theirs == 1:
            rate = min(float(f"{rate * ours:.10g}"), 1.0)
            rate = self.error_rate if isclose(rate, self.error_rate) else rate
        elif ours == 1:
            prior_rate = min(prior_rate * theirs, 1.0)
        matched = replace(
            other, error_rate=rate, prior_rate=rate, circuit=other.circuit or self.circuit
        )
        return matched if self.prior_rate == self.error_rate else matched.assuming(prior_rate)

    def require_measurable(self) -> None:
        """Raise a ValueError if no answer could ever count as wrong."""
        if self.success == "observables" and self.observables.shape[0] == 0:
            raise ValueError(
                "This problem has no observables, so no logical error can be measured. Add an "
                "OBSERVABLE_INCLUDE to the circuit, or L0 to the errors of the model that flip it."
            )

    @cached_property
    def _gauges(self) -> np.ndarray:
        return gauges(self.channel) & (self.success == "observables")

    @property
    def _rate_per_mean(self) -> float:
        """1, unless `error_rate` names a circuit's strongest channel."""
        mean = mean_rate(self.channel[~self._gauges])
        return 1.0 if mean == 0 or isclose(mean, self.error_rate) else self.error_rate / mean

    @cached_property
    def logicals(self) -> csr_array:
        """Rows on which a correction with the right syndrome must agree with the error."""
        if self.success == "exact":
            return csr_array(identity(self.checks.shape[1], dtype=np.uint8))
        return self.observables

    @cached_property
    def graph(self) -> Graph:
        checks, logicals, priors = self.checks, self.logicals, self.channel_at(self.prior_rate)
        if self.combinations is not None:
            x, z = (binary_product(self.combinations, part) for part in pauli_parts(checks))
            checks = as_matrix(vstack([checks, x + 2 * z]), "checks", largest=3)
        if self.split:
            checks, logicals = _over_bits(checks), _over_bits(logicals)
            priors = (priors[:, :2] + priors[:, 2:]).T.reshape(-1, 1)
        require_at_most(checks.nnz, MAX_EDGES, "edges")
        no_error = np.maximum(1 - priors.sum(axis=1, keepdims=True), SMALLEST_PROBABILITY)
        return Graph(checks, logicals, np.log(no_error / np.maximum(priors, SMALLEST_PROBABILITY)))

    def as_syndromes(self, syndromes: ArrayLike) -> np.ndarray:
        """Check a user's (shots, M) syndromes and return them as uint8."""
        return as_syndromes(syndromes, self.checks.shape)

    def graph_syndromes(self, syndromes: np.ndarray) -> np.ndarray:
        """Measured syndromes, followed by those of the extra checks."""
        if self.combinations is None:
            return syndromes
        extra = (self.combinations @ syndromes.T).T & 1
        return np.ascontiguousarray(np.hstack([syndromes, extra]), dtype=np.uint8)

    def from_graph(self, decisions: np.ndarray) -> np.ndarray:
        """Decisions on the graph's variables as errors on the problem's."""
        count = self.checks.shape[1]
        return decisions[..., :count] | decisions[..., count:] << 1 if self.split else decisions

    def to_graph(self, errors: np.ndarray) -> np.ndarray:
        return np.concatenate([errors & 1, errors >> 1], axis=-1) if self.split else errors

    def require_same_structure(self, other: "Problem") -> None:
        """Raise a ValueError that says how `other` differs, unless our weights fit it."""
        checks = "detectors" if self.success == "observables" else "checks"
        columns = "error mechanisms" if self.success == "observables" else "variables"
        sizes = {
            "error values per variable": (self.channel.shape[1], other.channel.shape[1]),
            checks: (self.checks.shape[0], other.checks.shape[0]),
            "observables": (self.observables.shape[0], other.observables.shape[0]),
            columns: (self.checks.shape[1], other.checks.shape[1]),
        }
        found = [f"{a} {name} here, {b} there" for name, (a, b) in sizes.items() if a != b]
        for name, a, b in [
            (checks, self.checks, other.checks),
            ("observables", self.observables, other.observables),
        ]:
            if not found and (a != b).nnz:
                column = (a != b).indices.min()
                ours, theirs = (matrix[:, [column]].tocoo().row.tolist() for matrix in (a, b))
                found.append(f"column {column} meets {name} {ours} here, {theirs} there")
        if found:
            raise ValueError(
                f"This decoder was made for another structure: {'; '.join(found)}. "
                "Weights carry over to other noise strengths only, so train one for this problem."
            )
