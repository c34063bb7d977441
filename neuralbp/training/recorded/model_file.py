"""A learned problem as a detector error model, in the form of the one that it was learned from."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import stim

from neuralbp.evaluation.peers.decomposition import decomposed, whole
from neuralbp.io.circuits.error_model import error_model_of
from neuralbp.io.circuits.reading import CircuitOrModel
from neuralbp.problems.problem import Problem
from neuralbp.training.recorded.new_faults import Fault, faults_of


def _errors(model: stim.DetectorErrorModel) -> dict[Fault, list[tuple[float, str]]]:
    """The probability and the line, with {} in its place, of each way that a fault is written."""
    ways = defaultdict(list)
    for instruction in model.flattened():
        if instruction.type == "error":
            name, _, rest = str(instruction).rpartition("(")
            targets, odd = rest.partition(")")[2], set[str]()
            for target in targets.split():
                odd ^= {target}
            fault = Fault(*(tuple(sorted(int(t[1:]) for t in odd if t[0] == k)) for k in "DL"))
            name = name.replace("{", "{{").replace("}", "}}")
            ways[fault].append((instruction.args_copy()[0], f"{name}({{!r}}){targets}"))
    return ways


def _templates(problem: Problem, origin: CircuitOrModel) -> Iterator[stim.DetectorErrorModel]:
    """The origin's own decomposition, or else ours, or else none."""
    for source in (origin, None):
        with suppress(ValueError):
            yield decomposed(problem, source)
    yield error_model_of(origin)
    yield whole(problem)


def model_text(problem: Problem, origin: CircuitOrModel) -> str:
    """A fault that is decomposed in several ways keeps them, in their proportions."""
    left = dict(zip(faults_of(problem), problem.channel[:, 0].tolist(), strict=True))
    lines = []
    for template in _templates(problem, origin):
        for fault, ways in _errors(template).items():
            if (chance := left.pop(fault, None)) is None:
                continue
            total = sum(share for share, _ in ways)
            if len(ways) == 1 or total == 0 or chance >= 0.5:
                lines.append(ways[0][1].format(chance))
            else:
                parts = (
                    -np.expm1(np.log1p(-2 * chance) * np.array([w[0] for w in ways]) / total) / 2
                )
                lines += [way[1].format(p) for p, way in zip(parts.tolist(), ways, strict=True)]
        if not left:
            break
    flat = error_model_of(origin).flattened()
    lines += [str(instruction) for instruction in flat if instruction.type != "error"]
    return "\n".join(lines) + "\n"
