"""What a stage tells as it runs: a table of its figures, and its progress."""

import csv
import io
import sys
import time
from collections.abc import Mapping
from itertools import count
from pathlib import Path

from tqdm import tqdm

from neuralbp._util.progress import SECONDS_PER_LINE
from neuralbp.io.atomic import write_atomically
from neuralbp.training.plan import StageSpec

Figures = Mapping[str, float]


_SHOWN = ("loss", "cost", "regret", "logical_error_rate")


class Metrics:
    """`logs/STAGE/version_N/metrics.csv`. Each time that a stage is resumed, N rises."""

    def __init__(self, directory: Path, stage_spec: StageSpec) -> None:
        versions = (directory / "logs" / stage_spec.name / f"version_{n}" for n in count())
        self.path = next(folder for folder in versions if not folder.exists()) / "metrics.csv"
        self._steps_per_epoch, self._rows = stage_spec.steps_per_epoch, list[Figures]()

    def add(self, step: int, figures: Figures) -> None:
        """Steps and epochs count from 0."""
        if figures:
            self._rows.append({"epoch": step // self._steps_per_epoch, "step": step, **figures})

    def save(self) -> None:
        if self._rows:
            text = io.StringIO()
            writer = csv.DictWriter(text, sorted({key for row in self._rows for key in row}))
            writer.writeheader()
            writer.writerows(self._rows)
            write_atomically(self.path, text.getvalue().encode())


class Progress:
    """A bar on a terminal. Elsewhere, as in a job's log file, a line now and then."""

    def __init__(self, stage_spec: StageSpec, step: int, *, shown: bool) -> None:
        self._stage_spec, self._shown, self._figures = stage_spec, shown, dict[str, str]()
        self._bar, self._told = None, time.monotonic()
        if shown and sys.stderr.isatty():
            self._bar = tqdm(
                desc=stage_spec.name, total=stage_spec.steps, initial=step, unit="step", leave=False
            )

    def show(self, step: int, figures: Figures) -> None:
        self._figures |= {key: f"{figures[key]:.3g}" for key in _SHOWN if key in figures}
        if self._bar is not None:
            self._bar.set_postfix(self._figures, refresh=False)
            self._bar.update(step - self._bar.n)
        elif self._shown and time.monotonic() - self._told >= SECONDS_PER_LINE:
            self._told = time.monotonic()
            where = f"{self._stage_spec.name}: step {step:,} of {self._stage_spec.steps:,}"
            figures_text = "".join(f", {key} {value}" for key, value in self._figures.items())
            print(where + figures_text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
