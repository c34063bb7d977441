"""Belief propagation with learned weights, for quantum error correction.

`neuralbp.nn` has the trainable modules and `neuralbp.sinter` the sinter adapter. This module
imports neither torch, Lightning nor Hydra.
"""

from neuralbp.codes.code import Code
from neuralbp.decoder import Decoder
from neuralbp.evaluation.simulation import simulate
from neuralbp.evaluation.stats import Stats
from neuralbp.formats.matrices import read_matrix
from neuralbp.results import Result, Trace
from neuralbp.version import __version__

__all__ = ["Code", "Decoder", "Result", "Stats", "Trace", "__version__", "read_matrix", "simulate"]
