"""When checkpoints are written, and so that a kill or a full disk cannot tear them."""

import io
import signal
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.plugins.io import TorchCheckpointIO

from neuralbp._util.interrupts import Interrupted, Interrupts
from neuralbp.decoder import checkpoint
from neuralbp.decoder.configuring import settings_of
from neuralbp.io.atomic import write_atomically
from neuralbp.io.text import naming
from neuralbp.search.efforts import weight_tensors
from neuralbp.search.spec import SearchSpec


def read_checkpoint(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    with naming(path):
        return checkpoint.parse(data)


def _write(contents: dict[str, Any], path: Path) -> None:
    data = io.BytesIO()
    torch.save(contents, data)
    write_atomically(path, data.getvalue())


class AtomicFiles(TorchCheckpointIO):
    """Saving `last.ckpt` also brings `best.ckpt` up to date, and does that first."""

    def save_checkpoint(
        self, contents: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        ours, last = contents["neuralbp"], Path(path)
        best = {"neuralbp": {"version": ours["version"], "decoder": ours["training"]["best"]}}
        version = {"pytorch-lightning_version": contents["pytorch-lightning_version"]}
        decoder = settings_of(checkpoint.decoder_in(best))
        weights = (
            weight_tensors(decoder.policy, decoder.judge)
            if isinstance(decoder, SearchSpec)
            else decoder.legs[ours["training"]["leg"]].weights
        )
        state = {"state_dict": {name: torch.tensor(table) for name, table in weights.items()}}
        _write(best | version | state, last.with_name("best.ckpt"))
        _write(contents, last)

    def load_checkpoint(self, path: Any, *arguments: Any, **options: Any) -> dict[str, Any]:
        return read_checkpoint(Path(path))


class Saving(Checkpoint):
    """Saves after each epoch. After a signal it saves as soon as it can, and ends the run.

    Within an epoch, a run can be resumed after every `stride` steps.
    """

    def __init__(self, path: Path, interrupts: Interrupts, stride: int) -> None:
        self.path, self.interrupts, self.stride = path, interrupts, stride

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.interrupts.install()  # Lightning has put in its own, on which SIGTERM exits with 0
        self._defer(trainer, unsaved=not self.path.exists())

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._defer(trainer, unsaved=True)
        resumable = (batch_idx + 1) % self.stride == 0 and not trainer.is_last_batch
        if resumable and (number := self._agreed_signal(trainer)):
            self._save(trainer)
            raise Interrupted(number, self.path)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._save(trainer)
        self._defer(trainer, unsaved=False)
        if number := self._agreed_signal(trainer):
            raise Interrupted(number, self.path)

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        launcher = trainer.strategy.launcher
        if launcher is not None and isinstance(exception, Interrupted) and not exception.saved:
            launcher.kill(signal.SIGTERM)  # they may be waiting for this process to join them

    def _defer(self, trainer: Trainer, *, unsaved: bool) -> None:
        """A process that left by itself would crash the others."""
        self.interrupts.deferred = unsaved or trainer.world_size > 1

    def _agreed_signal(self, trainer: Trainer) -> int:
        """The signal that any of the processes has had, or 0."""
        own = torch.tensor(int(self.interrupts.pending), device=trainer.strategy.root_device)
        return int(trainer.strategy.reduce(own, reduce_op="max"))

    def _save(self, trainer: Trainer) -> None:
        if trainer.logger is not None:
            trainer.logger.save()
        trainer.save_checkpoint(self.path, weights_only=False)
