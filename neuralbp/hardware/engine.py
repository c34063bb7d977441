"""A decoder for hardware, compiled."""

import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from neuralbp._jit.workspace import aligned
from neuralbp._util.threads import raise_if_cancelled
from neuralbp.bp.kernels.layout import rows_of
from neuralbp.engines.protocols import USUAL, Engine, Plan, Request
from neuralbp.engines.results import Answer, Result, Trace
from neuralbp.hardware.export import Iteration, write_export
from neuralbp.hardware.kernel import FLAGS, FREE, Chip, Shots, State, run
from neuralbp.hardware.lanes import LANES
from neuralbp.hardware.spec import HardwareSpec
from neuralbp.problems.sampling import Columns, columns_of, parities

_EDGES_AT_A_TIME = 2**24  # then the kernel returns, so that a signal can stop it
_BYTES_PER_PIECE = 2**26  # of corrections
_EDGE_SHOTS_PER_THREAD = 2**21


class HardwareEngine(Engine, runs=HardwareSpec):
    spec: HardwareSpec

    @cached_property
    def _chip(self) -> Chip:
        spec, graph = self.spec, self.problem.graph
        start, slot = rows_of(graph.checks)
        schedule, classes = spec.schedule, spec.classes
        return Chip(
            checks=graph.checks.shape[0],
            variables=len(graph.prior),
            planes=graph.prior.shape[1],
            check_start=start,
            slot=slot,
            prior=spec.integer_priors.T.flatten(),
            kind=classes.kind.astype(np.int32),
            colour=classes.colour.astype(np.int32),
            kinds=len(classes.traits),
            colours=classes.colours,
            weights=np.hstack(spec.tables).flatten(),
            row=schedule.row.astype(np.int64),
            turn=schedule.turn.astype(np.int64),
            starts_leg=schedule.starts_leg.view(np.uint8),
            deadline=spec.deadline,
            message_limit=spec.arithmetic.message_limit,
            belief_limit=spec.arithmetic.belief_limit,
            fraction_bits=spec.arithmetic.weight_bits - 1,
        )

    @cached_property
    def _types(self) -> tuple[type, type]:
        return (np.int8, np.int16) if self.spec.largest_sum < 2**7 else (np.int16, np.int32)

    @cached_property
    def _observables(self) -> Columns:
        return columns_of(self.problem.observables, quaternary=self.problem.quaternary)

    def plan(self, shots: int, threads: int, by_shot: bool, request: Request) -> Plan:
        work = shots * (self.problem.checks.nnz + 256) // _EDGE_SHOTS_PER_THREAD
        threads = max(min(threads, work, shots // LANES), 1)
        most = max(_BYTES_PER_PIECE // max(self.sizes.columns, 1), 4 * LANES)
        return Plan(threads, max(min(most, -(-shots // threads)), 1))

    def decode(
        self, syndromes: np.ndarray, priors: Any = None, request: Request = USUAL
    ) -> Result[np.ndarray, np.ndarray]:
        self._refuse(priors)
        shots = self._answered(self._shots(syndromes, soft=request.soft))
        correction = self.problem.from_graph(shots.correction)
        flips = parities(self._observables, correction)
        llr = self._as_llrs(shots.beliefs.swapaxes(1, 2)) if request.soft else None
        kept = correction if request.corrections else correction[:, :0]
        return Result(kept, shots.converged.view(np.bool_), shots.iterations, flips, llr)

    def resume(self, syndromes: np.ndarray, beliefs: np.ndarray | None) -> Answer:
        """As `correct`, after legs that ended with these (shots, variables, planes) beliefs."""
        shots = self._shots(syndromes)
        if beliefs is not None:
            carried = beliefs.swapaxes(1, 2).reshape(len(syndromes), len(self._chip.prior))
            shots = shots.replace(carries=True, carried=np.ascontiguousarray(carried, np.int16))
        shots = self._answered(shots)
        run = shots.correction, shots.converged.view(np.bool_), shots.iterations
        return Answer.from_run(self.problem, run)

    def iterations(self, syndrome: np.ndarray, *, stop_early: bool = True) -> Iterator[Iteration]:
        """Those of one shot, as the kernel runs them."""
        spec, chip, state, graph = self.spec, self._chip, self._state(), self.problem.graph
        shots, schedule = self._shots(syndrome[None], stop_early=stop_early), spec.schedule
        limits = spec.arithmetic.message_limit, spec.arithmetic.belief_limit
        checks = columns_of(graph.checks, quaternary=chip.planes == 3)

        def lane(vectors: np.ndarray) -> np.ndarray:
            return vectors[::LANES].astype(np.int64)

        for row, starts_leg in zip(schedule.row, schedule.starts_leg, strict=True):
            to_checks = lane(state.shown)[chip.slot] - lane(state.message)
            if starts_leg:
                prior = spec.integer_priors + spec.tables.prior_shift[row, spec.classes.kind, None]
                prior = prior.clip(-limits[1], limits[1]).T
                if chip.planes == 3:
                    prior = np.minimum(prior[[1, 2, 0]], prior[[2, 0, 1]]) - np.minimum(prior, 0)
                to_checks = prior.ravel()[chip.slot]
            run(chip, state, shots, 1)
            flips = (state.flipped & 1).astype(np.uint8).reshape(chip.planes, -1)
            decision = flips[0] << 1 | flips[1] if chip.planes == 3 else flips[0]
            missed = parities(checks, decision[None])[0] != shots.syndromes[0]
            beliefs = lane(state.belief).reshape(chip.planes, -1).T
            messages = to_checks.clip(-limits[0], limits[0]), lane(state.message)
            yield Iteration(*messages, beliefs, decision, missed)
            if state.shot[0] == FREE:
                return

    def trace(self, syndrome: np.ndarray, stop_early: bool, priors: np.ndarray | None) -> Trace:
        self._refuse(priors)
        steps = (each[2:] for each in self.iterations(syndrome, stop_early=stop_early))
        beliefs, decisions, missed = map(np.stack, zip(*steps, strict=True))
        legs = self.spec.schedule.leg[: len(beliefs)]
        corrections = self.problem.from_graph(decisions)
        return Trace(self._as_llrs(beliefs), corrections, missed[:, : self.sizes.checks], legs)

    def export(self, folder: str | os.PathLike[str]) -> None:
        write_export(self, folder)

    @staticmethod
    def _refuse(priors: Any) -> None:
        if priors is not None:
            raise ValueError(
                "A decoder for hardware has its priors in its tables, and takes none by shot. Use "
                "for_detector_error_model, or a decoder with an effort."
            )

    def _answered(self, shots: Shots) -> Shots:
        chip, state = self._chip, self._state()
        while not run(chip, state, shots, _EDGES_AT_A_TIME // (len(chip.slot) + 256) + 1):
            raise_if_cancelled()
        return shots

    def _as_llrs(self, beliefs: np.ndarray) -> np.ndarray:
        llrs = (beliefs / self.spec.arithmetic.resolution).astype(np.float32)
        return llrs if llrs.shape[-1] == 3 else llrs[..., 0]

    def _state(self) -> State:
        chip, (stored, wide) = self._chip, self._types
        slots, degree = len(chip.prior), int(np.diff(chip.check_start).max(initial=0))
        return State(
            message=aligned(LANES * len(chip.slot), stored),
            belief=aligned(LANES * slots, stored),
            shown=aligned(LANES * slots, stored),
            total=aligned(LANES * slots, stored),
            flipped=np.zeros(slots, np.uint32),
            fired=aligned(LANES * chip.checks, stored),
            syndrome=np.zeros(chip.checks, np.uint32),
            incoming=aligned(LANES * degree, stored),
            weights=aligned(LANES * (2 + 3 * chip.kinds + chip.colours), wide),
            flags=aligned(LANES * FLAGS, stored),
            shot=np.full(LANES, FREE, np.int64),
            iteration=np.zeros(LANES, np.int64),
        )

    def _shots(
        self, syndromes: np.ndarray, *, soft: bool = False, stop_early: bool = True
    ) -> Shots:
        chip, count = self._chip, len(syndromes)
        return Shots(
            count=count,
            admitted=np.zeros(1, np.int64),
            syndromes=np.require(self.problem.graph_syndromes(syndromes), np.uint8, ["C"]),
            carries=False,
            carried=np.empty(0, np.int16),
            stop_early=stop_early,
            correction=np.empty((count, chip.variables), np.uint8),
            converged=np.empty(count, np.uint8),
            iterations=np.empty(count, np.int64),
            soft=soft,
            beliefs=np.empty((count * soft, chip.planes, chip.variables), np.int16),
        )
