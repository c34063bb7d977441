"""Circuits to train on that are no plain memories: logic gates, changing checks and erasures."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import product
from numbers import Real
from operator import xor

import numpy as np
import stim

from neuralbp._util.arrays import as_choice, as_count
from neuralbp.problems.circuits import cycles
from neuralbp.problems.circuits.cycles import Cycle, Layer, Point, logicals_of
from neuralbp.problems.circuits.noise import NOISE_MODELS, NoiseModel, NoisyWriter

#: The results whose sum is an operator's value. Negative ones stand for values never measured.
Parity = frozenset[int]
#: A transversal gate and its blocks.
Gate = tuple[str, *tuple[int, ...]]


def _sum(parities: Iterable[Parity]) -> Parity:
    return reduce(xor, parities, frozenset())


class _Recorder(NoisyWriter):
    """Also writes one-qubit gates and erasures, and keeps count of the results."""

    def __init__(self, qubits: int, model: NoiseModel, error_rate: float, erases: bool) -> None:
        super().__init__(qubits, model, error_rate)
        self._erases, self._results = erases, 0

    def gates(self, name: str, qubits: Collection[int]) -> None:
        self.rotate(qubits, set())
        self._gate(name, qubits)
        self._tick(())

    def before_round(self, data: Iterable[int]) -> None:
        super().before_round(data := list(data))
        self._erase(self._model.data, data)

    def cnots(self, layer: Layer) -> None:
        super().cnots(layer)
        self._erase(self._model.gate, [qubit for pair in layer for qubit in pair])

    def read(self, qubits: Collection[int], in_x: set[int]) -> dict[int, Parity]:
        self.measure(qubits, in_x)
        return dict(zip(qubits, self._record(len(qubits)), strict=True))

    def detect(self, parity: Parity) -> None:
        """Unless it rests on a value that was never measured."""
        if min(parity) >= 0:
            self._annotate("DETECTOR", parity)

    def observe(self, parities: Iterable[Parity]) -> None:
        for index, parity in enumerate(parities):
            self._annotate(f"OBSERVABLE_INCLUDE({index})", parity)

    def _erase(self, multiple: float, qubits: list[int]) -> None:
        if self._erases and multiple:
            self._gate(f"HERALDED_ERASE({multiple * self._rate:.12g})", qubits)
            for herald in self._record(len(qubits)):
                self.detect(herald)

    def _record(self, count: int) -> list[Parity]:
        self._results += count
        return [frozenset([result]) for result in range(self._results - count, self._results)]

    def _annotate(self, name: str, parity: Parity) -> None:
        self.lines.append(" ".join([name, *(f"rec[{r - self._results}]" for r in sorted(parity))]))


class _Blocks:
    """Copies of a code that start in Z, with the values of their checks followed through gates.

    `_x` and `_z` have a row for each block: the values of its checks, and last of its logical.
    """

    def __init__(self, cycle: Cycle, count: int, writer: _Recorder, measures_x: bool) -> None:
        self._cycle, self._writer, self._measures_x = cycle, writer, measures_x
        qubits = np.arange(count * _size(cycle)).reshape(count, -1)
        edges = np.cumsum([cycle.hx.shape[1], len(cycle.hx)])
        self._data, self._x_ancillas, self._z_ancillas = np.split(qubits, edges, axis=1)
        self._supports = np.vstack([cycle.hz, logicals_of(cycle.hz, cycle.hx)]) > 0
        self._x = np.array([[frozenset([-1 - b])] * (len(cycle.hx) + 1) for b in range(count)])
        self._z = np.full((count, len(self._supports)), frozenset())
        writer.reset(self._data.ravel().tolist(), set())

    def round(self) -> None:
        writer, kicks = self._writer, self._cycle.kicks
        in_x = self._x_ancillas.ravel().tolist() * self._measures_x
        ancillas = in_x + self._z_ancillas.ravel().tolist()
        writer.reset(ancillas, set(in_x))
        writer.before_round(self._data.ravel().tolist())
        for layer in self._cycle.layers:
            writer.cnots([(a + at, b + at) for at in self._data[:, 0].tolist() for a, b in layer])
        results = writer.read(ancillas, set(in_x))
        for values, readers in [(self._x, self._x_ancillas), (self._z, self._z_ancillas)]:
            for place, ancilla in np.ndenumerate(readers):
                if ancilla in results:
                    writer.detect(values[place] ^ results[ancilla])
                    values[place] = results[ancilla]
        if kicks is not None:
            for block, row in np.ndindex(self._z.shape):
                kicking = kicks[:, self._supports[row]].sum(axis=1) % 2 > 0
                self._z[block, row] ^= _sum(results[a] for a in self._z_ancillas[block, kicking])

    def apply(self, name: str, *blocks: int) -> None:
        """A CX takes a control and a target; other gates need a self-dual code."""
        x, z, chosen = self._x, self._z, list(blocks)
        if name == "CX":
            control, target = blocks
            self._writer.cnots(list(zip(*self._data[chosen].tolist(), strict=True)))
            x[control] ^= x[target]
            z[target] ^= z[control]
            return
        self._writer.gates(name, self._data[chosen].ravel().tolist())
        old_x, old_z = x[chosen], z[chosen]
        old_y = old_x ^ old_z
        images = {"H": (old_z, old_x), "S": (old_y, old_z), "C_XYZ": (old_z, old_y)}
        x[chosen], z[chosen] = images[name]

    def read_out(self) -> None:
        results = self._writer.read(self._data.ravel().tolist(), set())
        for block, row in np.ndindex(self._z.shape):
            self._z[block, row] ^= _sum(results[q] for q in self._data[block, self._supports[row]])
        for parity in self._z[:, :-1].ravel():
            self._writer.detect(parity)
        self._writer.observe(self._z[:, -1])


def _size(cycle: Cycle) -> int:
    return cycle.hx.shape[1] + len(cycle.positions)


@lru_cache(4)  # the order of the CNOTs is searched for
def _color_basis_by_basis(distance: int) -> Cycle:
    checks = cycles.superdense_color(distance).hx
    return cycles.edge_colored(checks, checks, avoid_hooks=True)


def _mirrored(rounds: int) -> Sequence[Sequence[Gate]]:
    """Gates on two blocks, then the same backwards, which undoes them up to Paulis."""
    steps: list[list[Gate]] = [
        [("H", 0, 1), ("S", 0), ("CX", 0, 1)],
        [("H", 0), ("S", 1), ("CX", 1, 0)],
    ]
    forward = [steps[step % 2] for step in range(rounds // 2)]
    return [*forward, *(step[::-1] for step in forward[::-1]), *[()] * (rounds % 2)]


def _on_blocks(
    family: str, distance: int, rounds: int, model: NoiseModel, error_rate: float
) -> _Recorder:
    on_surface = family in ("cnot", "erasure")
    if not on_surface and distance % 2 == 0:
        raise ValueError(f"A color code's distance is odd, as in {family}{distance + 1}.")
    cycle = (cycles.rotated_surface if on_surface else cycles.superdense_color)(distance)
    if family == "xyz" or (family == "color_gates" and not model.gate):
        # In the superdense cycle a wrong result would also stand for flips of the data.
        cycle = _color_basis_by_basis(distance)
    after_rounds: Sequence[Sequence[Gate]] = [()] * rounds
    if family == "cnot":
        after_rounds = [[("CX", step % 3, (step + 1) % 3)] for step in range(rounds)]
    elif family == "color_gates":
        after_rounds = _mirrored(rounds)
    elif family == "xyz":
        cycle = replace(cycle, layers=cycle.layers[: len(cycle.layers) // 2])  # those of Z checks
        turn: list[Gate] = [("C_XYZ", 0)]
        after_rounds = [turn] * (rounds - 1) + [turn * ((1 - rounds) % 3)]
    count = {"cnot": 3, "color_gates": 2}.get(family, 1)
    writer = _Recorder(count * _size(cycle), model, error_rate, erases=family == "erasure")
    blocks = _Blocks(cycle, count, writer, measures_x=family != "xyz")
    for gates in after_rounds:
        blocks.round()
        for gate in gates:
            blocks.apply(*gate)
    blocks.read_out()
    return writer


class _Honeycomb:
    """Hexagons of three colors on a torus, with a qubit at each corner.

    Attributes:
        edges: by color, the two qubits of each edge. An edge has the color of neither of its faces.
        sides: for each face, its edges. A face's color is its first coordinate modulo 3.
        loops: the edges of two paths around the torus.
    """

    def __init__(self, distance: int) -> None:
        size = 3 * distance // 2
        faces = [(u, v) for u, v in product(range(size), repeat=2) if (u - v) % 3 == 0]
        self.qubits = 2 * len(faces)
        self.edges: list[Layer] = [[], [], []]
        self.sides: dict[Point, set[Point]] = {face: set() for face in faces}
        self.loops: list[set[Point]] = [set(), set()]
        for qubit, (u, v) in enumerate(faces):
            # Two faces name a qubit each, and the edge between those qubits parts two others.
            here, one, other = (u, v), (u + 1, v + 1), (u + 2, v - 1)
            for (s, t), *parted in [
                (here, one, other), ((u - 2, v + 1), here, one), ((u - 1, v - 1), here, other)
            ]:  # fmt: skip
                edge = qubit, len(faces) + faces.index((s % size, t % size))
                self.edges[-(parted[0][0] + parted[1][0]) % 3].append(edge)
                for a, b in parted:
                    self.sides[a % size, b % size].add(edge)
                for loop, a, b in zip(self.loops, *parted, strict=True):
                    if a // size != b // size:
                        loop.add(edge)

    def faces(self, color: int) -> dict[Point, set[Point]]:
        return {face: sides for face, sides in self.sides.items() if face[0] % 3 == color % 3}


def _honeycomb(distance: int, rounds: int, model: NoiseModel, error_rate: float) -> _Recorder:
    """Hastings and Haah's code. The data turn before each step, so that every check is ZZ."""
    if distance % 2 or distance < 4:
        raise ValueError("A honeycomb code's distance is even and at least 4, as in honeycomb4.")
    lattice = _Honeycomb(distance)
    data, ancillas = range(lattice.qubits), range(lattice.qubits, 3 * lattice.qubits // 2)
    writer = _Recorder(ancillas.stop, model, error_rate, erases=False)
    writer.reset(data, set())
    # The reset stands for a step of color 0, and fixes the faces of that color too.
    previous: dict[Point, Parity] = dict.fromkeys(lattice.edges[0], frozenset())
    values = {face: frozenset([-1] * (face[0] % 3 > 0)) for face in lattice.sides}
    observables: list[Parity] = [frozenset(), frozenset()]
    last = (3 * rounds | 1) + 1  # only at even steps are the observables in the checks' basis
    for step in range(1, last + 1):
        edges = lattice.edges[step % 3]
        writer.gates("C_XYZ", data)
        if step < last:
            writer.reset(ancillas, set())
            writer.before_round(data)
            for ends in zip(*edges, strict=True):
                writer.cnots(list(zip(ends, ancillas, strict=True)))
            now = dict(zip(edges, writer.read(ancillas, set()).values(), strict=True))
        else:
            results = writer.read(data, set())
            now = {(a, b): results[a] ^ results[b] for a, b in edges}
        both, previous = previous | now, now
        for face, sides in lattice.faces(step + 1).items():
            value = _sum(both[edge] for edge in sides)
            writer.detect(values[face] ^ value)
            values[face] = value
        for index, loop in enumerate(lattice.loops if step < last else ()):
            observables[index] ^= _sum(now[edge] for edge in loop & now.keys())

    def on_corners(edges: set[Point]) -> Parity:
        return _sum(results[qubit] for qubit in set().union(*edges))

    for face, sides in lattice.faces(last).items():
        writer.detect(values[face] ^ on_corners(sides))
    writer.observe(
        parity ^ on_corners(loop.intersection(lattice.edges[(last - 1) % 3]))
        for parity, loop in zip(observables, lattice.loops, strict=True)
    )
    return writer


FAMILIES = ("cnot", "color_gates", "honeycomb", "xyz", "erasure")


def logic_circuit(
    name: str, *, noise: str, error_rate: float, rounds: int | None = None
) -> stim.Circuit:
    """A noisy circuit of one of the `FAMILIES`, with all of its local detectors.

    Args:
        name: a family and the code's distance. `"cnot3"` has three surface codes and a transversal
            CNOT after each round. `"color_gates3"` has two color codes and transversal H, S and
            CNOT. `"honeycomb4"` is a Floquet code on a torus. `"xyz3"` is a color code whose faces
            are measured in Z, Y and X in turn, so that its detectors have no two bases.
            `"erasure3"` is a surface code whose qubits are also erased with probability p after
            each CNOT, or under phenomenological noise before each round; the heralds are detectors.
        noise, error_rate: as for `memory_circuit`.
        rounds: by default the distance. A honeycomb's round has three steps.

    Returns:
        The circuit. Hook errors put the distance of `xyz` below its code's.

    Example:
        >>> logic_circuit("cnot3", noise="si1000", error_rate=0.001).num_observables
        3
    """
    if not (match := re.fullmatch(rf"({'|'.join(FAMILIES)})([0-9]{{1,2}})", name)):
        raise ValueError(
            f"Expected one of {', '.join(FAMILIES)} with a distance, as in cnot3, but got {name!r}."
        )
    model = NOISE_MODELS[as_choice(noise, "noise", NOISE_MODELS)]
    largest = 0.75 / max(model.readout, model.idle)
    if not isinstance(error_rate, Real) or not 0 <= error_rate <= largest:
        raise ValueError(
            f"With {noise} noise, error_rate must be from 0 to {largest:g}, but got {error_rate!r}."
        )
    family, distance = match[1], as_count(int(match[2]), "The distance", least=2)
    rounds = as_count(distance if rounds is None else rounds, "rounds")
    if family == "honeycomb":
        writer = _honeycomb(distance, rounds, model, error_rate)
    else:
        writer = _on_blocks(family, distance, rounds, model, error_rate)
    return stim.Circuit("\n".join(writer.lines))
