"""The plot of learned weights by iteration."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from neuralbp.bp.spec import DecoderSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.evaluation.plotting import COLOURS, MARKERS, plot


def draw_weights(decoder: DecoderSpec, names: list[str], legs: int, stem: Path) -> None:
    """The median over edges or variables, in a band that holds 80% of them."""
    columns = min(len(names), 3)
    with plot(stem, 1 + 3 * columns, 0.4 + 2.4 * -(-len(names) // columns)) as canvas:
        for place, name in enumerate(names, start=1):
            axes, first = canvas.add_subplot(-(-len(names) // columns), columns, place), 1
            for index, leg in enumerate(decoder.legs[:legs]):
                quantiles = np.quantile(leg.weights[name], [0.1, 0.5, 0.9], axis=1)
                low, median, high = np.broadcast_to(quantiles, (3, leg.max_iter))
                steps, colour = first + np.arange(leg.max_iter), COLOURS[index % len(COLOURS)]
                axes.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)
                axes.plot(
                    steps, median, color=colour, marker=MARKERS[index % len(MARKERS)], markersize=3
                )
                first += leg.max_iter
            axes.axhline(KINDS[name].neutral, color="grey", linestyle=":")
            axes.set(xlabel="iteration", title=f"{KINDS[name].symbol} ({name})")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        code = decoder.provenance.get("code", "")
        canvas.suptitle(f"{code}: median, 10th to 90th percentile, and (dotted) plain BP")
