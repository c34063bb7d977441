"""Light errors that the efforts get wrong, although the true faults cost less than the answer.

    python -m benchmarks.circuits.floor color7.stim bb72.stim --codes golay reed_muller64 gross

On circuits it tries every single fault, and connected sets of three and four. On codes it tries
random errors of the greatest weight up to four that is under half the distance. These count sets,
not their probability: they show that a floor exists, and `neuralbp.estimate` says how high it is.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from scipy.sparse import csc_array, csr_array

import neuralbp as nb
from neuralbp.problems.sampling import columns_of, parities
from neuralbp.search.spec import EFFORTS

_AT_A_TIME = 4096
_CLEARLY_COSTLIER = 3.0


def _draw(rng: np.random.Generator, bounds: np.ndarray, start: int, end: int) -> int:
    """One of the entries from `start` to `end`, given the running sum of their weights."""
    return min(int(np.searchsorted(bounds, rng.uniform(bounds[start], bounds[end]))), end) - 1


def connected_sets(decoder: nb.Decoder, size: int, count: int, seed: int) -> csr_array:
    """(count, N): a fault by its prior, and then faults by their priors at lit detectors."""
    rows, columns, priors = decoder.checks, csc_array(decoder.checks), decoder.priors
    overall, by_row = (np.append(0, p.cumsum()) for p in (priors, priors[rows.indices]))
    rng, detectors = np.random.default_rng(seed), np.split(columns.indices, columns.indptr[1:-1])
    sets: list[list[int]] = []
    while len(sets) < count:
        faults = [_draw(rng, overall, 0, len(priors))]
        lit = set(detectors[faults[0]].tolist())
        for _ in range(20 * size):
            if not lit or len(faults) == size:
                break
            row = sorted(lit)[rng.integers(len(lit))]
            fault = int(rows.indices[_draw(rng, by_row, *rows.indptr[row : row + 2])])
            if fault not in faults:
                faults.append(fault)
                lit ^= set(detectors[fault].tolist())
        sets += [faults] * (len(faults) == size)
    entries = np.ones(count * size, np.uint8), np.ravel(sets), np.arange(count + 1) * size
    return csr_array(entries, shape=(count, len(priors)))


def search_failures(decoder: nb.Decoder, errors: csr_array, by_more_than: float) -> np.ndarray:
    """The errors whose answer is in another class, and costs more than they do."""
    costs, failed = np.log((1 - decoder.priors) / decoder.priors), []
    for start in range(0, errors.shape[0], _AT_A_TIME):
        part = errors[start : start + _AT_A_TIME]
        events, flips = ((part @ m.T).toarray() % 2 for m in (decoder.checks, decoder.observables))
        wrong = np.flatnonzero(
            (decoder.decode_batch(events, threads=1).observables != flips).any(1)
        )
        excess = decoder.decode_batch(events[wrong]).correction @ costs - part[wrong] @ costs
        failed.append(start + wrong[excess > by_more_than])
    return np.concatenate(failed)


def heavy_code(name: str) -> nb.Code:
    """`golay`, `reed_muller64`, or a code of the catalogue."""
    if name == "golay":
        word = np.isin(np.arange(23), (0, 1, 2, 3, 4, 7, 10, 12))
        checks = np.array([np.roll(word, shift) for shift in range(11)])
    elif name == "reed_muller64":
        bits = np.arange(64) >> np.arange(6)[:, None] & 1
        terms = (term for size in range(3) for term in itertools.combinations(range(6), size))
        checks = np.array([bits[list(term)].all(axis=0) for term in terms])
    else:
        return nb.Code.named(name)
    return nb.Code.from_css(checks, checks)


def heavier_answers(decoder: nb.Decoder, weight: int, paulis: str, count: int, seed: int) -> int:
    """How many random errors, of these Paulis on so many qubits, get a heavier answer."""
    rng, qubits = np.random.default_rng(seed), decoder.checks.shape[1]
    values = rng.choice(["IXZY".index(pauli) for pauli in paulis], (count, qubits))
    errors = (values * (rng.random((count, qubits)).argsort() < weight)).astype(np.uint8)
    syndromes = parities(columns_of(decoder.checks, quaternary=True), errors)
    result = decoder.decode_batch(syndromes, threads=1)
    return int(((np.count_nonzero(result.correction, axis=1) > weight) | ~result.converged).sum())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("circuits", nargs="*", type=Path)
    parser.add_argument("--codes", nargs="*", default=[])
    parser.add_argument("--sets", type=int, default=60_000)
    parser.add_argument("--sizes", type=int, nargs="*", default=[3, 4])
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args(arguments)
    print(f"| problem | errors | {' | '.join(EFFORTS)} |\n|---|---|---|---|---|")

    def row(name: str, errors: str, counts: list[int]) -> None:
        print(f"| `{name}` | {errors} | {' | '.join(map(str, counts))} |", flush=True)

    for path in flags.circuits:
        decoders = [nb.Decoder.from_circuit(path, effort=effort) for effort in EFFORTS]
        count = len(decoders[0].priors)
        singles = csr_array((np.ones(count, np.uint8), np.arange(count), np.arange(count + 1)))
        counts = [len(search_failures(each, singles, 1e-6)) for each in decoders]
        row(path.stem, f"all {count:,} single faults", counts)
        for size in flags.sizes:
            sets = connected_sets(decoders[0], size, flags.sets, flags.seed)
            counts = [len(search_failures(each, sets, _CLEARLY_COSTLIER)) for each in decoders]
            row(path.stem, f"{flags.sets:,} sets of {size}", counts)
    for name in flags.codes:
        code = heavy_code(name)
        weight = int(min((nb.distance(code, seconds=5).lower - 1) // 2, 4))
        decoders = [nb.Decoder.from_code(code, error_rate=0.01, effort=each) for each in EFFORTS]
        for paulis in ("X", "XYZ"):
            counts = [heavier_answers(d, weight, paulis, flags.sets, flags.seed) for d in decoders]
            row(name, f"{flags.sets:,} of weight {weight}, {paulis}", counts)


if __name__ == "__main__":
    main()
