"""An evaluation on recorded shots from start to finish, resumable at any moment."""

import hashlib
from pathlib import Path
from typing import Any

from neuralbp._util.progress import progress_bar
from neuralbp.evaluation import ledger
from neuralbp.evaluation.ledger import Ledger, Row, read_rows
from neuralbp.evaluation.recorded.counting import Contender, count, from_decoder, from_file
from neuralbp.evaluation.recorded.study import RecordedStudy
from neuralbp.evaluation.run import tune
from neuralbp.evaluation.table import aligned, printable
from neuralbp.evaluation.tradeoffs import draw_discards
from neuralbp.io.atomic import write_atomically
from neuralbp.io.locking import claimed
from neuralbp.simulation.paired import Paired
from neuralbp.simulation.stats import Stats, after_discards

_SHARES = (0.02, 0.1, 0.5)  # of discarded shots, for which the summary gives the rate of the rest


def _contenders(study: RecordedStudy, book: Ledger, directory: Path) -> list[Contender]:
    ((rate, tuned),) = tune(study, directory / "tuning.json", book).items()
    entrants, digest = study.entrants(rate, tuned), study.survey.digest
    shared = {"format": ledger.VERSION, **study.place(rate), "recorded": digest[:16]}

    def row(label: str, fingerprint: str, settings: dict[str, Any]) -> Row:
        identity = [ledger.SAMPLING, label, fingerprint, entrants[0].decoder.fingerprint, digest]
        strong_id = hashlib.sha256(repr(identity).encode()).hexdigest()
        return book.enter(Row(strong_id, label, shared | settings, Stats()))

    return [
        Contender(
            row(label, decoder.fingerprint, settings),
            from_decoder(decoder, study.channel(rate), study.budget.threads),
            study.max_seconds(label),
        )
        for label, decoder, settings in entrants
    ] + [
        Contender(row(label, hashlib.sha256(flips.tobytes()).hexdigest(), {}), from_file(flips))
        for label, flips in study.predictions.items()
    ]


def _decode(study: RecordedStudy, directory: Path) -> list[Row]:
    book = Ledger(directory / "results.csv")
    ledger.upgrade(book.rows.values(), study.name, study.axis)
    contenders = _contenders(study, book, directory)
    book.compact()
    total, done = len(contenders) * len(study.survey.numbers), sum(c.done for c in contenders)
    with progress_bar(desc="Decoding", total=total, initial=done, unit="shot", leave=False) as bar:

        def record(row: Row, counts: Stats, paired: Paired) -> None:
            book.append(row, counts, paired)
            bar.update(counts.shots)

        count(contenders, study.selection.batches(), record)
    book.compact()
    return [contender.row for contender in contenders]


def _notes(study: RecordedStudy, rows: list[Row]) -> list[str]:
    selected = len(study.survey.numbers)
    notes = [f"Left out {name}: {why}" for name, why in study.left_out.items()]
    if any(row.stats.shots < selected for row in rows):
        notes.append(f"Rows with fewer than {selected:,} shots ran out of time: raise max_seconds.")
    if study.baselines:
        model = "the trained decoder's own model" if study.source is None else study.name
        notes.append(f"The priors of {', '.join(study.baselines)} are those of {model}.")
    if seen := study.trained_on():
        notes.append(
            f"Training saw {seen:,} of these {selected:,} shots, so its figures may flatter. "
            "Choose others with shots.select."
        )
    return notes


def evaluate(study: RecordedStudy, directory: Path) -> None:
    with claimed(directory):
        if study.settings.redraw:
            rows = read_rows(directory / "results.csv")
        else:
            rows = _decode(study, directory)
        text = "\n".join([*summary(rows), *_notes(study, rows)]).rstrip() + "\n"
        write_atomically(directory / "summary.txt", text.encode())
        print(text)
        draw_discards(rows, directory / "discards")
    print(f"Results and plots are in {directory}")


def _cells(row: Row, is_first: bool) -> list[str]:
    stats, (low, high) = row.stats, row.stats.interval
    counts = [printable(row.label), f"{stats.shots:,}", f"{stats.errors:,}"]
    ratio = "" if is_first else row.paired.describe().replace("95% interval ", "")
    return [*counts, f"{stats.rate:.3e}", f"{low:.3e} to {high:.3e}", ratio]


def _discards(row: Row) -> list[str]:
    """For each of a few shares, the most that can be discarded within it."""
    points = [point for point in after_discards(row.stats) if point[0] > 0 and row.stats.errors]
    chosen = dict(p for most in _SHARES for p in [p for p in points if p[0] <= most][-1:])
    return [
        f"Without its least confident {share:.1%}, {printable(row.label)} fails at {kept.rate:.3e} "
        f"({kept.errors:,} in {kept.shots:,}; {kept.interval[0]:.3e} to {kept.interval[1]:.3e})"
        for share, kept in chosen.items()
    ]


def summary(rows: list[Row]) -> list[str]:
    """The last column compares each row with the first, shot by shot."""
    ratio = f"errors over {printable(rows[0].label)}'s" * (len(rows) > 1)
    headings = ["decoder", "shots", "errors", "logical rate", "95% interval", ratio]
    table = aligned([headings, *(_cells(row, row is rows[0]) for row in rows)], ["decoder", ratio])
    return [*table, "", *_discards(rows[0])]
