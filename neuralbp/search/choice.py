"""Which graph a problem is searched on."""

import numpy as np

from neuralbp.problems.problem import Problem
from neuralbp.search.heralded import HeraldedSearcher
from neuralbp.search.heralds import Heralds
from neuralbp.search.parts import Parts
from neuralbp.search.searcher import Searcher

_CLEAR_LEAD = 2.0  # in standard errors


def _finds_likelier(ours: Searcher, theirs: Searcher) -> bool:
    """By their pilots, whose shots are the same as far as both go."""
    shots = min(len(ours.findings.costs), len(theirs.findings.costs))
    lead = np.sign((theirs.findings.costs[:shots] - ours.findings.costs[:shots]).round(1))
    return bool(lead.sum() > _CLEAR_LEAD * np.sqrt(abs(lead).sum()))


def searcher_for(problem: Problem) -> Searcher:
    if (heralds := Heralds.of(problem)) is not None:
        return HeraldedSearcher(problem, heralds)
    sparse = Searcher(problem)
    if sparse.parts.planes == 1:
        return sparse
    # BP is slow to find a pair that is far likelier than its parts, as Y is under a bias to Y.
    # Making it a variable cures that, but adds four-cycles and may cost the sectors.
    parts = Parts.of(problem, rare_pairs=True)
    if np.array_equal(parts.faults, sparse.parts.faults):
        return sparse
    direct = Searcher(problem, parts)
    if sparse.parts.sector_variables < sparse.parts.variables:
        return direct if _finds_likelier(direct, sparse) else sparse
    return sparse if _finds_likelier(sparse, direct) else direct
