"""What accuracy costs: the error rate against the time per shot, and against discarded shots."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from neuralbp.evaluation.figures import (
    draw_rate,
    log_ticks,
    notes_on_markers,
    pretty,
    styles_of,
    title_of,
)
from neuralbp.evaluation.ledger import Row, floor_rate, witnesses
from neuralbp.evaluation.plotting import panels, plot
from neuralbp.simulation.stats import after_discards, seconds_per_shot

_LEAST_SHARE = 1e-3  # the axis is linear up to here, so that it has a place for no discards


def frame_times(axes: Axes, times: list[float], rates: list[float]) -> None:
    """Around the points: the interval of one or two errors would stretch an axis by decades."""
    axes.set(xscale="log", yscale="log", xlabel="time per shot")
    axes.set(xlim=(min(times) / 4, max(times) * 4), ylim=(min(rates) / 1.7, max(rates) * 1.7))
    if max(times) < 10 * min(times):
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    log_ticks(axes.yaxis, *axes.get_ylim(), powers=False)


def draw_times(rows: list[Row], max_errors: int | None, stem: Path) -> None:
    """A panel for each error rate, if the decoders were timed."""
    styles = styles_of({row.label: [row] for row in rows})
    floors = {row.error_rate: floor_rate(row.stats) for row in witnesses(rows)}
    rows = [row for row in rows if seconds_per_shot(row.stats)]
    error_rates = sorted({row.error_rate for row in rows})
    if not error_rates:
        return
    legend = {
        row.label: Line2D([], [], label=pretty(row.label), **styles[row.label]) for row in rows
    }
    for line in legend.values():
        line.set_linestyle("")
    floor_lines = list[Line2D]()
    lines, columns = panels(len(error_rates))
    with plot(stem, 2.4 + 4.2 * columns, 0.6 + 3.4 * lines) as canvas:
        for place, error_rate in enumerate(error_rates, start=1):
            axes = canvas.add_subplot(lines, columns, place, ylabel="logical error rate")
            here = [row for row in rows if row.error_rate == error_rate]
            axes.set_title(title_of(here[0]))
            times = [seconds_per_shot(row.stats) for row in here]
            rates = [row.stats.rate or row.stats.interval[1] for row in here]
            if floor := floors.get(error_rate):
                label = "floor: likelier + tied / 2"
                floor_lines = [axes.axhline(floor, color="0.55", lw=4, alpha=0.5, label=label)]
                rates.append(floor)
            frame_times(axes, times, rates)
            for row, time in zip(here, times, strict=True):
                few = row.has_few_errors(max_errors)
                draw_rate(axes, time, row.rate, styles[row.label], few=few)
        handles = [*legend.values(), *floor_lines, *notes_on_markers(rows, max_errors)]
        labels = [str(handle.get_label()) for handle in handles]
        canvas.legend(handles, labels, loc="outside right upper")


def _draw_kept(axes: Axes, rows: list[Row], styles: Mapping[str, dict[str, Any]]) -> None:
    drawn = []
    for row in rows:
        shares, kept = zip(*(p for p in after_discards(row.stats) if p[1].errors), strict=True)
        rates = [stats.rate for stats in kept]
        colour, marker = styles[row.label]["color"], styles[row.label]["marker"]
        axes.plot(shares, rates, color=colour, marker=marker, ms=3, label=pretty(row.label))
        low, high = zip(*(stats.interval for stats in kept), strict=True)
        axes.fill_between(shares, low, high, color=colour, alpha=0.15, linewidth=0)
        drawn += rates
    axes.set_xscale("symlog", linthresh=_LEAST_SHARE, linscale=0.5)
    axes.set(yscale="log", xlim=(0, 1), ylim=(min(drawn) / 2, max(drawn) * 2))
    axes.set(xlabel="share of shots discarded", ylabel="logical error rate of the rest")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    log_ticks(axes.yaxis, *axes.get_ylim(), powers=True)
    axes.legend(title="bands: 95% intervals", title_fontsize=8, loc="lower left")


def draw_discards(rows: list[Row], stem: Path) -> None:
    """A panel for each error rate, if a decoder gives a confidence. Curves end with the errors."""
    styles = styles_of({row.label: [row] for row in rows})
    rows = [row for row in rows if row.stats.errors_by_confidence]
    rates = sorted({row.error_rate for row in rows})
    if not rates:
        return
    lines, columns = panels(len(rates))
    with plot(stem, 0.6 + 4.2 * columns, 0.4 + 3.4 * lines) as canvas:
        for place, rate in enumerate(rates, start=1):
            axes = canvas.add_subplot(lines, columns, place)
            here = [row for row in rows if row.error_rate == rate]
            axes.set_title(title_of(here[0]))
            _draw_kept(axes, here, styles)
