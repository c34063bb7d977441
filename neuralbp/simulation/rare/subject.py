"""Any decoder and its noise, as a verdict on each set of faults."""

import hashlib
import tempfile
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack, vstack

from neuralbp._util.arrays import as_choice, as_probabilities, column_hashes
from neuralbp.decoder.decoder import Decoder, engine_of
from neuralbp.engines.sections import problem_fingerprint
from neuralbp.problems.constants import SMALLEST_PROBABILITY
from neuralbp.problems.problem import Problem
from neuralbp.problems.sampling import columns_of
from neuralbp.simulation.rare.sets.faults import Faults, Sets
from neuralbp.simulation.rare.sets.operators import LONGEST_OPERATOR, missed_operators
from neuralbp.simulation.trials import exclusive_outcomes

if TYPE_CHECKING:
    import stim

_BATCH_BYTES = 24 * 2**20  # of dense corrections


class Verdict(NamedTuple):
    """The rows of the sets that failed, and for each of those:

    Attributes:
        answers: the decoder's faults, or None if it gives no correction.
        excess: their cost less the truth's; infinite if they miss the syndrome, NaN without them.
    """

    rows: np.ndarray
    answers: Sets | None
    excess: np.ndarray

    def missed(self, faults: Faults, sets: Sets) -> Sets:
        """The logical operator that each answer missed by, or no fault if there is none."""
        if self.answers is None:
            return Sets.empty(len(self.rows), LONGEST_OPERATOR)
        operators = missed_operators(faults, sets.take(self.rows), self.answers)
        operators.sizes[np.isinf(self.excess)] = 0
        return operators


class _Flips(NamedTuple):
    observables: np.ndarray


class _Sinter:
    """A sinter decoder on a model. Each thread compiles its own."""

    def __init__(self, decoder: Any, model: "stim.DetectorErrorModel") -> None:
        self._decoder, self._model, self._local = decoder, model, threading.local()
        self._sizes = model.num_detectors, model.num_observables

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._decoder, self._model)

    @property
    def fingerprint(self) -> str:
        """sinter's decoders have none, so this goes by the class and its plain settings."""
        settings = sorted(getattr(self._decoder, "__dict__", {}).items())
        plain = [pair for pair in settings if isinstance(pair[1], str | int | float | None)]
        text = f"{type(self._decoder).__qualname__} {plain} {self._model}"
        return hashlib.sha256(text.encode()).hexdigest()

    def _through_files(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        shots, (detectors, observables) = len(bit_packed_detection_event_data), self._sizes
        with tempfile.TemporaryDirectory() as name:
            model, events, flips = (Path(name, part) for part in ("model.dem", "in.b8", "out.b8"))
            model.write_text(str(self._model))
            events.write_bytes(bit_packed_detection_event_data.tobytes())
            self._decoder.decode_via_files(
                num_shots=shots,
                num_dets=detectors,
                num_obs=observables,
                dem_path=model,
                dets_b8_in_path=events,
                obs_predictions_b8_out_path=flips,
                tmp_dir=Path(name),
            )
            return np.frombuffer(flips.read_bytes(), np.uint8).reshape(shots, -1)

    def _compiled(self) -> Callable[..., np.ndarray]:
        if hasattr(self._decoder, "compile_decoder_for_dem"):
            try:
                compiled = self._decoder.compile_decoder_for_dem(dem=self._model)
                return compiled.decode_shots_bit_packed
            except NotImplementedError:
                pass
        return self._through_files

    def correct(self, syndromes: np.ndarray) -> _Flips:
        """A shot that the decoder discards has flips of 2, which count as right."""
        if not hasattr(self._local, "decode"):
            self._local.decode = self._compiled()
        events = np.packbits(syndromes, axis=1, bitorder="little")
        packed = np.asarray(self._local.decode(bit_packed_detection_event_data=events), np.uint8)
        count, width = self._sizes[1], -(-self._sizes[1] // 8)
        if packed.shape not in [(len(events), width), (len(events), width + 1)]:
            raise ValueError(
                f"The sinter decoder gave predictions of shape {packed.shape} for {len(events)} "
                f"shots and {count} observables. They must be bit-packed: ({len(events)}, {width})."
            )
        flips = np.unpackbits(packed, axis=1, count=count, bitorder="little")
        flips[packed[:, width:].any(axis=1)] = 2
        return _Flips(flips)


def _by_fault(matrix: csr_array, problem: Problem) -> csc_array:
    """A column for each fault: for a code the X errors, then the Z and the Y errors."""
    rows, start, row = columns_of(matrix, quaternary=problem.quaternary)
    entries = np.ones(len(row), np.uint8), row.astype(np.int64), start.astype(np.int64)
    return csc_array(entries, shape=(rows, len(start) - 1))


def _costs(priors: np.ndarray) -> np.ndarray:
    quiet = np.maximum(1 - priors.sum(axis=1, keepdims=True), SMALLEST_PROBABILITY)
    return np.log(quiet / np.maximum(priors, SMALLEST_PROBABILITY)).T.ravel()


class Subject:
    """A decoder under the noise of `problem`, whose first columns are the decoder's own.

    `decoder` is a `Decoder`, or has `correct` and `fingerprint`. `priors` are those that it
    assumes, and `circuit` is where the noise came from, if that is known.
    """

    def __init__(
        self,
        decoder: Any,
        problem: Problem,
        priors: np.ndarray,
        circuit: "stim.Circuit | None" = None,
    ) -> None:
        problem.require_measurable()
        self.decoder, self.problem, self.priors, self.circuit = decoder, problem, priors, circuit
        dense = (
            problem.checks.shape[0] if isinstance(decoder, _Sinter) else max(problem.checks.shape)
        )
        self.largest_batch = int(np.clip(_BATCH_BYTES // max(dense, 1), 64, 2**14))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.decoder, self.problem, self.priors)

    @property
    def fingerprint(self) -> str:
        return f"{self.decoder.fingerprint} {problem_fingerprint(self.problem)}"

    @cached_property
    def faults(self) -> Faults:
        problem, (count, values) = self.problem, self.problem.channel.shape
        sites, outcomes = np.arange(count), exclusive_outcomes(problem)
        if outcomes is not None:
            sites[outcomes[outcomes >= 0]] = outcomes[np.nonzero(outcomes >= 0)[0], 0]
        checks, logicals = (_by_fault(rows, problem) for rows in (problem.checks, problem.logicals))
        chances = problem.channel.T.ravel()
        return Faults(checks, logicals, chances, np.tile(sites, values), _costs(self.priors))

    def _as_sets(self, corrections: np.ndarray) -> Sets:
        shot, column = np.divmod(np.flatnonzero(corrections != 0), corrections.shape[1])
        sizes = np.bincount(shot, minlength=len(corrections))
        sets = Sets.empty(len(sizes), sizes.max(initial=0))
        sets.sizes[:] = sizes
        values = corrections[shot, column].astype(np.int64)
        sets.members[sets.used()] = (values - 1) * len(self.priors) + column
        return sets

    def judge(self, sets: Sets) -> Verdict:
        """Decodes the sets, in batches of bounded memory."""
        count, size = len(sets.sizes), self.largest_batch
        if count <= size:
            return self._judge(sets) if count else Verdict(np.arange(0), None, np.empty(0))
        starts = range(0, count, size)
        parts = [self._judge(sets.take(np.arange(at, min(at + size, count)))) for at in starts]
        rows = np.concatenate([part.rows + at for part, at in zip(parts, starts, strict=True)])
        given = [part.answers for part in parts if part.answers is not None]
        excess = np.concatenate([part.excess for part in parts])
        return Verdict(rows, Sets.joined(given) if given else None, excess)

    def _judge(self, sets: Sets) -> Verdict:
        faults, success = self.faults, self.problem.success
        if isinstance(self.decoder, Decoder):
            reply = self.decoder.decode_batch(faults.syndromes(sets), threads=1)
        else:
            reply = self.decoder.correct(faults.syndromes(sets))
        if success == "exact" or not hasattr(reply, "observables"):
            both = sets, self._as_sets(reply.correction)
            failed = np.not_equal(*(x.hashed(faults.tables.flips) for x in both))
        else:
            failed = (faults.flips(sets) ^ reply.observables == 1).any(axis=1)
        if success != "observables":
            failed |= ~reply.converged
        rows = np.flatnonzero(failed)
        if not len(rows) or not hasattr(reply, "correction"):
            return Verdict(rows, None, np.full(len(rows), np.nan))
        answers, cost = self._as_sets(reply.correction[rows]), faults.tables.cost
        excess = answers.total(cost) - sets.take(rows).total(cost)
        return Verdict(rows, answers, np.where(reply.converged[rows], excess, np.inf))


def _under_priors(problem: Problem, noise: Any) -> Problem:
    chances, (count, values) = as_probabilities(noise, "noise"), problem.channel.shape
    if chances.shape == (count, values):
        if chances.sum(axis=1).max(initial=0) > 1 + 1e-9:
            raise ValueError("The probabilities of X, Z and Y in noise add up to more than 1.")
        return replace(problem, channel=chances)
    if chances.shape not in [(), (count,)]:
        shape = (count, values) if problem.quaternary else (count,)
        raise ValueError(
            f"noise has shape {chances.shape}. Give priors of shape {shape}, one error rate, a "
            "circuit or a detector error model."
        )
    return replace(problem, channel=problem.channel_at(chances if chances.ndim else float(chances)))


def _under_model(own: Problem, given: Problem) -> Problem:
    """The noise of `given` on the columns of `own`, and after them on those that `own` lacks."""
    sizes = [(each.checks.shape[0], each.observables.shape[0]) for each in (own, given)]
    if own.quaternary or sizes[0] != sizes[1]:
        found = "is for a code" if own.quaternary else "has {} and {}".format(*sizes[0])
        raise ValueError(
            "The noise has {} detectors and {} observables, ".format(*sizes[1])
            + f"but the decoder {found}. Give the noise of the same experiment, or priors."
        )
    ours, theirs = (column_hashes(vstack([p.checks, p.observables]), 0) for p in (own, given))
    known = {key: column for column, key in enumerate(ours.tolist())}
    columns = np.array([known.get(key, -1) for key in theirs.tolist()], np.int64)
    new = np.flatnonzero(columns < 0)
    columns[new] = len(ours) + np.arange(len(new))
    channel = np.zeros((len(ours) + len(new), 1))
    channel[columns] = given.channel
    checks, observables = (
        csr_array(hstack([first, second[:, new]], format="csr"))
        for first, second in [(own.checks, given.checks), (own.observables, given.observables)]
    )
    return replace(own, checks=checks, observables=observables, channel=channel)


def _model_for_sinter(source: Any) -> "stim.DetectorErrorModel":
    """As sinter gives it to a decoder: decomposed for matching, where stim can do that."""
    from neuralbp.io.circuits.error_model import error_model_of  # stim is slow to import

    if hasattr(source, "detector_error_model"):
        try:
            options = {"decompose_errors": True, "approximate_disjoint_errors": True}
            return source.detector_error_model(**options)
        except ValueError:
            pass
    return error_model_of(source)


def _as_source(noise: Any) -> Any:
    """A circuit or model if the noise is one or names one, and otherwise None."""
    if not isinstance(noise, str | PathLike) and not type(noise).__module__.startswith("stim"):
        return None
    from neuralbp.io.circuits.reading import as_stim  # stim is slow to import

    return as_stim(noise)


def subject_of(decoder: Any, noise: Any) -> Subject:
    """From the arguments of `estimate` and `failures`."""
    source = _as_source(noise)
    circuit = source if hasattr(source, "detector_error_model") else None
    if isinstance(decoder, Decoder):
        problem = engine_of(decoder).problem
        priors = decoder.priors.reshape(problem.channel.shape)
        if source is not None:
            problem = _under_model(problem, Problem.from_detector_error_model(source))
        elif noise is not None:
            problem = noise if isinstance(noise, Problem) else _under_priors(problem, noise)
        unknown = len(problem.channel) - len(priors)
        return Subject(decoder, problem, np.pad(priors, [(0, unknown), (0, 0)]), circuit)
    if isinstance(noise, Problem) and hasattr(decoder, "correct"):
        return Subject(decoder, noise, noise.channel_at(noise.prior_rate))
    if isinstance(decoder, str):
        from sinter import BUILT_IN_DECODERS  # slow to import

        decoder = BUILT_IN_DECODERS[as_choice(decoder, "A decoder's name", list(BUILT_IN_DECODERS))]
    if not hasattr(decoder, "compile_decoder_for_dem") and not hasattr(decoder, "decode_via_files"):
        raise TypeError(
            f"Expected a Decoder or a sinter decoder, not {type(decoder).__name__}; "
            "modules have freeze()."
        )
    if source is None:
        raise ValueError(
            "A sinter decoder has no noise of its own. Give noise= a stim circuit, a detector "
            "error model, or the path of either."
        )
    problem = Problem.from_detector_error_model(source)
    return Subject(_Sinter(decoder, _model_for_sinter(source)), problem, problem.channel, circuit)
