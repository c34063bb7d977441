"""What post-selection buys: the error rate against the share of shots discarded by confidence."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from neuralbp.evaluation.figures import log_ticks, pretty, styles_of, title_of
from neuralbp.evaluation.ledger import Row
from neuralbp.evaluation.plotting import panels, plot
from neuralbp.simulation.stats import after_discards

_LEAST_SHARE = 1e-3  # the axis is linear up to here, so that it has a place for no discards


def _draw_panel(axes: Axes, rows: list[Row], styles: Mapping[str, dict[str, Any]]) -> None:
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
            _draw_panel(axes, here, styles)
