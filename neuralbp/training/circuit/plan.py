"""A specialization's settings, checked, and the decoder that it has to beat."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

from neuralbp._util.threads import thread_count
from neuralbp.config.circuit import CircuitSettings
from neuralbp.config.sources import Source
from neuralbp.decoder.file import fingerprint
from neuralbp.search.efforts import configure_search
from neuralbp.training.plan import StageSpec, identity_of
from neuralbp.version import __version__

_COMPARISON_STEPS, _COMPARISON_EPOCHS = 8, 4


class Plan:
    def __init__(self, settings: CircuitSettings) -> None:
        self.settings = settings
        self.source = Source(settings.code, settings.noise, settings.decoder)
        if self.source.error_rate is None:
            raise ValueError(
                "experiment=circuit needs a circuit, as in code=file code.path=circuit.stim, or "
                "for a code the noise.error_rate to specialize to."
            )
        self.name, trainer = self.source.name, settings.trainer
        self.threads = thread_count(trainer.threads)
        self.generations = StageSpec.spread("policy", 0, trainer.steps or 1, trainer.epochs)
        self.comparison = StageSpec.spread("comparison", 0, _COMPARISON_STEPS, _COMPARISON_EPOCHS)
        single_steps = [StageSpec(kind, 0, 1, 1) for kind in ("judge", "limits")]
        self.stages = [self.generations, *single_steps, self.comparison]
        provenance = {"neuralbp": __version__, "code": self.name, "config": self.config}
        shipped = configure_search(self.source.problem(), settings.effort, {})
        self.shipped = replace(shipped, provenance=provenance)

    @property
    def config(self) -> dict[str, Any]:
        """The settings that shape the result, as plain values."""
        config = asdict(self.settings)
        config["decoder"] = {key: config["decoder"][key] for key in ("algorithm", "overcomplete")}
        config["trainer"] = {key: config["trainer"][key] for key in ("steps", "epochs")}
        del config["output_dir"]
        return config | {"recipe": "circuit"}

    @cached_property
    def identity(self) -> str:
        return identity_of(self.config, self.shipped.problem, fingerprint(self.shipped))
