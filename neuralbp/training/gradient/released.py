"""Going on with a run that release 0.1 began, under the defaults that it had."""

from copy import deepcopy
from pathlib import Path

from neuralbp.decoder.decoder import Decoder
from neuralbp.training.plan import Plan

#: By group and key: the default of release 0.1, and the one in `conf/train.yaml`.
CHANGED_DEFAULTS = {
    ("optimizer", "method"): ("adam", "soap"),
    ("sharing", "few_classes"): (None, 12),
    ("loss", "lateness"): (1.0, 3.0),
}


def as_begun(plan: Plan, directory: Path) -> Plan:
    """`plan`, with the earlier defaults if release 0.1 began the run in `directory`."""
    saved = [path for name in ("last.ckpt", "best.ckpt") if (path := directory / name).exists()]
    provenance = Decoder.load(saved[0]).provenance if saved else {}
    if not provenance.get("config") or "method" in provenance["config"].get("optimizer", {}):
        return plan
    settings = deepcopy(plan.settings)
    for (group, key), (earlier, present) in CHANGED_DEFAULTS.items():
        used = provenance["config"].get(group, {}).get(key, earlier)
        if used == earlier and getattr(getattr(settings, group), key) == present:
            setattr(getattr(settings, group), key, earlier)
    return plan if settings == plan.settings else Plan(settings)
