import signal

from commands import given_and_settings

import neuralbp as nb
from neuralbp.training.bp.plan import BPPlan
from neuralbp.training.bp.recipe import BPRecipe
from neuralbp.training.runner import follow
from neuralbp.training.stage import Keeper


def plan(*overrides):
    return BPPlan(given_and_settings("train", *overrides)[1])


def trained(directory, *overrides):
    follow(BPRecipe(plan(*overrides), directory))
    return nb.Decoder.load(directory / "decoder.safetensors")


def signal_at(monkeypatch, moments):
    """Each (stage, step) gets its signals once, just before that step ends."""
    after_step = Keeper.after_step

    def signalled(keeper, figures):
        for number in moments.pop((keeper.stage.stage_spec.kind, keeper.stage.step - 1), []):
            signal.raise_signal(number)
        after_step(keeper, figures)

    monkeypatch.setattr(Keeper, "after_step", signalled)
