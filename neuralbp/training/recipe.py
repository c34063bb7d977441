"""Running the stages of any kind of training, resumably wherever it was stopped."""

import logging
import warnings
from abc import ABC, abstractmethod
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Generic

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import TQDMProgressBar
from pytorch_lightning.loggers import CSVLogger
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from pytorch_lightning.utilities.rank_zero import rank_zero_only

from neuralbp._util.interrupts import Interrupted, Interrupts
from neuralbp.decoder import checkpoint
from neuralbp.decoder.decoder import Decoder
from neuralbp.io.locking import claimed
from neuralbp.training import processes
from neuralbp.training.gradient.data import Steps
from neuralbp.training.plan import AnyPlan, StageSpec
from neuralbp.training.saving import AtomicFiles, Saving, read_checkpoint
from neuralbp.training.stage import ResumableStage, Spec

say = rank_zero_only(print)


class Recipe(ABC, Generic[Spec]):
    """A kind of training. Each stage of its plan starts from the best decoder of the one before."""

    plan: AnyPlan

    @abstractmethod
    def start(self) -> Spec:
        """The decoder that a new run starts from."""

    @abstractmethod
    def stage(self, stage_spec: StageSpec, start: Spec) -> tuple[ResumableStage[Spec], Steps]:
        """A stage and its batches."""

    @abstractmethod
    def finish(self, decoder: Spec, directory: Path) -> None:
        """Write the report, and whatever else goes beside the frozen decoder."""

    def describe_start(self, decoder: Spec) -> list[str]:
        return []

    def describe_stage(self, stage: Any) -> list[str]:
        """Lines to print when a stage has ended."""
        return []


def _trainer(plan: AnyPlan, directory: Path, stage_spec: StageSpec, saving: Saving) -> Trainer:
    settings = plan.settings.trainer
    callbacks: list[Any] = [saving]
    plugins: list[Any] = [AtomicFiles(), processes.environment(settings)]
    try:
        return Trainer(
            accelerator=settings.accelerator,
            devices=settings.devices,
            num_nodes=settings.num_nodes,
            strategy="ddp" if settings.devices * settings.num_nodes > 1 else "auto",
            max_epochs=stage_spec.epochs,
            logger=CSVLogger(directory / "logs", name=stage_spec.name),
            log_every_n_steps=min(10, stage_spec.steps_per_epoch),
            callbacks=callbacks + [TQDMProgressBar(refresh_rate=10)] * settings.progress_bar,
            plugins=[plugin for plugin in plugins if plugin is not None],
            # Under Slurm, Lightning resumes from any hpc_ckpt file that it finds there.
            default_root_dir=directory / "logs",
            enable_progress_bar=settings.progress_bar,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            gradient_clip_val=1.0,
        )
    except (MisconfigurationException, ImportError) as error:
        raise ValueError(f"trainer: {error}") from None


def _saved_state(plan: AnyPlan, directory: Path) -> dict[str, Any] | None:
    """Where an earlier run of this plan stopped. Anything else in the directory is refused."""
    last, keep = directory / "last.ckpt", "It is untouched; choose another output_dir."
    if not last.exists():
        best = directory / "best.ckpt"  # a kill may come between writing it and last.ckpt
        foreign = best.exists() and Decoder.load(best).provenance.get("config") != plan.config
        if foreign or (directory / "decoder.safetensors").exists():
            raise ValueError(f"{directory} already holds a decoder. {keep}")
        return None
    state: dict[str, Any] = read_checkpoint(last)["neuralbp"].get("training", {})
    if state.get("identity") != plan.identity:
        raise ValueError(f"{directory} holds a run with other settings. {keep}")
    return state


def _quieten_lightning() -> None:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    # Mining needs the live model, validation sums over ranks by itself, and `Steps` does resume.
    for message in (
        ".*does not have many workers",
        ".*sync_dist=True",
        ".*LeafSpec",
        ".*resuming from a checkpoint that ended before the epoch ended",
    ):
        warnings.filterwarnings("ignore", message)


def _run_stages(
    recipe: Recipe[Any], directory: Path, interrupts: Interrupts, first_rank: bool
) -> None:
    plan, last = recipe.plan, directory / "last.ckpt"
    frozen_path, state = directory / "decoder.safetensors", _saved_state(plan, directory)
    if state and frozen_path.exists():
        say(f"This run has already finished, and is left as it is: {frozen_path}")
        return
    if state:
        say(f"Resuming from {last}")
    decoder = checkpoint.from_tensor(state["start"]) if state else recipe.start()
    for line in recipe.describe_start(decoder):
        say(line)
    labels = [stage_spec.label for stage_spec in plan.stages]
    reached = {k: v for k, v in (state or {}).items() if any(k in label for label in labels)}
    for stage_spec in plan.stages[labels.index(reached) if reached else 0 :]:
        stage, data = recipe.stage(stage_spec, decoder)
        resumed = last if stage_spec.label == reached else None
        _trainer(plan, directory, stage_spec, Saving(last, interrupts, data.stride)).fit(
            stage, datamodule=data, ckpt_path=resumed, weights_only=True
        )
        for line in recipe.describe_stage(stage):
            say(line)
        decoder = stage.best
    if first_rank:
        recipe.finish(decoder, directory)
        Decoder(decoder).save(frozen_path)  # last, as it marks the run as finished
        print(f"The frozen decoder is {frozen_path}")


def follow(recipe: Recipe[Any], directory: Path) -> None:
    """Run or resume a recipe in `directory`, which is locked meanwhile."""
    plan = recipe.plan
    _quieten_lightning()
    torch.set_num_threads(plan.threads)
    processes.environment(plan.settings.trainer)  # reports a mistake before any work is done
    first_rank = processes.is_first(plan.settings.trainer)
    interrupts = Interrupts(processes.requeue_signals())
    try:
        with claimed(directory) if first_rank else nullcontext(), interrupts.installed():
            _run_stages(recipe, directory, interrupts, first_rank)
    except Interrupted as stop:
        if stop.saved and not first_rank:
            return  # had it failed, Lightning would kill rank 0 before that can report
        if first_rank and stop.number in processes.requeue_signals():
            processes.requeue()
        raise
