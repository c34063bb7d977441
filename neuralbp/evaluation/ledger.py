"""`results.csv`: sinter's format, appended to shard by shard."""

import csv
import io
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from neuralbp.config.axis import Axis
from neuralbp.io.atomic import write_atomically
from neuralbp.io.versions import require_version
from neuralbp.simulation.paired import Paired
from neuralbp.simulation.stats import TELLING_ERRORS, Stats, interval

VERSION = 2
#: Stands for how shots are sampled and cut into shards, which resuming relies on.
SAMPLING = 1
_HEADER = "shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts"
_COLUMNS = _HEADER.split(",")
_HISTOGRAMS = {
    "within": "histogram",
    "confidence": "shots_by_confidence",
    "confidence_errors": "errors_by_confidence",
}
_FLOOR = ("likelier", "tied", "weighed")
_PAIRED = ("errors_of_both", "errors_of_this_only", "errors_of_first_only")
_EXTRAPOLATED = " (extrapolated)"  # after the label, so that sinter's plots say it too
_UNPAIRED = Paired(0, 0, 0)


class Rate(NamedTuple):
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float
    extrapolated: bool = False


@dataclass
class Row:
    """One decoder at one error rate. On recorded shots it is `paired` with the first decoder.

    With an `estimate` in its metadata, the counts only stand for that.
    """

    strong_id: str
    label: str
    metadata: dict[str, Any]
    stats: Stats
    paired: Paired = _UNPAIRED

    def add(self, stats: Stats, paired: Paired) -> None:
        self.stats += stats
        self.paired = Paired(*map(sum, zip(self.paired, paired, strict=True)))

    @property
    def error_rate(self) -> float:
        return float(self.metadata["p"])

    @property
    def rate(self) -> Rate:
        """Of logical errors per shot."""
        if (found := self.metadata.get("estimate")) is None:
            return Rate(self.stats.rate, *self.stats.interval)
        numbers = [float(found[key]) for key in ("rate", "low", "high")]
        return Rate(numbers[0], numbers[1], numbers[2], bool(found["extrapolated"]))

    @property
    def is_telling(self) -> bool:
        """Whether its rate is more than a bound."""
        return "estimate" in self.metadata or self.stats.errors >= TELLING_ERRORS

    def has_few_errors(self, max_errors: int | None) -> bool:
        return "estimate" not in self.metadata and self.stats.errors < (max_errors or 1)

    @property
    def axis(self) -> str:
        """An `Axis.kind`."""
        return str(self.metadata.get("axis", "rate"))

    @property
    def x(self) -> float:
        """Where it is drawn: at its error rate, or at the factor on a file's noise."""
        return float(self.metadata.get("scale", self.error_rate))

    @property
    def place(self) -> str:
        """`x` in words, to follow "at"."""
        return "scale " * (self.axis == "scale") + f"{self.x:g}"

    @property
    def lacks_leg_seed(self) -> bool:
        """Whether this is an untrained relay of release 0.1, whose legs were drawn with seed 0."""
        return "legs" in self.metadata and not {"learned", "leg_seed"} & self.metadata.keys()


def _line(fields: list[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(fields)
    return text.getvalue().encode()


def as_cell(text: str) -> str:
    """Text on one line that no spreadsheet takes for a formula."""
    text = " ".join(text.split())
    return "'" + text if text.startswith(("=", "+", "-", "@")) else text


def _format(row: Row, stats: Stats, paired: Paired) -> bytes:
    counts = {key: getattr(stats, key) for key in ("detected", "undetected", "iterations")}
    counts = {} if "estimate" in row.metadata else counts
    counts |= {key: getattr(stats, key) for key in _FLOOR if stats.weighed}
    counts |= dict(zip(_PAIRED, paired, strict=True)) if any(paired) else {}
    if stats.timed_shots:  # sinter takes whole numbers only
        counts |= {"timed": stats.timed_shots, "timed_ns": round(1e9 * stats.timed_seconds)}
    for prefix, name in _HISTOGRAMS.items():
        counts |= {f"{prefix}_{key}": shots for key, shots in sorted(getattr(stats, name).items())}
    blobs = (json.dumps(blob, separators=(",", ":")) for blob in (row.metadata, counts))
    seconds = f"{stats.seconds:.4f}"
    label = as_cell(row.label) + _EXTRAPOLATED * (
        "estimate" in row.metadata and row.rate.extrapolated
    )
    return _line([stats.shots, stats.errors, 0, seconds, label, row.strong_id, *blobs])


def _parse(fields: list[str]) -> Row:
    shots, errors, _, seconds, label, strong_id, metadata, custom = (f.strip() for f in fields)
    counts, settings = json.loads(custom), json.loads(metadata)
    require_version(settings["format"], VERSION, "results file")
    if not isinstance(settings["p"], int | float) or not isinstance(settings["code"], str):
        raise ValueError("no error rate or code")
    if not isinstance(settings.get("scale", 1), int | float):
        raise ValueError("the scale is no number")
    undetected, iterations = counts.get("undetected", 0), counts.get("iterations", 0)
    likelier, tied, weighed = (int(counts.get(key, 0)) for key in _FLOOR)
    stats = Stats(
        int(shots), int(errors), undetected, iterations, float(seconds), {}, likelier, tied, weighed
    )
    timed, nanoseconds = (int(counts.get(key, 0)) for key in ("timed", "timed_ns"))
    stats = replace(stats, timed_shots=timed, timed_seconds=nanoseconds / 1e9)
    for key, count in counts.items():
        prefix, _, level = key.rpartition("_")
        if prefix in _HISTOGRAMS:
            getattr(stats, _HISTOGRAMS[prefix])[int(level)] = count
    paired = Paired(*(int(counts.get(key, 0)) for key in _PAIRED))
    row = Row(strong_id, label, settings, stats, paired)
    if "estimate" in settings and row.rate.extrapolated:
        row.label = label.removesuffix(_EXTRAPOLATED)
    return row


def read_rows(path: Path) -> list[Row]:
    """The file's counts, summed by point. A last line that a kill cut short is left out."""
    data = path.read_bytes()
    lines = data[: data.rfind(b"\n") + 1].decode("utf-8-sig", errors="replace").split("\n")[:-1]
    headed = [name.strip() for name in lines[0].split(",")] == _COLUMNS if lines else False
    if not headed and not _line(_COLUMNS).startswith(data):
        raise ValueError(f"{path} is not a results file of ours. Choose another output_dir.")
    rows: dict[str, Row] = {}
    for number, line in enumerate(lines[1:], start=2):
        if not line.strip():
            continue
        try:
            row = _parse(next(csv.reader([line])))
        except (ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
            if "format version" in str(error):
                raise ValueError(f"{path}: {error}") from None
            raise ValueError(
                f"{path}, line {number} is damaged ({error}). Delete it and the lines after it; "
                "their shots will be run again."
            ) from None
        if row.strong_id in rows:
            rows[row.strong_id].add(row.stats, row.paired)
        else:
            rows[row.strong_id] = row
    return list(rows.values())


def write_rows(path: Path, rows: Iterable[Row]) -> None:
    lines = [_format(row, row.stats, row.paired) for row in rows if row.stats.shots]
    write_atomically(path, b"".join([_line(_COLUMNS), *lines]))


def upgrade(rows: Iterable[Row], code: str, axis: Axis) -> None:
    """Put the rows of `code` on its axis. Version 1 had every circuit at its strongest channel."""
    for row in rows:
        if row.metadata["format"] == 1 and row.metadata["code"] == code:
            row.metadata |= {"format": VERSION, **axis.metadata(axis.rate_at(row.error_rate))}


class Ledger:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows = {row.strong_id: row for row in (read_rows(path) if path.exists() else [])}

    def enter(self, row: Row) -> Row:
        """The row with any counts that it already has. Other settings' counts are refused."""
        for other in self.rows.values():
            same_place = (as_cell(other.label), other.error_rate) == (
                as_cell(row.label),
                row.error_rate,
            )
            clash = same_place and other.strong_id != row.strong_id
            if clash or other.metadata["code"] != row.metadata["code"]:
                raise ValueError(
                    f"{self.path} holds counts of {other.label!r} on {other.metadata['code']!r} "
                    "from other weights, settings, shots or seed. They are untouched; choose "
                    "another output_dir."
                )
        return self.rows.setdefault(row.strong_id, row)

    def append(self, row: Row, counts: Stats, paired: Paired = _UNPAIRED) -> None:
        row.add(counts, paired)
        try:
            with open(self.path, "ab") as file:
                file.write(_format(row, counts, paired))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise OSError(
                error.errno,
                f"Could not add to {self.path}: {error.strerror}. The counts so far are kept; "
                "free some space and run the same command again.",
            ) from None

    def compact(self) -> None:
        """Rewrite the file with one line per point, and without any torn line."""
        write_rows(self.path, self.rows.values())


def floor_rate(stats: Stats) -> float:
    """What a minimum-weight decoder is left with: every likelier correction, and half the ties."""
    return (stats.likelier + stats.tied / 2) / stats.weighed


def witnesses(rows: Iterable[Row]) -> list[Row]:
    """For each error rate that has one, the row that shows most of the floor.

    A decoder shows only the likelier corrections that it finds. Rows are ranked by the low end of
    their interval, or one with few shots would win by luck.
    """

    def shown(row: Row) -> float:
        return interval(row.stats.likelier + row.stats.tied, row.stats.weighed)[0]

    seen = sorted((row for row in rows if row.stats.likelier + row.stats.tied), key=shown)
    return [row for _, row in sorted({row.error_rate: row for row in seen}.items())]
