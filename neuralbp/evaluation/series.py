"""Several codes in one evaluation, with the table and the figure that compare their distances."""

import csv
import hashlib
import io
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from neuralbp.config.evaluation import EvaluateSettings
from neuralbp.evaluation.figures import (
    axis_label,
    draw_rate,
    frame_rates,
    log_ticks,
    notes_on_markers,
    pretty,
)
from neuralbp.evaluation.ledger import Rate, Row, as_cell, write_rows
from neuralbp.evaluation.plotting import COLOURS, DASHES, MARKERS, plot
from neuralbp.evaluation.run import evaluate_into, results_name
from neuralbp.evaluation.scaling import per_round, suppression, threshold
from neuralbp.evaluation.study import Study
from neuralbp.evaluation.table import aligned, axis_notes, printable
from neuralbp.io.atomic import write_atomically
from neuralbp.io.locking import claimed

#: Keys under `code` that a list turns into several codes.
_VARIED = ("name", "distance", "path", "hx", "hz", "rounds")
_FITS_VERSION = 1


def varied_keys(code: Mapping[str, Any] | None) -> list[str]:
    return [key for key in _VARIED if isinstance((code or {}).get(key), list)]


class Series:
    """A study for each of several codes, at the same error rates."""

    def __init__(self, settings: EvaluateSettings, given: Mapping[str, Any] | None = None) -> None:
        self.settings, code = settings, settings.code or {}
        lists = {f"code.{key}": code[key] for key in varied_keys(code)}
        lists |= {f"scaling.{k}": v for k, v in vars(settings.scaling).items() if v is not None}
        if len(counts := {len(values) for values in lists.values()}) > 1 or 0 in counts:
            raise ValueError(f"{', '.join(lists)} must each list one value for every code.")
        if settings.shots.are_given:
            raise ValueError("Recorded shots are of one circuit. Give code= no list.")
        if settings.baselines is None:
            settings = replace(settings, baselines=["balanced"])
        self.studies: list[Study] = []
        for index in range(counts.pop()):
            own = code | {key: code[key][index] for key in varied_keys(code)}
            self.studies.append(study := Study(replace(settings, code=own), given))
            study.rounds = lists.get("scaling.rounds", {index: study.rounds})[index]
            study.distance = lists.get("scaling.distances", {index: study.distance})[index]
            study.find_distance()
            if study.axis.kind != "scale":
                settings = replace(settings, error_rates=study.error_rates)
        names = [study.name for study in self.studies]
        if len(set(names)) < len(names):
            for number, study in enumerate(self.studies, start=1):
                study.name += f"-{number}"
        self.name = self.studies[0].name

    @property
    def identity(self) -> str:
        return hashlib.sha256(repr([s.identity for s in self.studies]).encode()).hexdigest()

    def unused_keys(self, given: Mapping[str, object]) -> dict[str, str]:
        first, *others = (study.unused_keys(given) for study in self.studies)
        shared = [key for key in first if all(key in other for other in others)]
        return {key: first[key] for key in shared if not key.startswith("scaling.")}


class _Point(NamedTuple):
    row: Row
    family: str
    x: float
    rate: Rate

    @property
    def code(self) -> str:
        distance = self.row.metadata.get("d")
        return str(self.row.metadata["code"]) + (f", d = {distance}" if distance else "")


class _Fit(NamedTuple):
    """Λ of one decoder on one family at each error rate, where it is known, and the threshold."""

    family: str
    label: str
    factors: dict[float, Rate | None]
    threshold: Rate | None


class _Comparison:
    """The rows of all codes, in the terms that they share."""

    def __init__(self, rows: list[Row], settings: EvaluateSettings) -> None:
        self._max_errors = settings.max_errors
        by_round = all("rounds" in row.metadata for row in rows)
        self.unit = f"logical errors per {'round' if by_round else 'shot'}"
        # The same error rate may be another scale of each file.
        by_scale = rows[0].axis == "scale" and settings.error_rates is None
        self.x_label = axis_label(rows[0])
        if rows[0].axis == "scale" and not by_scale:
            self.x_label = "error rate to which the noise is scaled"
        self._x_heading = (
            "noise scale" if by_scale else "p" if rows[0].axis == "p" else "error rate"
        )
        named = isinstance((settings.code or {}).get("name"), list)
        self.points = []
        for row in rows:
            about, rate = row.metadata, row.rate
            if by_round:
                rate = per_round(rate, about["rounds"], about["observables"])
            family = re.sub(r"[\d-]+$", "", about["code"].replace("gross", "bb")) if named else ""
            self.points.append(_Point(row, family, row.x if by_scale else row.error_rate, rate))
        curves = dict.fromkeys((point.family, point.row.label) for point in self.points)
        self.fits = [self._fit(*curve) for curve in curves]

    def _fit(self, family: str, label: str) -> _Fit:
        own = [p for p in self.points if (p.family, p.row.label) == (family, label)]
        sound = [p for p in own if p.row.is_telling and "d" in p.row.metadata]
        factors = {
            x: suppression([(p.row.metadata["d"], p.rate) for p in sound if p.x == x])
            for x in sorted({p.x for p in own})
        }
        return _Fit(family, label, factors, threshold({x: f for x, f in factors.items() if f}))

    def text(self) -> str:
        rates = [[self._x_heading, "decoder", "code", self.unit]]
        for point in sorted(self.points, key=lambda point: (point.x, point.row.label)):
            names = map(printable, (point.row.label, point.code))
            rates.append([f"{point.x:g}", *names, _worded(point.rate, ".2e")])
        factors, thresholds = [[self._x_heading, "decoder", "Λ"]], []
        for fit in self.fits:
            name = printable(fit.label + (f" on {fit.family}" if fit.family else ""))
            unknown = "unknown: it needs two distances with enough errors"
            factors += [
                [f"{x:g}", name, _worded(factor, "#.3g") if factor else unknown]
                for x, factor in fit.factors.items()
            ]
            unknown = "unknown: it needs Λ at two error rates, falling toward 1"
            found = _worded(fit.threshold, "#.3g") if fit.threshold else unknown
            thresholds.append(f"Threshold of {name}: {found}")
        left = ("decoder", "code", "Λ", self.unit)
        note = (
            f"Λ is the factor by which {self.unit} fall when the distance grows by two, and the "
            "threshold is where it is 1. Intervals are 95%."
        )
        lines = [*aligned(rates, left), *axis_notes([self.points[0].row]), ""]
        return "\n".join([*lines, *aligned(factors, left), "", *thresholds, note, ""])

    def fits_as_csv(self) -> bytes:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["family", "decoder", "quantity", "at", *Rate._fields, "format"])
        for fit in self.fits:
            found = [("lambda", f"{x:g}", factor) for x, factor in fit.factors.items()]
            for quantity, at, value in [*found, ("threshold", "", fit.threshold)]:
                if value:
                    names = as_cell(fit.family), as_cell(fit.label), quantity, at
                    numbers = (f"{number:.6g}" for number in value[:3])
                    writer.writerow([*names, *numbers, value.extrapolated, _FITS_VERSION])
        return text.getvalue().encode()

    def draw(self, stem: Path) -> None:
        """A row of panels for each family. Colours tell codes apart, and markers decoders."""
        labels = list(dict.fromkeys(fit.label for fit in self.fits))
        looks: dict[str, dict[str, Any]] = {
            label: {"marker": MARKERS[index % len(MARKERS)], "ls": DASHES[index % len(DASHES)]}
            for index, label in enumerate(labels)
        }
        families = list(dict.fromkeys(fit.family for fit in self.fits))
        with plot(stem, 10.4, 0.5 + 3.9 * len(families)) as canvas:
            grid = canvas.subplots(len(families), 2, squeeze=False, width_ratios=(5, 4))
            for family, (left, right) in zip(families, grid, strict=True):
                points = [point for point in self.points if point.family == family]
                self._draw_rates(left, points, looks)
                self._draw_fits(right, [fit for fit in self.fits if fit.family == family], looks)
                for axes in (left, right):
                    frame_rates(axes, [point.x for point in points], self.x_label)
            legend = [Line2D([], [], color="black", label=pretty(n), **looks[n]) for n in labels]
            legend += notes_on_markers([point.row for point in self.points], self._max_errors)
            names = [str(line.get_label()) for line in legend]
            canvas.legend(legend, names, loc="outside lower center", ncols=4)

    def _draw_rates(self, axes: Axes, points: list[_Point], looks: Mapping[str, Any]) -> None:
        axes.set(yscale="log", ylabel=self.unit)
        codes, legend = list(dict.fromkeys(point.code for point in points)), []
        for index, code in enumerate(codes):
            legend.append(Line2D([], [], color=(colour := COLOURS[index % len(COLOURS)]), lw=3))
            for label, look in looks.items():
                curve = [p for p in points if (p.code, p.row.label) == (code, label)]
                seen = sorted((p.x, p.rate.value) for p in curve if p.rate.value)
                axes.plot(*zip(*seen, strict=True), color=colour, ls=look["ls"])
                for point in curve:
                    few = point.row.has_few_errors(self._max_errors)
                    draw_rate(axes, point.x, point.rate, look | {"color": colour}, few=few)
        heights = [point.rate.value or point.rate.high or 1e-30 for point in points]
        axes.set_ylim(min(heights) / 4, min(max(heights) * 3, 1))
        log_ticks(axes.yaxis, *axes.get_ylim(), powers=True)
        axes.legend(legend, codes, loc="lower right")

    def _draw_fits(self, axes: Axes, fits: list[_Fit], looks: Mapping[str, Any]) -> None:
        axes.set(yscale="log", ylabel="Λ, for two more in distance")
        axes.axhline(1, color="0.4", lw=0.8)
        legend, heights = {}, [1.0]
        for fit in fits:
            look = looks[fit.label] | {"color": "black"}
            known = {x: factor for x, factor in fit.factors.items() if factor}
            axes.plot(list(known), [f.value for f in known.values()], color="black", ls=look["ls"])
            for x, factor in known.items():
                draw_rate(axes, x, factor, look, few=False)
                heights.append(factor.value)
            if fit.threshold:
                legend[f"{pretty(fit.label)}\n{_worded(fit.threshold, '#.3g')}"] = look
        low, high = min(heights) / 1.3, max(heights) * 1.5
        axes.set_ylim(low, high * (high / low) ** (0.12 * len(legend)))  # room for the legend
        log_ticks(axes.yaxis, *axes.get_ylim(), powers=False)
        if len(heights) == 1:
            axes.text(
                0.5, 0.7, "too few distances or errors", ha="center", transform=axes.transAxes
            )
        if legend:
            lines = [Line2D([], [], **look) for look in legend.values()]
            axes.legend(
                lines, legend, title="threshold (95% interval)", title_fontsize=8, loc="upper right"
            )


def _worded(rate: Rate, spec: str) -> str:
    if not rate.value:
        return f"below {rate.high:{spec}}"
    high = f"to {rate.high:{spec}}" if rate.high < math.inf else "or more"
    return f"{rate.value:{spec}} ({rate.low:{spec}} {high})" + ", extrapolated" * rate.extrapolated


def evaluate(series: Series, directory: Path) -> None:
    """Each code has a directory of its own inside, from which it resumes."""
    with claimed(directory):
        pooled = directory / results_name(series.settings)
        if pooled.exists() and not (directory / "scaling.csv").exists():
            raise ValueError(f"{directory} holds other results. Choose another output_dir.")
        rows, notes = list[Row](), list[str]()
        for study in series.studies:
            print(printable(study.name))
            own = evaluate_into(study, directory / re.sub(r"[^\w-]+", "_", study.name))
            rows += [replace(row, metadata=row.metadata | study.sizes) for row in own]
            notes += study.notes
        if not rows:
            raise ValueError(f"{directory} holds no results. Run without redraw=true.")
        comparison = _Comparison(rows, series.settings)
        write_atomically(directory / "scaling.csv", comparison.fits_as_csv())
        write_rows(pooled, rows)
        text = comparison.text() + "".join(f"{note}\n" for note in dict.fromkeys(notes))
        write_atomically(directory / "summary.txt", text.encode())
        print(text)
        comparison.draw(directory / "scaling")
    print(f"Results and plots are in {directory}")
