"""The search's weights by name, in files and pickles, as `docs/formats.md` specifies.

A weight, site feature or judge's feature that a file lacks gets the value under which it changes
nothing. So declaring one, in `policy.py`, `features.py` or `judge.py`, is all that files need.
"""

import copyreg
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from neuralbp.search.features import SITE_FEATURES
from neuralbp.search.judge import FEATURES, SearchJudge
from neuralbp.search.policy import LEG_KINDS, LEG_WEIGHTS, SITE_WEIGHTS, STEPS, Policy

Tensors = dict[str, np.ndarray]


class _Axes(NamedTuple):
    """The names along the axes of the arrays of a `Policy` and a `SearchJudge`."""

    leg: Sequence[str]
    site: Sequence[str]
    site_features: Sequence[str]
    judge_features: Sequence[str]


_DECLARED = _Axes(tuple(LEG_WEIGHTS), tuple(SITE_WEIGHTS), tuple(SITE_FEATURES), FEATURES)
#: Version 5 has whole arrays, in this order. Every file has these names.
_V5 = _Axes(
    (
        "check_scale", "offset", "memory", "spread", "noise", "coupling", "tabu", "patience",
        "log_leniency",
    ),
    ("check_scale", "prior_scale", "memory", "spread", "noise"),
    ("one", "check_degree", "variable_degree", "four_cycles", "load", "prior"),
    (
        "legs", "iterations", "first_iterations", "first_unsatisfied", "first_unsatisfied_other",
        "first_cluster", "later_cluster", "unsatisfied", "same_class_for", "unchanged_for",
        "disagreeing", "unfinished", "weight", "rivals", "rival_votes", "gap", "closeness",
        "surprise", "ambiguity", "load", "expected_weight",
    ),
)  # fmt: skip


def _policy_views(policy: Policy, axes: _Axes) -> Tensors:
    views = {
        f"policy.{table}.{name}": np.atleast_2d(getattr(policy, table))[:, column]
        for table in ("leg", "early", "growth")
        for column, name in enumerate(axes.leg)
    }
    if axes is not _V5:
        views |= {f"policy.steps.{name}": policy.steps[..., i] for i, name in enumerate(axes.leg)}
    return views | {
        f"policy.site.{name}.{feature}": policy.site[row, column : column + 1]
        for row, name in enumerate(axes.site)
        for column, feature in enumerate(axes.site_features)
    }


def _judge_views(judge: SearchJudge, axes: _Axes) -> Tensors:
    rows = zip(axes.judge_features, judge.hidden[:-1], strict=True)
    views = {f"judge.input.{name}": row for name, row in rows}
    return views | {"judge.bias": judge.hidden[-1], "judge.output": judge.output}


def _absent_policy(axes: _Axes) -> Policy:
    leg = np.tile(np.array([LEG_WEIGHTS[name].absent for name in axes.leg], "f4"), (LEG_KINDS, 1))
    site = np.zeros((len(axes.site), len(axes.site_features)), "f4")
    steps = np.zeros((LEG_KINDS, STEPS, len(axes.leg)), "f4")
    return Policy(leg, np.zeros_like(leg[:2]), np.zeros_like(leg[0]), site, steps)


def _absent_judge(axes: _Axes, units: int) -> SearchJudge:
    rows = len(axes.judge_features) + 1
    return SearchJudge(np.zeros((rows, units), "f4"), np.zeros((2, units + 1), "f4"))


def _fill(views: Tensors, tensors: Mapping[str, np.ndarray], required: Tensors) -> None:
    for name, view in views.items():
        if name in tensors or name in required:
            if tensors[name].shape != view.shape:
                raise ValueError(
                    f"the search's weights {name} have shape {tensors[name].shape}, but need "
                    f"{view.shape}. Train them again."
                )
            view[...] = tensors[name]


def _require_known(prefix: str, tensors: Mapping[str, np.ndarray], views: Tensors) -> None:
    if unknown := [name for name in tensors if name.startswith(prefix) and name not in views]:
        raise ValueError(f"this release has no search weight {min(unknown)}. Upgrade neuralbp.")


def _policy_in(tensors: Mapping[str, np.ndarray]) -> Policy:
    views = _policy_views(policy := _absent_policy(_DECLARED), _DECLARED)
    _require_known("policy.", tensors, views)
    _fill(views, tensors, _policy_views(_absent_policy(_V5), _V5))
    return Policy.checked(*policy)


def _judge_in(tensors: Mapping[str, np.ndarray]) -> SearchJudge:
    units = tensors["judge.bias"].size
    views = _judge_views(judge := _absent_judge(_DECLARED, units), _DECLARED)
    _require_known("judge.", tensors, views)
    _fill(views, tensors, _judge_views(_absent_judge(_V5, units), _V5))
    return SearchJudge.checked(*judge)


def _whole(policy: Policy, judge: SearchJudge) -> Tensors:
    tensors = {f"policy.{name}": getattr(policy, name) for name in Policy._fields[:4]}
    return tensors | {f"judge.{name}": layer for name, layer in judge._asdict().items()}


def _copies(views: Tensors) -> Tensors:
    return {name: view.copy() for name, view in views.items()}


def _views(policy: Policy, judge: SearchJudge, axes: _Axes) -> Tensors:
    return _policy_views(policy, axes) | _judge_views(judge, axes)


def weight_tensors(policy: Policy, judge: SearchJudge) -> Tensors:
    return _copies(_views(policy, judge, _DECLARED))


def weights_in(tensors: Mapping[str, np.ndarray]) -> tuple[Policy, SearchJudge]:
    """From `weight_tensors` of this or an earlier release, among any other tensors."""
    if "policy.leg" in tensors:
        old = _absent_policy(_V5), _absent_judge(_V5, tensors["judge.hidden"].shape[-1])
        _fill(whole := _whole(*old), tensors, whole)
        tensors = _views(*old, _V5)
    return _policy_in(tensors), _judge_in(tensors)


def hashed_tensors(policy: Policy, judge: SearchJudge) -> Tensors:
    """The arrays of version 5 and the later weights that are in use, so that fingerprints stay."""
    units, tensors = judge.hidden.shape[1], _views(policy, judge, _DECLARED)
    old = _absent_policy(_V5), _absent_judge(_V5, units)
    _fill(released := _views(*old, _V5), tensors, released)
    absent = _views(_absent_policy(_DECLARED), _absent_judge(_DECLARED, units), _DECLARED)
    later = {name: x for name, x in tensors.items() if name not in released}
    return _whole(*old) | {name: x for name, x in later.items() if (x != absent[name]).any()}


class PickledPolicy(Policy):
    """What released pickles call `Policy`: the arrays of version 5."""

    def __new__(cls, *tables: np.ndarray) -> Any:
        return _policy_in(_policy_views(Policy(*tables), _V5))


class PickledJudge(SearchJudge):
    """Likewise for `SearchJudge`."""

    def __new__(cls, *layers: np.ndarray) -> Any:
        return _judge_in(_judge_views(SearchJudge(*layers), _V5))


def unpickle_weights(tensors: Tensors) -> Any:
    """Pickles name this function, so it must keep its name and its module."""
    return _judge_in(tensors) if "judge.bias" in tensors else _policy_in(tensors)


copyreg.pickle(Policy, lambda x: (unpickle_weights, (_copies(_policy_views(x, _DECLARED)),)))
copyreg.pickle(SearchJudge, lambda x: (unpickle_weights, (_copies(_judge_views(x, _DECLARED)),)))
