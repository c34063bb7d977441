"""A search's `Policy` as a torch module: its coefficients, plus what is learned."""

from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from neuralbp.nn.rows import index_tensor
from neuralbp.search.draws import Iterations, uniform_draws, variable_keys
from neuralbp.search.features import Features
from neuralbp.search.policy import (
    EARLY,
    LEG_WEIGHTS,
    SITE_LIMITS,
    SITE_WEIGHTS,
    STEPS,
    Policy,
    kind_of,
)

#: The weights of a leg that reach its beliefs. The others say when it ends.
_DIFFERENTIABLE = ("check_scale", "offset", "memory", "spread", "noise", "coupling", "tabu")


def _zeros(names: tuple[str, ...], *shape: int) -> torch.nn.ParameterDict:
    return torch.nn.ParameterDict({name: torch.nn.Parameter(torch.zeros(shape)) for name in names})


class CoupledWeights(torch.nn.Module):
    """Changes to one leg's weights. A unit is a noticeable change of any, so one rate serves.

    Attributes:
        steady: by name, the change in every iteration.
        early: what the first iterations add to that, as it fades.
        steps: what each of them adds on its own.
        site: the change in the map from a check's or variable's features. All legs share it.
    """

    def __init__(self, start: Policy, leg: int) -> None:
        super().__init__()
        self.start, self.leg = start, leg  # no buffers, which a cast would round for good
        self._names = _DIFFERENTIABLE if leg else _DIFFERENTIABLE[:-1]
        self.steady, self.early = _zeros(self._names), _zeros(self._names)
        self.site = _zeros(tuple(SITE_WEIGHTS), start.site.shape[1])
        self.steps = _zeros(self._names, STEPS)

    @property
    def like(self) -> Tensor:
        """A tensor of the module's type, on its device."""
        return next(self.parameters())

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *others: Any) -> None:
        """A released state lacks the later weights and site features, which stay at 0."""
        if prefix + "steady.offset" in state and prefix + "steps.offset" not in state:
            for name, own in self.named_parameters():
                old, new = state.get(prefix + name, own.new_zeros(0)), torch.zeros_like(own)
                new.view(-1)[: old.numel()] = old
                state[prefix + name] = new
        super()._load_from_state_dict(state, prefix, *others)

    def forward(
        self, checks: csr_array, features: Features, iterations: int, seed: int
    ) -> dict[str, Tensor]:
        """Each as (iterations, checks or variables or 1), and `edge_scale` as (edges,)."""
        tensor, leg, site = self.like.new_tensor, {"tabu": self.like.new_zeros(1, 1)}, {}
        age, shown = np.arange(iterations), min(iterations, STEPS)
        starts = self.start.unclipped(np.full(iterations, self.leg), age)
        for name in self._names:
            scalar, own = LEG_WEIGHTS[name], self.steps[name][:shown]
            change = self.steady[name] + self.early[name] * tensor(np.exp(-age / EARLY))
            change = change + torch.nn.functional.pad(own, (0, iterations - shown))
            value = tensor(starts[:, list(LEG_WEIGHTS).index(name)]) + scalar.step * change
            leg[name] = value.clamp(scalar.lowest, scalar.highest)[:, None]
        for row, (name, step) in zip(self.start.site, SITE_WEIGHTS.items(), strict=True):
            own = tensor(features.check if name == "check_scale" else features.variable)
            value = (own @ (tensor(row) + step * self.site[name])).clamp(*SITE_LIMITS[name])
            site[name] = value if name == "memory" else value.exp()
        rows = Iterations.of(self.start, np.array([0] * self.leg + [iterations]), seed)
        keys = variable_keys(seed, len(features.variable))
        draws = uniform_draws(keys, rows.seed[:, None], rows.mix[:, None])
        spread = leg["spread"] * site["spread"] * tensor(draws[0])
        owner = np.arange(checks.shape[0]).repeat(np.diff(checks.indptr))
        check, variable = (index_tensor(x).to(self.like.device) for x in (owner, checks.indices))
        edges = site["edge_scale"][variable]
        largest = edges.new_zeros(checks.shape[0]).scatter_reduce(0, check, edges, "amax")
        return {
            "check_scale": (leg["check_scale"] * site["check_scale"]).clamp(max=1),
            "edge_scale": edges / largest[check],
            "offset": leg["offset"],
            "coupling": leg["coupling"],
            "prior_scale": site["prior_scale"].expand(iterations, -1),
            "memory": ((leg["memory"] + site["memory"]).clamp(-1, 1) + spread).clamp(-1, 1),
            "noise": leg["noise"] * site["noise"] * tensor(draws[1]),
            "tabu": (leg["tabu"] * site["noise"]).expand(iterations, -1),
        }

    def policy(self) -> Policy:
        leg, early, growth, site, steps = (table.copy() for table in self.start)
        kind = int(kind_of(np.array(self.leg)))
        for name in self._names:
            column, step = list(LEG_WEIGHTS).index(name), LEG_WEIGHTS[name].step
            leg[kind, column] += step * self.steady[name].item()
            steps[kind, :, column] += step * np.array(self.steps[name].tolist())
            if kind:  # the later kinds share their row of `early`
                fading = np.exp(-np.arange(STEPS) / EARLY)
                steps[kind, :, column] += step * self.early[name].item() * fading
            else:
                early[0, column] += step * self.early[name].item()
        for row, (name, step) in zip(site, SITE_WEIGHTS.items(), strict=True):
            row += step * np.array(self.site[name].tolist())
        return Policy.checked(leg, early, growth, site, steps)
