"""From the `code`, `noise` and `decoder` configs, which both commands share, to a problem."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scipy.sparse import csr_array

from neuralbp._util.arrays import as_choice, as_count, as_numbers
from neuralbp._util.limits import MAX_UNROLLED, require_at_most
from neuralbp.config.axis import Axis
from neuralbp.config.common import DecoderSettings, NoiseSettings
from neuralbp.io.matrices.reading import BinaryMatrix, read_contents, read_matrix
from neuralbp.io.text import holds_stim, naming
from neuralbp.problems.circuits.memory import DEFAULT_ROUNDS, known_distance, memory_circuit
from neuralbp.problems.codes import constructions
from neuralbp.problems.codes.code import Code, is_symplectic
from neuralbp.problems.problem import Problem

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import CircuitOrModel

_PLACEHOLDER_RATE = 1e-3  # stands until a rate is chosen
_FILE_KEYS = ("path", "hx", "hz", "transpose")


def _from_files(path: str | None, hx: str | None, hz: str | None, transpose: bool) -> Any:
    if (path is None) == (hx is None) or (hx is None) != (hz is None):
        raise ValueError(
            "A code from files needs either code.path=FILE, or code.hx=FILE and code.hz=FILE."
        )
    if path is None:
        matrices = [read_matrix(str(name), transpose) for name in (hx, hz)]
        with naming(f"{hx} and {hz}"):
            return Code.from_css(*matrices)
    path = str(path)
    if holds_stim(path):
        from neuralbp.io.circuits.reading import read_stim

        return read_stim(path)
    contents = read_contents(path, transpose=transpose)
    if not isinstance(contents, BinaryMatrix):
        return Code.from_file(path, transpose=transpose)
    # A classical [I | P] has a bar too, but as a stabilizer code it would encode nothing.
    if contents.halved and is_symplectic(contents.matrix):
        code = Code.from_symplectic(contents.matrix)
        return code if code.k else contents.matrix
    return contents.matrix


def _surface_circuit(
    distance: int, rounds: int | None, task: str, error_rate: float = _PLACEHOLDER_RATE
) -> Any:
    import stim

    distance = as_count(distance, "code.distance", least=2)
    rounds = as_count(distance if rounds is None else rounds, "code.rounds")
    require_at_most(distance**2 * rounds, MAX_UNROLLED // 100, "detectors", "Use fewer rounds.")
    channels = [
        "after_clifford_depolarization",
        "before_round_data_depolarization",
        "before_measure_flip_probability",
        "after_reset_flip_probability",
    ]
    # Rounded as by scaling, as released runs were, which are recognized by every bit.
    noise = dict.fromkeys(channels, error_rate / _PLACEHOLDER_RATE * _PLACEHOLDER_RATE)
    return stim.Circuit.generated(str(task), distance=distance, rounds=rounds, **noise)


def _memory_circuit(
    name: str | Code, rounds: int | None, noise: str, error_rate: float, basis: str
) -> "CircuitOrModel":
    return memory_circuit(name, rounds=rounds, noise=noise, error_rate=error_rate, basis=basis)


def _with_code_read(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a memory circuit, with the code in its files, if any, in place of the name."""
    path, hx, hz, transpose = (arguments.get(key) for key in _FILE_KEYS)
    others = {key: value for key, value in arguments.items() if key not in _FILE_KEYS}
    if (path, hx, hz) == (None, None, None):
        return others
    if not isinstance(code := _from_files(path, hx, hz, bool(transpose)), Code):
        raise ValueError(
            f"{path} holds no quantum code, which code=memory_circuit needs. Give the two matrices "
            "of one as code.hx and code.hz, or a circuit as code=file."
        )
    return others | {"name": code}


def code_in_use(code: dict[str, Any] | None) -> dict[str, Any] | None:
    """Less the unset keys that released configs lack. Runs are recognized by these."""
    if code is None or code.get("kind") != "memory_circuit":
        return code
    return {key: value for key, value in code.items() if value or key not in _FILE_KEYS}


def _hypergraph_product(h1: Any, h2: Any) -> csr_array:
    matrices = (read_matrix(h) if isinstance(h, str) else h for h in (h1, h1 if h2 is None else h2))
    return constructions.hypergraph_product(*matrices)


_QUANTUM_KINDS: dict[str, Callable[..., csr_array]] = {
    "bicycle": constructions.bicycle,
    "generalized_bicycle": constructions.generalized_bicycle,
    "bivariate_bicycle": constructions.bivariate_bicycle,
    "hypergraph_product": _hypergraph_product,
    "toric": constructions.toric,
    "surface": constructions.surface,
}
_KINDS: dict[str, Callable[..., Any]] = _QUANTUM_KINDS | {
    "named": Code.named,
    "mackay": constructions.mackay,
    "memory_circuit": _memory_circuit,
    "surface_circuit": _surface_circuit,
    "file": _from_files,
}
#: The kinds that take an `error_rate`, and are generated anew at each.
GENERATED = ("memory_circuit", "surface_circuit")


def _checked(error_rate: float) -> float:
    if not 0 < error_rate <= 1:
        raise ValueError(f"An error rate must be above 0 and at most 1, but got {error_rate}.")
    return error_rate


def _named(problem: Problem, strength: float) -> Problem:
    return replace(problem, error_rate=strength, prior_rate=strength)


class Source:
    """A code, check matrix, circuit or error model, with its noise, at any error rate.

    Attributes:
        name: a short description for titles.
        error_rate: the rate that was asked for or that comes with the source, if any.
        axis: what that rate, and those given to `problem`, mean.
        code: the stabilizer code, if that is the source or was read for a memory circuit.
        distance, rounds: of the code and of a generated circuit, where the config tells them.
    """

    def __init__(
        self, code: dict[str, Any], noise: NoiseSettings, decoder: DecoderSettings
    ) -> None:
        arguments = dict(code)
        kind = as_choice(arguments.pop("kind", None), "code.kind", _KINDS)
        if kind == "memory_circuit":
            arguments = _with_code_read(arguments)
        try:
            inspect.signature(_KINDS[kind]).bind(**arguments)
        except TypeError as error:
            raise ValueError(f"code={kind}: {error}.") from None
        self._make = partial(_KINDS[kind], **arguments)
        if kind in GENERATED and noise.error_rate is not None:
            made = self._make(error_rate=_checked(noise.error_rate))
        else:
            made = self._make()
        made = Code(made) if kind in _QUANTUM_KINDS else made
        codes = (each for each in (made, arguments.get("name")) if isinstance(each, Code))
        self.code = next(codes, None)
        self.error_rate, self._origin = noise.error_rate, None
        as_choice(decoder.algorithm, "decoder.algorithm", ("bp4", "bp2"))
        rates = (
            _PLACEHOLDER_RATE
            if noise.qubit_rates is None
            else as_numbers(noise.qubit_rates, "noise.qubit_rates")
        )
        if isinstance(made, Code):
            options: dict[str, Any] = {
                "algorithm": decoder.algorithm,
                "overcomplete": decoder.overcomplete,
            }
            self._problem = Problem.from_code(made, error_rate=rates, bias=noise.bias, **options)
        elif noise.bias is not None or decoder.overcomplete:
            raise ValueError("noise.bias and decoder.overcomplete apply to stabilizer codes only.")
        elif isinstance(made, csr_array):
            self._problem = Problem.from_check_matrix(made, error_rate=rates)
        elif noise.qubit_rates is not None:
            raise ValueError("A circuit brings its own noise; noise.error_rate sets its strength.")
        else:
            self._origin = made
            self._problem = Problem.from_detector_error_model(made)
            self._problem.require_measurable()
        if self._problem.error_rate == 0 or self._problem.checks.nnz == 0:
            raise ValueError("No error in this problem ever fires a check. Add noise, or checks.")
        self.axis = Axis.of(self._problem)
        if kind in GENERATED:
            self.error_rate = noise.error_rate or arguments.get("error_rate", _PLACEHOLDER_RATE)
            self.axis = Axis("p", round(self._problem.error_rate / self.error_rate, 9))
            self._problem = _named(self._problem, self.axis.strength_at(self.error_rate))
        own_rate = self._problem.success == "observables" or noise.qubit_rates is not None
        if self.error_rate is None and own_rate:
            self.error_rate = self._problem.error_rate
        files = [Path(str(code[key])).name for key in ("path", "hx") if code.get(key)]
        size = "x".join(map(str, self._problem.checks.shape))
        self.name = files[0] if files else str(code.get("name") or f"{kind}_{size}")
        self.distance: int | None = arguments.get("distance")
        if kind == "memory_circuit":
            self.distance = known_distance(arguments["name"])
        self.rounds = None
        if kind in GENERATED:
            self.rounds = int(arguments["rounds"] or self.distance or DEFAULT_ROUNDS)

    def problem(self, error_rate: float | None = None) -> Problem:
        """At `error_rate`; or for None at the source's own, or else at an arbitrary one."""
        error_rate = self.error_rate if error_rate is None else error_rate
        if error_rate is None:
            return self._problem
        strength = self.axis.strength_at(_checked(error_rate))
        if strength == self._problem.error_rate:
            return self._problem
        if (circuit := self.origin(strength)) is None:
            return self._problem.at_error_rate(strength)
        return _named(Problem.from_detector_error_model(circuit), strength)

    @property
    def given(self) -> "CircuitOrModel | None":
        """The circuit or the model, at its own rate."""
        return self._origin

    def origin(self, strength: float) -> "CircuitOrModel | None":
        """The stim object behind the problem whose `error_rate` is `strength`.

        A model has it only at its own strength.
        """
        if strength == self._problem.error_rate:
            return self._origin
        if self.axis.kind == "p":
            return self._make(error_rate=self.axis.rate_at(strength))
        if self._origin is None or not hasattr(self._origin, "num_qubits"):
            return None
        from neuralbp.io.circuits.noise import scale_noise

        return scale_noise(self._origin, strength / self._problem.error_rate)
