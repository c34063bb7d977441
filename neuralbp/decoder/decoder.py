"""The frozen decoder that users hold."""

import copy
import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from neuralbp._util.arrays import MatrixLike, as_choice, as_symbols, as_syndromes
from neuralbp._util.threads import thread_count
from neuralbp.bp.options import DecoderOptions
from neuralbp.decoder import checkpoint
from neuralbp.decoder import file as decoder_file
from neuralbp.decoder.configuring import configured, configured_for_circuit, for_model, led_by
from neuralbp.engines.adapting import FEWEST_PER_DETECTOR, adapted_problem, counts_of
from neuralbp.engines.batches import decode_in_pieces, in_form_for, require_able
from neuralbp.engines.priors import as_priors, as_rows
from neuralbp.engines.protocols import USUAL, Engine, Request, Spec, Summary
from neuralbp.engines.readout import readout_of
from neuralbp.engines.results import Result, Trace
from neuralbp.io.atomic import write_atomically
from neuralbp.io.matrices.reading import PauliMatrix
from neuralbp.io.text import naming, read_file
from neuralbp.problems.codes.code import Code
from neuralbp.problems.problem import Problem
from neuralbp.windows.request import CircuitOptions, WindowOptions
from neuralbp.windows.stream import Stream

if TYPE_CHECKING:
    from neuralbp.io.circuits.reading import StimSource  # stim is slow to import

_PRETRAINED = Path(__file__).parent.parent / "pretrained"
_BOOL, _BYTE = np.dtype(np.bool_), np.dtype(np.uint8)


def _read_only(array: np.ndarray) -> np.ndarray:
    array = array.copy()
    array.flags.writeable = False
    return array


class Decoder:
    """Belief propagation with fixed weights, compiled. It never changes, so threads can share it.

    Get one from `from_circuit`, `from_code`, `from_check_matrix`, `from_detector_error_model`,
    `load` or `pretrained`. The first four take an `effort`: `"fast"`, `"balanced"` or `"accurate"`.
    It is a search by many short legs of BP, under weights that ship with the package. `legs`,
    `max_iter`, `leg_iter`, `solutions`, `trusted_iter`, `seed`, `prior_rate`, `memory_range`, and
    single numbers for `alpha_c`, `alpha_p`, `beta` and `memory` override its settings.

    With `effort=None` the decoder is what these keyword options say:

    - `schedule`: `"serial"` (default) or `"parallel"`.
    - `method`: `"sum_product"` (default) or `"min_sum"`. Under serial BP2, `"sum_product_int16"`
      and `"min_sum_int16"` round messages to 16 bits and are about twice as fast.
    - `max_iter`: the cap on iterations, 100 by default.
    - `prior_rate`: the error rate to assume, if not the channel's. A circuit's rate is that of its
      strongest noise channel, and a detector error model's the mean over its mechanisms.
    - `alpha_c`, `alpha_v`, `beta`, `inhibition`: a number, or (`max_iter` or 1, edges or 1).
    - `alpha_p`, `memory`: a number, or (`max_iter` or 1, variables or 1).
    - `legs`, `solutions`: a relay of that many runs, which stops after that many solutions and
      returns the likeliest. Its first leg has `memory=0.125` by default. The others have a cap of
      `leg_iter` (by default `max_iter`, but at most 60), the method `leg_method` (by default
      `method`), and memory strengths drawn with `seed` from `memory_range` (by default -0.24 to
      0.66).
    - `trusted_iter`: a relay returns at once a solution that its first leg finds within this many
      iterations. Such solutions are seldom wrong, and most shots have one. By default 0.
    - `merge`: a relay with several `solutions` combines their likeliest parts, for fewer errors.

    Example:
        >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
        >>> decoder.decode([1, 0]).correction.tolist()
        [1, 0, 0]
        >>> decoder = Decoder.from_code(Code.named("five_qubit"), error_rate=0.3, max_iter=20)
        >>> decoder.checks.shape, decoder.observables.shape, decoder.priors.shape
        ((4, 5), (2, 5), (5, 3))
        >>> decoder.effort, decoder.schedule, decoder.method, decoder.max_iter
        (None, 'serial', 'sum_product', 20)
    """

    def __init__(self, definition: Spec) -> None:
        if not isinstance(definition, Spec):
            raise TypeError("Use Decoder.from_code, from_check_matrix or another constructor.")
        self._spec, self._engine = definition, definition.engine()
        checks, _, columns = definition.sizes
        self._shape, self._shot_shape = (checks, columns), (checks,)

    @classmethod
    def from_code(
        cls,
        code: Code,
        *,
        error_rate: ArrayLike,
        algorithm: str = "bp4",
        bias: ArrayLike | None = None,
        overcomplete: int = 0,
        effort: str | None = None,
        **options: Unpack[DecoderOptions],
    ) -> Self:
        """A decoder for Pauli noise on a stabilizer code.

        Args:
            code: a code with M checks on N qubits.
            error_rate: the probability of an error, for all qubits or (N,) for each.
            algorithm: `"bp4"`, or `"bp2"` on the X and Z parts as 2N independent bits.
            bias: the ratio X : Y : Z, as (3,) or (N, 3). By default the noise depolarizes.
            overcomplete: how many light stabilizers to add as checks. Syndromes stay (M,).
            effort: `"fast"`, `"balanced"` or `"accurate"`; None is plain BP.
            **options: those of `Decoder`.

        Returns:
            A decoder that takes (M,) syndromes and gives (N,) Paulis: 0 = I, 1 = X, 2 = Z, 3 = Y.

        Example:
            >>> decoder = Decoder.from_code(Code.named("five_qubit"), error_rate=0.1)
            >>> decoder.decode([1, 1, 1, 1]).correction.tolist()
            [0, 0, 0, 3, 0]
        """
        problem = Problem.from_code(
            code, error_rate=error_rate, algorithm=algorithm, bias=bias, overcomplete=overcomplete
        )
        return cls(configured(problem, effort, options))

    @classmethod
    def from_check_matrix(
        cls,
        checks: MatrixLike,
        *,
        error_rate: ArrayLike,
        observables: MatrixLike | None = None,
        effort: str | None = None,
        **options: Unpack[DecoderOptions],
    ) -> Self:
        """A decoder for bit flips.

        Args:
            checks: (M, N) zeros and ones, dense or sparse.
            error_rate: the probability of a flip, for all columns or (N,) for each.
            observables: (L, N) zeros and ones. With them `simulate` asks for their flips, and
                without them for the exact error.
            effort: `"fast"`, `"balanced"` or `"accurate"`; None is plain BP.
            **options: those of `Decoder`.

        Returns:
            A decoder that takes (M,) syndromes and gives (N,) bits.

        Example:
            >>> checks = [[1, 1, 0], [0, 1, 1]]
            >>> decoder = Decoder.from_check_matrix(checks, error_rate=0.1, observables=[[0, 1, 0]])
            >>> result = decoder.decode([1, 1])
            >>> result.correction.tolist(), result.observables.tolist()
            ([0, 1, 0], [1])
        """
        problem = Problem.from_check_matrix(checks, error_rate=error_rate, observables=observables)
        return cls(configured(problem, effort, options))

    @classmethod
    def from_circuit(
        cls,
        circuit: "StimSource",
        *,
        effort: str | None = "balanced",
        **options: Unpack[CircuitOptions],
    ) -> Self:
        """A decoder for a whole circuit, with detectors of both bases. It needs no training.

        Args:
            circuit: a `stim.Circuit`, a `stim.DetectorErrorModel`, or the path of either. It
                needs no coordinates, tags or decomposition.
            effort: `"fast"`, `"balanced"` or `"accurate"`; None is plain BP.
            **options: those of `Decoder`, and for a long experiment these:

                - `window`: decode this many rounds at a time, at a constant cost for each round.
                - `commit`: how many of them, the oldest, each window settles; by default a third.
                - `time_coordinate`, `detectors_per_round` or `rounds`, with a time for each
                  detector: the rounds, if they are not to be found from the circuit.

        Returns:
            A decoder that takes (M,) detection events and predicts (L,) flips of the observables.

        Example:
            >>> import stim
            >>> circuit = stim.Circuit.generated(
            ...     "surface_code:rotated_memory_z", distance=5, rounds=5,
            ...     after_clifford_depolarization=0.002,
            ... )
            >>> sampler = circuit.compile_detector_sampler(seed=0)
            >>> events, flips = sampler.sample(1000, separate_observables=True)
            >>> result = Decoder.from_circuit(circuit).decode_batch(events)
            >>> bool((result.observables != flips).sum() < 5)
            True
        """
        return cls(configured_for_circuit(circuit, effort, options))

    @classmethod
    def from_detector_error_model(
        cls, model: "StimSource", *, effort: str | None = None, **options: Unpack[CircuitOptions]
    ) -> Self:
        """As `from_circuit`, but by default without an `effort`.

        Args:
            model: a `stim.DetectorErrorModel`, a `stim.Circuit`, or the path of either.
            effort: `"fast"`, `"balanced"` or `"accurate"`; None is plain BP.
            **options: those of `Decoder.from_circuit`.

        Returns:
            A decoder that takes (M,) detection events and predicts (L,) flips of the observables.

        Example:
            >>> import stim
            >>> model = stim.DetectorErrorModel('''
            ...     error(0.1) D0 L0
            ...     error(0.1) D0 D1
            ... ''')
            >>> Decoder.from_detector_error_model(model).decode([1, 0]).observables.tolist()
            [1]
        """
        return cls(configured_for_circuit(model, effort, options))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a decoder from a file. That never runs code from it.

        Args:
            path: a `.safetensors` file from `save` or from training, or a `.ckpt` from training.

        Returns:
            The decoder, with the priors that it was saved with.

        Raises:
            ValueError: if the file is damaged, or of a newer version than this release reads.

        Example:
            >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
            >>> decoder.save("h.safetensors")
            >>> Decoder.load("h.safetensors").decode([1, 0]).correction.tolist()
            [1, 0, 0]
        """
        with naming(path):
            data = read_file(path)
            if checkpoint.is_checkpoint(data):
                return cls(checkpoint.decoder_in(checkpoint.parse(data)))
            return cls(decoder_file.from_bytes(data))

    @classmethod
    def pretrained(cls, name: str) -> Self:
        """A decoder for a code, whose trained weights ship with the package.

        Args:
            name: the code, schedule and cap. `docs/results.md` lists them.

        Returns:
            The decoder, with the priors that it was trained with.

        Example:
            >>> decoder = Decoder.pretrained("gross-parallel-12")
            >>> decoder.code, decoder.schedule, decoder.max_iter
            (<Code [[144,12]] with 144 checks>, 'parallel', 12)
        """
        names = sorted(path.stem for path in _PRETRAINED.glob("*.safetensors"))
        return cls.load(_PRETRAINED / f"{as_choice(name, 'The name', names)}.safetensors")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole decoder as one `.safetensors` file.

        Args:
            path: the file. One that exists is replaced only once the new one is complete.

        Example:
            >>> decoder = Decoder.from_code(Code.named("bb72"), error_rate=0.03, alpha_c=1.25)
            >>> decoder.save("bb72.safetensors")
            >>> Decoder.load("bb72.safetensors").fingerprint == decoder.fingerprint
            True
        """
        write_atomically(path, decoder_file.to_bytes(self._spec))

    def export(self, folder: str | os.PathLike[str]) -> None:
        """Write a decoder from `experiment=hardware` as `$readmemh` files, with test vectors.

        Args:
            folder: it is made if need be. `docs/hardware.md` specifies the files.

        Raises:
            ValueError: for any other kind of decoder.

        Example:
            >>> from pathlib import Path
            >>> Decoder.pretrained("gross-circuit-4bit").export("chip")
            >>> Path("chip/decoder.json").exists(), Path("chip/vectors/1/beliefs.mem").exists()
            (True, True)
        """
        self._engine.export(folder)

    def for_detector_error_model(
        self, model: "StimSource", **windows: Unpack[WindowOptions]
    ) -> Self:
        """These weights with the priors of `model`: the same circuit at another noise strength.

        A `prior_rate` that differs from the decoder's own error rate is kept.

        Args:
            model: a `stim.DetectorErrorModel`, a `stim.Circuit`, or the path of either.
            **windows: `window` and its companions, as for `from_circuit`. With them the weights of
                an effort carry over to any circuit, such as the same memory with more rounds.

        Returns:
            A new decoder.

        Raises:
            ValueError: if the model has another structure.

        Example:
            >>> from stim import DetectorErrorModel
            >>> decoder = Decoder.from_detector_error_model(DetectorErrorModel("error(0.1) D0 L0"))
            >>> quieter = decoder.for_detector_error_model(DetectorErrorModel("error(0.02) D0 L0"))
            >>> quieter.priors.round(6).tolist()
            [0.02]
        """
        return type(self)(for_model(self._spec, model, windows))

    def with_effort(self, effort: str) -> Self:
        """This BP as the first leg of an effort, which gets the shots that it leaves unsolved.

        A solution of BP is trusted, so the new decoder gives neither `confidence` nor `gaps`.

        Args:
            effort: `"fast"`, `"balanced"` or `"accurate"`.

        Returns:
            A new decoder.

        Example:
            >>> code = Code.named("five_qubit")
            >>> plain = Decoder.from_code(code, error_rate=0.1, schedule="parallel", max_iter=3)
            >>> [d.decode([1, 1, 1, 1]).converged for d in (plain, plain.with_effort("fast"))]
            [False, True]
        """
        return type(self)(led_by(self._spec, effort))

    def decode(
        self,
        syndrome: ArrayLike,
        *,
        soft: bool = False,
        priors: MatrixLike | None = None,
        gaps: bool = False,
        measurement_errors: ArrayLike | None = None,
    ) -> Result[bool, int]:
        """Decode one syndrome. `decode_batch` is several times faster per shot.

        Args:
            syndrome: (M,) bits.
            soft: also return the final beliefs.
            priors: this shot's error probabilities, shaped as `Decoder.priors`; or one row of
                sparse ones, as for `decode_batch`.
            gaps: also return how sure each observable is. It needs an `effort`.
            measurement_errors: (K,), as for `decode_batch`.

        Returns:
            A `Result` without the axis of shots: `correction` is (N,) and `observables` (L,).

        Example:
            >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
            >>> decoder.decode([1, 0], priors=[0, 0.5, 0.5]).correction.tolist()
            [0, 1, 1]
        """
        engine, request = self._engine, USUAL
        if soft or gaps:
            require_able(engine, request := Request(soft=bool(soft), gaps=bool(gaps)))
        rows = None if priors is None else as_priors(self._spec, priors, None)[:]
        if measurement_errors is None:
            return engine.decode_one(self._as_shot(syndrome), in_form_for(engine, rows), request)
        readout = readout_of(self._engine)
        rows = readout.priors(
            readout.checked(measurement_errors, readout.chances.shape)[None], rows
        )
        rows, shot = in_form_for(readout.engine, rows), self._as_shot(syndrome)[None]
        return readout.trimmed(readout.engine.decode(shot, rows, request))._first()

    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        threads: int | None = None,
        soft: bool = False,
        priors: MatrixLike | None = None,
        gaps: bool = False,
        measurement_errors: ArrayLike | None = None,
    ) -> Result[np.ndarray, np.ndarray]:
        """Decode many shots. A shot's result depends on nothing but its syndrome and its priors.

        Args:
            syndromes: (shots, M) bits.
            threads: how many to use; by default one per core.
            soft: also return the final beliefs.
            priors: error probabilities to assume in place of `Decoder.priors`, in that shape for
                the whole batch, or with a leading axis of shots. 0 and 1 are legal. Of a SciPy
                sparse (shots, N) matrix, the stored entries replace the decoder's own. For a
                `Code` it is (shots, 3N), with X, Z and Y of each qubit in turn.
            gaps: also return how sure each observable is. It needs an `effort`.
            measurement_errors: (shots, K) for a circuit with K measurements, the probability that
                each was misread. It replaces the p of the circuit's own `M(p)`.

        Returns:
            A `Result`, with `correction` as (shots, N) and `observables` as (shots, L).

        Example:
            >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
            >>> erasures = [[0.5, 0.1, 0.1], [0.1, 0.5, 0.5]]
            >>> decoder.decode_batch([[1, 0], [1, 0]], priors=erasures).correction.tolist()
            [[1, 0, 0], [0, 1, 1]]
            >>> from scipy.sparse import csr_array
            >>> flags = csr_array([[0, 0, 0], [0, 0.5, 0.5]])
            >>> decoder.decode_batch([[1, 0], [1, 0]], priors=flags).correction.tolist()
            [[1, 0, 0], [0, 1, 1]]
        """
        batch = as_syndromes(syndromes, self._shape)
        rows = None if priors is None else as_priors(self._spec, priors, len(batch))
        wanted = {"soft": bool(soft), "gaps": bool(gaps)}
        threads = thread_count(threads)
        if measurement_errors is None:
            return decode_in_pieces(self._engine, batch, threads=threads, priors=rows, **wanted)
        return readout_of(self._engine).decode(batch, measurement_errors, rows, threads, **wanted)

    def adapted(self, events: ArrayLike, *, threads: int | None = None) -> Self:
        """A decoder whose priors have moved toward a device's recent shots. It needs no labels.

        It decodes the shots, and as many of its own model. Too few give a warning.

        Args:
            events: (shots, M) bits. Ten thousand shots show a qubit that has become noisy.
            threads: how many to use; by default one per core.

        Returns:
            A new decoder with the same weights. This one is unchanged.

        Example:
            >>> decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], error_rate=0.01)
            >>> events = [[1, 0]] * 400 + [[1, 1], [0, 1]] * 100 + [[0, 0]] * 9400
            >>> decoder.adapted(events).priors.round(2).tolist()
            [0.04, 0.01, 0.01]
        """
        batch, problem = as_syndromes(events, self._shape), self._engine.problem
        seen, simulated = counts_of(self._engine, batch, thread_count(threads))
        if seen.sum() < FEWEST_PER_DETECTOR * self._shape[0]:
            warnings.warn(
                f"These {len(batch):,} shots show only {seen.sum():,.0f} faults on "
                f"{self._shape[0]:,} detectors, so the priors stay as they are. Give more shots.",
                stacklevel=2,
            )
            return type(self)(self._spec)
        moved = adapted_problem(problem, len(batch), seen, simulated, problem)
        return type(self)(self._spec.with_noise_of(moved))

    def stream(self, shots: int = 1, *, threads: int | None = None) -> Stream:
        """Decode some shots while their detectors arrive, with the answers of `decode_batch`.

        Args:
            shots: how many run side by side.
            threads: how many to use; by default one per core.

        Returns:
            A `Stream` that awaits the first detectors.

        Example:
            >>> import stim
            >>> circuit = stim.Circuit.generated(
            ...     "repetition_code:memory", distance=5, rounds=100,
            ...     before_round_data_depolarization=0.03, before_measure_flip_probability=0.01,
            ... )
            >>> events = circuit.compile_detector_sampler(seed=0).sample(2)
            >>> decoder = Decoder.from_circuit(circuit, window=8, commit=3)
            >>> stream = decoder.stream(shots=2)
            >>> for start in range(0, 404, 4):
            ...     stream.push(events[:, start : start + 4])
            >>> batch = decoder.decode_batch(events)
            >>> np.array_equal(stream.finish().observables, batch.observables)
            True
        """
        return Stream(self._engine, shots, threads)

    def trace(
        self, syndrome: ArrayLike, *, stop_early: bool = True, priors: MatrixLike | None = None
    ) -> Trace:
        """The beliefs after each iteration on one syndrome, to see why a shot fails.

        Args:
            syndrome: (M,) bits.
            stop_early: if False, every leg runs to its cap, past any solution.
            priors: this shot's error probabilities, shaped as `Decoder.priors`.

        Returns:
            A `Trace`, whose arrays have a leading axis of iterations.

        Raises:
            ValueError: for a decoder with an effort or a window.

        Example:
            >>> code = Code.named("five_qubit")
            >>> decoder = Decoder.from_code(code, error_rate=0.1, schedule="parallel", max_iter=3)
            >>> decoder.trace([1, 1, 1, 1]).correction.tolist()
            [[3, 3, 3, 3, 3], [0, 0, 0, 0, 0], [3, 3, 3, 3, 3]]
        """
        rows = None if priors is None else as_rows(self._spec, priors, None)
        return self._engine.trace(self._as_shot(syndrome), stop_early, rows)

    @cached_property
    def code(self) -> Code | None:
        """The stabilizer code, or None for a check matrix or a detector error model."""
        problem = self._spec.inner.problem
        return Code(PauliMatrix(problem.checks)) if problem.quaternary else None

    @property
    def checks(self) -> csr_array:
        """A copy of the (M, N) checks or detectors: ones, or for a `Code` Paulis."""
        return self._spec.problem.checks.copy()

    @property
    def observables(self) -> csr_array:
        """A copy of the (L, N) rows whose flips `Result.observables` predicts, as for `checks`."""
        return self._spec.problem.observables.copy()

    @cached_property
    def columns(self) -> np.ndarray | None:
        """For each error of the flattened model that it was built from, its column; read-only.

        Errors with the same symptoms share a column of `checks`, `priors` and `correction`, and one
        that flips nothing has -1. The model of a circuit is `circuit.detector_error_model()`,
        with `approximate_disjoint_errors=True` if it needs that. This is None for a code or a
        matrix, and for a decoder from a file that is older than version 6.

        Example:
            >>> from stim import DetectorErrorModel
            >>> model = DetectorErrorModel("error(0.1) D3\\nerror(0.1) D1 D2\\nerror(0.05) D3")
            >>> Decoder.from_circuit(model).columns.tolist()
            [1, 0, 1]
        """
        columns = self._spec.error_columns
        return None if columns is None else _read_only(columns)

    @property
    def priors(self) -> np.ndarray:
        """The error probabilities that the decoder assumes, read-only.

        They are (N,), or for a `Code` (N, 3): those of the Paulis 1, 2, 3, that is of X, Z, Y.
        """
        return _read_only(self._spec.priors)

    @property
    def effort(self) -> str | None:
        """`"fast"`, `"balanced"`, `"accurate"` or None."""
        return self._summary.effort

    @property
    def window(self) -> int | None:
        """The rounds in a window, or None if the whole history is decoded at once."""
        return self._summary.window

    @property
    def commit(self) -> int | None:
        """The rounds that each window settles, or None."""
        return self._summary.commit

    @property
    def rounds(self) -> np.ndarray | None:
        """With a window, (M,) the round of each detector, counted from 0."""
        return self._spec.rounds

    @property
    def schedule(self) -> str:
        """`"serial"` or `"parallel"`."""
        return self._summary.schedule

    @property
    def method(self) -> str:
        """The check update of the first leg, such as `"sum_product"` or `"min_sum"`."""
        return self._summary.method

    @property
    def leg_method(self) -> str:
        """The method of a relay's legs after the first."""
        return self._summary.leg_method

    @property
    def max_iter(self) -> int:
        """The most iterations that a shot can take, over all legs, in each window."""
        return self._summary.max_iter

    @property
    def solutions(self) -> int:
        """The most solutions that a shot collects before it stops."""
        return self._summary.solutions

    @property
    def trusted_iter(self) -> int:
        """A solution that the first leg finds within this many iterations is returned at once."""
        return self._summary.trusted_iter

    @property
    def merge(self) -> bool:
        """Whether the likeliest parts of several solutions are combined."""
        return self._summary.merge

    @property
    def weights(self) -> list[dict[str, np.ndarray]]:
        """For each leg, its weights as read-only arrays, shaped as the options are.

        To change one, build another decoder with a changed copy as its option. An `effort`
        has one entry for all legs, with the coefficients from which their weights follow.
        With windows they are those of the first, and so are the `edges`.
        """
        legs = self._spec.weights
        tables = {id(table): table for leg in legs for table in leg.values()}
        copies = {key: _read_only(table) for key, table in tables.items()}  # legs share large ones
        return [{name: copies[id(table)] for name, table in leg.items()} for leg in legs]

    @property
    def edges(self) -> np.ndarray:
        """(edges, 2): the check and the variable of each edge, in the order of per-edge weights."""
        return self._spec.edges

    @property
    def provenance(self) -> dict[str, Any]:
        """How a trained decoder was made: its configuration and validation counts."""
        return copy.deepcopy(self._spec.provenance)

    @property
    def fingerprint(self) -> str:
        """A hash of the graph, priors, weights and settings."""
        return self._engine.fingerprint

    def __repr__(self) -> str:
        kind = f"effort {self.effort}" if self.effort else f"{self.schedule}, {self.method}"
        if self.window is not None:
            rounds = self._summary.rounds
            kind = f"{rounds} rounds, window {self.window}, commit {self.commit}, {kind}"
        return (
            f"<Decoder {self._summary.algorithm} on {self._shape}, {kind}, "
            f"{self._summary.legs} leg(s), at most {self.max_iter} iterations>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._spec,)

    @cached_property
    def _summary(self) -> Summary:
        return self._spec.summary

    def _as_shot(self, syndrome: ArrayLike) -> np.ndarray:
        # The general checks take longer than an easy shot does.
        if type(syndrome) is np.ndarray and syndrome.shape == self._shot_shape:
            dtype = syndrome.dtype
            if dtype is _BOOL and syndrome.flags.carray:
                return syndrome.view(_BYTE)
            is_bytes = dtype is _BYTE and syndrome.flags.carray
            if is_bytes and not syndrome.tobytes().translate(None, b"\0\1"):
                return syndrome
        array, shape = as_symbols(syndrome, "The syndrome"), self._shape
        if array.shape != shape[:1]:
            raise ValueError(
                f"The syndrome has shape {array.shape}, but checks of shape {shape} need "
                f"{shape[:1]}." + " For several shots, use decode_batch." * (array.ndim == 2)
            )
        return array


def engine_of(decoder: Decoder) -> Engine:
    if not isinstance(decoder, Decoder):
        raise TypeError(f"Expected a Decoder, not {type(decoder).__name__}; modules have freeze().")
    return decoder._engine
