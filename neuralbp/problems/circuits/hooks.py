"""The order of each check's CNOTs, chosen so that faults on its ancilla keep the distance.

A fault on an ancilla spreads to the qubits that it has yet to meet: a *hook*. No circuit has a
distance below that of the code whose errors are single qubits and hooks. The search alternates two
steps: find light logical operators of that code; then exchange layers until none of those known
has all of its hooks. Its work is counted and seeded, so a code always gets the same order.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate
from operator import xor

import numpy as np
from scipy.sparse import csr_array

from neuralbp.problems.codes import gf2

#: For each layer, the partner of each qubit and each ancilla that has one.
Partners = list[dict[int, int]]

_MOST_STEPS, _WORK = 150, 2e7  # steps cost about the square of the faults, and share the work
_PATIENCE = 10  # steps in which no hook is found to do harm
_TRIES = 12  # exchanges for each harmful check in a step
_WITNESSES = 100  # of the lightest operators, in a step
_PER_FAULT = 30.0  # an operator with one fault fewer counts so many times as much


def exchange(one: dict[int, int], other: dict[int, int], start: int) -> list[int]:
    """Swap two layers along their path or cycle through `start`, and return who is on it."""
    chain, reached = [start], {start}
    for node in chain:
        for partner in (one.get(node), other.get(node)):
            if partner is not None and partner not in reached:
                chain.append(partner)
                reached.add(partner)
    for node in chain:
        partners = one.pop(node, None), other.pop(node, None)
        for layer, partner in zip((other, one), partners, strict=True):
            if partner is not None:
                layer[node] = partner
    return chain


def _hooks(partners: Partners, ancilla: int) -> list[int]:
    """As sets of qubits in bits. A hook and the rest of its check are the same error."""
    sums = list(accumulate((1 << layer[ancilla] for layer in partners if ancilla in layer), xor))
    return [min(hook, hook ^ sums[-1]) for hook in sums[1:-2]]


class _Search:
    def __init__(self, partners: Partners, opposite: np.ndarray, logicals: np.ndarray) -> None:
        self.partners, self._qubits = partners, opposite.shape[1]
        self._ancillas = sorted({n for layer in partners for n in layer if n >= self._qubits})
        self._opposite, self._logicals = (csr_array(m.T.astype(int)) for m in (opposite, logicals))
        self._random = np.random.default_rng(0)
        #: For each hook, the weights of the operators that it is part of, by all their hooks.
        self._known = defaultdict[int, dict[frozenset[int], int]](dict)

    @property
    def hooks(self) -> list[int]:
        return [hook for ancilla in self._ancillas for hook in _hooks(self.partners, ancilla)]

    def light_operators(self, hooks: list[int]) -> list[tuple[int, list[int]]]:
        """The number of faults, and the hooks among them, of the lightest logicals found."""
        faults = [1 << qubit for qubit in range(self._qubits)] + hooks
        # A basis of mostly single qubits shows the operators with few hooks, which say most.
        lateness = np.where(np.arange(len(faults)) < self._qubits, 1, self._random.uniform(1, 12))
        order = np.argsort(self._random.random(len(faults)) * lateness, kind="stable")
        supports = csr_array(gf2.integers_as_rows([faults[i] for i in order], self._qubits))
        syndromes = csr_array((supports @ self._opposite).toarray() % 2)
        kernel = [0, *gf2.dependencies(gf2.rows_as_integers(syndromes))]
        basis = gf2.integers_as_rows(kernel, len(faults)).astype(np.float32)
        flips = basis @ (supports @ self._logicals).toarray().astype(np.float32) % 2
        classes, sizes = np.unique(flips, axis=0, return_inverse=True)[1].ravel(), basis.sum(axis=1)
        first, second = np.nonzero(classes[:, None] < classes)
        weights = (sizes[:, None] + sizes - 2 * basis @ basis.T)[first, second]
        found = []
        for pair in np.flatnonzero(weights == weights.min())[:_WITNESSES]:
            members = order[basis[first[pair]] != basis[second[pair]]]
            found.append((len(members), [faults[i] for i in members if i >= self._qubits]))
        return found

    def harmful_hooks(self, distance: int) -> set[int]:
        """Those of the lightest operators below `distance` that one search finds, and notes."""
        found = [each for each in self.light_operators(self.hooks) if each[0] < distance]
        for weight, used in found:
            for hook in used:
                self._known[hook][frozenset(used)] = weight
        return {hook for _, used in found for hook in used}

    def weights_with(self, hooks: Iterable[int], present: set[int]) -> list[int]:
        """Of the known operators that take one of `hooks`, and only `present` ones."""
        known = (self._known[hook].items() for hook in hooks)
        return [weight for each in known for used, weight in each if used <= present]

    def _harm(self, nodes: list[int], present: set[int]) -> tuple[float, set[int]]:
        ancillas = (node for node in nodes if node >= self._qubits)
        hooks = {hook for ancilla in ancillas for hook in _hooks(self.partners, ancilla)}
        weights = self.weights_with(hooks, present | hooks)
        suspicion = sum(_PER_FAULT ** -min(self._known[h].values(), default=99) for h in hooks)
        return sum(_PER_FAULT**-weight for weight in weights) + suspicion / 100, hooks

    def reorder(self, harmful: set[int]) -> None:
        present = set(self.hooks)
        for ancilla in self._ancillas:
            if harmful.isdisjoint(_hooks(self.partners, ancilla)):
                continue
            for one, other in self._random.integers(len(self.partners), size=(_TRIES, 2)).tolist():
                if one == other or not self.weights_with(_hooks(self.partners, ancilla), present):
                    continue
                layers = self.partners[one], self.partners[other]
                chain = exchange(*layers, ancilla)
                exchange(*layers, ancilla)
                before, old = self._harm(chain, present)
                exchange(*layers, ancilla)
                after, new = self._harm(chain, present - old)
                if after <= before:
                    present = present - old | new
                else:
                    exchange(*layers, ancilla)


def avoiding_hooks(partners: Partners, opposite: np.ndarray, logicals: np.ndarray) -> Partners:
    """The same gates in as many layers, in the order whose lightest known operator is heaviest.

    Args:
        partners: the gates of the checks of one type, with ancillas numbered after the qubits.
        opposite, logicals: the checks and the logical operators of the other type.
    """
    search = _Search([dict(layer) for layer in partners], opposite, logicals)
    faults = opposite.shape[1] + len(search.hooks)
    steps = min(int(_WORK / faults**2), _MOST_STEPS)
    if steps < 2 or not search.hooks or not len(logicals):
        return partners
    distance = min(search.light_operators([])[0][0] for _ in range(_PATIENCE))
    tried: list[tuple[set[int], Partners]] = []
    quiet = 0
    while len(tried) < steps and quiet < _PATIENCE:
        tried.append((set(search.hooks), [dict(layer) for layer in search.partners]))
        harmful = search.harmful_hooks(distance)
        quiet = 0 if harmful else quiet + 1
        search.reorder(harmful)

    def harm(order: tuple[set[int], Partners]) -> tuple[int, int]:
        weights = search.weights_with(order[0], order[0])
        lightest = min(weights, default=distance)
        return -lightest, weights.count(lightest)

    # An order may look best only because its lightest operators were missed, so look again.
    finalists = [*sorted(tried, key=harm)[:3], tried[0]]
    for _ in range(0 if quiet == _PATIENCE else steps // 3):
        search.partners = min(finalists, key=harm)[1]
        search.harmful_hooks(distance)
    return min(finalists, key=harm)[1]
