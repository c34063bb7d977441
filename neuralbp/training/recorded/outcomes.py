"""How a decoder does on recorded shots, as far as there is time to find out."""

import time
from typing import NamedTuple

import numpy as np

from neuralbp.engines.batches import decode_in_pieces
from neuralbp.search.engine import SearchEngine
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.paired import Paired
from neuralbp.training.recorded.calibration import Calibration

_FIRST_BATCH = 32
_SECONDS_PER_BATCH = 2.0


class Outcomes(NamedTuple):
    failed: np.ndarray
    confidence: np.ndarray

    def first(self, shots: int) -> "Outcomes":
        return Outcomes(self.failed[:shots], self.confidence[:shots])


class Decodings:
    """Decodes the shots from the first on, and no shot twice with one decoder."""

    def __init__(self, events: np.ndarray, flips: np.ndarray, threads: int) -> None:
        self._events, self._flips, self._threads = events, flips, threads
        self._known: dict[str, Outcomes] = {}

    def __call__(self, spec: SearchSpec, most: int, seconds: float) -> Outcomes:
        """Of the first `most` shots, or of fewer if more would take over `seconds`."""
        engine, size, most = SearchEngine(spec), _FIRST_BATCH, min(most, len(self._events))
        found = [self._known.get(engine.fingerprint, Outcomes(np.empty(0, bool), np.empty(0)))]
        done = len(found[0].failed)
        if done < most:
            engine.decode(self._events[:0])  # building and compiling it is not timed
        deadline = time.monotonic() + seconds
        while done < most and ((began := time.monotonic()) < deadline or not done):
            part = slice(done, done := min(done + size, most))
            result = decode_in_pieces(
                engine, self._events[part], threads=self._threads, corrections=False
            )
            failed = (result.observables != self._flips[part]).any(axis=1)
            found.append(Outcomes(failed, result.confidence))
            size *= 2 if time.monotonic() - began < _SECONDS_PER_BATCH / 2 else 1
        known = Outcomes(*map(np.concatenate, zip(*found, strict=True)))
        self._known[engine.fingerprint] = known
        return known.first(most)


def is_no_worse(ours: Outcomes, theirs: Outcomes) -> bool:
    """By their errors on the same shots; or where chance could reverse those, by cross-entropy."""
    paired = Paired.of(theirs.failed, ours.failed)
    if paired.other_only <= paired.baseline_only:
        return True
    ours_loss, theirs_loss = (Calibration.of(o.confidence, o.failed).loss for o in (ours, theirs))
    return paired.interval[1] > 1 and ours_loss < theirs_loss
