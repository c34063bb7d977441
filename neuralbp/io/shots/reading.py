"""A file of shots, read a batch at a time."""

import io
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from neuralbp.io.shots.formats import (
    FORMATS,
    GROUP,
    LISTS,
    STANDARD_STREAM,
    Record,
    ShotFile,
    counted,
    from_groups,
    from_lines,
    from_runs,
    require_binary,
    run_ends,
)
from neuralbp.io.text import encoding_of, naming

MOST_SHOTS_PER_BATCH = 2**15
_BITS_PER_BATCH = 2**24
_TEXT_FORMATS = ("01", "hits", "dets")
_START_BYTES = 2**12  # that show what kind of file it is
_RUN_BYTES = 2**16  # of r8 that are searched at a time


def batch_size(bits_per_shot: int, bits: int = _BITS_PER_BATCH) -> int:
    """The shots in a batch of about that many `bits`."""
    return max(min(bits // max(bits_per_shot, 1), MOST_SHOTS_PER_BATCH) // GROUP, 1) * GROUP


class ShotReader:
    """The shots of one open file, in order. Get one from `reading_shots`.

    Attributes:
        total: the number of shots in the file, if that is known without reading on.
    """

    def __init__(self, file: io.BufferedReader, name: str, format: str, record: Record) -> None:
        self.name, self._done = name, 0
        self.total: int | None = None
        self._file, self._format, self._record = file, format, record
        self._text: io.TextIOWrapper | None = None
        self._line, self._runs, self._warned = 0, b"", False
        # The bytes and the shots in the least piece of a format of fixed size.
        self._unit = (8 * record.bits, GROUP) if format == "ptb64" else (-(-record.bits // 8), 1)
        start = file.peek(_START_BYTES)[:_START_BYTES]
        if format in _TEXT_FORMATS:
            self._text = io.TextIOWrapper(file, encoding_of(start), errors="replace")
            return
        require_binary(start, format)
        if format != "r8" and record.bits == 0:
            raise ValueError(f"{format} cannot hold shots of no bits. Use another format.")
        if format != "r8" and (size := _bytes_left(file)) is not None:
            self._require_whole_shots(size)
            self.total = size // self._unit[0] * self._unit[1]

    def read(self, shots: int) -> np.ndarray:
        """The next (shots, bits) as uint8, fewer at the end. `shots` is a multiple of `GROUP`."""
        packed = self.read_packed(shots)
        return np.unpackbits(packed, axis=1, count=self._record.bits, bitorder="little")

    def read_packed(self, shots: int) -> np.ndarray:
        """Likewise as rows of bytes, lowest bit first. The bits past a shot's may be anything."""
        with naming(self.name):
            if self._format == "b8":
                rows = np.frombuffer(self._take_bytes(shots), np.uint8).reshape(-1, self._unit[0])
            else:
                rows = np.packbits(self._read_bits(shots), axis=1, bitorder="little")
        self._done += len(rows)
        return rows

    def _read_bits(self, shots: int) -> np.ndarray:
        if self._text is not None:
            return self._read_lines(self._text, shots)
        if self._format == "r8":
            return self._read_runs(shots)
        return from_groups(self._take_bytes(shots), self._record.bits)

    def count(self) -> int:
        """The number of shots in the whole file. It is read to its end if need be."""
        while self.total is None and len(self.read_packed(batch_size(self._record.bits))):
            pass
        return self._done if self.total is None else self.total

    def _require_whole_shots(self, size: int) -> None:
        unit, shots = self._unit
        if size % unit:
            raise ValueError(
                f"it has {counted(size, 'byte')}, but in {self._format} "
                f"{'a shot takes' if shots == 1 else f'{shots} shots take'} "
                f"{counted(unit, 'byte')} for {self._record}, which leaves {size % unit:,} over. "
                f"{self._likely_causes}"
            )

    @property
    def _likely_causes(self) -> str:
        appended = ", whether observables are appended" * (self._record.detectors > 0)
        return f"Check the format{appended}, and that the file is whole and of this circuit."

    def _take_bytes(self, shots: int) -> bytes:
        unit, unit_shots = self._unit
        data = self._file.read(shots // unit_shots * unit)
        if self._done == 0:  # a pipe may have shown too little when it was opened
            require_binary(data[:_START_BYTES], self._format)
        self._require_whole_shots(self._done // unit_shots * unit + len(data))
        used = self._record.bits % 8
        if self._format == "b8" and used and not self._warned:
            self._warned = bool((np.frombuffer(data, np.uint8)[unit - 1 :: unit] >> used).any())
            if self._warned:
                message = f"{self.name}: bits are set beyond the {self._record} of a shot, and are "
                warnings.warn(f"{message}ignored. {self._likely_causes}", stacklevel=1)
        return data

    def _read_runs(self, shots: int) -> np.ndarray:
        pieces, left = [], shots * (self._record.bits + 1)
        while left > 0 and (data := self._runs or self._file.read(_RUN_BYTES)):
            ends = run_ends(data)
            taken = min(int(np.searchsorted(ends, left)) + 1, len(data))
            pieces.append(data[:taken])
            self._runs, left = data[taken:], left - int(ends[taken - 1])
        if (bits := from_runs(b"".join(pieces), self._record.bits)) is None:
            raise ValueError(
                f"this is not r8 with {self._record} in each shot: a run passes the end of one. "
                f"{self._likely_causes}"
            )
        return bits

    def _read_lines(self, text: io.TextIOWrapper, shots: int) -> np.ndarray:
        bits, listed = self._record.bits, LISTS.get(self._format)
        longest = 16 * bits + 2**20  # a file with no line breaks is not read whole
        has_empty_shots = self._format == "hits" or (self._format == "01" and bits == 0)
        lines: list[str] = []
        numbers: list[int] = []
        while len(lines) < shots and (raw := text.readline(longest)):
            self._line += 1
            line = raw.strip().strip("\ufeff\x1a")  # the marks of a file's start and end
            if not line and (not has_empty_shots or raw == "\x1a") and len(raw) < longest:
                continue
            fits = listed.fullmatch(line) if listed else len(line) == bits and not line.strip("01")
            is_unclear = not line and raw != "\n" and raw.isspace()  # a quiet shot, or a stray line
            if len(raw) == longest or not fits or is_unclear:
                raise self._misfit(line or raw)
            lines.append(line)
            numbers.append(self._line)
        try:
            return from_lines(lines, self._format, self._record)
        except IndexError as error:
            place, name = error.args
            raise ValueError(
                f"in {self._format} with {self._record} in each shot there is no {name}, but line "
                f"{numbers[place]:,} has it. {self._likely_causes}"
            ) from None

    def _misfit(self, line: str) -> ValueError:
        if self._format == "01" and line and not line.strip("01"):
            return ValueError(
                f"line {self._line:,} has {counted(len(line), 'bit')}, but a shot has "
                f"{self._record.bits:,}: {self._record}. {self._likely_causes}"
            )
        return ValueError(
            f"line {self._line:,} is not in the format {self._format}: {line!a:.40}. Give the "
            f"file's format, one of {', '.join(FORMATS)}."
        )


def _bytes_left(file: io.BufferedReader) -> int | None:
    status = os.fstat(file.fileno())
    return status.st_size - file.tell() if stat.S_ISREG(status.st_mode) else None


@contextmanager
def reading_shots(source: ShotFile, record: Record) -> Iterator[ShotReader]:
    """Open a file whose shots each hold `record`."""
    is_stdin = source.path == STANDARD_STREAM
    name = "standard input" if is_stdin else os.fspath(source.path)
    target = sys.stdin.fileno() if is_stdin else os.path.expanduser(source.path)
    with open(target, "rb", closefd=not is_stdin) as file:
        with naming(name):
            reader = ShotReader(file, name, source.chosen_format, record)
        yield reader
