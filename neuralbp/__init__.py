"""Belief propagation with learned weights, for quantum error correction.

`neuralbp.nn` has the trainable modules and `neuralbp.sinter` the sinter adapter. This module
imports neither torch, Lightning nor Hydra.
"""

from neuralbp._compat import serve_moved_modules
from neuralbp.decoder.decoder import Decoder
from neuralbp.engines.results import Result, Trace
from neuralbp.io.matrices.reading import read_matrix
from neuralbp.problems.circuits.memory import memory_circuit
from neuralbp.problems.codes.code import Code
from neuralbp.problems.distance.bounds import DistanceBounds, distance
from neuralbp.simulation.monte_carlo import simulate
from neuralbp.simulation.rare.estimating import estimate
from neuralbp.simulation.rare.lightest import Failure, failures
from neuralbp.simulation.rare.results import Estimate
from neuralbp.simulation.stats import Stats
from neuralbp.version import __version__
from neuralbp.windows.stream import Stream

__all__ = [
    "Code",
    "Decoder",
    "DistanceBounds",
    "Estimate",
    "Failure",
    "Result",
    "Stats",
    "Stream",
    "Trace",
    "__version__",
    "distance",
    "estimate",
    "failures",
    "memory_circuit",
    "read_matrix",
    "simulate",
]

serve_moved_modules()
