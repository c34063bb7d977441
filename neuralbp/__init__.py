"""Belief propagation with learned weights, for quantum error correction.

`neuralbp.nn` has the trainable modules and `neuralbp.sinter` the sinter adapter. This module
imports neither torch, Lightning nor Hydra.
"""

from neuralbp._compat import serve_moved_modules
from neuralbp.decoder.decoder import Decoder
from neuralbp.engines.results import Result, Trace
from neuralbp.io.matrices.reading import read_matrix
from neuralbp.problems.codes.code import Code
from neuralbp.simulation.monte_carlo import simulate
from neuralbp.simulation.stats import Stats
from neuralbp.version import __version__
from neuralbp.windows.stream import Stream

__all__ = [
    "Code",
    "Decoder",
    "Result",
    "Stats",
    "Stream",
    "Trace",
    "__version__",
    "read_matrix",
    "simulate",
]

serve_moved_modules()
