"""One round of syndrome extraction, as layers of CNOTs, for each family of codes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from neuralbp.problems.circuits.hooks import Partners, avoiding_hooks, exchange
from neuralbp.problems.codes import gf2
from neuralbp.problems.codes.code import Code
from neuralbp.problems.codes.constructions import bivariate_bicycle

Layer = list[tuple[int, int]]
Point = tuple[int, int]


@dataclass(frozen=True)
class Cycle:
    """Qubits are numbered with the data first, then an ancilla for each X check and each Z check.

    Attributes:
        hx, hz: (checks, data qubits) binary matrices.
        layers: the (control, target) CNOTs that run at the same time.
        positions: where each check is drawn.
        colors: 0, 1 or 2 for each check of a color code.
        kicks: shaped as `hz`; the data qubits that the cycle flips where a Z check reads 1.
    """

    hx: np.ndarray
    hz: np.ndarray
    layers: list[Layer]
    positions: list[Point]
    colors: list[int] | None = None
    kicks: np.ndarray | None = None


def _in_two_rows(hx: np.ndarray, hz: np.ndarray) -> list[Point]:
    return [(check, row) for row, h in enumerate([hx, hz]) for check in range(len(h))]


def _supports(centers: list[Point], steps: Sequence[Point], data: dict[Point, int]) -> np.ndarray:
    matrix = np.zeros((len(centers), len(data)), np.uint8)
    for row, (x, y) in zip(matrix, centers, strict=True):
        row[[data[x + dx, y + dy] for dx, dy in steps if (x + dx, y + dy) in data]] = 1
    return matrix


def _touching(centers: list[Point], first: int, step: Point, data: dict[Point, int]) -> Layer:
    """Each ancilla, numbered from `first`, with the data qubit that is one step away."""
    reached = ((x + step[0], y + step[1]) for x, y in centers)
    return [(ancilla, data[at]) for ancilla, at in enumerate(reached, first) if at in data]


def _reversed(layer: Layer) -> Layer:
    return [(target, control) for control, target in layer]


def rotated_surface(distance: int) -> Cycle:
    """Four layers, ordered so that no fault on an ancilla shortens a logical operator."""
    odd, edge = range(1, 2 * distance, 2), 2 * distance
    data = {point: qubit for qubit, point in enumerate((x, y) for x in odd for y in odd)}
    faces = [(x, y) for x in range(0, edge + 1, 2) for y in range(0, edge + 1, 2)]
    xs = [(x, y) for x, y in faces if (x + y) % 4 == 2 and 0 < x < edge]
    zs = [(x, y) for x, y in faces if (x + y) % 4 == 0 and 0 < y < edge]
    steps = [(1, 1), (-1, 1), (1, -1), (-1, -1)]
    layers = [
        _touching(xs, len(data), (dx, dy), data)
        + _reversed(_touching(zs, len(data) + len(xs), (dy, dx), data))
        for dx, dy in steps
    ]
    return Cycle(_supports(xs, steps, data), _supports(zs, steps, data), layers, xs + zs)


def superdense_color(distance: int) -> Cycle:
    """The triangular 6.6.6 code, with a Bell pair in each face that reads both of its checks.

    The cycle is Gidney and Jones's, arXiv:2312.08813, on a square grid.
    """
    width = 2 * (distance - 1)
    grid = [(x, y) for x in range(width + 1) for y in range(width + 1)]
    inside = [(x, y) for x, y in grid if 2 * y <= min(3 * x, 3 * (width - x) + 1)]
    sites = [(x, y) for x, y in inside if ((x - 1) // 2 + y) % 2]
    data = {point: qubit for qubit, point in enumerate(sites)}
    # Steps from a face's X ancilla. Its Z ancilla is at (1, 0), and serves the right half.
    left, right = [(0, 1), (-1, 0), (0, -1)], [(1, 1), (2, 0), (1, -1)]
    faces = [(x, y) for x, y in grid if x % 2 and (x // 2 + y) % 2 == 0]
    weights = _supports(faces, left + right, data).sum(axis=1)
    faces = [face for face, weight in zip(faces, weights, strict=True) if weight >= 4]
    first_x, first_z = len(data), len(data) + len(faces)
    bell = [(first_x + face, first_z + face) for face in range(len(faces))]
    outward = [
        _touching(faces, first_x, one, data) + _touching(faces, first_z, other, data)
        for one, other in zip(left, right, strict=True)
    ]
    checks = _supports(faces, left + right, data)
    return Cycle(
        checks,
        checks,
        [bell, *map(_reversed, outward), *outward, bell],
        positions=faces + [(x + 1, y) for x, y in faces],
        colors=[y % 3 for _, y in faces] * 2,
        kicks=_supports(faces, right, data),
    )


def interleaved_bicycle(x_order: int, y_order: int, a: list[Point], b: list[Point]) -> Cycle:
    """The seven layers of Bravyi et al., arXiv:2308.07915, for A and B of three monomials each."""
    size = x_order * y_order
    terms = [bivariate_bicycle(x_order, y_order, [p], [q]) for p, q in zip(a, b, strict=True)]
    # Each check's qubits: three in the left block, then three in the right.
    qubits = np.stack([term.sorted_indices().indices.reshape(-1, 2) for term in terms], axis=2)
    qubits = qubits.reshape(2, size, 6)
    layers: list[Layer] = [[] for _ in range(7)]
    for layer, neighbor in zip(layers[1:], [1, 4, 3, 5, 0, 2], strict=True):
        layer += enumerate(qubits[0, :, neighbor].tolist(), 2 * size)
    for layer, neighbor in zip(layers[:-1], [3, 5, 0, 1, 2, 4], strict=True):
        layer += _reversed(list(enumerate(qubits[1, :, neighbor].tolist(), 3 * size)))
    hx, hz = np.split(np.minimum(bivariate_bicycle(x_order, y_order, a, b).toarray(), 1), 2)
    return Cycle(hx, hz, layers, _in_two_rows(hx, hz))


def css_checks(code: Code) -> tuple[np.ndarray, np.ndarray]:
    has_x, has_z = (code.checks & 1).any(axis=1), (code.checks & 2).any(axis=1)
    if (has_x & has_z).any():
        raise ValueError(
            f"Memory circuits need a CSS code, but check {np.argmax(has_x & has_z)} is neither all "
            "X nor all Z. Write the circuit with stim, and load it as a file."
        )
    return code.checks[has_x], code.checks[has_z] >> 1


def logicals_of(same: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Independent operators that commute with the `other` checks and are none of the `same`."""
    stabilizers = gf2.Span(gf2.rows_as_integers(csr_array(same)))
    commuting = gf2.dependencies(gf2.rows_as_integers(csr_array(other.T)))
    return gf2.integers_as_rows([v for v in commuting if stabilizers.add(v)], same.shape[1])


def edge_colored(hx: np.ndarray, hz: np.ndarray, *, avoid_hooks: bool = False) -> Cycle:
    """All Z checks and then all X checks, each in the fewest layers. Valid for any CSS code."""

    def layers(checks: np.ndarray, opposite: np.ndarray, first: int) -> list[Layer]:
        partners = _matchings(checks, first)
        if avoid_hooks:
            partners = avoiding_hooks(partners, opposite, logicals_of(opposite, checks))
        return [sorted(pair for pair in layer.items() if pair[0] >= first) for layer in partners]

    qubits = hx.shape[1]
    both = [*map(_reversed, layers(hz, hx, qubits + len(hx))), *layers(hx, hz, qubits)]
    return Cycle(hx, hz, both, _in_two_rows(hx, hz))


def _matchings(checks: np.ndarray, first: int) -> Partners:
    """König's edge coloring of a Tanner graph whose ancillas are numbered from `first`."""
    degree = max(checks.sum(axis=0).max(initial=0), checks.sum(axis=1).max(initial=0))
    partners: Partners = [{} for _ in range(degree)]
    for check, qubit in np.argwhere(checks).tolist():
        ancilla = first + check
        one = next(layer for layer in partners if ancilla not in layer)
        if qubit in one:
            exchange(one, next(layer for layer in partners if qubit not in layer), qubit)
        one[ancilla], one[qubit] = qubit, ancilla
    return partners
