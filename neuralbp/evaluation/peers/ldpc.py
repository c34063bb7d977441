"""BP and BP+OSD from the package `ldpc`."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array, csr_matrix

from neuralbp.evaluation.peers.binary import DecodeBits, part_by_part
from neuralbp.evaluation.peers.task import Decode, PeerOptions, Task
from neuralbp.problems.codes.gf2 import Span, rows_as_integers
from neuralbp.problems.problem import Problem


def osd_variants(problem: Problem) -> list[PeerOptions]:
    """The first wins ties. A circuit's four-cycles call for strong scaling; 0 is adaptive."""
    scales = (0.4, 0.625, 0.8, 0.0) if problem.success == "observables" else (0.625, 0.8, 0.0, 0.4)
    return [{"bp_method": "minimum_sum", "ms_scaling_factor": scale} for scale in scales]


def osd_settings(frame: Mapping[str, object]) -> PeerOptions:
    shared = {key: frame[key] for key in ("schedule", "max_iter")}
    return {"osd_method": "osd_cs", "osd_order": 10, **shared}


def usable_osd_order(checks: csr_matrix, order: int) -> int:
    """At most the columns that a basis leaves over. Beyond those, `ldpc` overruns a buffer."""
    rows, columns = checks.shape
    if order <= columns - rows:
        return order
    return min(order, int(columns) - len(Span(rows_as_integers(csr_array(checks)))))


def _shot_by_shot(task: Task, name: str) -> Decode:
    def build(checks: csr_matrix, priors: np.ndarray) -> DecodeBits:
        options = {
            "error_channel": priors.tolist(),
            "input_vector_type": "syndrome",
            **task.options,
        }
        if isinstance(order := options.get("osd_order"), int):
            options["osd_order"] = usable_osd_order(checks, order)
        decoder = getattr(task.package, name)(checks, **options)

        def decode(syndromes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found = [(decoder.decode(row), decoder.iter if row.any() else 0) for row in syndromes]
            return np.array([bits for bits, _ in found]), np.array([count for _, count in found])

        return decode

    return part_by_part(task.problem, build)


def bp(task: Task) -> Decode:
    return _shot_by_shot(task, "BpDecoder")


def bp_osd(task: Task) -> Decode:
    return _shot_by_shot(task, "BpOsdDecoder")
