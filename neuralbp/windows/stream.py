"""Detectors that are decoded as they arrive."""

from dataclasses import replace
from math import prod
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from neuralbp._util.arrays import MatrixLike, as_count, as_numbers, as_symbols
from neuralbp._util.limits import MAX_DENSE_ENTRIES, require_at_most
from neuralbp._util.threads import map_threads, thread_count
from neuralbp.engines.batches import decode_in_pieces
from neuralbp.engines.priors import SparsePriors, as_priors, require_probabilities
from neuralbp.engines.protocols import Engine, Request
from neuralbp.engines.readout import Readout, readout_of
from neuralbp.engines.results import Assembly, Result
from neuralbp.windows.engine import WindowEngine
from neuralbp.windows.sliding import Slider

_FRAME_ONLY = Request(corrections=False)


class _SoftReadout(NamedTuple):
    """`recent` are the last chances so far, as long as their columns may get more."""

    readout: Readout
    recent: np.ndarray
    measured: int


class Stream:
    """Some shots that run side by side. Get one from `Decoder.stream`, and use it in one thread.

    A window is decoded in the `push` that completes it, and only one window's detectors are held.
    A decoder without windows holds them all, and decodes in `finish`.

    Attributes:
        shots: how many run side by side.
        missing: the detectors of each shot that are still to come.

    Example:
        >>> from neuralbp import Decoder
        >>> Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.1).stream(shots=4)
        <Stream of 4 shot(s), at 0 of 2 detectors>
    """

    #: Those of the last push that had any; or if the events are held, those of all pushes.
    _priors: SparsePriors | None = None
    _soft: "_SoftReadout | None" = None

    def __init__(self, engine: Engine, shots: int, threads: int | None) -> None:
        self.shots = as_count(shots, "shots", most=MAX_DENSE_ENTRIES)
        self._spec, self._threads = engine.spec, thread_count(threads)
        self._start(engine)

    def _start(self, engine: Engine) -> None:
        self._engine, shots = engine, self.shots
        self._detectors, self._observables, _ = engine.sizes
        self.missing, self._interrupted = self._detectors, False
        self._held = [np.zeros((shots, 0), np.uint8)]
        self._sliders: list[tuple[slice, Slider]] = []
        if isinstance(engine, WindowEngine) and engine.spec.history.order is None:
            engine.prepare()
            self._threads, size, _ = engine.plan(
                shots, self._threads, False, _FRAME_ONLY, windows=1
            )
            self._sliders = [
                (slice(at, at + size), Slider(engine.graphs, min(size, shots - at), _FRAME_ONLY))
                for at in range(0, shots, size)
            ]

    @property
    def committed_rounds(self) -> int:
        """How many rounds are settled."""
        return self._sliders[0][1].rounds if self._sliders else 0

    @property
    def observables(self) -> np.ndarray:
        """(shots, L) the flips by the faults of the rounds that are settled: the frame so far."""
        if not self._sliders:
            return np.zeros((self.shots, self._observables), np.uint8)
        return np.concatenate([slider.observables for _, slider in self._sliders])

    def push(
        self,
        events: ArrayLike,
        priors: MatrixLike | None = None,
        measurement_errors: ArrayLike | None = None,
    ) -> None:
        """Take the next detectors, in the circuit's order.

        Args:
            events: (shots, any number) bits, or (any number,) for one shot.
            priors: as for `Decoder.decode_batch`, on the columns of the whole experiment. The
                stored entries of a sparse matrix, or those of an array that are not the decoder's
                own, are added to the ones of earlier pushes. Give a fault's prior with its first
                detector or sooner, and the answers are those of `decode_batch`.
            measurement_errors: (shots, any number) the chances of misreading the next measurements,
                in the circuit's order and from its first on. Give each with the first detector
                that has it, or sooner. An array of all of them counts from the first in any push.

        Raises:
            ValueError: if they do not fit, or if a new prior is for a fault whose round is
                settled. The stream is then as it was.

        Example:
            >>> from neuralbp import Decoder
            >>> stream = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.1).stream()
            >>> stream.push([1])
            >>> stream.missing
            1
        """
        self._require_intact()
        if isinstance(events, np.ndarray) and events.dtype == np.bool_:
            piece = np.asarray(events).view(np.uint8)  # checking would take most of a short push
        else:
            piece = as_symbols(events, "The events")
        piece = piece[None] if piece.ndim == 1 and self.shots == 1 else piece
        if piece.ndim != 2 or len(piece) != self.shots:
            raise ValueError(
                f"The events have shape {piece.shape}, but this stream needs ({self.shots}, any "
                "number of detectors). For another count of shots, use decoder.stream(shots=)."
            )
        if piece.shape[1] > self.missing:
            raise ValueError(
                f"Too many detectors: these {piece.shape[1]:,} would make "
                f"{self._detectors - self.missing + piece.shape[1]:,}, but a shot has "
                f"{self._detectors:,}. Start a new stream for the next shots."
            )
        given, soft = None if priors is None else self._changes(priors), self._soft
        if measurement_errors is not None:
            soft, given = self._read(measurement_errors, given)
        if given is not None:
            self._require_in_time(given)
        self._interrupted = True
        if soft is not None and soft.readout.engine is not self._engine:
            self._move_to(soft.readout.engine)
        self._soft = soft
        if given is not None:
            self._assume(given)
        if self._sliders:
            map_threads(lambda each: each[1].feed(piece[each[0]]), self._sliders, self._threads)
        else:
            self._held.append(piece.copy())  # the caller may reuse their buffer
        self.missing, self._interrupted = self.missing - piece.shape[1], False

    def finish(self) -> Result[np.ndarray, np.ndarray]:
        """Decode what is left.

        Returns:
            The `Result` of `Decoder.decode_batch`, with `observables` as (shots, L). In windows no
            correction is kept, so that is (shots, 0).

        Raises:
            ValueError: if detectors are missing. They can still be pushed.

        Example:
            >>> from neuralbp import Decoder
            >>> stream = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.1).stream()
            >>> stream.push([1, 0])
            >>> stream.finish().correction.tolist()
            [[1, 0, 0]]
        """
        result = self._finish()
        return result if self._soft is None else self._soft.readout.trimmed(result)

    def _finish(self) -> Result[np.ndarray, np.ndarray]:
        self._require_intact()
        if self.missing:
            raise ValueError(
                f"Too few detectors: {self._detectors - self.missing:,} of a shot's "
                f"{self._detectors:,} have arrived. Push the other {self.missing:,} first."
            )
        if self._sliders:
            assembly = Assembly(self.shots, sparse=True)
            for part, slider in self._sliders:
                assembly.add(part.start, slider.result())
            return assembly.result()
        keep = self._engine.spec.summary.window is None
        return decode_in_pieces(
            self._engine,
            np.hstack(self._held),
            threads=self._threads,
            priors=self._priors,
            corrections=keep,
        )

    def _changes(self, priors: MatrixLike) -> SparsePriors:
        """What a push's priors replace, checked."""
        given = as_priors(self._spec, priors, self.shots)
        if not isinstance(given, SparsePriors):
            require_probabilities(given)
            own = self._engine.own_priors.ravel()[: given[0].size]
            rows = given.reshape(len(given), own.size)
            differs = rows != (own.astype(rows.dtype) if rows.dtype.kind == "f" else own)
            count = int(np.count_nonzero(differs)) * (self.shots // len(rows))
            fix = "Build the decoder on the priors that all shots share."
            require_at_most(count, MAX_DENSE_ENTRIES // 8, "priors in a stream", fix)
            shot, column = np.nonzero(np.broadcast_to(differs, (self.shots, own.size)))
            values = rows[shot % len(rows), column]
            given = SparsePriors.of(self.shots, own.size, shot * own.size + column, values)
        return given

    def _read(
        self, errors: ArrayLike, given: SparsePriors | None
    ) -> tuple["_SoftReadout", SparsePriors]:
        """The state after some measurements, and all that this push replaces."""
        soft = self._soft or _SoftReadout(readout_of(self._engine), np.empty((self.shots, 0)), 0)
        readout, chances = soft.readout, as_numbers(errors, "measurement_errors")
        chances = chances[None] if chances.ndim == 1 and self.shots == 1 else chances
        if chances.shape == (self.shots, len(readout.chances)):
            soft = soft._replace(recent=soft.recent[:, :0], measured=0)
        left = len(readout.chances) - soft.measured
        if chances.ndim != 2 or len(chances) != self.shots or chances.shape[1] > left:
            raise ValueError(
                f"measurement_errors has shape {chances.shape}, but this stream needs "
                f"({self.shots}, up to {left:,}): the measurements that are still to come."
            )
        if readout.engine is not self._engine and self._sliders and self.missing < self._detectors:
            raise ValueError(
                "Some of this circuit's measurements have no noise, so its windows need further "
                "faults. Give measurement_errors from the first push on."
            )
        new = slice(soft.measured, end := soft.measured + chances.shape[1])
        chances, first = np.hstack([soft.recent, chances]), soft.measured - soft.recent.shape[1]
        priors = readout.priors(chances, given, new, first)
        assert isinstance(priors, SparsePriors)
        return _SoftReadout(readout, chances[:, readout.first_needed(end) - first :], end), priors

    def _move_to(self, engine: Engine) -> None:
        """To the engine with further faults, before any window is decoded."""
        held, missing, priors = self._held, self.missing, self._priors
        self._start(engine)
        self._held, self.missing, self._interrupted, self._priors = held, missing, True, None
        if priors is not None:
            self._assume(priors)

    def _require_in_time(self, given: SparsePriors) -> None:
        faults = given.columns
        if self._sliders and self.missing < self._detectors:
            faults = cast(WindowEngine, self._engine).spec.history.fault_of(faults)
        late = faults < (self._sliders[0][1].faults if self._sliders else 0)
        if late.any() and self._priors is not None:  # saying the same again is harmless
            before = self._priors.at(given.shots[late], given.columns[late], np.nan)
            late[late] = before != given.values[late]
        if late.any():
            raise ValueError(
                f"The prior of column {given.columns[late][0]} comes too late: its fault starts in "
                f"the {self.committed_rounds:,} rounds that are settled. Give it with the fault's "
                "first detector or sooner."
            )

    def _assume(self, given: SparsePriors) -> None:
        given = replace(given, width=prod(self._engine.spec.prior_shape))
        for part, slider in self._sliders:
            slider.assume(given[part])
        earlier = None if self._sliders else self._priors
        self._priors = (earlier or given).joined(given)

    def _require_intact(self) -> None:
        if self._interrupted:
            raise ValueError("A push was interrupted halfway. Start a new stream.")

    def __repr__(self) -> str:
        arrived = self._detectors - self.missing
        return f"<Stream of {self.shots} shot(s), at {arrived:,} of {self._detectors:,} detectors>"
