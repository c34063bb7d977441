"""The saved decoder that `init` names, checked against the run that starts from it."""

from dataclasses import replace

from neuralbp.bp.spec import BPSpec
from neuralbp.config.common import DecoderSettings
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.problems.problem import Problem
from neuralbp.search.spec import EFFORTS, SearchSpec


def has_effort(init: str) -> bool:
    return init in EFFORTS or isinstance(engine_of(Decoder.load(init)).spec.inner, SearchSpec)


def search_in(path: str) -> SearchSpec:
    if not isinstance(spec := engine_of(Decoder.load(path)).spec.inner, SearchSpec):
        raise ValueError(f"init={path} has no effort. Leave out experiment=circuit to train it.")
    return spec


def bp_in(path: str, problem: Problem) -> BPSpec:
    if path in EFFORTS or not isinstance(spec := engine_of(Decoder.load(path)).spec, BPSpec):
        raise ValueError(
            f"init={path} is neither plain BP nor a relay, which this experiment trains. "
            "For an effort, use experiment=circuit."
        )
    own, wanted = spec.problem.graph.checks, problem.graph.checks
    if own.shape != wanted.shape or (own != wanted).nnz:
        raise ValueError(
            f"init={path} was made for other checks, of shape {own.shape}; these have "
            f"{wanted.shape}. Give its code, decoder.algorithm and decoder.overcomplete."
        )
    return spec


def framed_as(spec: BPSpec, settings: DecoderSettings) -> DecoderSettings:
    frame = {"schedule": spec.schedule, "method": spec.method, "max_iter": spec.legs[0].max_iter}
    if len(spec.legs) > 1:
        frame |= {"leg_iter": spec.legs[1].max_iter, "leg_method": spec.leg_method}
    return replace(settings, legs=len(spec.legs), solutions=spec.solutions, **frame)  # type: ignore[arg-type]
