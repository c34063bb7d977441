"""The strength of a circuit's noise, and the same circuit at another strength."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from math import isclose
from typing import TypeAlias

import stim

# Stim's own flag includes the identity's errors, which do nothing, and leaves out noisy padding.
_NOISY = {name for name, gate in stim.gate_data().items() if gate.is_noisy_gate}
_NOISY = (_NOISY | {"MPAD"}) - {"I_ERROR", "II_ERROR"}
_LINK = "ELSE_CORRELATED_ERROR"
_EVEN_CASES = {"DEPOLARIZE1": 3, "DEPOLARIZE2": 15, "HERALDED_ERASE": 4}
_PRINTED = 1e-5  # stim writes a circuit's probabilities with six digits

_Entry: TypeAlias = stim.CircuitInstruction | stim.CircuitRepeatBlock


def _is_channel(entry: _Entry) -> bool:
    return entry.name in _NOISY and bool(entry.gate_args_copy())


def _outcomes(entry: stim.CircuitInstruction) -> dict[int, float]:
    """The chance of each thing that a channel does, as bits that XOR when two of them happen."""
    arguments = entry.gate_args_copy()
    if entry.name in ("E", _LINK):
        product = 0
        for target in entry.targets_copy():
            product ^= "IXYZ".index(target.pauli_type) << 2 * target.value
        return {product: arguments[0]}
    if cases := _EVEN_CASES.get(entry.name):
        arguments = [arguments[0] / cases] * cases
    # In stim's order of arguments, I, X, Y and Z are 0 to 3. A herald is one more bit.
    return dict(enumerate(arguments, start=4 if entry.name.startswith("HERALDED") else 1))


def _is_gauge(outcomes: dict[int, float]) -> bool:
    """Whether a channel draws evenly from a group. Then it erases, and has no strength."""
    chances = {outcome: p for outcome, p in outcomes.items() if outcome and p > 0}
    even = 1 / (len(chances) + 1)
    return (
        bool(chances)
        and all(isclose(p, even, rel_tol=_PRINTED) for p in chances.values())
        and all(a ^ b in chances for a, b in combinations(chances, 2))
    )


def _channels(circuit: stim.Circuit) -> Iterator[list[_Entry]]:
    """The entries in order, with an `E` and the `ELSE_CORRELATED_ERROR`s after it together."""
    chain: list[_Entry] = []
    for entry in circuit:
        if chain and entry.name != _LINK:
            yield chain
            chain = []
        chain.append(entry)
    if chain:
        yield chain


def _chances(circuit: stim.Circuit, gauges: bool) -> Iterator[tuple[_Entry, float, float | None]]:
    """Each entry, the chance that an earlier link of its chain fires, and the chance that it does.

    The argument of each link is conditional on no earlier link firing. What is no noise has None.
    """
    chain = 0.0
    for entries in _channels(circuit):
        rows: list[tuple[_Entry, float, float | None]] = []
        outcomes: dict[int, float] = defaultdict(float)
        for entry in entries:
            earlier, own = chain if entry.name == _LINK else 0.0, None
            if _is_channel(entry):
                own = (1 - earlier) * sum(entry.gate_args_copy())
                for outcome, p in _outcomes(entry).items():
                    outcomes[outcome] += (1 - earlier) * p
                if entry.name in ("E", _LINK):
                    chain = earlier + own
            rows.append((entry, earlier, own))
        is_skipped = not gauges and _is_gauge(outcomes)
        yield from ((entry, 0.0, None) for entry in entries) if is_skipped else rows


def _strongest(circuit: stim.Circuit, gauges: bool) -> float:
    strengths = (
        _strongest(entry.body_copy(), gauges)
        if isinstance(entry, stim.CircuitRepeatBlock)
        else earlier + (own or 0.0)
        for entry, earlier, own in _chances(circuit, gauges)
    )
    return min(max(strengths, default=0.0), 1.0)


def noise_strength(circuit: stim.Circuit) -> float:
    """A circuit's error rate: the largest probability with which any of its channels fires.

    Gauges count only in a circuit with no other noise.
    """
    return _strongest(circuit, gauges=False) or _strongest(circuit, gauges=True)


def _scaled(circuit: stim.Circuit, factor: float, gauges: bool) -> stim.Circuit:
    scaled = stim.Circuit()
    for entry, earlier, own in _chances(circuit, gauges):
        if isinstance(entry, stim.CircuitRepeatBlock):
            body = _scaled(entry.body_copy(), factor, gauges)
            entry = stim.CircuitRepeatBlock(entry.repeat_count, body, tag=entry.tag)
        elif own is not None:
            if factor * (earlier + own) > 1 + 1e-9:
                raise ValueError(
                    f"Scaled by {factor:g}, {entry!s:.60} would fire with a probability above 1. "
                    "Choose a lower error rate."
                )
            left = 1 - factor * earlier
            ratio = factor * (1 - earlier) / left if left > 0 else 0.0
            arguments = [min(p * ratio, 1) for p in entry.gate_args_copy()]
            targets = entry.targets_copy()
            entry = stim.CircuitInstruction(entry.name, targets, arguments, tag=entry.tag)
        scaled.append(entry)
    return scaled


def scale_noise(circuit: stim.Circuit, factor: float) -> stim.Circuit:
    """The circuit in which each fault that `noise_strength` counts is `factor` times as likely."""
    return _scaled(circuit, factor, gauges=_strongest(circuit, gauges=False) == 0)
