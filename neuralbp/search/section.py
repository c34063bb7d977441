"""The search's weights in a decoder file, as `docs/formats.md` specifies."""

from collections.abc import Mapping

import numpy as np

from neuralbp.search.judge import SearchJudge
from neuralbp.search.policy import Policy


def weight_tensors(policy: Policy, judge: SearchJudge) -> dict[str, np.ndarray]:
    tensors = {f"policy.{name}": table for name, table in policy._asdict().items()}
    return tensors | {f"judge.{name}": layer for name, layer in judge._asdict().items()}


def weights_in(tensors: Mapping[str, np.ndarray]) -> tuple[Policy, SearchJudge]:
    policy = Policy.checked(*(tensors[f"policy.{name}"] for name in Policy._fields))
    return policy, SearchJudge.checked(tensors["judge.hidden"], tensors["judge.output"])
