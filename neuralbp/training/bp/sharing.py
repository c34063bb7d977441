"""How training parameterizes a weight: as a sum of terms, from widely shared to local.

A term that many sites or iterations share sees many samples and learns quickly. One free value per
edge and iteration mostly learns gradient noise, so that residual is slowed down, or left out.
"""

import numpy as np
import torch

from neuralbp.bp.spec import BPSpec
from neuralbp.bp.weight_kinds import KINDS
from neuralbp.bp.weights import SHARINGS
from neuralbp.config.training import SharingSettings
from neuralbp.nn.modules import Unrolled
from neuralbp.nn.weights import Term
from neuralbp.problems.graph import Graph
from neuralbp.training.bp.symmetry import Classes, classes_by_kind, classes_of

_PHASES = 10
_JITTER_PERIOD = 4  # iterations for which one random pattern pushes the same way
_CALM_ITERATIONS = 3  # most shots are solved by then, and jitter would only slow them


def _groupings(graph: Graph, few: int | None) -> list[tuple[Classes, float]]:
    """Each way to group the sites, with the samples that a class sees, relative to one of `few`."""
    groupings = classes_of(graph)
    if few is None:
        return [(classes, 1.0) for classes in groupings]
    counts = [int(classes.edges.max(initial=0)) + 1 for classes in groupings]
    by_kind = classes_by_kind(graph)
    kinds = int(by_kind.edges.max(initial=0)) + 1
    # Many slow classes would take long to learn what all variables of a degree have in common.
    if min(counts) > max(few, kinds) and by_kind.variables.any():
        groupings, counts = [*groupings, by_kind], [*counts, kinds]
    return [(own, min(few / count, 1.0)) for own, count in zip(groupings, counts, strict=True)]


def build_model(
    start: BPSpec,
    sharing: dict[str, str],
    rates: SharingSettings,
    seed: np.random.SeedSequence,
) -> Unrolled:
    graph = start.problem.graph
    groupings, phase = _groupings(graph, rates.few_classes), -(-start.legs[-1].max_iter // _PHASES)
    terms: dict[str, list[Term]] = {}
    for name, how in sharing.items():
        by_iteration, by_site = SHARINGS[how]
        on_edges = KINDS[name].on_edges
        groups = [
            (classes.edges if on_edges else classes.variables, samples**0.5)
            for classes, samples in groupings * by_site
        ]
        own = [Term(False), Term(True, None, rates.iteration * by_iteration)]
        own += [Term(True, labels, rates.classes * pace * by_iteration) for labels, pace in groups]
        own += [Term(False, labels, rates.classes * pace) for labels, pace in groups]
        own += [
            Term(True, labels, rates.phases * pace * by_iteration, phase)
            for labels, pace in [(None, 1.0), *groups]
        ]
        own += [Term(by_iteration, np.arange(KINDS[name].sites(graph)), rates.residual * by_site)]
        terms[name] = [term for term in own if term.scale > 0 and how != "fixed"]
    model = Unrolled(start, terms)
    # Weights that share a trapping set's symmetry cannot leave it, and no gradient breaks it.
    random, asymmetry = np.random.default_rng(seed), rates.asymmetry * groupings[0][1]
    for name in ("alpha_c", "alpha_v"):
        summands = zip(terms[name], model.weights[name].summands, strict=True)  # type: ignore[arg-type]
        for term, summand in [pair for pair in summands if pair[0].labels is not None][:1]:
            noise = random.normal(0, asymmetry / term.scale, summand.values.shape)
            summand.values.data.copy_(torch.from_numpy(noise))
    if rates.jitter > 0 and sharing["alpha_c"] == "iteration_edge":
        alpha_c, steps = model.weights["alpha_c"], np.arange(model.max_iter)
        draws = random.normal(0, rates.jitter, (steps[-1] // _JITTER_PERIOD + 1, graph.checks.nnz))
        factors = np.exp(draws[steps // _JITTER_PERIOD] * (steps >= _CALM_ITERATIONS)[:, None])
        alpha_c.start = torch.from_numpy((start.legs[-1].weights["alpha_c"] * factors).astype("f4"))
    return model


def like_terms(model: Unrolled) -> list[list[torch.Tensor]]:
    """The parameters, grouped so that those which play the same part in each weight go together."""
    groups: dict[tuple[int, torch.Size], list[torch.Tensor]] = {}
    for weight in model.weights.values():
        for place, values in enumerate(weight.parameters()):
            groups.setdefault((place, values.shape), []).append(values)
    return list(groups.values())
