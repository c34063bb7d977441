"""Plots of an evaluation: curves against the error rate, and one shot's beliefs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.special import bdtrc

from neuralbp._util.arrays import as_choice, as_count
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.decoder.decoder import Decoder
from neuralbp.evaluation.ledger import Rate, Row, floor_rate, witnesses
from neuralbp.evaluation.plotting import COLOURS, DASHES, MARKERS, plot
from neuralbp.io.matrices.paulis import parse_paulis
from neuralbp.problems.problem import Problem
from neuralbp.simulation.trials import Trials

_AXES = {"error_rate": "logical error rate", "iterations": "mean iterations"}
_LISTS = ("panels", "rows", "bounded_distance")
_LEAST_SPAN = 2.5  # the ratio of a panel's top to its bottom
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SPELLED = {
    "best_fixed": "best fixed",
    "bp_osd": "BP+OSD",
    "pymatching_correlated": "correlated PyMatching",
    "pymatching": "PyMatching",
    "belief_matching": "belief matching",
    "chromobius": "Chromobius",
    "relay_bp_one_basis": "Relay-5, one basis",
    "relay_bp": "Relay-5",
    "tesseract_short": "Tesseract, short beam",
    "tesseract": "Tesseract, long beam",
    "mbp4": "MBP4",
    "bp4": "BP4",
    "bp2": "BP2",
}
_SPELLED |= {"max_iter=": "cap "} | {name: kind.symbol for name, kind in KINDS.items()}


@dataclass(frozen=True)
class Figure:
    """An entry of `figures`; `conf/evaluate.yaml` explains the keys."""

    name: str
    panels: tuple[str, ...] = ("error_rate",)
    select: str = ""
    rows: tuple[str, ...] = ("",)
    bounded_distance: tuple[int, ...] = ()
    error: str | None = None
    iterations: int = 30

    @classmethod
    def from_config(cls, entry: Any) -> Self:
        try:
            lists = {key: entry[key] for key in _LISTS if key in entry}  # one value needs no list
            lists = {k: tuple(v) if isinstance(v, list) else (v,) for k, v in lists.items()}
            figure = cls(**entry | lists)
            for pattern in (figure.select, *figure.rows):
                re.compile(pattern)
            as_count(figure.iterations, "iterations")
            as_count(len(figure.panels) * len(figure.rows), "The number of panels")
            for panel in figure.panels:
                as_choice(panel, "Each panel", _AXES)
            for distance in figure.bounded_distance:
                as_count(distance, "bounded_distance")
            if figure.error is not None:
                parse_paulis([str(figure.error)])
            if not re.fullmatch(r"\w[\w.-]*", figure.name):
                raise ValueError("The name must be a plain file name.")
        except (TypeError, ValueError, re.error) as error:
            raise ValueError(f"figures: {entry} is no valid figure: {error}") from None
        return figure

    def unused_keys(self, labels: list[str]) -> dict[str, str]:
        """The reason for each of its keys that has no effect on decoders with these labels."""
        plain, traces = Figure(self.name), self.error is not None
        idle = ("panels", "rows", "bounded_distance") if traces else ("iterations",)
        reason = "a figure with an error draws beliefs" if traces else "it needs an error to draw"
        found = {key: reason for key in idle if getattr(self, key) != getattr(plain, key)}
        if self.bounded_distance and "error_rate" not in self.panels:
            found["bounded_distance"] = "it needs the panel error_rate"
        chosen = [label for label in labels if re.search(self.select, label)]
        for pattern in self.rows if not traces else ():
            if not any(re.search(pattern, label) for label in chosen):
                found["rows" if chosen else "select"] = f"it matches none of {', '.join(labels)}"
        return {f"{key} of the figure {self.name!r}": reason for key, reason in found.items()}


def pretty(label: str) -> str:
    return re.sub(rf"\b({'|'.join(_SPELLED)})(?![a-z_])", lambda match: _SPELLED[match[0]], label)


def axis_label(row: Row) -> str:
    if row.axis == "scale":
        return "scale of the given noise"
    return f"physical error rate {'p' if row.axis == 'p' else 'ε'}"


def title_of(row: Row) -> str:
    """Its code, and its noise."""
    noise = {"p": "p =", "scale": "noise scaled by"}.get(row.axis, "ε =") + f" {row.x:g}"
    return f"{row.metadata['code']}, {'recorded shots' if 'recorded' in row.metadata else noise}"


def styles_of(curves: Mapping[str, list[Row]]) -> dict[str, dict[str, Any]]:
    """Dashes show the schedule; colour and marker together show everything else."""
    variants: dict[str, int] = {}
    styles: dict[str, dict[str, Any]] = {}
    for label, (first, *_) in curves.items():
        index = variants.setdefault(re.sub(r"\b(parallel|serial)\b", "", label), len(variants))
        mixed = len({rows[0].metadata.get("schedule") for rows in curves.values()} - {None}) > 1
        styles[label] = {
            "color": COLOURS[index % len(COLOURS)],
            "marker": MARKERS[index % len(MARKERS)],
            "linestyle": DASHES[mixed and first.metadata.get("schedule") == "parallel"],
        }
    learned = [label for label, rows in curves.items() if rows[0].metadata.get("learned")]
    if len({styles[label]["linestyle"] for label in learned}) == len(learned):
        for label in learned:
            styles[label] |= {"color": "black", "marker": "*", "markersize": 9, "zorder": 5}
    return styles


def draw_rate(axes: Any, x: float, rate: Rate, style: dict[str, Any], *, few: bool) -> None:
    """With its interval; or without errors, its upper bound."""
    value, low, high, extrapolated = rate
    style = style | ({"markerfacecolor": "white"} if few else {})
    style |= {"marker": "x", "markersize": 8} if extrapolated else {}
    if value:
        bars = [[max(value - low, 0)], [max(high - value, 0)]]
        axes.errorbar(x, value, bars, capsize=2, elinewidth=0.8, **style)
    elif high:
        axes.errorbar(x, high, high / 3, uplims=True, elinewidth=0.8, **style)


def notes_on_markers(rows: list[Row], max_errors: int | None) -> list[Line2D]:
    """The legend's entries for those markers of `draw_rate` that need one."""
    notes: list[tuple[Any, str, list[bool]]] = [
        (
            "o",
            f"open: under {max_errors or 1} errors",
            [r.has_few_errors(max_errors) for r in rows],
        ),
        (11, "arrow: no errors, upper bound", [not row.rate.value for row in rows]),
        ("x", "extrapolated", [row.rate.extrapolated for row in rows]),
    ]
    look: dict[str, Any] = {"color": "grey", "mfc": "white", "ls": ""}
    return [Line2D([], [], marker=m, label=note, **look) for m, note, uses in notes if any(uses)]


def _draw_rates(
    axes: Any, rows: list[Row], style: dict[str, Any], max_errors: int | None, shift: float
) -> None:
    seen = [row for row in rows if row.rate.value]
    axes.plot([r.x * shift for r in seen], [r.rate.value for r in seen], **style | {"marker": ""})
    for row in rows:
        draw_rate(axes, row.x * shift, row.rate, style, few=row.has_few_errors(max_errors))


def frame_rates(axes: Any, rates: list[float], label: str) -> float:
    """Makes the x axis one of error rates, and returns the factor that it leaves on either side."""
    low, high = min(rates), max(rates)
    # Left to itself, matplotlib can give a single error rate an axis of no width.
    margin: float = (high / low) ** 0.05 if high > low else 1.5
    axes.set(xscale="log", xlabel=label)
    axes.set_xlim(low / margin, high * margin)
    if high > low:
        log_ticks(axes.xaxis, *axes.get_xlim(), powers=False)
    else:
        axes.set_xticks([low], [f"{low:g}"])
        axes.set_xticks([], minor=True)
    return margin


def log_ticks(axis: Any, low: float, high: float, *, powers: bool) -> None:
    if high / low > (20 if powers else 200):
        axis.set_major_formatter(lambda v, _: "10" + f"{np.log10(v):.0f}".translate(_SUPERSCRIPTS))
    else:
        wide = LogLocator(subs=(1, 2, 5) if high / low > 8 else (1, 1.5, 2, 3, 4, 6, 8))
        axis.set_major_locator(wide if high / low > 2.5 else MaxNLocator(5))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _draw_bounded_distance(axes: Any, distances: Sequence[int], qubits: int) -> list[Line2D]:
    grid = np.geomspace(axes.get_xlim()[0], axes.get_xlim()[1], 50)
    return [
        axes.plot(
            grid,
            bdtrc((distance - 1) // 2, qubits, grid),
            DASHES[-1 - index % 2],
            color="black",
            label=f"bounded distance, d = {distance}",
        )[0]
        for index, distance in enumerate(distances)
    ]


def _draw_floor(axes: Any, rows: list[Row]) -> list[Line2D]:
    if not rows:
        return []
    rates, floors = [row.x for row in rows], [floor_rate(row.stats) for row in rows]
    look = {
        "color": "0.55",
        "linewidth": 4,
        "alpha": 0.5,
        "marker": "_",
        "markersize": 14,
        "mew": 4,
    }
    return list(axes.plot(rates, floors, label="floor: likelier + tied / 2", zorder=1, **look))


def _draw_panel(
    axes: Any,
    panel: str,
    curves: Mapping[str, list[Row]],
    styles: Mapping[str, dict[str, Any]],
    max_errors: int | None,
) -> None:
    rows = [row for curve in curves.values() for row in curve]
    axes.set(yscale="log", ylabel=_AXES[panel])
    rates = [row.x for row in rows]
    margin = frame_rates(axes, rates, axis_label(rows[0]))
    for place, (label, curve) in enumerate(curves.items()):
        # At a single error rate the decoders stand side by side, so that none hides another.
        shift = 1 if max(rates) > min(rates) else margin ** ((place + 0.5) / len(curves) - 0.5)
        if panel == "error_rate":
            _draw_rates(axes, curve, styles[label], max_errors, shift)
        elif counted := [row for row in curve if row.stats.iterations]:  # matching has none
            means = [row.stats.mean_iterations for row in counted]
            axes.plot([row.x * shift for row in counted], means, **styles[label])
    if not axes.lines:
        axes.text(0.5, 0.5, "these decoders do not iterate", ha="center", transform=axes.transAxes)


def _widen(axes: Any) -> None:
    """Give values that lie close together, or coincide, some room above and below."""
    low, high = axes.dataLim.intervaly
    if axes.lines and high < low * _LEAST_SPAN / 1.2:
        middle, reach = (low * high) ** 0.5, _LEAST_SPAN**0.5
        axes.set_ylim(middle / reach, middle * reach)


def draw_curves(
    figure: Figure, rows: list[Row], problem: Problem, max_errors: int | None, directory: Path
) -> None:
    floor = witnesses(rows)
    rows = [row for row in rows if re.search(figure.select, row.label)]
    curves: dict[str, list[Row]] = {}
    for row in rows:
        curves.setdefault(row.label, []).append(row)
    groups = {
        pattern: chosen
        for pattern in figure.rows
        if (chosen := {label: curves[label] for label in curves if re.search(pattern, label)})
    }
    if not groups:
        return
    styles, bounds = styles_of(curves), list[Line2D]()
    size = (2.2 + 4.2 * len(figure.panels), 0.6 + 3.4 * len(groups))
    with plot(directory / figure.name, *size) as canvas:
        grid = canvas.subplots(len(groups), len(figure.panels), squeeze=False)
        for line, (pattern, chosen) in zip(grid, groups.items(), strict=True):
            for panel, axes in zip(figure.panels, line, strict=True):
                axes.set_title(f"{rows[0].metadata['code']} {pattern}")
                _draw_panel(axes, panel, chosen, styles, max_errors)
                if panel == "error_rate":
                    qubits = len(problem.channel)
                    bounds = _draw_bounded_distance(axes, figure.bounded_distance, qubits)
                    bounds += _draw_floor(axes, floor)
                    # The interval of one or two errors would stretch the axis by decades.
                    rates = [r.rate.value or r.rate.high for c in chosen.values() for r in c]
                    rates += [floor_rate(row.stats) for row in floor]
                    axes.set_ylim(bottom=max(axes.get_ylim()[0], min(rates) / 4))
                _widen(axes)
                log_ticks(axes.yaxis, *axes.get_ylim(), powers=panel == "error_rate")
        legend = [Line2D([], [], label=pretty(label), **style) for label, style in styles.items()]
        legend += bounds
        if "error_rate" in figure.panels:
            legend += notes_on_markers(rows, max_errors)
        canvas.legend(legend, [str(line.get_label()) for line in legend], loc="outside right upper")


def draw_trace(
    figure: Figure, engines: Mapping[str, Any], problem: Problem, directory: Path
) -> None:
    """One row of plots per decoder, and one column for each of the six qubits most involved."""
    error = parse_paulis([str(figure.error)])
    if not problem.quaternary or error.shape[1] != len(problem.channel):
        raise ValueError(
            f"figures: the error needs one Pauli for each of {len(problem.channel)} qubits."
        )
    syndrome = Trials(problem).syndromes(error.copy())[0]
    traces = {
        label: Decoder(engine.spec).trace(syndrome, stop_early=False)
        for label, engine in engines.items()
        if re.search(figure.select, label)
        and engine.spec.summary.algorithm == "bp4"
        and engine.spec.summary.effort is None
    }
    if not traces:
        raise ValueError(
            "figures: a trace needs a BP4 decoder in checkpoint or decoders, without an effort."
        )
    involved = sum((trace.correction != error).mean(axis=0) for trace in traces.values()) + (
        error[0] > 0
    )
    qubits = np.sort(np.argsort(-involved, kind="stable")[:6])
    with plot(directory / figure.name, 1 + 1.9 * len(qubits), 0.5 + 2 * len(traces)) as canvas:
        grid = canvas.subplots(len(traces), len(qubits), sharex=True, sharey=True, squeeze=False)
        for line, (label, trace) in zip(grid, traces.items(), strict=True):
            line[0].set_ylabel(f"{pretty(label)}\nprobability")
            steps = np.arange(1, len(trace.llr) + 1)[: figure.iterations]
            for axes, qubit in zip(line, qubits, strict=True):
                for index, name in enumerate("IXYZ"):
                    look = {"color": COLOURS[index], "marker": MARKERS[index], "ls": DASHES[index]}
                    beliefs = trace.probabilities[: len(steps), qubit, "IXZY".index(name)]
                    axes.plot(steps, beliefs, label=name, markersize=3, **look)
                axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        for top, bottom, qubit in zip(grid[0], grid[-1], qubits, strict=True):
            top.set_title(f"qubit {qubit + 1}: error {'IXZY'[error[0, qubit]]}")
            bottom.set_xlabel("iteration")
        canvas.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper")
