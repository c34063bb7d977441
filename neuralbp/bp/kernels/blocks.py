"""The steps on a block of shots, in the number format that its layout is for."""

from collections.abc import Callable
from typing import Any, TypeAlias

from neuralbp._jit.compiling import chosen_by_type
from neuralbp.bp.kernels.float32 import blocks as float32_blocks
from neuralbp.bp.kernels.int16 import blocks as int16_blocks
from neuralbp.bp.kernels.int16.layout import Int16Layout
from neuralbp.bp.kernels.layout import Layout

AnyLayout: TypeAlias = Layout | Int16Layout


def block_size(layout: AnyLayout) -> int:
    if isinstance(layout, Int16Layout):
        return int16_blocks.block_size(layout)
    return float32_blocks.block_size(layout)


def _either(name: str) -> Callable[..., Any]:
    modules = {Layout: float32_blocks, Int16Layout: int16_blocks}
    return chosen_by_type({kind: getattr(module, name) for kind, module in modules.items()})


start, move_lanes, write_beliefs, iterate = map(
    _either, ("start", "move_lanes", "write_beliefs", "iterate")
)
