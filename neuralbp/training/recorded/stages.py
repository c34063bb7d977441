"""The stages of learning from recorded shots: the priors, new faults, and the confidence."""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch

from neuralbp.decoder import checkpoint
from neuralbp.problems.problem import Problem
from neuralbp.search.spec import SearchSpec
from neuralbp.simulation.paired import Paired
from neuralbp.training.plan import StageSpec
from neuralbp.training.recorded.calibration import Calibration
from neuralbp.training.recorded.fitting import Fit, with_chances
from neuralbp.training.recorded.new_faults import faults_of, find_new_faults, with_faults
from neuralbp.training.recorded.outcomes import Decodings, is_no_worse
from neuralbp.training.recorded.plan import FREEDOMS, Plan
from neuralbp.training.recorded.sharing import Layout
from neuralbp.training.stage import ResumableStage

# Shares of the time, for each fit, the search for faults, and each decoding. There are up to six,
# one and five of them, which leaves a quarter for starting and compiling.
_FITTING, _FINDING, DECODING = 0.04, 0.03, 0.095
_LIKELIER = 3.0  # in the held-out log-likelihood: what a fit must gain to be decoded at all
_MOST_DECODED = 2**18


class _Stage(ResumableStage[SearchSpec]):
    """Works on a `proposal`, which becomes the `best` only once the shots have borne it out."""

    plan: Plan

    def __init__(
        self, plan: Plan, start: SearchSpec, stage_spec: StageSpec, decodings: Decodings
    ) -> None:
        super().__init__(plan, start, stage_spec)
        self.proposal, self.decodings = start, decodings
        self.unused = torch.nn.Parameter(torch.zeros(1))  # Lightning counts an optimizer's steps

    def step(self, number: int) -> dict[str, Any]:
        """Do the work, and return what the history keeps of it."""
        raise NotImplementedError

    def describe(self) -> str:
        raise NotImplementedError

    def candidate(self) -> SearchSpec:
        return self.proposal

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.unused], lr=0)

    def training_step(self, batch: int, batch_idx: int) -> torch.Tensor:
        if entry := self.step(self.global_step):
            self.history.append(self.stage_spec.label | {"step": self.global_step} | entry)
        self.best = self.annotated(self.best)
        return self.unused.sum()

    def validation_step(self, stream: int, batch_idx: int) -> None:
        if self.history and self.history[-1]["step"] == self.global_step - 1:
            figures = self.history[-1].keys() - self.stage_spec.label.keys() - {"step"}
            self.log_dict({k: float(self.history[-1][k]) for k in sorted(figures)}, batch_size=1)

    def on_load_checkpoint(self, contents: dict[str, Any]) -> None:
        super().on_load_checkpoint(contents)
        self.proposal = cast(SearchSpec, checkpoint.decoder_in(contents))

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.plan.origin.get_detector_coordinates())

    def fit_of(self, model: Problem) -> Fit:
        held_out, fitted = np.split(self.plan.events, [self.plan.held_out])
        return Fit(model, self.layout, fitted, held_out)

    def compare(self, *, clearly: bool) -> dict[str, Any]:
        """Take the proposal if it is no worse than the start, or only if it is `clearly` better.

        No fit has seen an observable, so the fitted shots count as well as the held-out ones.
        """
        seconds = self.plan.seconds(DECODING)
        theirs = self.decodings(self.start, _MOST_DECODED, seconds)
        ours = self.decodings(self.proposal, len(theirs.failed), seconds)
        paired, shots = Paired.of(theirs.failed, ours.failed), len(ours.failed)
        if kept := paired.interval[0] > 1 if clearly else is_no_worse(ours, theirs.first(shots)):
            self.best = self.proposal
        before, after = paired.errors
        return {"shots": shots, "errors_before": before, "errors": after, "kept": kept}

    def describe_comparison(self) -> str:
        entry = self.history[-1]
        verdict = "kept" if entry["kept"] else "not kept"
        if entry["kept"] and entry["errors"] > entry["errors_before"]:
            verdict += ", as that is within chance and the confidence predicts the flips better"
        return (
            f"{entry['errors']:,} errors in {entry['shots']:,} shots against "
            f"{entry['errors_before']:,}: {verdict}."
        )


def _likeliest(history: list[dict[str, Any]]) -> dict[str, Any]:
    fits = (entry for entry in history if "priors" in entry and "freedom" in entry)
    return max(fits, key=lambda entry: float(entry["likelihood_gain"]))


class Priors(_Stage):
    """Frees the probabilities step by step, until the held-out events get less likely."""

    @cached_property
    def _fit(self) -> Fit:
        return self.fit_of(self.plan.problem)

    def step(self, number: int) -> dict[str, Any]:
        if number == len(FREEDOMS):
            is_likelier = _likeliest(self.history)["likelihood_gain"] > _LIKELIER
            return self.compare(clearly=False) if is_likelier else {}
        if number and _likeliest(self.history)["step"] < number - 1:
            return {}
        problem = self._fit.likeliest(FREEDOMS[number], self.plan.seconds(_FITTING))
        ours, theirs = map(self._fit.held_out_likelihood, (problem, self.plan.problem))
        if not number or ours - theirs > _likeliest(self.history)["likelihood_gain"]:
            self.proposal = replace(self.start, problem=problem)
        return {"freedom": FREEDOMS[number], "likelihood_gain": ours - theirs}

    def describe(self) -> str:
        if "kept" not in self.history[-1]:
            return "Fitted probabilities explain the held-out events no better than the model's."
        return (
            "Fitted probabilities raise the held-out events' log-likelihood by "
            f"{_likeliest(self.history)['likelihood_gain']:,.0f}, and make "
            + self.describe_comparison()
        )


class Faults(_Stage):
    """New faults slow every decoder down, so they are kept only for a clear gain."""

    def step(self, number: int) -> dict[str, Any]:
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
        self.proposal = replace(self.start, problem=problem)
        return {"new_faults": len(new), "likelihood_gain": gain}

    def describe(self) -> str:
        if not (count := self.history[0]["new_faults"]):
            return "No fault was found that the model lacks."
        if "kept" not in self.history[-1]:
            return (
                f"{count:,} faults that the model may lack do not hold up on the held-out events."
            )
        return f"With {count:,} faults that the model lacks, it makes {self.describe_comparison()}"


class Confidence(_Stage):
    def step(self, number: int) -> dict[str, Any]:
        """On the fitted shots, unless time allowed too few of them."""
        failed, confidence = self.decodings(self.start, _MOST_DECODED, self.plan.seconds(DECODING))
        used = slice(self.plan.held_out * (len(failed) >= 2 * self.plan.held_out), None)
        failed, confidence = failed[used], confidence[used]
        judge = Calibration.of(confidence, failed).applied_to(self.start.judge)
        self.best = self.proposal = replace(self.start, judge=judge)
        expected = float((1 - confidence).sum())
        return {"shots": len(failed), "errors": int(failed.sum()), "expected_errors": expected}

    def describe(self) -> str:
        entry = self.history[-1]
        return (
            f"The confidence is recalibrated on {entry['shots']:,} shots, where it expected "
            f"{entry['expected_errors']:,.0f} errors and there were {entry['errors']:,}."
        )


STAGES = {"priors": Priors, "faults": Faults, "judge": Confidence}
