"""The peers by name, and the class that makes any of them a decoder under test."""

import hashlib
import importlib.metadata
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from neuralbp._util.extras import require_extra
from neuralbp.engines.results import Answer
from neuralbp.engines.sections import problem_fingerprint
from neuralbp.evaluation.peers import chromobius, ldpc, matching, relay_bp, tesseract
from neuralbp.evaluation.peers.task import Decode, Origin, PeerOptions, Task
from neuralbp.problems.problem import Problem
from neuralbp.simulation.trials import Prediction


def _no_variants(problem: Problem) -> Sequence[PeerOptions]:
    return ()


class Kind(NamedTuple):
    """One of a package's decoders.

    Attributes:
        settings: its options as a baseline, from our `schedule`, `method` and `max_iter`. None if
            only benchmarks use it.
        variants: further options for a problem, of which tuning picks one.
        reads_origin: whether its answers on a problem depend on `Task.origin`.
        draws: whether it draws random numbers as it goes, so only a new one repeats its counts.
    """

    package: str
    build: Callable[[Task], Decode]
    settings: Callable[[Mapping[str, object]], PeerOptions] | None = lambda frame: {}
    variants: Callable[[Problem], Sequence[PeerOptions]] = _no_variants
    reads_origin: Callable[[Problem], bool] = lambda problem: False
    draws: bool = False


_RELAY = Kind(
    "relay_bp", relay_bp.relay, lambda frame: relay_bp.RELAY_5, relay_bp.variants, draws=True
)
PEERS = {
    "ldpc_bp": Kind("ldpc", ldpc.bp, settings=None),
    "bp_osd": Kind("ldpc", ldpc.bp_osd, ldpc.osd_settings, ldpc.osd_variants),
    "relay_bp": _RELAY,
    "relay_bp_one_basis": _RELAY._replace(build=relay_bp.relay_on_one_basis),
    "relay_min_sum": Kind("relay_bp", relay_bp.min_sum, settings=None),
    "pymatching": Kind("pymatching", matching.plain, reads_origin=matching.has_hyperedges),
    "pymatching_correlated": Kind("pymatching", matching.correlated, reads_origin=lambda _: True),
    "belief_matching": Kind("beliefmatching", matching.belief, reads_origin=lambda _: True),
    "chromobius": Kind("chromobius", chromobius.mobius, reads_origin=lambda _: True),
    "tesseract": Kind("tesseract_decoder", tesseract.long_beam),
    "tesseract_short": Kind("tesseract_decoder", tesseract.short_beam),
}
BASELINE_PEERS = tuple(name for name, kind in PEERS.items() if kind.settings is not None)
TUNED_PEERS = tuple(name for name, kind in PEERS.items() if kind.variants is not _no_variants)


class Peer:
    """The peer `name` on a problem, with `options` in its own package's terms."""

    def __init__(
        self, name: str, problem: Problem, options: PeerOptions, origin: Origin = None
    ) -> None:
        self._name, self._kind = name, PEERS[name]
        origin = origin if self._kind.reads_origin(problem) else None
        self._task = Task(require_extra(self._kind.package, "peers"), problem, options, origin)
        self._local = threading.local()  # the peers are not thread-safe

    def prepare(self) -> Decode:
        """Build this thread's decoder, or raise a ValueError if it cannot take the problem."""
        self._local.decode = decode = self._kind.build(self._task)
        return decode

    @property
    def fingerprint(self) -> str:
        _, problem, options, origin = self._task
        version = importlib.metadata.version(self._kind.package)
        text = f"{self._name} {version} {sorted(options.items())} {problem_fingerprint(problem)}"
        if origin is None:
            return text
        return f"{text} {hashlib.sha256(str(origin).encode()).hexdigest()}"

    def correct(self, syndromes: np.ndarray) -> Answer | Prediction:
        if self._kind.draws or not hasattr(self._local, "decode"):
            self.prepare()
        decode: Decode = self._local.decode
        return decode(syndromes)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._name, *self._task[1:])


def baseline_peer(
    name: str, problem: Problem, frame: Mapping[str, object], variant: PeerOptions, origin: Origin
) -> Peer:
    settings = PEERS[name].settings
    assert settings is not None
    return Peer(name, problem, {**settings(frame), **variant}, origin)
