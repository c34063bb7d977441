"""The scoreboard in Markdown."""

import re
from collections.abc import Sequence

from benchmarks.circuits.entrants import DECODERS
from benchmarks.circuits.scores import Published, Score, by_circuit, machines
from neuralbp.evaluation.figures import pretty
from neuralbp.search.spec import EFFORTS

_HEADINGS = ("circuit", "decoder", "logical errors per shot", "95% interval", "time per shot")


def _text(words: str) -> str:
    """A name from a file, on one line and without markup."""
    return re.sub(r"([\\`*|<>\[\]$&~]|\b_|_\b)", r"\\\1", " ".join(words.split()))


def _duration(seconds: float | None) -> str:
    if not seconds:
        return ""
    seconds = float(f"{seconds:.2g}")
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:g} {unit}"


def _measured(score: Score) -> list[str]:
    name = f"**neuralbp, {score.decoder}**" if score.decoder in EFFORTS else pretty(score.decoder)
    value, low, high, _ = score.rate
    rate = f"{value:.2e}" if value else f"none in {score.shots:,}"
    rate += " (estimated)" * score.is_estimated
    counts = [rate, f"{low:.1e} to {high:.1e}"] if score.shots else ["", ""]
    return [name, *counts, _duration(score.seconds_per_shot) + " (rough)" * (not score.is_timed)]


def markdown(scores: Sequence[Score], published: Sequence[Published]) -> str:
    scores = [score for score in scores if score.shots or score.timed_shots]
    rows: list[Sequence[str]] = [_HEADINGS, ["---"] * len(_HEADINGS)]
    for model, own in by_circuit(scores).items():
        circuit = _text(own[0].circuit)
        for score in sorted(own, key=lambda score: DECODERS.index(score.decoder)):
            rows.append([circuit, *_measured(score)])
        for figure in (figure for figure in published if figure.model == model):
            label = _text(f"published: {figure.decoder} ({figure.source})")
            time = _duration(figure.seconds_per_shot)
            rows.append([circuit, label, f"{figure.rate:.2e}", "", time])
    notes = [f"Measured on one thread of {_text(machines(scores))}."]
    if not all(score.is_timed for score in scores):
        notes.append("A rough time was taken while counting errors, perhaps on a busy machine.")
    if any(score.is_estimated for score in scores):
        notes.append(
            "An estimated rate is by `neuralbp.estimate`, as errors were too rare to count."
        )
    if {score.model for score in scores} & {figure.model for figure in published}:
        notes.append("Published times are from their authors' hardware.")
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    return f"{table}\n{' '.join(notes)}\n"
