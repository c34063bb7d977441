import shutil
import signal
from contextlib import contextmanager, nullcontext
from unittest import mock

from commands import given_and_settings

import neuralbp as nb
from neuralbp.training.bp.plan import BPPlan
from neuralbp.training.bp.recipe import BPRecipe
from neuralbp.training.runner import follow
from neuralbp.training.stage import Keeper


def plan(*overrides):
    return BPPlan(given_and_settings("train", *overrides)[1])


def without_plot():
    """It takes longer than a brief training does."""
    return mock.patch("neuralbp.training.bp.recipe.draw_weights", lambda *_: None)


def trained(directory, *overrides, plot=False):
    with nullcontext() if plot else without_plot():
        follow(BPRecipe(plan(*overrides), directory))
    return nb.Decoder.load(directory / "decoder.safetensors")


@contextmanager
def copied_after(kind, step, target):
    """Meanwhile, a run leaves in `target` what a kill would just after that step's epoch."""
    after_epoch = Keeper.after_epoch

    def copying(keeper, figures):
        after_epoch(keeper, figures)
        if (keeper.stage.stage_spec.kind, keeper.stage.step) == (kind, step):
            shutil.copytree(keeper.directory, target)

    with mock.patch.object(Keeper, "after_epoch", copying):
        yield


def signal_at(monkeypatch, moments):
    """Each (stage, step) gets its signals once, just before that step ends."""
    after_step = Keeper.after_step

    def signalled(keeper, figures):
        for number in moments.pop((keeper.stage.stage_spec.kind, keeper.stage.step - 1), []):
            signal.raise_signal(number)
        after_step(keeper, figures)

    monkeypatch.setattr(Keeper, "after_step", signalled)
