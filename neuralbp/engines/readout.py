"""Soft readout: from each shot's chances of misreading its measurements, to priors."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack, vstack

from neuralbp._util.arrays import as_numbers, as_probabilities, column_hashes
from neuralbp.engines.batches import decode_in_pieces
from neuralbp.engines.priors import ShotPriors, SparsePriors, require_probabilities
from neuralbp.engines.protocols import Engine
from neuralbp.engines.results import Assembly, Result, SparseResult
from neuralbp.problems.problem import Problem

_ENTRIES_AT_A_TIME, _PRIORS_AT_A_TIME = 2**16, 2**23


def _keys(checks: csr_array, observables: csr_array) -> np.ndarray:
    return column_hashes(vstack([checks, observables]), 0)


def _places(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """−1 for what is not there."""
    known = {key: place for place, key in enumerate(among.tolist())}
    return np.array([known.get(key, -1) for key in wanted.tolist()], np.int64)


def _strengths(chances: np.ndarray) -> np.ndarray:
    """They add up where causes do."""
    return np.asarray(-np.log1p(-2 * np.minimum(chances, 0.5 - 1e-12)))


class Readout:
    """A decoder's measurements, by the column that each shares with other causes.

    Attributes:
        chances: (K,) the circuit's own.
        engine: the decoder's, or one with a further column for each misreading that it lacks.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, spec = engine, engine.spec
        if spec.circuit is None:
            raise ValueError(
                "measurement_errors need a decoder that was built from a circuit, by this release: "
                "a detector error model, a code or an older file does not know its measurements. "
                "Use Decoder.from_circuit(circuit), or for_detector_error_model(circuit)."
            )
        from neuralbp.io.circuits.measurements import measurements_of, unpacked  # slow to import

        problem, circuit = spec.problem, unpacked(spec.circuit)
        checks, observables, self.chances = measurements_of(circuit)
        if (checks.shape[0], observables.shape[0]) != spec.sizes[:2]:
            raise ValueError("The decoder's circuit does not fit it. Build the decoder again.")
        keys, self._own_width = _keys(checks, observables), len(problem.channel)
        distinct, example = np.unique(keys, return_index=True)
        distinct, example = distinct[distinct != 0], example[distinct != 0]
        columns = _places(distinct, _keys(problem.checks, problem.observables))
        new = example[columns < 0]
        columns[columns < 0] = self._own_width + np.arange(len(new))
        self._columns, distinct = np.sort(columns), distinct[np.argsort(columns)]
        self._group = _places(keys, distinct)
        if len(new):
            self.engine = spec.with_faults(
                replace(
                    problem,
                    checks=csr_array(hstack([problem.checks, checks[:, new]], dtype=np.uint8)),
                    observables=csr_array(
                        hstack([problem.observables, observables[:, new]], dtype=np.uint8)
                    ),
                    channel=np.pad(problem.channel, [(0, len(new)), (0, 0)]),
                )
            ).engine()
        number = np.arange(len(keys))
        earliest = np.where(keys == 0, number, len(keys) - 1 - _places(keys, keys[::-1]))
        self._earliest = np.minimum.accumulate(np.append(earliest, len(keys))[::-1])[::-1]
        self._priors = np.pad(spec.priors, (0, len(new)))
        # By share, as the decoder's priors may have been scaled or fitted since.
        given = Problem.from_detector_error_model(circuit)
        whole = np.append(given.channel, 0)[
            _places(distinct, _keys(given.checks, given.observables))
        ]
        counted = self._group >= 0
        read = np.bincount(self._group[counted], _strengths(self.chances[counted]), len(distinct))
        self._other_share = np.clip(1 - read / np.maximum(_strengths(whole), 1e-300), 0, 1)
        self._other_share[(self._other_share < 1e-9) & (read > 0)] = 0

    def checked(self, errors: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
        """A user's array, which must have this shape. Its values are checked as they are used."""
        array = as_numbers(errors, "measurement_errors")
        if array.shape != shape:
            raise ValueError(
                f"measurement_errors has shape {array.shape}, but needs {shape}: for each shot, a "
                f"probability for each of the circuit's {len(self.chances):,} measurements."
            )
        return array

    def priors(
        self,
        errors: np.ndarray,
        given: ShotPriors | None,
        measured: slice = slice(None),
        first: int = 0,
    ) -> ShotPriors:
        """From (shots, K) chances, on the `engine`'s columns. Dense `given` priors stay dense.

        Only the columns of the measurements that are `measured` change. A stream's `errors`
        begin with measurement `first`, and those that they do not reach have their own chances.
        """
        shots, width = len(errors), len(self._priors)
        groups = np.unique(self._group[measured])
        groups = groups[groups >= 0]
        members = np.flatnonzero(np.isin(self._group, groups))
        members = members[np.argsort(self._group[members], kind="stable")]
        starts, columns = np.searchsorted(self._group[members], groups), self._columns[groups]
        if isinstance(given, np.ndarray):
            require_probabilities(given)
            given = np.pad(
                np.broadcast_to(given, (shots, self._own_width)),
                [(0, 0), (0, width - self._own_width)],
            ).astype(np.float64)
        elif given is not None:
            given = replace(given, width=width)
        values, step = np.empty((shots, len(groups))), _ENTRIES_AT_A_TIME // (len(members) + 1) + 1
        for part in (slice(start, start + step) for start in range(0, shots, step)):
            chances, before = (
                as_probabilities(errors[part], "measurement_errors"),
                self._priors[columns],
            )
            if isinstance(given, SparsePriors):
                before = given[part].at(np.arange(len(chances))[:, None], columns, before)
            elif given is not None:
                before = given[part, columns]
            rest = -np.expm1(-_strengths(before) * self._other_share[groups]) / 2
            rest = np.where((before >= 0.5) | (self._other_share[groups] == 1), before, rest)
            misread = np.tile(self.chances[members], (len(chances), 1))
            known = (first <= members) & (members < first + errors.shape[1])
            misread[:, known] = chances[:, members[known] - first]
            if len(members) > len(groups):
                misread = (1 - np.multiply.reduceat(1 - 2 * misread, starts, axis=1)) / 2
            values[part] = (rest + misread - 2 * rest * misread).clip(0, 1)
        if isinstance(given, np.ndarray):
            given[:, columns] = values
            return given
        rows = np.arange(shots + 1) * len(groups), np.tile(columns.astype(np.int32), shots)
        found = SparsePriors(width, *rows, values.ravel())
        return found if given is None else given.joined(found)

    def decode(
        self,
        syndromes: np.ndarray,
        errors: ArrayLike,
        given: ShotPriors | None,
        threads: int,
        **wanted: bool,
    ) -> Result[np.ndarray, np.ndarray]:
        """As `decode_in_pieces`. The priors exist for one stretch of the batch at a time."""
        shots, count = len(syndromes), len(self.chances)
        errors, assembly = self.checked(errors, (shots, count)), Assembly(shots, sparse=True)
        width = len(self._priors) if isinstance(given, np.ndarray) else count
        step = max(_PRIORS_AT_A_TIME // max(width, 1), 256 * threads)
        for start in range(0, max(shots, 1), step):
            part = slice(start, start + step)
            own = given if given is None or len(given) != shots else given[part]
            options = {"threads": threads, "priors": self.priors(errors[part], own), **wanted}
            assembly.add(start, decode_in_pieces(self.engine, syndromes[part], **options))  # type: ignore[arg-type]
        return self.trimmed(assembly.result())

    def first_needed(self, measured: int) -> int:
        """The earliest measurement that shares its column with one from `measured` on."""
        return int(self._earliest[measured])

    def trimmed(self, result: Result[np.ndarray, np.ndarray]) -> Result[np.ndarray, np.ndarray]:
        """Without the further columns, so that it speaks of those of `Decoder.checks`."""
        if len(self._priors) == self._own_width:
            return result
        sparse, kept = result._as_sparse(), self._own_width
        shots, width = sparse._shape
        shot, column = np.divmod(sparse.places, max(width, 1))
        llr = None if result.llr is None else result.llr[:, :kept]
        outcome = result.converged, result.iterations, result.observables, llr, result.confidence
        places = (shot * kept + column)[column < kept]
        return SparseResult.of((shots, min(width, kept)), places, *outcome, result.gaps)


def readout_of(engine: Engine) -> Readout:
    """It is worked out on first use, and lives as long as the engine."""
    if "_readout" not in vars(engine):
        vars(engine)["_readout"] = Readout(engine)
    return vars(engine)["_readout"]
