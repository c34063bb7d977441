"""The scoreboard's files: what was measured here, and what others have published."""

import csv
import io
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import NamedTuple

from neuralbp.evaluation.ledger import Rate, as_cell
from neuralbp.io.atomic import write_atomically
from neuralbp.io.text import naming
from neuralbp.io.versions import require_version
from neuralbp.simulation.stats import Stats

_VERSION = 2
_FEWEST_TIMED = 30  # shots, as a search's time varies a hundredfold from one to the next
ENOUGH_ERRORS = 20  # to need no estimate
PUBLISHED = Path(__file__).with_name("published.csv")


@dataclass
class Score:
    """One decoder on one circuit. Errors are counted in one pass, and time is taken in another.

    Attributes:
        model: the `Experiment.digest`.
        counting_seconds: processor time that counting took, perhaps on a busy machine.
        estimate, estimate_low, estimate_high: by `nb.estimate`, where errors are too rare to count.
            Version 1 has none.
        cpu, vector_bits: of the timing pass, or before that of the counting.
    """

    circuit: str
    decoder: str
    model: str
    fingerprint: str
    seed: int
    shots: int = 0
    errors: int = 0
    counting_seconds: float = 0.0
    timed_shots: int = 0
    timed_seconds: float = 0.0
    cpu: str = ""
    vector_bits: int = 0
    estimate: float = 0.0
    estimate_low: float = 0.0
    estimate_high: float = 0.0

    @property
    def stats(self) -> Stats:
        return Stats(self.shots, self.errors)

    @property
    def is_estimated(self) -> bool:
        return self.estimate > 0 and self.errors < ENOUGH_ERRORS

    @property
    def rate(self) -> Rate:
        if self.is_estimated:
            return Rate(self.estimate, self.estimate_low, self.estimate_high)
        return Rate(self.stats.rate, *self.stats.interval)

    @property
    def is_timed(self) -> bool:
        """Whether the timing pass saw enough shots to say more than counting did."""
        return self.timed_shots >= max(min(self.shots, _FEWEST_TIMED), 1)

    @property
    def seconds_per_shot(self) -> float:
        """From the timing pass, or else a rough figure from counting."""
        if self.is_timed:
            return self.timed_seconds / self.timed_shots
        return self.counting_seconds / max(self.shots, 1)


class Published(NamedTuple):
    """A figure from elsewhere; `seconds_per_shot` is on its authors' hardware, if they give one."""

    model: str
    decoder: str
    rate: float
    seconds_per_shot: float | None
    source: str


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig")), restval=""))


def read_published(path: Path) -> list[Published]:
    with naming(path):
        try:
            figures = [
                Published(
                    row["model"],
                    row["decoder"],
                    float(row["rate"]),
                    float(row["seconds_per_shot"]) if row["seconds_per_shot"] else None,
                    row["source"],
                )
                for row in _rows(path)
            ]
        except KeyError as error:
            raise ValueError(f"the column {error} is missing; see {PUBLISHED}.") from None
        if not all(0 < f.rate <= 1 and (f.seconds_per_shot or 0) >= 0 for f in figures):
            raise ValueError("each rate must be above 0 and at most 1, and no time negative.")
        return figures


def read_scores(path: Path) -> list[Score]:
    with naming(path):
        try:
            rows = _rows(path) if path.exists() else []
            for row in rows:
                require_version(int(row["format"]), _VERSION, "scoreboard")
                if row["format"] == "1":
                    row |= dict.fromkeys(["estimate", "estimate_low", "estimate_high"], "0")
            return [Score(*(f.type(row[f.name]) for f in fields(Score))) for row in rows]  # type: ignore[operator]
        except KeyError:
            raise ValueError("this is no scoreboard. Choose another --output.") from None


def by_circuit(scores: Iterable[Score]) -> dict[str, list[Score]]:
    """By model, in the order in which the circuits joined the board."""
    groups: dict[str, list[Score]] = {}
    for score in scores:
        groups.setdefault(score.model, []).append(score)
    return groups


def machines(scores: Iterable[Score]) -> str:
    return "; ".join(sorted({f"{s.cpu}, {s.vector_bits}-bit vectors" for s in scores}))


def write_scores(path: Path, scores: Iterable[Score]) -> None:
    text = io.StringIO()
    columns = [field.name for field in fields(Score)]
    derived = ["rate", "rate_low", "rate_high", "seconds_per_shot", "format"]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns + derived)
    for score in scores:
        timed = score.seconds_per_shot if score.is_timed else ""
        rates = score.rate[:3] if score.shots else ("", "", "")
        cells = [*asdict(score).values(), *rates, timed, _VERSION]
        writer.writerow(f"{c:.6g}" if isinstance(c, float) else as_cell(str(c)) for c in cells)
    write_atomically(path, text.getvalue().encode())
