"""The untrained decoder that a learned one started from."""

from typing import Any

from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS


def frame_of(spec: BPSpec) -> dict[str, Any]:
    """The options of `configure` that a decoder shares with its baselines."""
    return {
        "schedule": spec.schedule,
        "method": spec.method,
        "max_iter": spec.legs[0].max_iter,
    }


def untrained_chain(learned: BPSpec) -> dict[str, Any]:
    """The other options, as far as the file tells them. The stopping rule is `learned`'s."""
    provenance, legs = learned.provenance, learned.legs
    noted = provenance.get("config", {}).get("decoder", {}) | provenance.get("start", {})
    known = ("memory_range", "prior_rate", *KINDS)
    options = {key: noted[key] for key in known if noted.get(key) is not None}
    options |= {"legs": len(legs), "leg_iter": legs[-1].max_iter, "solutions": learned.solutions}
    return options | learned.relay_options


def start_of(learned: BPSpec) -> dict[str, Any]:
    """The scalars that training started from, if the file tells them."""
    noted = learned.provenance.get("start")
    noted = noted if isinstance(noted, dict) else {}
    return {k: noted[k] for k in (*KINDS, "prior_rate") if isinstance(noted.get(k), int | float)}


def training_seed(learned: BPSpec) -> int:
    """The seed that drew the memory strengths which training started from."""
    return int(learned.provenance.get("config", {}).get("seed", 0))
