"""The part of a Lightning checkpoint that is ours: a version, and a whole frozen decoder file."""

import io
from typing import Any

from neuralbp._util.extras import MissingExtraError
from neuralbp.decoder import file as decoder_file
from neuralbp.engines.protocols import Spec
from neuralbp.io.versions import require_version

VERSION = 1


def is_checkpoint(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")  # torch.save writes a zip archive


def embed(checkpoint: dict[str, Any], decoder: Spec) -> None:
    checkpoint["neuralbp"] = {"version": VERSION, "decoder": as_tensor(decoder)}


def as_tensor(decoder: Spec) -> Any:
    import torch

    return torch.frombuffer(bytearray(decoder_file.to_bytes(decoder)), dtype=torch.uint8).clone()


def from_tensor(tensor: Any) -> Spec:
    return decoder_file.from_bytes(tensor.cpu().numpy().tobytes())


def parse(data: bytes) -> dict[str, Any]:
    """A checkpoint's contents. Nothing in the file is executed."""
    try:
        import torch  # frozen files must not need it
    except ModuleNotFoundError:
        raise MissingExtraError(
            "Reading a .ckpt needs torch. Use the run's decoder.safetensors, or install torch."
        ) from None

    try:
        checkpoint = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    except Exception as error:  # torch reports damage through a wide range of exceptions
        raise ValueError(
            f"this checkpoint is truncated, damaged or holds more than plain data "
            f"({type(error).__name__}). Use another checkpoint of the run, or copy it again."
        ) from None
    ours = checkpoint.get("neuralbp") if isinstance(checkpoint, dict) else None
    if isinstance(ours, dict):
        require_version(ours.get("version"), VERSION, "checkpoint")
    stored = ours.get("decoder") if isinstance(ours, dict) else None
    if not (
        isinstance(stored, torch.Tensor)
        and (stored.dtype, stored.layout) == (torch.uint8, torch.strided)
        and stored.is_contiguous()
    ):
        raise ValueError("this checkpoint holds no neuralbp decoder. Use one that train.py wrote.")
    return dict(checkpoint)


def decoder_in(checkpoint: dict[str, Any]) -> Spec:
    return from_tensor(checkpoint["neuralbp"]["decoder"])
