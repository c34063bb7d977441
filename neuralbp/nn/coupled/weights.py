"""A search's `Policy` as a torch module: its coefficients, plus what is learned."""

import numpy as np
import torch
from torch import Tensor

from neuralbp.search.draws import Iterations, uniform_draws, variable_keys
from neuralbp.search.features import Features
from neuralbp.search.policy import EARLY, LEG_WEIGHTS, SITE_LIMITS, SITE_WEIGHTS, Policy

#: The weights of a leg that reach its beliefs. The others say when it ends, or need an earlier leg.
_DIFFERENTIABLE = ("check_scale", "offset", "memory", "spread", "noise", "coupling")


def _zeros(names: tuple[str, ...], *shape: int) -> torch.nn.ParameterDict:
    return torch.nn.ParameterDict({name: torch.nn.Parameter(torch.zeros(shape)) for name in names})


class CoupledWeights(torch.nn.Module):
    """Changes to the first leg's weights. A unit is a noticeable change of any, so one rate serves.

    Attributes:
        steady: by name, the change in every iteration.
        early: what the first iterations add to that.
        site: the change in the map from a check's or variable's features. All legs share it.
    """

    def __init__(self, start: Policy, features: Features, iterations: int, seed: int) -> None:
        super().__init__()
        self.start, self.features = start, features  # no buffers, which a cast would round for good
        self.steady, self.early = _zeros(_DIFFERENTIABLE), _zeros(_DIFFERENTIABLE)
        self.site = _zeros(tuple(SITE_WEIGHTS), start.site.shape[1])
        rows = Iterations.of(start, np.array([iterations]), seed)
        keys = variable_keys(seed, len(features.variable))
        self._draws = np.array(uniform_draws(keys, rows.seed[:, None], rows.mix[:, None]))
        self._fading = np.exp(-rows.age / EARLY)[:, None]

    @property
    def like(self) -> Tensor:
        """A tensor of the module's type, on its device."""
        return next(self.parameters())

    def forward(self) -> dict[str, Tensor]:
        """Each weight as (iterations, checks or variables or 1, 1), the last axis for shots."""
        tensor, leg, site = self.like.new_tensor, {}, {}
        for name in _DIFFERENTIABLE:
            column, scalar = list(LEG_WEIGHTS).index(name), LEG_WEIGHTS[name]
            steady = float(self.start.leg[0, column]) + scalar.step * self.steady[name]
            early = float(self.start.early[0, column]) + scalar.step * self.early[name]
            leg[name] = (steady + early * tensor(self._fading)).clamp(scalar.lowest, scalar.highest)
        for row, (name, step) in zip(self.start.site, SITE_WEIGHTS.items(), strict=True):
            features = self.features.check if name == "check_scale" else self.features.variable
            value = tensor(features) @ (tensor(row) + step * self.site[name])
            value = value.clamp(*SITE_LIMITS[name])
            site[name] = value if name == "memory" else value.exp()
        for_memory, for_noise = tensor(self._draws)
        spread = leg["spread"] * site["spread"] * for_memory
        weights = {
            "check_scale": (leg["check_scale"] * site["check_scale"]).clamp(max=1),
            "offset": leg["offset"],
            "prior_scale": site["prior_scale"].expand(len(self._fading), -1),
            "memory": ((leg["memory"] + site["memory"]).clamp(-1, 1) + spread).clamp(-1, 1),
            "noise": leg["noise"] * site["noise"] * for_noise,
            "coupling": leg["coupling"],
        }
        return {name: weight[..., None] for name, weight in weights.items()}

    def policy(self) -> Policy:
        leg, early, growth, site = (table.copy() for table in self.start)
        for name in _DIFFERENTIABLE:
            column, step = list(LEG_WEIGHTS).index(name), LEG_WEIGHTS[name].step
            leg[0, column] += step * self.steady[name].item()
            early[0, column] += step * self.early[name].item()
        for row, (name, step) in zip(site, SITE_WEIGHTS.items(), strict=True):
            row += step * np.array(self.site[name].tolist())
        return Policy.checked(leg, early, growth, site)
