"""A whole memory experiment from a code or its name."""

import re
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from neuralbp._util.arrays import as_choice, as_count
from neuralbp._util.limits import MAX_QUBITS, require_at_most
from neuralbp.problems.circuits import cycles
from neuralbp.problems.circuits.cycles import Cycle, css_checks, logicals_of
from neuralbp.problems.circuits.noise import NOISE_MODELS, NoisyWriter
from neuralbp.problems.codes import catalogue
from neuralbp.problems.codes.code import Code, is_qldpc_code
from neuralbp.problems.codes.constructions import bivariate_bicycle

if TYPE_CHECKING:
    import stim

DEFAULT_ROUNDS = 3  # where the distance is not known
_PATCH = re.compile(r"(surface|color)([0-9]{1,9})")


def memory_circuit(
    code: str | Code,
    *,
    rounds: int | None = None,
    error_rate: float = 0.001,
    noise: str = "si1000",
    basis: str = "z",
) -> "stim.Circuit":
    """A memory experiment of any CSS code, with detectors in both bases.

    It prepares every logical qubit, measures all checks for some rounds, and reads the data out.
    The circuit's distance can be below the code's; `distance` tells. docs/inputs.md has the
    schedules and the noise models.

    A detector's coordinates are (x, y, round). A color code's have a fourth, which Chromobius
    reads: the color, plus 3 for a Z check.

    Args:
        code: any CSS `Code`, whose CNOTs are ordered so as to keep as much of its distance as a
            search can. Or a name, which has a fixed schedule: `"surface5"` (rotated) or `"color5"`
            (superdense) at any distance, odd for color codes; `"bb72"`, `"bb90"`, `"bb108"`,
            `"bb144"` or `"bb288"`; or another CSS code of the catalogue.
        rounds: by default the distance of those surface, color and bicycle codes, and else 3.
        error_rate: p, the probability of a fault in a two-qubit gate, or under phenomenological
            noise on a data qubit in a round and in a result.
        noise: `"si1000"`, on CZ and H gates; `"uniform"`, on CNOTs; or `"phenomenological"`.
        basis: `"z"` or `"x"`, that of the observables.

    Returns:
        The circuit, with all rounds between the first and the last in a `REPEAT` block.

    Example:
        >>> circuit = memory_circuit("bb72", error_rate=0.002)
        >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
        (144, 432, 12)
        >>> steane = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
        >>> memory_circuit(Code.from_css(steane, steane), rounds=5, basis="x").num_detectors
        30
    """
    import stim  # slow to import

    model = NOISE_MODELS[as_choice(noise, "noise", NOISE_MODELS)]
    largest = 0.75 / max(model.readout, model.idle)
    if not isinstance(error_rate, Real) or not 0 <= error_rate <= largest:
        raise ValueError(
            f"With {noise} noise, error_rate must be from 0 to {largest:g}, but got {error_rate!r}."
        )
    basis = as_choice(basis.lower() if isinstance(basis, str) else basis, "basis", ("z", "x"))
    code = Code(code) if is_qldpc_code(code) else code
    cycle = _cycle_of(code, noisy_gates=model.gate > 0)
    rounds = as_count(
        known_distance(code) or DEFAULT_ROUNDS if rounds is None else rounds, "rounds"
    )
    writer = NoisyWriter(cycle.hx.shape[1] + len(cycle.positions), model, error_rate)
    experiment = _Experiment(cycle, basis == "x", writer)
    experiment.round(first=True, last=rounds == 1)
    if rounds > 2:
        writer.lines.append(f"REPEAT {rounds - 2} {{")
        experiment.round()
        writer.lines.append("}")
    if rounds > 1:
        experiment.round(last=True)
    return stim.Circuit("\n".join(writer.lines))


def _name_of(code: str | Code) -> str | None:
    """Its name among those with a schedule of their own."""
    if isinstance(code, str):
        return "bb144" if code == "gross" else code
    for name, (shape, _) in catalogue.BICYCLES.items():
        if code.n == 2 * shape[0] * shape[1]:
            known = Code(bivariate_bicycle(*shape))
            if np.array_equal(code.checks, known.checks):
                return name
    return None


def known_distance(code: str | Code) -> int | None:
    """The code's distance, where its name tells it."""
    if match := _PATCH.fullmatch(name := _name_of(code) or ""):
        return int(match[2])
    return catalogue.BICYCLES[name][1] if name in catalogue.BICYCLES else None


@lru_cache(4)  # an evaluation asks again at each error rate
def _searched_cycle(code: Code) -> Cycle:
    return cycles.edge_colored(*css_checks(code), avoid_hooks=True)


def _cycle_of(code: str | Code, *, noisy_gates: bool) -> Cycle:
    if not isinstance(code, str | Code):
        raise ValueError(
            f"Expected a Code or a code's name, not {type(code).__name__}. Build one with "
            "Code.from_css or Code.from_file."
        )
    if (name := _name_of(code)) is None:
        assert isinstance(code, Code)
        return _searched_cycle(code) if noisy_gates else cycles.edge_colored(*css_checks(code))
    if match := _PATCH.fullmatch(name):
        distance = as_count(int(match[2]), "The distance", least=2)
        require_at_most(2 * distance**2, MAX_QUBITS, "qubits", "Choose a smaller distance.")
        if match[1] == "surface":
            return cycles.rotated_surface(distance)
        if distance % 2 == 0:
            raise ValueError(f"A color code's distance is odd, as in color{distance + 1}.")
        cycle = cycles.superdense_color(distance)
        if noisy_gates:
            return cycle
        # In the superdense cycle a wrong result would also stand for flips of the data.
        return replace(cycle, layers=cycles.edge_colored(cycle.hx, cycle.hz).layers, kicks=None)
    names = ["surface5", "color5", *catalogue.BICYCLES, *catalogue.NAMES]
    if as_choice(name, "The code", list(dict.fromkeys(names))) in catalogue.BICYCLES:
        return cycles.interleaved_bicycle(*catalogue.BICYCLES[name][0])
    return cycles.edge_colored(*css_checks(Code.named(name)))


class _Experiment:
    """Writes rounds of a cycle, with their detectors and observables."""

    def __init__(self, cycle: Cycle, in_x: bool, writer: NoisyWriter) -> None:
        self._cycle, self._writer = cycle, writer
        self._supports = np.vstack([cycle.hx, cycle.hz])
        checks, qubits = self._supports.shape
        self._data, self._ancillas = range(qubits), range(qubits, qubits + checks)
        self._is_x = np.arange(checks) < len(cycle.hx)
        self._known = np.flatnonzero(self._is_x == in_x).tolist()  # from the start, and at the end
        self._in_x = {*self._ancillas[: len(cycle.hx)], *(self._data if in_x else ())}
        self._logicals = logicals_of(*((cycle.hx, cycle.hz) if in_x else (cycle.hz, cycle.hx)))
        self._logicals_in_x = in_x

    def round(self, first: bool = False, last: bool = False) -> None:
        writer, checks, everything = self._writer, len(self._ancillas), range(self._ancillas.stop)
        writer.reset(everything if first else self._ancillas, self._in_x)
        writer.before_round(self._data)
        for layer in self._cycle.layers:
            writer.cnots(layer)
        # Every round leaves the data in one frame, so that it can be repeated.
        writer.rotate(everything, self._in_x)
        writer.measure(everything if last else self._ancillas, self._in_x)
        now = np.arange(-checks, 0)  # the data's results, if any, come before these
        data = np.array(self._data) - len(everything)
        before = now - (len(everything) if last else checks)
        for check in self._known if first else range(checks):
            self._detector(check, 0, [now[check], *([] if first else before[self._after(check)])])
        for index, logical in enumerate(self._logicals):
            results = [*now[self._kicking(logical, self._logicals_in_x)], *data[logical * last > 0]]
            if results:
                self._annotate("OBSERVABLE_INCLUDE", [index], results)
        if not last:
            writer.lines.append("SHIFT_COORDS(0, 0, 1)")
            return
        for check in self._known:
            self._detector(check, 1, [*now[self._after(check)], *data[self._supports[check] > 0]])

    def _kicking(self, support: np.ndarray, in_x: bool) -> np.ndarray:
        """A mask of the checks whose results flip an operator on the data."""
        mask = np.zeros(len(self._is_x), bool)
        if self._cycle.kicks is not None and not in_x:
            mask[~self._is_x] = self._cycle.kicks[:, support > 0].sum(axis=1) % 2
        return mask

    def _after(self, check: int) -> np.ndarray:
        """A mask of the results of a round that add up to a check's value after it."""
        mask = self._kicking(self._supports[check], self._is_x[check])
        mask[check] ^= True
        return mask

    def _detector(self, check: int, time: int, results: list[int]) -> None:
        coordinates = [*self._cycle.positions[check], time]
        if self._cycle.colors is not None:
            coordinates.append(self._cycle.colors[check] + (0 if self._is_x[check] else 3))
        self._annotate("DETECTOR", coordinates, results)

    def _annotate(self, name: str, arguments: list[int], results: list[int]) -> None:
        targets = " ".join(f"rec[{result}]" for result in results)
        self._writer.lines.append(f"{name}({', '.join(map(str, arguments))}) {targets}")
