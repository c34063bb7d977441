"""The stage that trains a relay's judge, on every solution that a long search would find.

A shot costs 1 if it ends wrong, plus a price for each iteration. At each solution the judge is
taught the cheaper of stopping and going on as it would itself, in proportion to what is at stake.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from neuralbp.engine import Engine
from neuralbp.evaluation.shards import largest_shard
from neuralbp.evaluation.transcript import Transcript
from neuralbp.formats.frozen import Frozen
from neuralbp.judge import CLUES, Judge
from neuralbp.kernels.solutions import FIRST_ITERATIONS, ITERATIONS, LATER_LEG, SOLUTIONS
from neuralbp.threads import map_threads
from neuralbp.training.plan import Place, Plan
from neuralbp.training.stage import Stage
from neuralbp.trials import Purpose, seed_of

_DULL_SHOTS = 10_000  # stand in for all those whose verdict no solution changes
_LEARNING_RATE = 0.05
_DECAY = 0.3  # the cost of a squared weight, in errors
_PILOT_SHARE = 0.25  # of the shots
_TRUSTED_ERRORS = 0.03  # the share of wrong first solutions that may pass unjudged
_PILOT, _LESSONS, _START = range(3)


class Lessons(NamedTuple):
    """Judged shots, each with a column for every solution and a last one for the search's end.

    A shot with fewer solutions repeats its end, so that nothing is at stake there.
    """

    inputs: Tensor  # (shots, solutions, clues)
    wrong: Tensor
    iterations: Tensor
    weight: Tensor
    other_errors: int  # of the shots that are never judged
    other_iterations: int

    @classmethod
    def of(cls, transcript: Transcript, most: int, random: np.random.Generator) -> Self:
        shots, firsts, counts = np.unique(transcript.shot, return_index=True, return_counts=True)
        found = np.arange(most + 1) < counts[:, None]
        rows = firsts[:, None] + np.arange(most + 1) * found
        wrong = np.where(found, transcript.wrong[rows], transcript.failed[shots, None])
        spent = transcript.iterations[shots]
        iterations = np.where(found, transcript.clues[rows, ITERATIONS], spent[:, None])
        # Dull shots only cost iterations, so those that cost most are the likeliest to be kept.
        dull = wrong.all(axis=1) == wrong.any(axis=1)
        chance = np.where(dull, _DULL_SHOTS * spent / max(spent[dull].sum(), 1), 1).clip(max=1)
        kept = random.random(len(shots)) < chance
        inputs = np.log1p(transcript.clues[rows[kept, :most]])
        columns = (inputs, wrong[kept], iterations[kept], 1 / chance[kept])
        inputs_, wrong_, iterations_, weight = (
            torch.tensor(c, dtype=torch.float32) for c in columns
        )
        errors = int(transcript.failed.sum() - transcript.failed[shots].sum())
        others = int(transcript.iterations.sum() - spent.sum())
        return cls(inputs_, wrong_, iterations_, weight, errors, others)


def regret(scores: Tensor, lessons: Lessons, thrift: float) -> Tensor:
    """A smooth bound on what wrong verdicts cost, in errors. A positive score means to stop."""
    with torch.no_grad():
        stop = scores.sigmoid()
        reach = torch.cat([torch.ones_like(stop[:, :1]), (1 - stop).cumprod(1)], 1)
        reach *= lessons.weight[:, None]
        ends = reach * torch.nn.functional.pad(stop, (0, 1), value=1.0)
        errors = (ends * lessons.wrong).sum() + lessons.other_errors + 1
        iterations = (ends * lessons.iterations).sum() + lessons.other_iterations
        # At this price, a change that pays also lowers errors × iterations^thrift.
        costs = lessons.wrong + thrift * errors / iterations * lessons.iterations
        saving, ahead = torch.empty_like(stop), costs[:, -1]
        for solution in reversed(range(stop.shape[1])):
            saving[:, solution] = ahead - costs[:, solution]
            ahead = ahead - stop[:, solution] * saving[:, solution]
    stakes = reach[:, :-1] * saving.abs()
    return (stakes * torch.nn.functional.softplus(-saving.sign() * scores)).sum()


def trusted_iterations(transcript: Transcript, cap: int) -> int:
    """The most iterations of the first leg within which hardly any of the errors fall."""
    first = transcript.wrong & (transcript.clues[:, SOLUTIONS] == 1)
    early = first & (transcript.clues[:, LATER_LEG] == 0)
    when = np.sort(transcript.clues[early, FIRST_ITERATIONS])
    allowed = int(_TRUSTED_ERRORS * first.sum())
    return int(when[allowed]) - 1 if allowed < len(when) else cap


class Judging(Stage):
    def __init__(self, plan: Plan, start: Frozen, place: Place) -> None:
        super().__init__(plan, start, place)
        self.settings = settings = plan.settings.judge
        self.thrift = settings.thrift
        random = np.random.default_rng(seed_of(plan.settings.seed, Purpose.JUDGING, _START))
        hidden = random.normal(0, len(CLUES) ** -0.5, (settings.units, len(CLUES) + 1))
        self.hidden = torch.nn.Parameter(torch.tensor(hidden, dtype=torch.float32))
        self.output = torch.nn.Parameter(torch.zeros(settings.units + 1))
        self.centre, self.scale = torch.zeros(len(CLUES)), torch.ones(len(CLUES))
        self.trusted_iter = start.trusted_iter

    def _transcript(self, engine: Engine, shots: int, *place: int) -> Transcript:
        trials, size = self.trials, largest_shard(self.start.problem)

        def piece(first: int) -> Transcript:
            seed = seed_of(self.plan.settings.seed, Purpose.JUDGING, *place, first)
            return Transcript.of(engine, trials, trials.sample(min(size, shots - first), seed))

        return Transcript.joined(map_threads(piece, range(0, shots, size), self.plan.threads))

    def on_train_start(self) -> None:
        shots, start = self.settings.shots, self.start
        hasty = Judge.checked(np.zeros((0, len(CLUES) + 1)), [1.0])
        pilot = Engine(replace(start, judge=hasty))
        firsts = self._transcript(pilot, int(np.ceil(_PILOT_SHARE * shots)), _PILOT)
        self.trusted_iter = max(
            trusted_iterations(firsts, start.legs[0].max_iter), start.trusted_iter
        )
        engine = Engine(replace(start, trusted_iter=self.trusted_iter))
        share = -(-shots // self.trainer.world_size)
        transcript = self._transcript(engine, share, _LESSONS, self.global_rank)
        seed = seed_of(self.plan.settings.seed, Purpose.JUDGING, _LESSONS, self.global_rank)
        self.lessons = Lessons.of(transcript, start.solutions, np.random.default_rng(seed))
        if len(self.lessons.weight):
            inputs = self.lessons.inputs.flatten(0, 1)
            self.centre, self.scale = (
                inputs.mean(0),
                1 / inputs.std(0, correction=0).clamp(min=0.05),
            )
        self.centre, self.scale = self.trainer.strategy.broadcast((self.centre, self.scale))

    def _scores(self, inputs: Tensor) -> Tensor:
        """On the CPU, where the lessons are: the network is tiny."""
        hidden, output = self.hidden.cpu(), self.output.cpu()
        units = (inputs - self.centre) * self.scale @ hidden[:, :-1].T + hidden[:, -1]
        return units.relu() @ output[:-1] + output[-1]

    def candidate(self) -> Frozen:
        hidden, output = self.hidden.detach().cpu(), self.output.detach().cpu()
        slopes = hidden[:, :-1] * self.scale
        hidden = torch.column_stack([slopes, hidden[:, -1] - slopes @ self.centre])
        judge = Judge.checked(hidden.numpy(), output.numpy())
        return replace(self.start, trusted_iter=self.trusted_iter, judge=judge)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters())

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = _LEARNING_RATE * (1 - self.done)

    def training_step(self, batch: int, batch_idx: int) -> Tensor:
        loss = regret(self._scores(self.lessons.inputs), self.lessons, self.settings.thrift)
        self.log("regret", loss, prog_bar=True, batch_size=1)
        size = self.hidden[:, :-1].square().sum() + self.output[:-1].square().sum()
        return loss.to(self.device) + _DECAY / self.trainer.world_size * size
