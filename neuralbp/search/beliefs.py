"""Beliefs about a problem's own faults, from what the first leg's checks told the variables."""

import numpy as np
from scipy.sparse import csr_array

from neuralbp.search.parts import Parts

_LIMIT = 60.0


def fault_llrs(parts: Parts, odds: np.ndarray, messages: np.ndarray, columns: int) -> np.ndarray:
    """(shots, N) or (shots, N, 3) LLRs, from (1 or shots, …) odds and (shots, variables) sums."""
    count, (first, second) = parts.variables, parts.pairs.T
    said = np.exp(-np.clip(messages.astype(np.float64), -_LIMIT, _LIMIT))
    own, pair = odds[:, :count].astype(np.float64), odds[:, count:].astype(np.float64)
    if parts.planes == 3:
        pair = pair + own[:, first] * own[:, second]
        posterior = np.hstack([own * said, pair * said[:, first] * said[:, second]])
    else:
        places = np.tile(np.arange(len(first)), 2)
        entries = np.ones(len(places)), (places, np.append(first, second))
        total = own + pair @ csr_array(entries, shape=(len(first), count))

        def without(fault: np.ndarray, variable: np.ndarray | slice) -> np.ndarray:
            """What a variable's checks say of one fault, given that others can explain them."""
            rest = np.maximum(total[:, variable] - fault, 0)
            return np.asarray((said[:, variable] + rest) / (1 + said[:, variable] * rest))

        alone = own * without(own, slice(None))
        posterior = np.hstack([alone, pair * without(pair, first) * without(pair, second)])
    llr, real = np.zeros((len(said), parts.planes * columns), np.float32), parts.faults[:, 1] < 0
    llr[:, parts.faults[real, 0]] = -np.log(np.maximum(posterior[:, real], 1e-300))
    return llr if parts.planes == 1 else llr.reshape(len(llr), 3, columns).transpose(0, 2, 1)
