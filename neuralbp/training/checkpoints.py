"""`last.ckpt`, from which a run goes on, and `best.ckpt`, which holds its best decoder so far."""

import io
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from neuralbp.decoder import checkpoint
from neuralbp.io.atomic import write_atomically
from neuralbp.io.text import naming

LAST, BEST = "last.ckpt", "best.ckpt"


class State(NamedTuple):
    """Where a run stands.

    Attributes:
        identity: of its plan.
        label, step, history: of its present stage, which began with the decoder `start`.
        latest: the decoder with the newest weights.
        best: the one that the run would hand back now.
    """

    identity: str
    label: dict[str, Any]
    step: int
    history: list[dict[str, Any]]
    start: Any
    latest: Any
    best: Any


def read_contents(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    with naming(path):
        return checkpoint.parse(data)


def read_state(path: Path) -> State:
    contents = read_contents(path)
    with naming(path):
        try:
            label = dict(contents["neuralbp"]["training"])
            identity, history = label.pop("identity"), list(label.pop("history"))
            start, best = (checkpoint.from_tensor(label.pop(key)) for key in ("start", "best"))
            step = int(contents["global_step"])
        except (KeyError, TypeError, AttributeError):
            raise ValueError(
                "this checkpoint holds no run to resume. It is untouched; choose another "
                "output_dir."
            ) from None
        return State(identity, label, step, history, start, checkpoint.decoder_in(contents), best)


def write_state(
    directory: Path, state: State, tables: Mapping[str, np.ndarray], trainer: Mapping[str, Any]
) -> None:
    """`best.ckpt` goes first, so that it is never behind `last.ckpt`.

    Args:
        tables: the best decoder's weights, for those who read `best.ckpt` with torch alone.
        trainer: what Lightning needs to resume, if the stage runs under it.
    """
    best: dict[str, Any] = {
        "pytorch-lightning_version": version("pytorch-lightning"),
        "state_dict": {name: torch.tensor(table) for name, table in tables.items()},
    }
    checkpoint.embed(best, state.best)
    last = {**trainer, "global_step": state.step}
    checkpoint.embed(last, state.latest)
    last["neuralbp"]["training"] = state.label | {
        "identity": state.identity,
        "history": state.history,
        "start": checkpoint.as_tensor(state.start),
        "best": best["neuralbp"]["decoder"],
    }
    for name, contents in ((BEST, best), (LAST, last)):
        data = io.BytesIO()
        torch.save(contents, data)
        write_atomically(directory / name, data.getvalue())
