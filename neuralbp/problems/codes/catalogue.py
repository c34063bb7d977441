"""Named codes from the literature."""

from collections.abc import Callable

from scipy import sparse
from scipy.sparse import csr_array

from neuralbp._util.arrays import as_choice
from neuralbp.problems.codes.constructions import (
    bicycle,
    bivariate_bicycle,
    circulant,
    generalized_bicycle,
    hypergraph_product,
    toric,
    two_block,
)

# Rows counted from 1. The [[800,400]] code is that of Kuo and Lai's simulator, MBP_ADOSD.
_BICYCLE256_DELETED = [1, 2, 12, 59, 60, 68, 70, 73, 74, 76, 91, 92, 100, 115, 117, 120]
_BICYCLE800_KEPT = """
    1 5 7 8 11 12 13 14 18 19 21 22 23 24 25 26 28 32 33 36 37 42 44 45 46 50 55 56 58 59 60 62
    63 64 65 67 73 74 75 81 82 85 86 90 91 92 93 95 96 98 99 101 104 106 109 114 115 116 117 118
    121 124 125 126 127 128 129 131 134 138 140 141 142 143 146 147 149 155 162 166 169 173 175
    178 179 180 182 183 186 188 189 190 192 195 196 201 204 205 208 211 212 214 215 216 218 220
    221 222 223 225 227 230 232 233 234 235 241 244 245 248 249 252 254 255 257 260 262 263 267
    269 270 271 278 283 285 286 289 290 292 294 295 296 297 298 302 304 305 306 312 314 315 317
    320 322 324 325 328 329 332 334 337 338 339 340 341 342 343 345 346 349 350 352 355 356 359
    360 361 363 364 365 366 367 371 372 374 376 380 381 382 383 385 386 387 389 392 395 396 397
    398 399
"""
_BB_A = [(3, 0), (0, 1), (0, 2)]
_BB_B = [(0, 3), (1, 0), (2, 0)]
# Bravyi et al., arXiv:2308.07915: the arguments of `bivariate_bicycle`, and the distance.
BICYCLES = {
    "bb72": ((6, 6, _BB_A, _BB_B), 6),
    "bb90": ((15, 3, [(9, 0), (0, 1), (0, 2)], [(0, 0), (2, 0), (7, 0)]), 10),
    "bb108": ((9, 6, _BB_A, _BB_B), 10),
    "bb144": ((12, 6, _BB_A, _BB_B), 12),
    "bb288": ((12, 12, [(3, 0), (0, 2), (0, 7)], _BB_B), 18),
}


def _bicycle256() -> csr_array:
    return bicycle(128, [0, 2, 8, 58, 67, 68, 106, 111], [row - 1 for row in _BICYCLE256_DELETED])


def _bicycle800() -> csr_array:
    exponents = [0, 46, 68, 83, 117, 165, 246, 251, 259, 269, 273, 277, 294, 311, 364]
    kept = {int(row) - 1 for row in _BICYCLE800_KEPT.split()}
    return bicycle(400, exponents, sorted(set(range(400)) - kept))


def _ghp882() -> csr_array:
    blocks = [(0, 27), (-1, 54), (-2, 0)]
    a = sum(sparse.kron(circulant(7, [shift]), circulant(63, [power])) for shift, power in blocks)
    return two_block(a, sparse.kron(sparse.identity(7), circulant(63, [0, 1, 6])))


_CATALOGUE: dict[str, Callable[[], csr_array]] = {
    "five_qubit": lambda: (circulant(5, [0, 3]) + 2 * circulant(5, [1, 2]))[:4],
    "hgp129": lambda: hypergraph_product(
        circulant(7, [0, 2, 3, 4])[:3], circulant(15, [0, 1, 3, 7])[:8]
    ),
    "bicycle256": _bicycle256,
    "bicycle800": _bicycle800,
    "gb46": lambda: generalized_bicycle(23, [0, 5, 8, 12], [0, 1, 5, 7]),
    "gb48": lambda: generalized_bicycle(24, [0, 2, 8, 15], [0, 2, 12, 17]),
    "gb126": lambda: generalized_bicycle(63, [0, 1, 14, 16, 22], [0, 3, 13, 20, 42]),
    "gb254": lambda: generalized_bicycle(127, [0, 15, 20, 28, 66], [0, 58, 59, 100, 121]),
    "bb72": lambda: bivariate_bicycle(*BICYCLES["bb72"][0]),
    "gross": lambda: bivariate_bicycle(*BICYCLES["bb144"][0]),
    "bb288": lambda: bivariate_bicycle(*BICYCLES["bb288"][0]),
    "ghp882": _ghp882,
    "toric8": lambda: toric(8),
}
NAMES = tuple(_CATALOGUE)


def checks_of(name: str) -> csr_array:
    return _CATALOGUE[as_choice(name, "The code's name", NAMES)]()
