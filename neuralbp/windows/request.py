"""What a user says about windows, checked before any circuit is read."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self, TypedDict

from numpy.typing import ArrayLike

from neuralbp._util.arrays import as_count
from neuralbp._util.limits import MAX_ROUNDS
from neuralbp.bp.options import DecoderOptions


class WindowOptions(TypedDict, total=False):
    """The keywords that `Decoder.from_circuit` documents."""

    window: int | None
    commit: int | None
    time_coordinate: int | None
    detectors_per_round: int | None
    rounds: ArrayLike | None


class CircuitOptions(DecoderOptions, WindowOptions, total=False):
    """All the keywords of a decoder for a circuit."""


def checked_sizes(window: Any, commit: Any) -> tuple[int, int]:
    window = as_count(window, "window", most=MAX_ROUNDS)
    commit = max((window + 1) // 3, 1) if commit is None else as_count(commit, "commit")
    if commit > window:
        raise ValueError(
            f"commit={commit} exceeds window={window}. A window commits its oldest rounds and only "
            "looks at the others, as in window=8, commit=3."
        )
    return window, commit


@dataclass(frozen=True, eq=False)
class WindowRequest:
    window: int
    commit: int
    time_coordinate: int | None = None
    detectors_per_round: int | None = None
    rounds: ArrayLike | None = None

    @property
    def gives_rounds(self) -> bool:
        ways = self.time_coordinate, self.detectors_per_round, self.rounds
        return any(way is not None for way in ways)

    @classmethod
    def split_off(cls, options: Any) -> tuple[Self | None, DecoderOptions]:
        """The request among `CircuitOptions`, if they make one, and the other options."""
        others: Any = {k: v for k, v in options.items() if k not in WindowOptions.__annotations__}
        given = {k: v for k, v in options.items() if k not in others and v is not None}
        if not given:
            return None, others
        if "window" not in given:
            raise ValueError(f"{min(given)} has no effect without a window. Give window=8, say.")
        sizes = checked_sizes(given.pop("window"), given.pop("commit", None))
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each give the rounds. Keep one of them.")
        if "detectors_per_round" in given:
            as_count(given["detectors_per_round"], "detectors_per_round")
        if isinstance(index := given.get("time_coordinate", 0), bool) or not isinstance(
            index, Integral
        ):
            raise ValueError(f"time_coordinate must be an index, such as 2, but got {index!r}.")
        return cls(*sizes, **given), others
