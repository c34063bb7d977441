"""A model's errors in their order, without their probabilities and with the loops still folded.

A decoder with windows keeps this, so that it unrolls the model only if its columns are asked for.
"""

import re
import zlib

import numpy as np
import stim

from neuralbp._util.limits import MAX_UNROLLED
from neuralbp.io.circuits.error_model import mechanisms_with_columns
from neuralbp.io.circuits.reading import parse_stim

_TAG_AND_ARGUMENTS = re.compile(r"\[[^\]\n]*\]|\([^)\n]*\)")
_MOST_BYTES = 16 * MAX_UNROLLED


def outline_of(model: stim.DetectorErrorModel) -> bytes:
    text = _TAG_AND_ARGUMENTS.sub("", str(model)).replace("error", "error(0)")
    return zlib.compress(text.encode(), 1)


def columns_in(outline: bytes, columns: int) -> np.ndarray:
    """The column of each error, in a model that must have so many columns."""
    damaged = "The decoder's list of its model's errors is damaged. Build the decoder again."
    try:
        unpacker = zlib.decompressobj()
        lines = unpacker.decompress(outline, _MOST_BYTES).decode("ascii").split("\n")
    except (zlib.error, UnicodeDecodeError):
        raise ValueError(damaged) from None
    if not unpacker.eof or not isinstance(model := parse_stim(lines), stim.DetectorErrorModel):
        raise ValueError(damaged)
    mechanisms, found = mechanisms_with_columns(model)
    if len(mechanisms.probabilities) != columns:
        raise ValueError(damaged)
    return found
