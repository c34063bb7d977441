"""Training batches, sampled and mined as they are needed."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from neuralbp.bp.engine import Engine
from neuralbp.simulation.trials import Purpose, seed_of
from neuralbp.training.mining import Miner, Shots
from neuralbp.training.plan import Plan

_BATCHES_PER_SEARCH = 8


def _as_is(batch: Any) -> Any:
    return batch


class Steps(LightningDataModule, Dataset[Any]):
    """One epoch of a stage. Each batch is just its step's number."""

    stride = 1  # a run can be resumed after any multiple of this many steps

    def __init__(self, steps: int) -> None:
        super().__init__()
        self.steps = steps

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, step: int) -> Any:
        return step

    def train_dataloader(self) -> DataLoader[Any]:
        return DataLoader(self, batch_size=None, sampler=_Remaining(self), collate_fn=_as_is)

    def val_dataloader(self) -> DataLoader[Any]:
        """A single item: the stream from which this rank draws its validation samples."""
        assert self.trainer is not None
        streams: Any = [self.trainer.global_rank]
        return DataLoader(streams, batch_size=None)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch  # the model takes syndromes on the CPU and moves what it needs


class _Remaining:
    """An epoch's steps from the present one on. Lightning would resume at its first."""

    def __init__(self, epoch: Steps) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.epoch.steps

    def __iter__(self) -> Iterator[int]:
        assert self.epoch.trainer is not None
        yield from range(self.epoch.trainer.global_step % len(self), len(self))


class MinedErrors(Steps):
    """Batches for the last leg of `current()`, the decoder as it is at that moment.

    Samples are seeded by (seed, leg, rank, epoch, step), so ranks differ and a resumed run repeats.
    """

    stride = _BATCHES_PER_SEARCH

    def __init__(self, plan: Plan, miner: Miner, current: Callable[[], Engine]) -> None:
        super().__init__(plan.stages[0].steps_per_epoch)
        self.plan, self.miner, self.current = plan, miner, current

    def __getitem__(self, step: int) -> Shots:
        assert self.trainer is not None
        size, turn = self.plan.settings.data.batch_size, step % _BATCHES_PER_SEARCH
        if turn == 0:
            engine = self.current()
            place = (
                len(engine.spec.legs),
                self.trainer.global_rank,
                self.trainer.current_epoch,
                step,
            )
            seed = seed_of(self.plan.settings.seed, Purpose.TRAINING, *place)
            self._shots = self.miner.mine(engine, size * _BATCHES_PER_SEARCH, seed)
            self._order = np.random.default_rng(seed).permutation(len(self._shots.errors))
        # Still hardest first, so that shots which stop together share a block of lanes.
        return self._shots.take(np.sort(self._order[turn::_BATCHES_PER_SEARCH]))
