"""Following a recipe: its stages in turn, from wherever an earlier run of it stopped."""

import os
import signal
import subprocess
import warnings
from abc import ABC, abstractmethod
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any, Generic

import torch

from neuralbp._util.interrupts import Interrupted, Interrupts
from neuralbp.decoder.decoder import Decoder
from neuralbp.io.atomic import write_atomically
from neuralbp.io.locking import claimed
from neuralbp.training.checkpoints import BEST, LAST, State, read_state
from neuralbp.training.plan import Plan, StageSpec
from neuralbp.training.stage import Keeper, SpecT, Stage

_UNTOUCHED = "It is untouched; choose another output_dir."


class Recipe(ABC, Generic[SpecT]):
    """A kind of training. Each stage of its plan starts from the outcome of the one before.

    Attributes:
        first: whether this process writes the files. Only gradient stages have others.
    """

    result = "decoder.safetensors"
    first = True

    def __init__(self, plan: Plan, directory: Path) -> None:
        self.plan, self.directory = plan, directory

    @abstractmethod
    def start(self) -> SpecT:
        """The decoder that a new run starts from."""

    @abstractmethod
    def stage(self, stage_spec: StageSpec, start: SpecT) -> Stage[SpecT]: ...

    @abstractmethod
    def report(self, last: Stage[SpecT]) -> str:
        """The text of `gain.txt`. Any further files of the run are written here too."""

    def describe_start(self, decoder: SpecT) -> list[str]:
        return []

    def adopted(self, state: State | None) -> State | None:
        """Where to go on from. A recipe may adapt itself here to a run of an earlier release."""
        return state

    def is_finished(self) -> bool:
        return (self.directory / self.result).exists()

    def write_result(self, decoder: SpecT) -> None:
        Decoder(decoder).save(path := self.directory / self.result)
        self.say(f"The frozen decoder is {path}")

    def say(self, *lines: str) -> None:
        for line in lines * self.first:
            print(line, flush=True)


def follow(recipe: Recipe[Any]) -> None:
    """Run or resume a recipe in its directory, which is locked meanwhile."""
    torch.set_num_threads(recipe.plan.threads)
    requeued_on = [signal.SIGUSR1] if "SLURM_JOB_ID" in os.environ else []
    interrupts = Interrupts(requeued_on)
    try:
        with claimed(recipe.directory) if recipe.first else nullcontext(), interrupts.installed():
            _run_stages(recipe, interrupts)
    except Interrupted as stop:
        if stop.saved and not recipe.first:
            return  # had it failed, Lightning would kill the first before that can report
        if recipe.first and stop.number in requeued_on:
            _requeue()
        raise


def _run_stages(recipe: Recipe[Any], interrupts: Interrupts) -> None:
    directory, state = recipe.directory, _saved_state(recipe)
    if state and recipe.is_finished():
        result = directory / recipe.result
        recipe.say(f"This run has already finished, and is left as it is: {result}")
        return
    stages = recipe.plan.stages
    if state:
        stages = stages[[each.label for each in stages].index(state.label) :]
        recipe.say(f"Resuming from step {state.step} of the stage {stages[0].name} in {directory}")
    decoder = state.start if state else recipe.start()
    recipe.say(*recipe.describe_start(decoder))
    for stage_spec in stages:
        stage = recipe.stage(stage_spec, decoder)
        if state and stage_spec is stages[0]:
            stage.resume(state)
        with closing(Keeper(stage, directory, interrupts, first=recipe.first)) as keeper:
            stage.run(keeper)
        recipe.say(*stage.summary())
        decoder = stage.outcome()
    if recipe.first:
        text = recipe.report(stage)
        print(text, end="")
        write_atomically(directory / "gain.txt", text.encode())
        recipe.write_result(decoder)  # last, as it marks the run as finished


def _saved_state(recipe: Recipe[Any]) -> State | None:
    """Where an earlier run of this plan stopped. Anything else in the directory is refused."""
    directory = recipe.directory
    state = recipe.adopted(read_state(directory / LAST) if (directory / LAST).exists() else None)
    if state is None:
        best, config = directory / BEST, recipe.plan.config  # a kill may come between the two
        foreign = best.exists() and Decoder.load(best).provenance.get("config") != config
        if foreign or (directory / recipe.result).exists():
            raise ValueError(f"{directory} already holds a decoder. {_UNTOUCHED}")
    elif state.identity != recipe.plan.identity:
        raise ValueError(f"{directory} holds a run with other settings. {_UNTOUCHED}")
    return state


def _requeue() -> None:
    """Put this job back into Slurm's queue."""
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        subprocess.run(["scontrol", "requeue", job], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        warnings.warn(f"Job {job} could not be requeued ({error}). Submit it again.", stacklevel=1)
