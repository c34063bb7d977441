"""Errors against time, with a panel for each circuit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from benchmarks.circuits.entrants import DECODERS, PEER_OPTIONS
from benchmarks.circuits.scores import Published, Score, by_circuit, machines
from neuralbp.evaluation.figures import pretty
from neuralbp.evaluation.plotting import COLOURS, DASHES, MARKERS, panels, plot
from neuralbp.evaluation.tradeoffs import frame_times
from neuralbp.search.spec import EFFORTS
from neuralbp.simulation.stats import TELLING_ERRORS

_PUBLISHED_MARKERS = "x+1234"
_STRIP = 0.09  # of a panel's height, for the decoders that have only a time
# Above or below the marker, and to which side: the efforts often lie close together.
_LABEL_PLACES = {
    "fast": (-7, 2, "right"),
    "balanced": (-6, -11, "right"),
    "accurate": (7, -9, "left"),
}


def _look(decoder: str) -> dict[str, Any]:
    if decoder in EFFORTS:
        return {"color": "black", "marker": "*", "ms": 10, "ls": "", "label": "neuralbp"}
    names = list(PEER_OPTIONS)
    colour = COLOURS[names.index(decoder.removesuffix("_one_basis"))]
    look = {"color": colour, "marker": MARKERS[names.index(decoder)], "ms": 6}
    return look | {"ls": "", "label": pretty(decoder)}


def _height(score: Score) -> float:
    return score.rate.value or score.rate.high


def _with_rates(scores: Sequence[Score], published: Sequence[Published]) -> list[Score]:
    """All but the peers that are too slow to have shown a rate on the scale of the others."""
    sure = [
        s for s in scores if s.errors >= TELLING_ERRORS or s.is_estimated or s.decoder in EFFORTS
    ]
    top = 2 * max([*map(_height, sure), *(figure.rate for figure in published)], default=1)
    return [score for score in scores if score in sure or score.rate.high <= top]


def _draw_score(axes: Axes, score: Score, *, with_rate: bool) -> None:
    look = _look(score.decoder)
    if not score.is_timed:
        look["mfc"] = "white"
    time, (rate, low, high, _) = score.seconds_per_shot, score.rate
    if not with_rate:
        axes.plot(time, 1 - _STRIP / 2, transform=axes.get_xaxis_transform(), **look)
        return
    bars = [[rate - low], [high - rate]] if rate else high / 3
    drawn = axes.errorbar(time, rate or high, bars, uplims=not rate, capsize=2, **look)
    drawn.lines[2][0].set(linewidth=0.8, linestyle=":" if score.is_estimated else "-")
    if score.decoder in EFFORTS:
        right, up, side = _LABEL_PLACES[score.decoder]
        text: dict[str, Any] = {"textcoords": "offset points", "ha": side, "fontsize": 8}
        axes.annotate(score.decoder, (time, rate or high), (right, up), **text)


def _draw_published(axes: Axes, figure: Published, index: int) -> Line2D:
    label = f"published: {figure.decoder} ({figure.source})"
    if not figure.seconds_per_shot:
        dashes = DASHES[1 + index % (len(DASHES) - 1)]
        colour = ("0.45", "#882255")[index // (len(DASHES) - 1) % 2]
        return axes.axhline(figure.rate, color=colour, ls=dashes, label=f"{label}, no time given")
    marker = _PUBLISHED_MARKERS[index % len(_PUBLISHED_MARKERS)]
    place = (figure.seconds_per_shot, figure.rate)
    return axes.plot(*place, color="0.3", marker=marker, ms=8, mew=1.5, ls="", label=label)[0]


def _add_strip(axes: Axes) -> None:
    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
    axes.set_ylim(low, top := low * (high / low) ** (1 / (1 - _STRIP)))
    axes.axhspan(high, top, color="0.92", zorder=1.6)  # above the grid
    axes.text(0.02, 1 - _STRIP / 2, "time only", transform=axes.transAxes, va="center", size=8)


def _draw_panel(axes: Axes, scores: Sequence[Score], published: Sequence[Published]) -> list[str]:
    """Returns the notes that its markers need."""
    rated = _with_rates(scores, published)
    times = [score.seconds_per_shot for score in scores]
    times += [figure.seconds_per_shot for figure in published if figure.seconds_per_shot]
    times.append(min(times) / 3)  # room for the efforts' names
    frame_times(axes, times, [*map(_height, rated), *(figure.rate for figure in published)])
    if len(rated) < len(scores):
        _add_strip(axes)
    axes.set_title(scores[0].circuit)
    axes.xaxis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
    ours = sorted((s for s in rated if s.decoder in EFFORTS), key=lambda s: s.seconds_per_shot)
    axes.plot([s.seconds_per_shot for s in ours], list(map(_height, ours)), color="black", lw=0.8)
    for score in scores:
        _draw_score(axes, score, with_rate=score in rated)
    notes = {
        "Open: a rough time, taken while counting errors.": not all(s.is_timed for s in scores),
        "Arrow: no errors, upper bound.": not all(score.rate.value for score in rated),
        "Dotted: too rare to count, and estimated.": any(s.is_estimated for s in rated),
        "Time only: too few shots for an error rate.": len(rated) < len(scores),
        "Published times are from other hardware.": any(f.seconds_per_shot for f in published),
    }
    return [note for note, needed in notes.items() if needed]


def draw(scores: Sequence[Score], published: Sequence[Published], stem: Path) -> None:
    scores = [score for score in scores if score.shots and score.seconds_per_shot]
    if not (circuits := by_circuit(scores)):
        return
    published = [figure for figure in published if figure.model in circuits]
    sources = list(dict.fromkeys(figure.decoder for figure in published))
    present = {score.decoder for score in scores}
    legend = [Line2D([], [], **_look(name)) for name in DECODERS if name in present]
    notes = ["Bars are 95% intervals."]
    rows, columns = panels(len(circuits))
    with plot(stem, max(4.0 * columns, 8.4), 1.9 + 2.9 * rows) as canvas:
        for place, (model, own) in enumerate(circuits.items(), start=1):
            axes = canvas.add_subplot(rows, columns, place)
            if (place - 1) % columns == 0:
                axes.set_ylabel("logical errors per shot")
            theirs = [figure for figure in published if figure.model == model]
            notes += _draw_panel(axes, own, theirs)
            legend += [_draw_published(axes, f, sources.index(f.decoder)) for f in theirs]
        caption = f"One thread of {machines(scores)}.\n{' '.join(dict.fromkeys(notes))}"
        canvas.suptitle(caption, size=8, color="0.25", wrap=True)
        entries = {str(line.get_label()): line for line in legend}
        canvas.legend(entries.values(), entries, loc="outside lower center", ncols=max(columns, 2))
