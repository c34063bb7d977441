"""The one loop that cuts a batch into pieces, and gives each to an engine in a form it takes."""

import numpy as np

from neuralbp._util.threads import map_threads, raise_if_cancelled
from neuralbp.engines.priors import ShotPriors, SparsePriors
from neuralbp.engines.protocols import Engine, Request
from neuralbp.engines.results import Assembly, Result

_WIDENED_BYTES = 2**25  # of priors made dense or shots unpacked, which the allocator then reuses
_FEWEST_SHOTS = 32  # in such a piece, to keep the lanes full


def require_able(engine: Engine, request: Request) -> None:
    if request.gaps and not engine.gives_gaps:
        raise ValueError(
            "This decoder gives no gaps, since it does not weigh logical classes against each "
            'other. Build one with an effort, such as effort="balanced".'
        )


def in_form_for(engine: Engine, priors: ShotPriors | None) -> ShotPriors | None:
    if isinstance(priors, SparsePriors) and not engine.takes_sparse_priors:
        return priors.dense(engine.own_priors) if len(priors.values) else None
    return priors


def decode_in_pieces(
    engine: Engine,
    syndromes: np.ndarray,
    *,
    threads: int,
    priors: ShotPriors | None = None,
    **wanted: bool,
) -> Result[np.ndarray, np.ndarray]:
    """Decode any number of shots, in pieces that bound the memory and that threads take in turn.

    Args:
        syndromes: as for `Engine.decode`.
        priors: from `as_priors`.
        **wanted: the fields of a `Request`.
    """
    shots, request = len(syndromes), Request(**wanted)
    require_able(engine, request)
    is_sparse = isinstance(priors, SparsePriors)
    by_shot = is_sparse or (priors is not None and len(priors) > 1)
    widen = is_sparse and not engine.takes_sparse_priors
    if unpack := request.packed and not engine.takes_packed:
        request = request._replace(packed=False)
    threads, size, sparse = engine.plan(shots, threads, widen if is_sparse else by_shot, request)
    if shot_bytes := unpack * engine.sizes.checks + (8 * engine.own_priors.size if widen else 0):
        size = min(size, max(_WIDENED_BYTES // shot_bytes, _FEWEST_SHOTS))

    def piece(part: slice) -> Result[np.ndarray, np.ndarray]:
        raise_if_cancelled()
        events = syndromes[part]
        if unpack:
            events = np.unpackbits(events, axis=1, count=engine.sizes.checks, bitorder="little")
        own = priors[part] if priors is not None and by_shot else priors
        return engine.decode(events, in_form_for(engine, own), request)

    if shots <= size:
        whole = piece(slice(0, shots))
        return whole._as_sparse() if sparse else whole
    assembly = Assembly(shots, sparse=sparse)

    def add(start: int) -> None:
        assembly.add(start, piece(slice(start, start + size)))

    map_threads(add, range(0, shots, size), threads)
    return assembly.result()
