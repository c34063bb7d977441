"""Decoders for `sinter.collect` and the `sinter collect` command."""

import copy
import hashlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import sinter
import stim
from scipy.special import expit

from neuralbp._util.arrays import as_numbers, as_probabilities
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.engines.batches import decode_in_pieces
from neuralbp.io.atomic import write_atomically
from neuralbp.search.spec import EFFORTS
from neuralbp.windows.request import CircuitOptions, WindowRequest

__all__ = ["SinterDecoder", "decoders"]

# Part of each fixed decoder's name. It changes only if the same options mean another decoder.
_RULE = "0.1.0"


def _as_plain(name: str, option: Any) -> object:
    """An option in a form whose text shows all of it."""
    return (as_numbers(option, name) if np.ndim(option) else np.asarray(option)).tolist()


def _as_text(options: Mapping[str, Any]) -> str:
    return str({key: _as_plain(key, value) for key, value in sorted(options.items())})


class _Compiled(sinter.CompiledDecoder):
    _gaps = False  # in released pickles

    def __init__(self, decoder: Decoder, min_confidence: float | None, gaps: bool) -> None:
        self._engine, self._min_confidence, self._gaps = engine_of(decoder), min_confidence, gaps
        self._detectors = self._engine.spec.sizes.checks
        # The first call builds tables and may compile, which sinter would count as decoding time.
        quiet = np.zeros((1, -(-self._detectors // 8)), np.uint8)
        self.decode_shots_bit_packed(bit_packed_detection_event_data=quiet)

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        packed, width = np.asarray(bit_packed_detection_event_data), -(-self._detectors // 8)
        if packed.dtype != np.uint8 or packed.ndim != 2 or packed.shape[1] != width:
            raise ValueError(
                f"{self._detectors} bit-packed detectors need uint8 of shape (shots, {width}), "
                f"but got {packed.dtype} of shape {packed.shape}."
            )
        events = np.require(packed, requirements=["C", "W"])
        # sinter runs one process per core.
        result = decode_in_pieces(
            self._engine, events, threads=1, corrections=False, packed=True, gaps=self._gaps
        )
        flips = np.packbits(result.observables, axis=1, bitorder="little")
        if self._min_confidence is None:
            return flips
        confidence = result.confidence
        if result.gaps is not None:
            confidence = expit(result.gaps.min(axis=1, initial=np.inf).astype(np.float64))
        # sinter discards the shots whose extra byte is set.
        return np.column_stack([flips, (confidence < self._min_confidence).view(np.uint8)])


class SinterDecoder(sinter.Decoder):
    """A decoder for sinter: at an `effort`, trained, or with fixed options.

    Args:
        path: a trained decoder's file. It is read at once, and takes the priors of each model that
            it is compiled for.
        effort: as for `Decoder.from_circuit`, but None by default.
        min_confidence: shots whose `Result.confidence` is lower count as discards.
        gaps: judge by the least of `Result.gaps` instead, as a probability. That takes longer, and
            tells wrong shots from right ones better.
        **options: those of `Decoder.from_circuit`, such as `window` and `commit`. Only those of
            windows go with a `path`, whose weights then serve any circuit.

    Example:
        >>> SinterDecoder(effort="accurate", min_confidence=0.99).name.startswith("neuralbp-")
        True

    Attributes:
        name: a name that changes with the weights and settings. sinter tells decoders apart by name
            alone, so under any other a resumed collection could mix two of them.
    """

    # Decoders that were pickled without these have none.
    _effort: str | None = None
    _min_confidence: float | None = None
    _gaps = False

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        effort: str | None = None,
        min_confidence: float | None = None,
        gaps: bool = False,
        **options: Unpack[CircuitOptions],
    ) -> None:
        request, others = WindowRequest.split_off(options)
        if path is not None and (others or effort):
            raise ValueError("A trained decoder brings its settings: give a path or options.")
        self._options = copy.deepcopy(options)  # the caller may reuse their tables
        self._trained = None if path is None else Decoder.load(path)
        if self._trained is not None:
            engine = engine_of(self._trained)
            if engine.spec.success != "observables":
                raise ValueError(f"{path} was made for a code. Train one with code.path=X.stim.")
            example, digest = self._trained, self._trained.fingerprint
            if request is not None:
                engine.spec.portable()
                digest = hashlib.sha256(f"{digest}{_as_text(options)}".encode()).hexdigest()
        else:
            # Mistakes should show now, not in a worker. Tables need the real graph, though.
            given: dict[str, Any] = dict(others)
            if effort is None:
                given = {k: v for k, v in given.items() if np.ndim(v) == 0 or k == "memory_range"}
            example = Decoder.from_check_matrix([[1]], error_rate=0.1, effort=effort, **given)
            rule = _RULE if effort is None else example.fingerprint
            digest = hashlib.sha256(f"{rule}{_as_text(options)}".encode()).hexdigest()
        if min_confidence is not None:
            if (
                as_probabilities(min_confidence, "min_confidence").ndim
                or not engine_of(example).gives_confidence
            ):
                raise ValueError(
                    "min_confidence must be one number, and needs a decoder that has a confidence: "
                    'give effort="balanced", for example.'
                )
            self._min_confidence = float(min_confidence)
            digest = hashlib.sha256(f"{digest}{self._min_confidence}".encode()).hexdigest()
        if gaps:
            if min_confidence is None:
                raise ValueError("gaps=True serves to discard shots. Give min_confidence too.")
            digest = hashlib.sha256(f"{digest}gaps".encode()).hexdigest()
        self._effort, self._gaps = effort, bool(gaps)
        self.name = f"neuralbp-{digest[:10]}"

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        """Build the decoder for one model. sinter calls this in each worker.

        Args:
            dem: the model, with M detectors and L observables.

        Returns:
            A decoder from (shots, ⌈M / 8⌉) bytes of events to (shots, ⌈L / 8⌉) bytes of flips. With
            `min_confidence`, one more byte marks the discards.

        Example:
            >>> model = stim.DetectorErrorModel("error(0.1) D0 L0")
            >>> compiled = SinterDecoder(effort="fast").compile_decoder_for_dem(dem=model)
            >>> events = np.array([[0], [1]], np.uint8)
            >>> compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events).tolist()
            [[0], [1]]
        """
        if self._trained is None:
            decoder = Decoder.from_circuit(dem, effort=self._effort, **self._options)
        else:
            windows: Any = self._options
            decoder = self._trained.for_detector_error_model(dem, **windows)
        return _Compiled(decoder, self._min_confidence, self._gaps)

    def decode_via_files(
        self,
        *,
        num_shots: int,
        num_dets: int,
        num_obs: int,
        dem_path: Path,
        dets_b8_in_path: Path,
        obs_predictions_b8_out_path: Path,
        tmp_dir: Path,
    ) -> None:
        """Predict every shot, for `sinter.predict_observables` and `sinter predict`.

        These cannot mark discards, so a warning counts the shots below `min_confidence`.

        Args:
            num_shots: the shots to read.
            num_dets: the detectors of each.
            num_obs: the observables of each.
            dem_path: the model's file.
            dets_b8_in_path: the detection events, in b8.
            obs_predictions_b8_out_path: where the predictions go, in b8.
            tmp_dir: not used.

        Example:
            >>> sinter.predict_observables(
            ...     dem=stim.DetectorErrorModel("error(0.1) D0 L0"),
            ...     dets=np.array([[False], [True]]),
            ...     decoder="ours",
            ...     custom_decoders={"ours": SinterDecoder(effort="fast", min_confidence=0.9)},
            ... ).tolist()
            [[False], [True]]
        """
        model = stim.DetectorErrorModel(Path(dem_path).read_text(encoding="utf-8") + "\n")
        compiled, width = self.compile_decoder_for_dem(dem=model), -(-num_dets // 8)
        with open(dets_b8_in_path, "rb") as file:  # it may be a pipe
            events = np.frombuffer(file.read(num_shots * width), np.uint8)
        if len(events) < num_shots * width:
            raise ValueError(
                f"{dets_b8_in_path} ends before its {num_shots:,} shots do. Check that its disk "
                "has room."
            )
        flips, discards = np.hsplit(
            compiled.decode_shots_bit_packed(
                bit_packed_detection_event_data=events.reshape(num_shots, width)
            ),
            [-(-num_obs // 8)],
        )
        if discards.any():
            warnings.warn(
                f"{np.count_nonzero(discards):,} of {num_shots:,} shots are below min_confidence, "
                "but sinter's predictions cannot mark discards, so all are predicted. To discard, "
                "use sinter.collect, or Decoder.decode_batch and its confidence.",
                stacklevel=1,
            )
        write_atomically(obs_predictions_b8_out_path, flips.tobytes())


def decoders() -> dict[str, sinter.Decoder]:
    """For `--custom_decoders_module_function neuralbp.sinter:decoders`.

    Returns:
        Decoders by name. `neuralbp-fast`, `neuralbp-balanced` and `neuralbp-accurate` are the three
        efforts, and `neuralbp` is an untrained serial min-sum relay. Each file in the environment
        variable `NEURALBP_DECODERS`, separated as in `PATH`, is offered under its
        `SinterDecoder.name`, which `python -m neuralbp.sinter` prints.

    Example:
        >>> list(decoders())[:4]
        ['neuralbp', 'neuralbp-fast', 'neuralbp-balanced', 'neuralbp-accurate']
    """
    # These settings must never change: collections under this name may be resumed at any time.
    fixed = SinterDecoder(schedule="serial", method="min_sum", max_iter=30, legs=30, alpha_c=1.1)
    paths = filter(None, os.environ.get("NEURALBP_DECODERS", "").split(os.pathsep))
    trained = (SinterDecoder(Path(path)) for path in paths)
    efforts = {f"neuralbp-{effort}": SinterDecoder(effort=effort) for effort in EFFORTS}
    return {"neuralbp": fixed} | efforts | {decoder.name: decoder for decoder in trained}


if __name__ == "__main__":
    print(*decoders())
