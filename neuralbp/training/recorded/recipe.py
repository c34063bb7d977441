"""The stages of learning from recorded shots: the priors, twice; new faults; the confidence."""

import time
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from neuralbp.engines.adapting import adapted_problem, counts_of
from neuralbp.engines.sections import problem_fingerprint
from neuralbp.io.atomic import write_atomically
from neuralbp.problems.problem import Problem
from neuralbp.search.efforts import configure_search
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.paired import Paired
from neuralbp.simulation.stats import interval
from neuralbp.training.logs import Figures
from neuralbp.training.plan import StageSpec
from neuralbp.training.recorded.fitting import Fit, with_chances
from neuralbp.training.recorded.model_file import model_text
from neuralbp.training.recorded.new_faults import (
    faults_of,
    find_new_faults,
    with_faults,
    worst_explained,
)
from neuralbp.training.recorded.outcomes import Calibration, Decodings, is_no_worse
from neuralbp.training.recorded.plan import FREEDOMS, RecordedPlan
from neuralbp.training.recorded.sharing import Layout
from neuralbp.training.runner import Recipe
from neuralbp.training.stage import DraftStage, Stage

# Shares of the time, for each fit, the search for faults, and each decoding. There are up to six,
# one and six of them, and five rounds of counting. The rest is for starting and compiling.
_FITTING, _FINDING, _DECODING = 0.04, 0.03, 0.07
_LIKELIER = 3.0  # in the held-out log-likelihood: what a fit must gain to be decoded at all
_MOST_DECODED = 2**18
_COUNTING, _COUNTING_ROUNDS, _FIRST_COUNTED = 0.03, 3, 1024
_WORST = 5  # detectors that the report names


class _Stage(DraftStage):
    """Its draft becomes the `best` only once the shots have borne it out."""

    plan: RecordedPlan

    def __init__(
        self, plan: RecordedPlan, start: SearchSpec, stage_spec: StageSpec, decodings: Decodings
    ) -> None:
        super().__init__(plan, start, stage_spec)
        self.decodings = decodings

    @abstractmethod
    def work(self, number: int) -> dict[str, Any]:
        """Take a step, and return what the history keeps of it."""

    @abstractmethod
    def describe(self) -> str: ...

    def advance(self) -> Figures:
        if entry := self.work(self.step):
            self.history.append(self.stage_spec.label | {"step": self.step} | entry)
        self.best, self.draft = self.annotated(self.best), self.annotated(self.draft)
        return {key: float(value) for key, value in entry.items()}

    def summary(self) -> list[str]:
        return [self.describe()]

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.plan.origin.get_detector_coordinates())

    def fit_of(self, model: Problem) -> Fit:
        held_out, fitted = np.split(self.plan.events, [self.plan.held_out])
        return Fit(model, self.layout, fitted, held_out)

    def compare(self, *, clearly: bool) -> dict[str, Any]:
        """Take the draft if it is no worse than the start, or only if it is `clearly` better.

        No fit has seen an observable, so the fitted shots count as well as the held-out ones.
        Without labels, the likelihood has decided.
        """
        if not self.plan.is_labelled:
            self.best = self.draft
            return {"kept": True}
        seconds = self.plan.seconds(_DECODING)
        theirs = self.decodings(self.start, _MOST_DECODED, seconds)
        ours = self.decodings(self.draft, len(theirs.failed), seconds)
        paired, shots = Paired.of(theirs.failed, ours.failed), len(ours.failed)
        if kept := paired.interval[0] > 1 if clearly else is_no_worse(ours, theirs.first(shots)):
            self.best = self.draft
        before, after = paired.errors
        return {"shots": shots, "errors_before": before, "errors": after, "kept": kept}

    def describe_comparison(self) -> str:
        entry = self.history[-1]
        if "errors" not in entry:
            return "kept."
        verdict = "kept" if entry["kept"] else "not kept"
        if entry["kept"] and entry["errors"] > entry["errors_before"]:
            verdict += ", as that is within chance and the confidence predicts the flips better"
        return (
            f"{entry['errors']:,} errors in {entry['shots']:,} shots against "
            f"{entry['errors_before']:,}, {verdict}."
        )


def _likeliest(history: list[dict[str, Any]]) -> dict[str, Any]:
    fits = (entry for entry in history if "priors" in entry and "freedom" in entry)
    return max(fits, key=lambda entry: float(entry["likelihood_gain"]))


class Priors(_Stage):
    """Frees the probabilities step by step, until the held-out events get less likely."""

    @cached_property
    def _fit(self) -> Fit:
        return self.fit_of(self.plan.problem)

    def work(self, number: int) -> dict[str, Any]:
        if number == len(FREEDOMS):
            is_likelier = _likeliest(self.history)["likelihood_gain"] > _LIKELIER
            return self.compare(clearly=False) if is_likelier else {}
        if number and _likeliest(self.history)["step"] < number - 1:
            return {}
        problem = self._fit.likeliest(FREEDOMS[number], self.plan.seconds(_FITTING))
        ours, theirs = map(self._fit.held_out_likelihood, (problem, self.plan.problem))
        if not number or ours - theirs > _likeliest(self.history)["likelihood_gain"]:
            self.draft = replace(self.start, problem=problem)
        return {"freedom": FREEDOMS[number], "likelihood_gain": ours - theirs}

    def describe(self) -> str:
        if "kept" not in self.history[-1]:
            return "Fitted probabilities explain the held-out events no better than the model's."
        return (
            "Fitted probabilities raise the held-out events' log-likelihood by "
            f"{_likeliest(self.history)['likelihood_gain']:,.0f}: " + self.describe_comparison()
        )


class Counts(_Stage):
    """Each fault by how often the decoder answers with it, which sees hyperedges of any size.

    One attempt starts from the given model, and one from the fitted probabilities.
    """

    def work(self, number: int) -> dict[str, Any]:
        gains = [entry["likelihood_gain"] for entry in self.history]
        if number == 2:
            return self.compare(clearly=False) if max(gains) > _LIKELIER else {}
        plan, fit = self.plan, self.fit_of(self.plan.problem)
        origin = problem = (plan.problem, self.start.problem)[number]
        if number and problem_fingerprint(origin) == problem_fingerprint(plan.problem):
            return {"likelihood_gain": 0.0}
        events = plan.events[plan.held_out :]
        for turn in range(_COUNTING_ROUNDS - number):
            engine = configure_search(problem, "balanced", {}).engine()
            shots, counts, deadline = (
                0,
                np.zeros((2, len(origin.channel))),
                time.monotonic() + plan.seconds(_COUNTING),
            )
            while shots < len(events) and (not shots or time.monotonic() < deadline):
                part = events[shots : 2 * shots + _FIRST_COUNTED]
                counts += counts_of(engine, part, plan.threads, shots * _COUNTING_ROUNDS + turn)
                shots += len(part)
            problem = adapted_problem(problem, shots, counts[0], counts[1], origin)
        gain = fit.held_out_likelihood(problem) - fit.held_out_likelihood(self.start.problem)
        if gain > max(gains, default=-np.inf):
            self.draft = replace(self.start, problem=problem)
        return {"likelihood_gain": gain, "counted": shots}

    def describe(self) -> str:
        if "kept" not in self.history[-1]:
            return "The decoder's own answers add nothing to that."
        gain = max(entry.get("likelihood_gain", 0) for entry in self.history)
        return (
            f"Counting the decoder's answers raises it by {gain:,.0f}: {self.describe_comparison()}"
        )


class Faults(_Stage):
    """New faults slow every decoder down, so they are kept only for a clear gain."""

    def work(self, number: int) -> dict[str, Any]:
        if number:
            is_likelier = self.history[0].get("likelihood_gain", 0) > _LIKELIER
            return self.compare(clearly=True) if is_likelier else {}
        plan, known = self.plan, self.start.problem
        events = plan.events[plan.held_out :]
        new = find_new_faults(known, self.layout, events, plan.seconds(_FINDING))
        if not new:
            return {"new_faults": 0}
        fit = self.fit_of(with_faults(plan.problem, new))
        freedom = _likeliest(self.start.provenance["validation"])["freedom"]
        problem = fit.likeliest(freedom, plan.seconds(_FITTING))
        before = dict(zip(faults_of(known), known.channel[:, 0].tolist(), strict=True))
        without = with_chances(problem, np.array([before.get(f, 0.0) for f in faults_of(problem)]))
        gain = fit.held_out_likelihood(problem) - fit.held_out_likelihood(without)
        self.draft = replace(self.start, problem=problem)
        return {"new_faults": len(new), "likelihood_gain": gain}

    def describe(self) -> str:
        if not (count := self.history[0]["new_faults"]):
            return "No fault was found that the model lacks."
        if "kept" not in self.history[-1]:
            return (
                f"{count:,} faults that the model may lack do not hold up on the held-out events."
            )
        return f"With {count:,} faults that the model lacks: {self.describe_comparison()}"


class Confidence(_Stage):
    def work(self, number: int) -> dict[str, Any]:
        """On the fitted shots, unless time allowed too few of them."""
        failed, confidence = self.decodings(self.start, _MOST_DECODED, self.plan.seconds(_DECODING))
        used = slice(self.plan.held_out * (len(failed) >= 2 * self.plan.held_out), None)
        failed, confidence = failed[used], confidence[used]
        judge = Calibration.of(confidence, failed).applied_to(self.start.judge)
        self.best = self.draft = replace(self.start, judge=judge)
        expected = float((1 - confidence).sum())
        return {"shots": len(failed), "errors": int(failed.sum()), "expected_errors": expected}

    def describe(self) -> str:
        entry = self.history[-1]
        return (
            f"The confidence is recalibrated on {entry['shots']:,} shots, where it expected "
            f"{entry['expected_errors']:,.0f} errors and there were {entry['errors']:,}."
        )


_STAGES: dict[str, type[_Stage]] = {
    "priors": Priors,
    "counts": Counts,
    "faults": Faults,
    "judge": Confidence,
}


def _rate(errors: int, shots: int) -> str:
    low, high = interval(errors, shots)
    return f"{errors / shots:.3e} ({errors:,} errors, 95% interval {low:.3e} to {high:.3e})"


def _verdict(paired: Paired) -> str:
    if paired.interval[0] > 1:
        return f"Gain over the given model: {paired.describe()}."
    return f"There was no gain that the held-out shots show. The ratio is {paired.describe()}."


class RecordedRecipe(Recipe[SearchSpec]):
    plan: RecordedPlan

    def __init__(self, plan: RecordedPlan, directory: Path) -> None:
        super().__init__(plan, directory)
        self.decodings = Decodings(plan.events, plan.flips, plan.threads)

    def start(self) -> SearchSpec:
        return self.plan.start()

    def describe_start(self, decoder: SearchSpec) -> list[str]:
        plan = self.plan
        return [
            f"Fitting the {len(plan.problem.channel):,} faults of {plan.name} to "
            f"{len(plan.events) - plan.held_out:,} shots, with {plan.held_out:,} more held out"
        ]

    def stage(self, stage_spec: StageSpec, start: SearchSpec) -> Stage[SearchSpec]:
        return _STAGES[stage_spec.kind](self.plan, start, stage_spec, self.decodings)

    def report(self, last: Stage[SearchSpec]) -> str:
        plan, decoder, path = self.plan, last.outcome(), self.directory / "learned.dem"
        write_atomically(path, model_text(decoder.problem, plan.origin).encode())
        self.say(f"The model for other decoders is {path}")
        misses = self._describe_misses(decoder.problem)
        if not any(entry.get("kept") for entry in decoder.provenance["validation"]):
            return (
                f"{misses}There was no gain, so the decoder and learned.dem keep the given model.\n"
            )
        return misses + self._describe_fit(decoder.problem) + self._describe_errors(decoder)

    def _describe_misses(self, problem: Problem) -> str:
        places, events = self.plan.origin.get_detector_coordinates(), self.plan.events
        lines = [
            "The detectors that the model explains worst in held-out shots (up to 5σ is chance):"
        ]
        for detector, deviations, how in worst_explained(
            problem, events[: self.plan.held_out], _WORST
        ):
            at = f" at ({', '.join(f'{x:g}' for x in places[detector])})" * bool(places[detector])
            lines.append(f"  D{detector}{at} {how}: {deviations:.1f}σ")
        return "\n".join(lines) + "\n"

    def _describe_fit(self, learned: Problem) -> str:
        """By a figure that needs no labels."""
        plan, given = self.plan, self.plan.problem
        held_out = plan.events[: plan.held_out]
        fit = Fit(
            learned, Layout.of(plan.origin.get_detector_coordinates()), held_out[:1], held_out
        )
        before = dict(zip(faults_of(given), given.channel[:, 0].tolist(), strict=True))
        without = with_chances(learned, np.array([before.get(f, 0.0) for f in faults_of(learned)]))
        ours, theirs = (fit.held_out_likelihood(x) / len(held_out) for x in (learned, without))
        return (
            f"On {len(held_out):,} held-out shots, the events' approximate log-likelihood is "
            f"{ours:.3f} a shot, and {theirs:.3f} under the given model.\n"
        )

    def _describe_errors(self, decoder: SearchSpec) -> str:
        if not (plan := self.plan).is_labelled:
            return (
                "Without the true flips, no errors are counted and the confidence is unchanged.\n"
            )
        # Calibration changes no prediction, so the shots that are decoded already still count.
        start, seconds = plan.start(), plan.seconds(_DECODING / 4)
        learned = replace(decoder, judge=start.judge)
        theirs = self.decodings(
            replace(learned, problem=start.problem), plan.held_out, seconds
        ).failed
        ours = self.decodings(learned, len(theirs), seconds).failed
        paired, shots = Paired.of(theirs, ours), len(ours)
        before, after = paired.errors
        return (
            f"On {shots:,} held-out shots, the learned model fails at {_rate(after, shots)},\n"
            f"and the given one at {_rate(before, shots)}.\n{_verdict(paired)}\n"
        )
