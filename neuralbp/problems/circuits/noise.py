"""Circuit noise models, and layers of gates written with their noise as lines of stim."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from neuralbp.problems.circuits.cycles import Layer


class NoiseModel(NamedTuple):
    """Probabilities as multiples of p.

    Attributes:
        gate: depolarizing, after a two-qubit gate.
        data: depolarizing, on each data qubit before a round.
        idle: depolarizing, on a qubit that idles or takes a one-qubit gate.
        waiting: depolarizing, in addition, while others are measured or reset.
        reset, readout: a flip of the new state, and of the result.
        native_cz: whether the only gates are CZ, H, and measurement and reset in Z.
    """

    idle: float
    waiting: float
    reset: float
    readout: float
    native_cz: bool
    gate: float = 1
    data: float = 0


NOISE_MODELS = {
    "si1000": NoiseModel(idle=0.1, waiting=2, reset=2, readout=5, native_cz=True),
    "uniform": NoiseModel(idle=1, waiting=0, reset=1, readout=1, native_cz=False),
    "phenomenological": NoiseModel(0, 0, 0, readout=1, native_cz=False, gate=0, data=1),
}


class NoisyWriter:
    """Writes layers of CNOTs, resets and measurements in a noise model's own gates."""

    def __init__(self, qubits: int, model: NoiseModel, error_rate: float) -> None:
        self.lines: list[str] = []
        self._qubits, self._model, self._rate = qubits, model, error_rate
        self._rotated: set[int] = set()  # qubits that are an H away from their state with CNOTs

    def reset(self, qubits: Collection[int], in_x: set[int]) -> None:
        if self._model.native_cz:
            self._rotated = self._rotated - set(qubits) | in_x & set(qubits)
            in_x = set()
        for gate, flip, basis in [("R", "X_ERROR", False), ("RX", "Z_ERROR", True)]:
            targets = [qubit for qubit in qubits if (qubit in in_x) == basis]
            self._gate(gate, targets)
            self._noise(flip, self._model.reset, targets)
        self._tick(qubits, waiting=True)

    def before_round(self, data: Iterable[int]) -> None:
        self._noise("DEPOLARIZE1", self._model.data, data)

    def cnots(self, layer: Layer) -> None:
        qubits = [qubit for pair in layer for qubit in pair]
        self.rotate(qubits, set(qubits[1::2]))
        self._gate("CZ" if self._model.native_cz else "CX", qubits)
        self._noise("DEPOLARIZE2", self._model.gate, qubits)
        self._tick(qubits)

    def measure(self, qubits: Collection[int], in_x: set[int]) -> None:
        self.rotate(qubits, in_x)
        for qubit in qubits:  # stim joins these lines, and the results keep their order
            gate = "MX" if qubit in in_x and not self._model.native_cz else "M"
            self._gate(f"{gate}({self._model.readout * self._rate:.12g})", [qubit])
        self._tick(qubits, waiting=True)

    def rotate(self, qubits: Collection[int], wanted: set[int]) -> None:
        """Leaves those of `qubits` rotated that are `wanted`, by a layer of H if one is needed."""
        changing = (self._rotated ^ wanted) & set(qubits)
        if changing and self._model.native_cz:
            self._rotated ^= changing
            self._gate("H", sorted(changing))
            self._tick(())

    def _tick(self, busy: Collection[int], waiting: bool = False) -> None:
        idle = sorted(set(range(self._qubits)).difference(busy))
        self._noise("DEPOLARIZE1", self._model.idle, idle)
        self._noise("DEPOLARIZE1", self._model.waiting * waiting, idle)
        self.lines.append("TICK")

    def _noise(self, channel: str, multiple: float, qubits: Iterable[int]) -> None:
        if multiple * self._rate:
            self._gate(f"{channel}({multiple * self._rate:.12g})", qubits)

    def _gate(self, name: str, qubits: Iterable[int]) -> None:
        if targets := " ".join(map(str, qubits)):
            self.lines.append(f"{name} {targets}")
