"""Stages with gradients, which Lightning runs: on any device, and in one process or several.

The keeper logs and saves them like any other stage. Lightning's own checkpoints and requeueing
are off, as they know nothing of the stages.
"""

import logging
import os
import signal
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from pytorch_lightning.utilities.rank_zero import rank_zero_only
from torch.utils.data import DataLoader, Dataset

from neuralbp._util.interrupts import Interrupted
from neuralbp.config.training import TrainerSettings
from neuralbp.training.checkpoints import LAST, read_contents
from neuralbp.training.plan import Plan, StageSpec
from neuralbp.training.stage import Keeper, SpecT, Stage

_STEPS_PER_ROW = 10
_WARM_UP = 0.05  # of the steps


class GradientStage(Stage[SpecT], LightningModule):
    """Its `training_step` and `validation_step` leave their `figures` for the log."""

    def __init__(
        self, plan: Plan, start: SpecT, stage_spec: StageSpec, settings: TrainerSettings
    ) -> None:
        super().__init__(plan, start, stage_spec)
        self.trainer_settings, self.figures = settings, dict[str, float]()
        self.steps_per_row = min(_STEPS_PER_ROW, stage_spec.steps_per_epoch)

    @abstractmethod
    def validation_step(self, stream: int, batch_idx: int) -> None:
        """Bring `best` up to date. Each process has its own `stream` of samples."""

    def batch(self, step: int) -> Any:
        """What `training_step` gets in this step of the epoch."""
        return step

    @property
    def done(self) -> float:
        """The share of this stage's steps that has been taken."""
        return self.step / self.stage_spec.steps

    def pace(self, rate: float) -> None:
        """Set the learning rate: it warms up to `rate`, and then falls to zero."""
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = rate * min(self.done / _WARM_UP + 0.05, 1) * (1 - self.done)

    def run(self, keeper: Keeper) -> None:
        _quieten()
        resumed = keeper.directory / LAST if self.step else None
        _trainer(self, keeper).fit(self, ckpt_path=resumed, weights_only=True)

    def save(self, directory: Path) -> None:
        self.trainer.save_checkpoint(directory / LAST, weights_only=False)

    def processes(self) -> int:
        return self.trainer.world_size

    def agreed(self, signal: int) -> int:
        own = torch.tensor(int(signal), device=self.trainer.strategy.root_device)
        return int(self.trainer.strategy.reduce(own, reduce_op="max"))

    def train_dataloader(self) -> DataLoader[Any]:
        epoch = _Epoch(self)
        return DataLoader(epoch, batch_size=None, sampler=epoch, collate_fn=lambda batch: batch)

    def val_dataloader(self) -> DataLoader[Any]:
        streams: Any = [self.global_rank]
        return DataLoader(streams, batch_size=None)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch  # the model takes syndromes on the CPU and moves what it needs


class _Epoch(Dataset[Any]):
    """An epoch's batches, and its steps from the present one on: Lightning would resume at 0."""

    def __init__(self, stage: GradientStage[Any]) -> None:
        self.stage = stage

    def __len__(self) -> int:
        return self.stage.stage_spec.steps_per_epoch

    def __getitem__(self, step: int) -> Any:
        return self.stage.batch(step)

    def __iter__(self) -> Iterator[int]:
        yield from range(self.stage.step % len(self), len(self))


class _Keeping(Checkpoint):
    """Hands Lightning's events to the keeper."""

    def __init__(self, stage: GradientStage[Any], keeper: Keeper) -> None:
        self.stage, self.keeper = stage, keeper

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.keeper.begin()

    def on_train_batch_end(self, trainer: Trainer, *others: Any, **named: Any) -> None:
        self.stage.step = trainer.global_step
        self.keeper.after_step(self.stage.figures)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.keeper.after_epoch(self.stage.figures)

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        launcher = trainer.strategy.launcher
        if launcher is not None and isinstance(exception, Interrupted) and not exception.saved:
            launcher.kill(signal.SIGTERM)  # they may be waiting for this process to join them


class _Files(TorchCheckpointIO):
    """Hands Lightning's checkpoints to the stage, which adds its own state."""

    def __init__(self, stage: GradientStage[Any]) -> None:
        self.stage = stage

    def save_checkpoint(
        self, contents: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        self.stage.write(Path(path).parent, contents)

    def load_checkpoint(self, path: Any, *others: Any, **named: Any) -> dict[str, Any]:
        return read_contents(Path(path))


def _trainer(stage: GradientStage[Any], keeper: Keeper) -> Trainer:
    settings = stage.trainer_settings
    plugins: list[Any] = [_Files(stage), environment(settings)]
    try:
        return Trainer(
            accelerator=settings.accelerator,
            devices=settings.devices,
            num_nodes=settings.num_nodes,
            strategy="ddp" if settings.processes > 1 else "auto",
            max_epochs=stage.stage_spec.epochs,
            callbacks=[_Keeping(stage, keeper)],
            plugins=[plugin for plugin in plugins if plugin is not None],
            # Under Slurm, Lightning resumes from any hpc_ckpt file that it finds there.
            default_root_dir=keeper.directory / "logs",
            logger=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            gradient_clip_val=1.0,
        )
    except (MisconfigurationException, ImportError) as error:
        raise ValueError(f"trainer: {error}") from None


def _quieten() -> None:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    # Mining needs the live model, and `_Epoch` does resume.
    for message in (
        ".*does not have many workers",
        ".*LeafSpec",
        ".*resuming from a checkpoint that ended before the epoch ended",
    ):
        warnings.filterwarnings("ignore", message)


def environment(settings: TrainerSettings) -> ClusterEnvironment | None:
    """Who starts the processes, or None if Lightning is to find out."""
    if settings.processes == 1:  # whichever task of a job this is, its run is its own
        return LightningEnvironment()
    if TorchElasticEnvironment.detect() or not SLURMEnvironment.detect():
        return None
    tasks = int(os.environ["SLURM_NTASKS"])
    if tasks == settings.num_nodes == 1:
        return LightningEnvironment()
    if tasks != settings.processes or "SLURM_NTASKS_PER_NODE" not in os.environ:
        raise ValueError(
            f"Slurm has {tasks} task(s) for {settings.processes} processes of training. Submit the "
            f"job with --nodes={settings.num_nodes} --ntasks-per-node={settings.devices}, and use "
            "srun."
        )
    return SLURMEnvironment(auto_requeue=False)


def is_first(settings: TrainerSettings) -> bool:
    """Whether this process has rank 0. Tasks that do not fit the processes are refused."""
    environment(settings)
    this: Any = rank_zero_only  # on import, Lightning gave it the rank in a launcher's variables
    if settings.processes == 1:
        this.rank = 0
    return bool(this.rank == 0)
