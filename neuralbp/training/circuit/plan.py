"""A specialization's settings, checked, and the decoder that it has to beat."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

from neuralbp._util.threads import thread_count
from neuralbp.bp.options import configure
from neuralbp.config.circuit import CircuitSettings
from neuralbp.config.common import reasons_for, unused_shared_keys
from neuralbp.config.sources import Source, code_in_use
from neuralbp.config.training import without_unset
from neuralbp.search.efforts import configure_search
from neuralbp.training.effort.plan import gradient_stages
from neuralbp.training.plan import Plan, StageSpec, identity_of
from neuralbp.training.starting import search_in

_COMPARISON_STEPS, _COMPARISON_EPOCHS = 8, 4
_OF_THE_PROBLEM = ("decoder.algorithm", "decoder.overcomplete")


class CircuitPlan(Plan):
    def __init__(self, settings: CircuitSettings) -> None:
        self.settings = settings
        self.source = Source(settings.code, settings.noise, settings.decoder)
        if self.source.error_rate is None:
            raise ValueError(
                "experiment=circuit needs a circuit, as in code=file code.path=circuit.stim, or "
                "for a code the noise.error_rate to specialize to."
            )
        self.name, trainer = self.source.name, settings.trainer
        self.threads, self.shows_progress = thread_count(trainer.threads), trainer.progress_bar
        self.stages = [
            *gradient_stages(settings.specializing.gradient_steps),
            StageSpec.spread("policy", trainer.steps or 1, trainer.epochs),
            StageSpec("judge"),
            StageSpec("limits"),
            StageSpec.spread("comparison", _COMPARISON_STEPS, _COMPARISON_EPOCHS),
        ]
        shipped = configure_search(self.source.problem(), settings.effort, {})
        if settings.init is not None:
            shipped = search_in(settings.init).on(shipped.problem)
        self.shipped = replace(shipped, provenance=self.provenance)

    @property
    def config(self) -> dict[str, Any]:
        config = without_unset(asdict(self.settings))
        if not self.settings.specializing.gradient_steps:
            del config["specializing"]["gradient_steps"]
        config["code"] = code_in_use(config["code"])
        config["decoder"] = {key: config["decoder"][key] for key in ("algorithm", "overcomplete")}
        config["trainer"] = {key: config["trainer"][key] for key in ("steps", "epochs")}
        del config["output_dir"]
        return config | {"recipe": "circuit"}

    @cached_property
    def identity(self) -> str:
        return identity_of(self.config, self.shipped.problem, self.shipped.fingerprint)

    def unused_keys(self, given: Mapping[str, object]) -> dict[str, str]:
        rules = [
            ("decoder.", True, "the key effort chooses the decoder to start from"),
            ("trainer.legs", True, "each kind of leg is trained"),
        ]
        unused = reasons_for((key for key in given if key not in _OF_THE_PROBLEM), rules)
        others = {key: value for key, value in given.items() if key not in unused}
        return unused | unused_shared_keys(
            self.settings.code, configure(self.shipped.problem), others
        )
