"""An evaluation from start to finish, resumable at any moment."""

import hashlib
import json
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from neuralbp._util.progress import progress_bar
from neuralbp._util.threads import thread_count
from neuralbp.config.evaluation import EvaluateSettings
from neuralbp.engines.sections import problem_fingerprint
from neuralbp.evaluation import ledger
from neuralbp.evaluation.baselines.space import Options
from neuralbp.evaluation.entrants import Entrant
from neuralbp.evaluation.estimates import estimate_all, summary_of_estimates
from neuralbp.evaluation.figures import draw_curves, draw_trace
from neuralbp.evaluation.ledger import Ledger, Row, read_rows
from neuralbp.evaluation.study import Study
from neuralbp.evaluation.table import summary
from neuralbp.evaluation.tradeoffs import draw_discards, draw_times
from neuralbp.io.atomic import write_atomically
from neuralbp.io.locking import claimed
from neuralbp.io.text import naming
from neuralbp.io.versions import require_version
from neuralbp.simulation.cluster import DaskWorkers
from neuralbp.simulation.shards import Job, Threads, Workers
from neuralbp.simulation.stats import Stats
from neuralbp.simulation.tally import Tally, collect
from neuralbp.simulation.trials import Corrector, Trials

_TUNING_VERSION = 1


def tune(study: Study, path: Path, book: Ledger) -> dict[float, Options]:
    """Each error rate's tuned options, kept in a file so that a resumed run has the same."""
    stored: dict[str, Options] = {}
    if path.exists():
        with naming(path):
            try:
                contents = json.loads(path.read_bytes())
                version = contents["version"]
                stored = {
                    key: {name: dict(options) for name, options in dict(by_name).items()}
                    for key, by_name in dict(contents["options"]).items()
                }
            except (ValueError, KeyError, TypeError):
                raise ValueError("this file is damaged. Delete it, and it is made again.") from None
            require_version(version, _TUNING_VERSION, "tuning file")
    tuned, nearby = {}, Options()
    for rate in progress_bar(study.error_rates, desc="Tuning baselines", unit="rate", leave=False):
        key = study.tuning_key(rate)
        # A peer with counts but no stored options ran before it had any, and goes on as it was.
        begun = [row.label for row in book.rows.values() if row.error_rate == rate]
        known = {"relay_bp": {}} if "relay_bp" in begun else Options()
        tuned[rate] = nearby = study.tune(rate, known | stored.get(key, {}), nearby)
        if tuned[rate] != stored.get(key, {}):
            stored[key] = tuned[rate]
            contents = {"version": _TUNING_VERSION, "options": stored}
            write_atomically(path, json.dumps(contents, indent=1).encode())
    return tuned


def _row(study: Study, rate: float, entrant: Entrant) -> Row:
    seed, channel = study.settings.seed, problem_fingerprint(study.channel(rate))
    identity = repr([ledger.SAMPLING, entrant.label, entrant.decoder.fingerprint, channel, seed])
    metadata = {"format": ledger.VERSION, **study.place(rate), "seed": seed}
    strong_id = hashlib.sha256(identity.encode()).hexdigest()
    return Row(strong_id, entrant.label, metadata | entrant.settings, Stats())


def _workers(study: Study) -> Workers:
    executor = study.settings.executor
    count = thread_count(executor.workers)
    return DaskWorkers(executor.address, count) if executor.kind == "dask" else Threads(count)


def results_name(settings: EvaluateSettings) -> str:
    return "estimates.csv" if settings.method == "rare" else "results.csv"


def _points(study: Study, book: Ledger) -> list[tuple[Row, Corrector]]:
    """Each decoder at each error rate, from the highest, with what the book holds of it."""
    ledger.upgrade(book.rows.values(), study.name, study.axis)
    if any(row.lacks_leg_seed for row in book.rows.values()):
        study.leg_seed = 0
    return [
        (book.enter(_row(study, rate, entrant)), entrant.decoder)
        for rate, tuned in tune(study, book.path.with_name("tuning.json"), book).items()
        for entrant in study.entrants(rate, tuned)
    ]


def _simulate(study: Study, points: list[tuple[Row, Corrector]], book: Ledger) -> None:
    settings, trials = study.settings, {r: Trials(study.channel(r)) for r in study.error_rates}
    rows: dict[Tally, Row] = {}
    above: dict[str, Tally] = {}
    for row, decoder in points:
        job = Job(decoder, trials[row.error_rate], settings.seed, timed=study.timed)
        tally = Tally(job, int(settings.max_shots), settings.max_errors, row.stats)
        tally.min_rate, tally.max_seconds = settings.min_rate, study.max_seconds(row.label)
        if settings.stop_below > 0:
            tally.after, tally.stop_below = above.get(row.label), settings.stop_below
        rows[tally], above[row.label] = row, tally
    book.compact()
    layout = "{l_bar}{bar}| {n:.1f}/{total} points [{elapsed}<{remaining}]"
    done = sum(tally.progress for tally in rows)
    with (
        closing(_workers(study)) as workers,
        progress_bar(desc="Simulating", total=len(rows), initial=done, bar_format=layout) as bar,
    ):

        def record(tally: Tally, counts: Stats) -> None:
            book.append(rows[tally], counts)
            bar.update(min(sum(other.progress for other in rows), len(rows) - 1e-9) - bar.n)

        collect(list(rows), workers, record)
    book.compact()


def _results(study: Study, path: Path) -> list[Row]:
    if study.settings.redraw:
        ledger.upgrade(rows := read_rows(path), study.name, study.axis)
        return rows
    points = _points(study, book := Ledger(path))
    if study.settings.method == "rare":
        estimate_all(study, points, book, _workers(study))
    else:
        _simulate(study, points, book)
    return [row for row, _ in points if row.stats.shots]


def _draw(study: Study, rows: list[Row], directory: Path) -> None:
    max_errors, rate = study.settings.max_errors, study.error_rates[0]
    draw_times(rows, max_errors, directory / "time")
    draw_discards(rows, directory / "discards")
    for figure in study.figures:
        if figure.error is not None:
            given = {entrant.label: entrant.decoder for entrant in study.given(rate)}
            draw_trace(figure, given, study.channel(rate), directory)
            continue
        if study.settings.method == "rare":  # which counts no iterations
            figure = replace(figure, panels=tuple(p for p in figure.panels if p != "iterations"))
        if figure.panels:
            draw_curves(figure, rows, study.channel(rate), max_errors, directory)


def evaluate_into(study: Study, directory: Path) -> list[Row]:
    """Measures, prints and draws."""
    settings = study.settings
    with claimed(directory):
        rows = _results(study, directory / results_name(settings))
        order = {label: index for index, label in enumerate(study.labels)}
        rows.sort(key=lambda row: (order.get(row.label, len(order)), row.error_rate))
        is_rare = settings.method == "rare"
        text = summary_of_estimates(rows) if is_rare else summary(rows, settings.max_errors)
        text += "".join(f"{note}\n" for note in study.notes)
        write_atomically(directory / "summary.txt", text.encode())
        print(text)
        _draw(study, rows, directory)
    return rows


def evaluate(study: Study, directory: Path) -> None:
    evaluate_into(study, directory)
    print(f"Results and plots are in {directory}")
