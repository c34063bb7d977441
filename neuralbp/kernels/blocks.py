"""The steps on a block of shots, in the number format that its layout is for."""

from collections.abc import Callable
from typing import Any, TypeAlias

from neuralbp.kernels import float_blocks, short_blocks
from neuralbp.kernels.jit import chosen_by_type
from neuralbp.kernels.layout import Layout
from neuralbp.kernels.short_layout import ShortLayout

AnyLayout: TypeAlias = Layout | ShortLayout


def block_size(layout: AnyLayout) -> int:
    if isinstance(layout, ShortLayout):
        return short_blocks.block_size(layout)
    return float_blocks.block_size(layout)


def _either(name: str) -> Callable[..., Any]:
    modules = {Layout: float_blocks, ShortLayout: short_blocks}
    return chosen_by_type({kind: getattr(module, name) for kind, module in modules.items()})


start, move_lanes, write_beliefs, iterate = map(
    _either, ("start", "move_lanes", "write_beliefs", "iterate")
)
