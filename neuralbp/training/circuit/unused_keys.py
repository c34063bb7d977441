"""Config keys that change nothing in a specialization."""

from collections.abc import Mapping

from neuralbp.bp.options import configure
from neuralbp.config.unused_keys import reasons_for, unused_shared_keys
from neuralbp.training.circuit.plan import Plan

_OF_THE_PROBLEM = ("decoder.algorithm", "decoder.overcomplete")


def unused_keys(plan: Plan, given: Mapping[str, object]) -> dict[str, str]:
    """The reason for each of the `given` keys that has no effect."""
    rules = [
        ("decoder.", True, "the key effort chooses the decoder to start from"),
        ("trainer.legs", True, "all legs are trained together"),
    ]
    unused = reasons_for((key for key in given if key not in _OF_THE_PROBLEM), rules)
    others = {key: value for key, value in given.items() if key not in unused}
    return unused | unused_shared_keys(plan.settings.code, configure(plan.shipped.problem), others)
