"""Any spec's engine, and a batch shared among threads."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from neuralbp._util.threads import map_threads
from neuralbp.bp.engine import Engine
from neuralbp.decoder.file import AnySpec
from neuralbp.engines.results import Result, SparseResult
from neuralbp.search.engine import SearchEngine
from neuralbp.search.spec import SearchSpec
from neuralbp.windows.engine import WindowEngine
from neuralbp.windows.spec import WindowSpec

AnyEngine: TypeAlias = Engine | SearchEngine | WindowEngine

# Of dense corrections. Below 32 MiB the C allocator reuses a block, which spares its page faults.
_BYTES_PER_PIECE = 30 * 2**20
_FEWEST_SHOTS = 256  # in such a piece, to keep the lanes full


class Sizes(NamedTuple):
    checks: int
    observables: int
    columns: int


def engine_for(spec: AnySpec) -> AnyEngine:
    if isinstance(spec, WindowSpec):
        return WindowEngine(spec)
    return SearchEngine(spec) if isinstance(spec, SearchSpec) else Engine(spec)


def sizes_of(engine: AnyEngine) -> Sizes:
    """Those of its problem, which in windows is not unrolled for this."""
    if isinstance(engine, WindowEngine):
        (checks, columns), count = engine.spec.history.shape, engine.spec.history.observables
    else:
        (checks, columns), count = engine.problem.checks.shape, engine.problem.observables.shape[0]
    return Sizes(checks, count, columns)


def _sparse_piece_size(engine: Engine | SearchEngine, shots: int) -> int | None:
    """The most shots to hold dense at a time, if the batch's corrections are to be kept sparse."""
    columns = engine.problem.checks.shape[1]
    searches_bits = isinstance(engine, SearchEngine) and not engine.problem.quaternary
    if not searches_bits or shots * columns <= _BYTES_PER_PIECE:
        return None
    return max(_BYTES_PER_PIECE // columns, _FEWEST_SHOTS)


def decode_in_pieces(
    engine: AnyEngine,
    syndromes: np.ndarray,
    *,
    threads: int,
    soft: bool = False,
    priors: np.ndarray | None = None,
    corrections: bool = True,
) -> Result[np.ndarray, np.ndarray]:
    """`engine.decode`, in pieces that bound its memory and that threads can take in turn."""
    if isinstance(engine, WindowEngine):
        return engine.decode(
            syndromes, soft=soft, priors=priors, corrections=corrections, threads=threads
        )
    shots, by_shot = len(syndromes), priors is not None and len(priors) > 1
    threads, planned = engine.plan(shots, threads, by_shot)
    sparse_size = _sparse_piece_size(engine, shots) if corrections else None
    size = planned if sparse_size is None else min(planned, sparse_size)

    def piece(start: int) -> Result[np.ndarray, np.ndarray]:
        part = slice(start, start + size)
        own = priors[part] if priors is not None and by_shot else priors
        return engine.decode(syndromes[part], soft=soft, priors=own, corrections=corrections)

    def sparse_piece(start: int) -> SparseResult:
        return SparseResult.from_bits(piece(start))

    if sparse_size is not None:
        return SparseResult.joined(map_threads(sparse_piece, range(0, shots, size), threads))
    if shots <= size:
        return piece(0)
    empty = engine.decode(syndromes[:0], soft=soft, corrections=corrections)
    fields = {
        name: np.empty((shots, *value.shape[1:]), value.dtype)
        for name, value in vars(empty).items()
        if value is not None
    }

    def fill(start: int) -> None:
        found = piece(start)
        for name, array in fields.items():
            array[start : start + size] = getattr(found, name)

    map_threads(fill, range(0, shots, size), threads)
    return replace(empty, **fields)
