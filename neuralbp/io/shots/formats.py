"""Stim's six formats of shots, as bytes.

Stim itself reads and writes only whole files, and does not report a write that fails.
"""

import os
import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neuralbp._util.arrays import as_choice
from neuralbp.io.text import encoding_of

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")
#: The path that stands for standard input or output.
STANDARD_STREAM = "-"
#: Batches are multiples of this, since ptb64 stores that many shots together.
GROUP = 64
_LONGEST_RUN = 255
#: A shot in the two formats that list its ones.
LISTS = {
    "hits": re.compile(r"(?:(?:0|[1-9][0-9]{0,17})(?:,(?:0|[1-9][0-9]{0,17}))*)?"),
    "dets": re.compile(r"shot(?:[ \t]+[MDL][0-9]{1,18})*"),
}
_TEXT_LINES = {"01": re.compile("[01]+"), **LISTS}
_SIGNATURES = {
    b"\x1f\x8b\x08": "compressed with gzip",
    b"\xfd7zXZ\0": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PK\x03\x04": "a zip archive",
    b"\x93NUMPY": "a NumPy file",
    b"\x89HDF\r\n": "an HDF5 file",
}


class ShotFile(NamedTuple):
    """A path, and one of `FORMATS`: by default the suffix, or else 01, as in stim."""

    path: str | os.PathLike[str]
    format: str | None = None

    @property
    def chosen_format(self) -> str:
        if self.format is not None:
            return as_choice(self.format, "The format of a shot file", FORMATS)
        suffix = Path(self.path).suffix.lower()[1:]
        return suffix if suffix in FORMATS else "01"

    @property
    def can_be_read_again(self) -> bool:
        return self.path != STANDARD_STREAM and os.path.isfile(os.path.expanduser(self.path))


class Record(NamedTuple):
    """How many bits of each kind a shot has in a file."""

    measurements: int = 0
    detectors: int = 0
    observables: int = 0
    sweep_bits: int = 0

    @property
    def bits(self) -> int:
        return sum(self)

    @property
    def by_letter(self) -> dict[str, int]:
        """The number of bits that dets names by each letter, in the order of a shot."""
        measured = self.measurements + self.sweep_bits
        return {"M": measured, "D": self.detectors, "L": self.observables}

    def __str__(self) -> str:
        kinds = zip(self, self._fields, strict=True)
        names = [counted(count, name[:-1].replace("_", " ")) for count, name in kinds if count]
        return " and ".join(names) or "no bits"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def _text_format(start: bytes) -> str | None:
    """The format of which these bytes are whole lines, and perhaps the start of another."""
    text = start.decode(encoding_of(start), errors="replace").rstrip("\ufffd\x1a")
    *lines, rest = re.split(r"[ \t]*(?:\r*\n|\r)", text)
    lines = [line for line in lines if line]
    if lines and re.fullmatch(r"[0-9shotMDL, ]*", rest):
        for format, pattern in _TEXT_LINES.items():
            if all(map(pattern.fullmatch, lines)):
                return format
    return "dets" if not lines and re.match(r"shot [MDL]\d", rest) else None


def require_binary(start: bytes, format: str) -> None:
    """Refuse a file whose `start` shows that it is not in b8, r8 or ptb64, which take any bytes."""
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            raise ValueError(f"this is {kind}, not {format}. Unpack it, or save it in that format.")
    # A few bytes can spell a line by chance. In r8, each quiet shot of 48 bits is a "0".
    found = _text_format(start) if len(start) >= 4 else None
    if format != "r8" and re.fullmatch(rb"[01]{16,}", start):
        found = "01"
    if found is not None:
        raise ValueError(f"this is text in the format {found}, not {format}. Give that format.")
    if format != "r8" and b"\n" in start and re.fullmatch(rb"[\t\n\r -~]{64,}", start):
        raise ValueError(
            f"this is text, not {format}: {start.decode()!a:.40}. Shots as text are read in the "
            "formats 01, hits and dets."
        )


def from_groups(data: bytes, bits: int) -> np.ndarray:
    """(shots, bits) of whole groups in ptb64."""
    groups = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").reshape(
        -1, bits, GROUP
    )
    return np.ascontiguousarray(groups.transpose(0, 2, 1)).reshape(-1, bits)


def run_ends(data: bytes) -> np.ndarray:
    """In r8 a byte is that many zeros, and unless it is 255 a one. One more one ends a shot."""
    runs = np.frombuffer(data, np.uint8).astype(np.int64)
    return np.cumsum(runs + (runs < _LONGEST_RUN))


def from_runs(data: bytes, bits: int) -> np.ndarray | None:
    """(shots, bits) in r8, or None if these are no whole shots."""
    ends = run_ends(data)
    flat = np.zeros(ends[-1] if data else 0, np.uint8)
    flat[ends[np.frombuffer(data, np.uint8) < _LONGEST_RUN] - 1] = 1
    if len(flat) % (bits + 1) or not flat[bits :: bits + 1].all():
        return None
    return flat.reshape(-1, bits + 1)[:, :bits].copy()


def from_lines(lines: list[str], format: str, record: Record) -> np.ndarray:
    """(shots, bits) of well-formed lines of text.

    Raises:
        IndexError: with the place among the lines, and the name, of a bit that no shot has.
    """
    text = "\n".join(lines)
    characters = np.frombuffer(text.encode(), np.uint8)
    if format == "01":
        return (characters[characters != ord("\n")] & 1).reshape(len(lines), record.bits)
    is_digit = characters - np.uint8(ord("0")) < 10
    starts = np.flatnonzero(np.diff(is_digit.view(np.int8), prepend=0) > 0)
    shot = np.searchsorted(np.flatnonzero(characters == ord("\n")), starts)
    digits = np.where(is_digit, characters, np.uint8(ord(" "))).tobytes()
    number = np.fromstring(digits, np.int64, len(starts), sep=" ") if len(starts) else starts
    first, size = np.zeros(len(starts), np.int64), np.full(len(starts), record.bits)
    if format == "dets":
        before = 0
        for letter, count in record.by_letter.items():
            is_named = characters[starts - 1] == ord(letter)
            first[is_named], size[is_named], before = before, count, before + count
    for stray in np.flatnonzero(number >= size)[:1]:
        prefix = text[starts[stray] - 1] if format == "dets" else "bit "
        raise IndexError(int(shot[stray]), f"{prefix}{number[stray]}")
    bits = np.zeros((len(lines), record.bits), np.uint8)
    # As in stim, a bit that is listed twice cancels in hits but not in dets.
    (np.bitwise_xor if format == "hits" else np.bitwise_or).at(bits, (shot, first + number), 1)
    return bits


def _as_runs(bits: np.ndarray) -> bytes:
    ones = np.flatnonzero(np.pad(bits, [(0, 0), (0, 1)], constant_values=1))
    full, rest = np.divmod(np.diff(ones, prepend=-1) - 1, _LONGEST_RUN)
    data = np.full(full.sum() + len(rest), _LONGEST_RUN, np.uint8)
    data[np.cumsum(full + 1) - 1] = rest
    return data.tobytes()


def _as_lists(bits: np.ndarray, format: str, record: Record) -> bytes:
    shot, place = np.nonzero(bits)
    start, between, names = "", ",", [str(bit) for bit in range(record.bits)]
    if format == "dets":
        start, between = "shot", ""
        names = [f" {key}{bit}" for key, count in record.by_letter.items() for bit in range(count)]
    ones = [names[bit] for bit in place.tolist()]
    bounds = pairwise(np.searchsorted(shot, np.arange(len(bits) + 1)).tolist())
    return "".join(f"{start}{between.join(ones[a:b])}\n" for a, b in bounds).encode()


def encode_shots(bits: np.ndarray, format: str, record: Record) -> bytes:
    """(shots, bits) as a file would hold them. The bytes of batches can follow one another."""
    bits = bits.astype(np.uint8)
    if format == "01":
        return np.pad(bits + ord("0"), [(0, 0), (0, 1)], constant_values=ord("\n")).tobytes()
    if format == "b8":
        return np.packbits(bits, axis=1, bitorder="little").tobytes()
    if format == "r8":
        return _as_runs(bits)
    if format in LISTS:
        return _as_lists(bits, format, record)
    if len(bits) % GROUP:
        raise ValueError(
            f"ptb64 holds groups of {GROUP} shots, but {len(bits) % GROUP} are left over. Write "
            "another format."
        )
    groups = bits.reshape(len(bits) // GROUP, GROUP, record.bits).transpose(0, 2, 1)
    return np.packbits(groups, axis=2, bitorder="little").tobytes()
