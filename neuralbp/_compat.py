"""The modules that released pickles name, served from where their classes now live."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "codes.circuits.cycles": "problems.circuits.cycles",
    "codes.circuits.noise": "problems.circuits.noise",
    "codes.code": "problems.codes.code",
    "codes.gf2": "problems.codes.gf2",
    "decoding.batches": "engines.batches",
    "decoding.decoder": "decoder.decoder",
    "decoding.engine": "bp.engine",
    "decoding.legs": "bp.legs",
    "decoding.relay": "bp.relay.chain",
    "decoding.results": "engines.results",
    "decoding.saturation": "bp.trees",
    "decoding.search.engine": "search.engine",
    "decoding.stream": "windows.stream",
    "decoding.windows.engine": "windows.engine",
    "evaluation.stats": "simulation.stats",
    "formats.frozen": "bp.spec",
    "judge": "bp.relay.judge",
    "kernels.batch": "bp.kernels.batch",
    "kernels.float32.blocks": "bp.kernels.float32.blocks",
    "kernels.gradient.adjoint": "nn.adjoint.sweep",
    "kernels.gradient.parity_cost": "nn.adjoint.parity_cost",
    "kernels.gradient.unrolling": "nn.adjoint.unrolling",
    "kernels.int16.layout": "bp.kernels.int16.layout",
    "kernels.layout": "bp.kernels.layout",
    "kernels.parity_cost": "nn.adjoint.parity_cost",
    "kernels.priors": "bp.kernels.priors",
    "kernels.sampling": "problems.sampling",
    "kernels.solutions.clusters": "bp.relay.clusters",
    "kernels.solutions.crowding": "bp.relay.crowding",
    "kernels.solutions.tracking": "bp.relay.tracking",
    "kernels.solutions.trees": "bp.trees",
    "model.graph": "problems.graph",
    "model.judge": "bp.relay.judge",
    "model.options": "bp.options",
    "model.problem": "problems.problem",
    "model.search.features": "search.features",
    "model.search.judge": "search.section",
    "model.search.policy": "search.section",
    "model.search.spec": "search.spec",
    "model.spec": "bp.spec",
    "model.weight_kinds": "bp.weight_kinds",
    "model.weights": "bp.weights",
    "model.windows.faults": "windows.history.faults",
    "model.windows.history": "windows.history.history",
    "model.windows.request": "windows.request",
    "model.windows.rounds": "windows.history.rounds",
    "model.windows.spec": "windows.spec",
    "model.windows.window": "windows.window",
    "problem": "problems.problem",
    "results": "engines.results",
    "weights": "bp.weights",
}
_RENAMED = {
    "DecoderSpec": "BPSpec",
    "Engine": "BPEngine",
    "Frozen": "BPSpec",
    "Policy": "PickledPolicy",
    "SearchJudge": "PickledJudge",
}
_PACKAGES = {old.rsplit(".", depth)[0] for old in _MOVED for depth in (1, 2)} - {
    *_MOVED,
    "evaluation",
}


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "neuralbp" or not (old in _MOVED or old in _PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=old in _PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        if new := _MOVED.get(module.__name__.partition(".")[2]):
            found = vars(import_module(f"neuralbp.{new}"))
            names = {name: value for name, value in found.items() if not name.startswith("__")}
            names |= {old: found[name] for old, name in _RENAMED.items() if name in found}
            vars(module).update(names)


def serve_moved_modules() -> None:
    sys.meta_path.insert(0, _MovedModules())
