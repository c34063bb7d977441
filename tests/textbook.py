"""Decoders written out plainly, sharing no code with the package."""

import itertools

import numpy as np


def anticommutes(a, b):
    return int(a != 0 and b != 0 and a != b)


def four_valued_bp(checks, syndrome, prior, iterations, serial):
    """Conventional BP4, whose messages are distributions over I, X, Z, Y. Returns the marginals."""
    edges = list(zip(*np.nonzero(checks), strict=True))
    q = {(m, n): prior[n].copy() for m, n in edges}
    r = {}

    def to_variable(m, n):
        others = [k for check, k in edges if check == m and k != n]
        message = np.zeros(4)
        for own, *rest in itertools.product(range(4), repeat=len(others) + 1):
            parity = anticommutes(own, checks[m, n])
            parity += sum(anticommutes(w, checks[m, k]) for w, k in zip(rest, others, strict=True))
            if parity % 2 == syndrome[m]:
                message[own] += np.prod([q[m, k][w] for w, k in zip(rest, others, strict=True)])
        return message

    def product(n, without=None):
        value = prior[n] * np.prod(
            [r[m, k] for m, k in edges if k == n and m != without] + [np.ones(4)], 0
        )
        return value / value.sum()

    variables = range(checks.shape[1])
    for _ in range(iterations):
        for group in [[n] for n in variables] if serial else [variables]:
            r.update({(m, n): to_variable(m, n) for m, n in edges if n in group})
            q.update({(m, n): product(n, without=m) for m, n in edges if n in group})
    return np.array([product(n) for n in variables])


def weighted_bp4(checks, syndrome, prior, weights, serial, min_sum, beliefs=None):
    """The update rule of docs/decoding.md with full weight tables. Returns the final beliefs."""
    edges = list(zip(*np.nonzero(checks), strict=True))

    def collapse(belief, pauli):
        odds = np.exp(-belief)
        return np.log((1 + odds[pauli - 1]) / np.delete(odds, pauli - 1).sum())

    llr = [collapse(prior[n], checks[m, n]) for m, n in edges]
    beliefs = prior.copy() if beliefs is None else beliefs.copy()
    variables = range(checks.shape[1])
    for t in range(len(weights["alpha_c"])):
        w = {name: table[t] for name, table in weights.items()}
        for group in [[n] for n in variables] if serial else [variables]:
            delta = {}
            for e, (m, n) in enumerate(edges):
                if n in group:
                    others = np.array(
                        [llr[f] for f, edge in enumerate(edges) if edge[0] == m and f != e]
                    )
                    exact = 2 * np.arctanh(np.prod(np.tanh(abs(others) / 2)))
                    size = abs(others).min() if min_sum else exact
                    sign = (-1) ** int(syndrome[m]) * np.prod(np.sign(others))
                    delta[e] = sign * max(size - w["beta"][e], 0) / w["alpha_c"][e]
            for n in group:
                memory = w["memory"][n]
                beliefs[n] = (1 - memory) * prior[n] / w["alpha_p"][n] + memory * beliefs[n]
            for e, value in delta.items():
                flipped = [anticommutes(pauli, checks[edges[e]]) for pauli in (1, 2, 3)]
                beliefs[edges[e][1]] += value * np.array(flipped)
            for e, value in delta.items():
                total = collapse(beliefs[edges[e][1]], checks[edges[e]])
                llr[e] = (total - w["inhibition"][e] * value) / w["alpha_v"][e]
    return beliefs
