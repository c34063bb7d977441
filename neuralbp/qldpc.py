"""A decoder for the `decoder=` arguments of qLDPC. It does not import that package."""

import copy
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import stim
from numpy.typing import ArrayLike

from neuralbp._util.arrays import MatrixLike, as_probabilities, as_symbols
from neuralbp._util.threads import thread_count
from neuralbp.bp.options import DecoderOptions
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.engines.batches import decode_in_pieces
from neuralbp.engines.results import Result
from neuralbp.io.circuits.error_model import likeliest_errors

__all__ = ["decoder"]

#: For a matrix. Among those that the shipped weights were learned at, which qLDPC's 0.001 is not.
_ERROR_RATE = 0.03


@dataclass(frozen=True, eq=False)
class _Builder:
    """What qLDPC calls a decoder constructor. It pickles, so sinter's workers can have it."""

    effort: str | None
    error_rate: ArrayLike | None
    min_confidence: float | None
    threads: int | None
    options: DecoderOptions

    def __call__(self, source: MatrixLike | stim.DetectorErrorModel) -> "_ErrorDecoder":
        if isinstance(source, stim.DetectorErrorModel):
            if self.error_rate is not None:
                raise ValueError(
                    "A detector error model brings its probabilities. Leave out error_rate, which "
                    "is for check matrices."
                )
            return _ModelDecoder(self, source)
        if (order := getattr(type(source), "order", 2)) != 2:
            raise ValueError(f"This matrix is over GF({order}), but only GF(2) is decoded.")
        rate = _ERROR_RATE if self.error_rate is None else self.error_rate
        built = Decoder.from_check_matrix(
            source, error_rate=rate, effort=self.effort, **self.options
        )
        return _ErrorDecoder(self, built)


class _ErrorDecoder:
    """qLDPC's `BatchErrorDecoder`. An erasure bit, if there is one, ends each answer."""

    def __init__(self, builder: _Builder, decoder: Decoder) -> None:
        self.decoder, self._builder = decoder, builder
        self.has_erasure_bit = builder.min_confidence is not None

    def decode_errors(self, syndrome: ArrayLike) -> np.ndarray:
        return np.asarray(self.decode_errors_batch(_as_batch(syndrome))[0])

    def decode_errors_batch(self, syndromes: ArrayLike) -> np.ndarray:
        result = self._decode(syndromes, corrections=True)
        return self._flagged(self._errors(result.correction), result)

    decode, decode_batch = decode_errors, decode_errors_batch

    def _errors(self, correction: np.ndarray) -> np.ndarray:
        return correction

    def _decode(self, syndromes: ArrayLike, corrections: bool) -> Result[np.ndarray, np.ndarray]:
        engine, threads = engine_of(self.decoder), thread_count(self._builder.threads)
        batch = engine.problem.as_syndromes(syndromes)
        return decode_in_pieces(engine, batch, threads=threads, corrections=corrections)

    def _flagged(self, answers: np.ndarray, result: Result[np.ndarray, np.ndarray]) -> np.ndarray:
        if not self.has_erasure_bit:
            return answers
        return np.column_stack([answers, result.confidence < self._builder.min_confidence])


class _ModelDecoder(_ErrorDecoder):
    """Also a `BatchObservableDecoder`. Its errors are the model's own, in their order."""

    def __init__(self, builder: _Builder, model: stim.DetectorErrorModel) -> None:
        built = Decoder.from_detector_error_model(model, effort=builder.effort, **builder.options)
        super().__init__(builder, built)
        self._count, self._likeliest = model.num_errors, likeliest_errors(model)

    def decode_observables(self, syndrome: ArrayLike) -> np.ndarray:
        return np.asarray(self.decode_observables_batch(_as_batch(syndrome))[0])

    def decode_observables_batch(self, syndromes: ArrayLike) -> np.ndarray:
        result = self._decode(syndromes, corrections=False)
        return self._flagged(result.observables, result)

    def _errors(self, correction: np.ndarray) -> np.ndarray:
        errors = np.zeros((len(correction), self._count), np.uint8)
        shot, column = np.divmod(np.flatnonzero(correction.view(bool)), len(self._likeliest) or 1)
        errors[shot, self._likeliest[column]] = 1
        return errors


def _as_batch(syndrome: ArrayLike) -> np.ndarray:
    if (array := as_symbols(syndrome, "The syndrome")).ndim != 1:
        raise ValueError(
            f"The syndrome has shape {array.shape}. For several shots, use the batch methods."
        )
    return array[None]


def decoder(
    *,
    effort: str | None = "balanced",
    error_rate: ArrayLike | None = None,
    min_confidence: float | None = None,
    threads: int | None = 1,
    **options: Unpack[DecoderOptions],
) -> _Builder:
    """Settings that qLDPC takes as `decoder=`, for check matrices and detector error models.

    Args:
        effort: `"fast"`, `"balanced"` or `"accurate"`; None is plain BP.
        error_rate: for a check matrix, the probability of a flip, or (N,) for each column. By
            default 0.03. A model brings its own.
        min_confidence: less confident answers get qLDPC's erasure bit, and count as discards.
        threads: for each batch. One by default, as sinter runs a process on each core.
        **options: those of `Decoder`.

    Returns:
        A function that builds the decoder for a binary matrix or a `stim.DetectorErrorModel`. That
        has `decode_errors` and `decode_errors_batch`, which give a bit for each column or each
        `error` of the flattened model, and for a model `decode_observables` and
        `decode_observables_batch`.

    Example:
        >>> build = decoder(effort="fast")
        >>> build([[1, 1, 0], [0, 1, 1]]).decode_errors([1, 0]).tolist()
        [1, 0, 0]
    """
    # Mistakes should show now, not in a worker. Tables need the real graph, though.
    given: dict[str, Any] = dict(options)
    if effort is None:
        given = {k: v for k, v in given.items() if np.ndim(v) == 0 or k == "memory_range"}
    Decoder.from_check_matrix([[1]], error_rate=0.1, effort=effort, **given)
    thread_count(threads)
    if error_rate is not None:
        error_rate = as_probabilities(error_rate, "error_rate").copy()
    if min_confidence is not None and (
        as_probabilities(min_confidence, "min_confidence").ndim or effort is None
    ):
        raise ValueError("min_confidence must be one number, and needs an effort.")
    return _Builder(effort, error_rate, min_confidence, threads, copy.deepcopy(options))
