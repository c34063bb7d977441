"""The A* search of the package `tesseract_decoder`, in two of its own presets."""

import numpy as np

from neuralbp.evaluation.peers.binary import family_of, from_flips
from neuralbp.evaluation.peers.task import Decode, Task


def _preset(task: Task, name: str) -> Decode:
    from neuralbp.evaluation.peers.decomposition import whole  # stim is slow to import

    model = whole(task.problem)
    preset = task.package.make_tesseract_sinter_decoders_dict()[name]
    decode = preset.compile_decoder_for_dem(dem=model).decode_shots_bit_packed

    def predict(syndromes: np.ndarray) -> np.ndarray:
        # Shot by shot, since a call holds the interpreter lock and may take minutes.
        packed = np.packbits(syndromes, axis=1, bitorder="little")
        flips = np.vstack([decode(bit_packed_detection_event_data=row[None]) for row in packed])
        return np.unpackbits(flips, axis=1, count=model.num_observables, bitorder="little")

    return from_flips(task.problem, predict)


def long_beam(task: Task) -> Decode:
    """The setting of its published figures."""
    return _preset(task, "tesseract-long-beam")


def short_beam(task: Task) -> Decode:
    """Sparsified: errors with more than two detectors, or three, join only near fired ones."""
    family = "surface" if family_of(task.problem) == "surface" else "color"
    return _preset(task, f"tesseract-short-beam-sparsify-{family}-code-like")
