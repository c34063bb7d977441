"""Relay-BP in this arithmetic, after IBM's FPGA design: the baseline, and where training starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from neuralbp.hardware.classes import Classes
from neuralbp.hardware.spec import Arithmetic, HardwareSpec, Weights
from neuralbp.problems.problem import Problem


class Relay(NamedTuple):
    """The defaults are those of its authors for the gross code.

    Attributes:
        span: the LLR at which messages saturate.
        memory: γ in the first leg. In the others it is uniform, within `spread` of `centre`.
        check_scale: a factor on the scaling of 1 − 2^−t in a leg's iteration t.
    """

    span: float = 7.5
    first_iter: int = 80
    leg_iter: int = 60
    memory: float = 0.125
    centre: float = 0.21
    spread: float = 0.45
    check_scale: float = 1.0

    def real_weights(self, classes: Classes, lengths: tuple[int, ...]) -> Weights:
        age = np.concatenate([np.arange(length) for length in lengths])[:, None]
        later = np.arange(len(age))[:, None] >= lengths[0]
        by_kind, draws = np.zeros((len(age), len(classes.traits))), np.random.PCG64(1)
        even = (np.argsort(draws.random_raw(classes.colours)) + 0.5) / classes.colours * 2 - 1
        rolled = [np.roll(even, -7 * leg) for leg in range(len(lengths))]
        dither = (self.centre + self.spread * np.repeat(rolled, lengths, axis=0)) * later
        scale = self.check_scale * (1 - 0.5 ** (age + 1.0))
        return Weights(
            scale, 0 * scale, by_kind, by_kind + 1, by_kind + self.memory * ~later, dither
        )

    def on(
        self,
        problem: Problem,
        arithmetic: Arithmetic,
        classes: Classes,
        deadline: int,
        lengths: tuple[int, ...] = (),
    ) -> HardwareSpec:
        arithmetic = replace(arithmetic, resolution=arithmetic.message_limit / self.span)
        lengths = lengths or (self.first_iter, self.leg_iter)
        tables = arithmetic.rounded(self.real_weights(classes, lengths))
        return HardwareSpec(problem, arithmetic, classes, lengths, tables, deadline)
