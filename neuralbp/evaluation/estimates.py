"""`method=rare`: each point by `estimate`, in a file that sinter reads, and as text."""

import math
from contextlib import closing

from neuralbp._util.progress import progress_bar
from neuralbp.evaluation.ledger import Ledger, Row
from neuralbp.evaluation.study import Study
from neuralbp.evaluation.table import aligned, axis_notes, place_cells, place_headings, printable
from neuralbp.simulation.rare.estimating import estimate
from neuralbp.simulation.rare.results import Estimate
from neuralbp.simulation.shards import Workers
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.trials import Corrector

_SECONDS = 60.0  # for a point, unless there is another limit
_MOST_ERRORS = 10**6  # that stand for an exact rate
_HEADINGS = ("decoder", "logical rate", "95% interval", "method", "decodes", "lightest failure")


def _equivalent_counts(found: Estimate) -> Stats:
    """Counts with about its rate and interval, as sinter draws nothing else."""
    if not found.rate:
        return Stats(round(3.7 / max(found.high, 1e-30)), seconds=found.seconds)
    width = math.log(found.high / found.low) if found.low else math.inf
    errors = max(round(min((3.92 / max(width, 1e-9)) ** 2, _MOST_ERRORS)), 1)
    return Stats(round(errors / max(found.rate, 1e-300)), errors, seconds=found.seconds)


def estimate_all(
    study: Study, points: list[tuple[Row, Corrector]], book: Ledger, workers: Workers
) -> None:
    """Fills the rows. Each has a journal, from which an interrupted or a larger run goes on."""
    settings, journals = study.settings, book.path.with_suffix("")
    seconds = settings.max_seconds or (None if settings.rare.max_decodes else _SECONDS)
    journals.mkdir(exist_ok=True)
    with closing(workers):
        for row, decoder in progress_bar(points, desc="Estimating", unit="point"):
            found = estimate(
                decoder,
                study.channel(row.error_rate),
                seconds,
                settings.seed,
                max_decodes=settings.rare.max_decodes,
                precision=settings.rare.precision,
                scheduler=workers,
                resume=journals / row.strong_id[:16],
            )
            kept = ("rate", "low", "high", "method", "extrapolated", "decodes", "lightest", "notes")
            row.metadata["estimate"] = {key: getattr(found, key) for key in kept}
            row.stats = _equivalent_counts(found)
            book.compact()


def _cells(row: Row) -> list[str]:
    found, (value, low, high, extrapolated) = row.metadata["estimate"], row.rate
    return [
        *place_cells(row),
        printable(row.label),
        f"{value:.2e}",
        f"{low:.2e} to {high:.2e}",
        "extrapolated" if extrapolated else printable(str(found.get("method"))),
        f"{found.get('decodes', 0):,}",
        "-" if found.get("lightest") is None else str(found["lightest"]),
    ]


def summary_of_estimates(rows: list[Row]) -> str:
    rows = sorted(rows, key=lambda row: row.error_rate)
    table = [[*place_headings(rows), *_HEADINGS], *map(_cells, rows)]
    places: dict[str, list[str]] = {}
    for row in rows:
        for note in row.metadata["estimate"].get("notes", ()):
            places.setdefault(note, []).append(f"{row.label} at {row.place}")
    notes = [printable(f"{', '.join(where)}: {note}") for note, where in places.items()]
    lines = [*aligned(table, ("decoder", "method")), *axis_notes(rows), "", *notes]
    return "\n".join(lines).rstrip() + "\n"
