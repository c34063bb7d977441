"""A stage with gradients that keeps the decoder which validates best."""

from abc import abstractmethod

import torch

from neuralbp.simulation.stats import Stats, describe_gain, gain, interval
from neuralbp.training.lightning import GradientStage
from neuralbp.training.stage import SpecT


def _rates(entry: dict[str, int]) -> tuple[float, float]:
    return entry["errors"] / entry["shots"], entry["iterations"] / entry["shots"]


def describe_counts(stats: Stats) -> str:
    low, high = stats.interval
    return (
        f"{stats.rate:.2e} ({stats.errors} errors in {stats.shots:,} shots, 95% interval "
        f"{low:.2e} to {high:.2e}), {stats.mean_iterations:.2f} iterations"
    )


def _describe(entry: dict[str, int]) -> str:
    return describe_counts(Stats(entry["shots"], entry["errors"], iterations=entry["iterations"]))


def verdict(name: str, baseline: Stats, learned: Stats) -> str:
    _, low, high = gain(baseline, learned)
    ratio = describe_gain(baseline, learned)
    if low > 1:
        return f"Gain over {name}: {ratio}."
    if high < 1:
        return f"There was no gain: {name} makes fewer errors. The ratio is {ratio}."
    return f"There was no gain in errors over {name} that these shots show. The ratio is {ratio}."


class ValidatedStage(GradientStage[SpecT]):
    """The start competes too, so the outcome has never validated clearly worse."""

    #: Whether the final weights win unless an earlier epoch is clearly better.
    prefers_final = True

    @abstractmethod
    def candidate(self) -> SpecT:
        """The whole decoder with the present weights, rounded as they are stored."""

    @abstractmethod
    def subject(self) -> str:
        """What the summary calls the start."""

    @abstractmethod
    def counts(self, decoder: SpecT, stream: int) -> Stats:
        """This process's share of a validation."""

    def latest(self) -> SpecT:
        return self.annotated(self.candidate())

    def validation_step(self, stream: int, batch_idx: int) -> None:
        if not self.history:
            self._validate(self.start, stream, step=0)
        self._validate(self.candidate(), stream, self.step)

    def _validate(self, decoder: SpecT, stream: int, step: int) -> None:
        stats = self.counts(decoder, stream)
        counts = torch.tensor([stats.shots, stats.errors, stats.iterations], device=self.device)
        shots, errors, iterations = self.trainer.strategy.reduce(counts, reduce_op="sum").tolist()
        entry = self.stage_spec.label | {"step": step, "shots": shots, "errors": errors}
        entry["iterations"] = iterations
        self.history.append(entry)
        best = self.best_entry()
        kept = self.start if best is self.history[0] else self.best
        self.best = self.annotated(decoder if best is entry else kept)
        if step:
            low, high = interval(errors, shots)
            figures = {"low": low, "high": high, "shots": shots, "errors": errors}
            self.figures = {f"validation_{key}": value for key, value in figures.items()}
            self.figures["logical_error_rate"] = errors / shots

    def best_entry(self) -> dict[str, int]:
        """The lowest error rate; of equal ones, the fewest iterations.

        The final weights are the least noisy, and an epoch that leads by a little mostly does so
        by luck.
        """
        leader, start, final = min(self.history, key=_rates), self.history[0], self.history[-1]
        if final["step"] < self.stage_spec.steps or not self.prefers_final:
            return leader
        rate = final["errors"] / final["shots"]
        level = rate <= interval(leader["errors"], leader["shots"])[1]
        return final if level and rate < start["errors"] / start["shots"] else leader

    def summary(self) -> list[str]:
        start, best = self.history[0], self.best_entry()
        return [
            f"{self.subject()} validates at {_describe(start)},",
            f"and best, after {best['step']} steps, at {_describe(best)}.",
        ]
