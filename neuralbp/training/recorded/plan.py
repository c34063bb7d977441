"""The settings of a run on recorded shots, checked, and the shots themselves."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from neuralbp._util.threads import thread_count
from neuralbp.config.common import reasons_for
from neuralbp.config.recorded import RecordedSettings
from neuralbp.config.sources import Source
from neuralbp.io.shots.formats import counted
from neuralbp.search.efforts import configure_search
from neuralbp.search.spec import SearchSpec
from neuralbp.training.plan import Plan, StageSpec, identity_of

#: How far the probabilities may leave the model's, in the order in which that is tried.
FREEDOMS = (0.25, 0.5, 1.0, 2.0, 4.0)
_MOST_EVENTS, _MOST_SHOTS = 2**28, 2**21
_FEWEST_SHOTS = 100
_SECONDS_PER_FAULT = 2e-4


class RecordedPlan(Plan):
    """Reads the shots at once, so that a file that does not fit shows before any work.

    Attributes:
        events, flips: the shots in a random order, of which the first `held_out` are not fitted.
            Without labels, `flips` has no columns.
        numbers: which shots of the recording they are.
    """

    def __init__(self, settings: RecordedSettings) -> None:
        self.settings = settings
        source = Source(settings.code, settings.noise, settings.decoder)
        self.name, self.problem = source.name, source.problem()
        origin = source.origin(self.problem.error_rate)
        selection = settings.shots.selection(self.problem, origin, scored=False)
        if origin is None:
            raise ValueError("A model is learned from as it is. Leave out noise.error_rate.")
        self.origin, selected = origin, selection.survey().numbers
        most = min(max(_MOST_EVENTS // self.problem.checks.shape[0], _FEWEST_SHOTS), _MOST_SHOTS)
        self.numbers, self.mark = selected[:most], selection.mark()
        if len(selected) < _FEWEST_SHOTS:
            raise ValueError(
                f"Learning needs at least {_FEWEST_SHOTS} shots, but got "
                f"{counted(len(selected), 'shot')}. Record more, or select more."
            )
        if len(selected) > most:
            message = f"Only the first {most:,} of the {len(selected):,} shots are learned from."
            warnings.warn(message, stacklevel=1)
        order = np.random.default_rng(settings.seed).permutation(len(self.numbers))
        batches = selection._replace(numbers=self.numbers).batches()
        self.events, self.flips = (np.concatenate(p)[order] for p in zip(*batches, strict=True))
        self.held_out = min(max(round(settings.fit.held_out * len(order)), 1), len(order) - 1)
        self._digest = hashlib.sha256(self.events.data)
        self._digest.update(self.flips.data)
        self.threads = thread_count(settings.trainer.threads)
        self.shows_progress = settings.trainer.progress_bar
        # Each step is an epoch, so that each ends with a checkpoint.
        steps = {"priors": len(FREEDOMS) + 1, "counts": 3, "faults": 2 * settings.fit.new_faults}
        steps["judge"] = self.is_labelled
        self.stages = [StageSpec(kind, count) for kind, count in steps.items() if count]

    @property
    def is_labelled(self) -> bool:
        return bool(self.flips.shape[1])

    def seconds(self, share: float) -> float:
        """A share of the time that reading and writing the model leave."""
        total = 60 * self.settings.fit.minutes
        return share * max(total - _SECONDS_PER_FAULT * len(self.problem.channel), total / 10)

    @property
    def config(self) -> dict[str, Any]:
        """Files count by their contents, so they may move."""
        fit = asdict(self.settings.fit)
        numbers = [self.numbers.start, self.numbers.stop, self.numbers.step]
        shots = {"recording": self.mark, "numbers": numbers}
        own = {"effort": self.settings.effort, "fit": fit, "seed": self.settings.seed}
        return {"recipe": "recorded", "shots": shots} | own

    @property
    def identity(self) -> str:
        return identity_of(self.config, self.problem, self._digest.hexdigest())

    def start(self) -> SearchSpec:
        start = configure_search(self.problem, self.settings.effort, {})
        return replace(start, provenance=self.provenance)

    def unused_keys(self, given: Mapping[str, object]) -> dict[str, str]:
        rules = [
            ("decoder.", True, "effort chooses the decoder"),
            ("trainer.steps trainer.epochs trainer.legs", True, "the fit runs until it converges"),
            ("code.transpose", True, "a circuit or an error model is no matrix"),
            *self.settings.shots.rules(),
        ]
        return reasons_for([key for key, value in given.items() if value], rules)
