"""The decoders that are run on a circuit, and how to tell that one has changed."""

import hashlib
import importlib.metadata
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import stim

import neuralbp as nb
from benchmarks.circuits.experiment import Experiment
from neuralbp.decoder.decoder import engine_of
from neuralbp.evaluation.peers.peer import PEERS, Peer
from neuralbp.evaluation.peers.relay_bp import RELAY_5, variant_for
from neuralbp.evaluation.peers.task import PeerOptions
from neuralbp.search.spec import EFFORTS
from neuralbp.simulation.trials import Corrector, Prediction, Trials

_BP_OSD = {"bp_method": "minimum_sum", "max_iter": 30, "osd_method": "osd_cs", "osd_order": 10}
_FAMILIES = ("surface", "color", "bicycle")
# Four-cycles call for strong scaling. On a surface code the adaptive one, 0, is as good and faster.
_OSD_SCALING = {"surface": 0.0, "color": 0.4, "bicycle": 0.4}
#: Each peer's options on a family of circuits.
PEER_OPTIONS: dict[str, Callable[[str], PeerOptions]] = {
    "pymatching_correlated": lambda family: {},
    "chromobius": lambda family: {},
    "belief_matching": lambda family: {},
    "relay_bp": lambda family: RELAY_5 | variant_for(family),
    "bp_osd": lambda family: _BP_OSD | {"ms_scaling_factor": _OSD_SCALING[family]},
    "tesseract_short": lambda family: {},
    "tesseract": lambda family: {},
    "pymatching": lambda family: {},
    "relay_bp_one_basis": lambda family: RELAY_5 | variant_for(family),
}
DECODERS = (*EFFORTS, *PEER_OPTIONS)


class Entrant(NamedTuple):
    """`predict` takes (shots, detectors) events to (shots, observables) flips, on one thread."""

    decoder: Corrector
    predict: Callable[[np.ndarray], np.ndarray]
    singly: bool = False


def in_batches(decoder: nb.Decoder) -> Entrant:
    return Entrant(
        engine_of(decoder), lambda events: decoder.decode_batch(events, threads=1).observables
    )


def shot_by_shot(decoder: nb.Decoder) -> Entrant:
    return Entrant(
        engine_of(decoder), lambda events: decoder.decode(events[0]).observables[None], singly=True
    )


def from_peer(peer: Peer, experiment: Experiment) -> Entrant:
    decode, observables = peer.prepare(), experiment.problem.observables

    def predict(events: np.ndarray) -> np.ndarray:
        if isinstance(answer := decode(events), Prediction):
            return answer.observables
        return np.asarray(observables @ answer.correction.T).T & 1

    return Entrant(peer, predict)


def entrants_for(experiment: Experiment, names: list[str]) -> dict[str, Entrant]:
    """Those that are installed and apply, built and warmed up. The others are reported."""
    found = {}
    for name in dict.fromkeys(names):
        if name in EFFORTS:
            found[name] = in_batches(nb.Decoder.from_circuit(experiment.circuit, effort=name))
        else:
            try:
                options = PEER_OPTIONS[name](experiment.family)
                peer = Peer(name, experiment.problem, options, experiment.circuit)
                found[name] = from_peer(peer, experiment)
            except (ValueError, ImportError) as error:
                # The rest of a ValueError advises on the settings of an evaluation.
                reason = str(error).split(". ")[0] if isinstance(error, ValueError) else error
                print(f"{experiment.name}: left out {name}. {reason}", flush=True)
                continue
        found[name].predict(experiment.quiet_shot)
    return found


def _behaviour(effort: str) -> bytes:
    """Its weights, and its work on a few hard shots, which shows most changes to the kernels."""
    noise = {"after_clifford_depolarization": 0.02, "before_measure_flip_probability": 0.02}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds=3, **noise)
    engine = engine_of(nb.Decoder.from_circuit(circuit, effort=effort))
    trials = Trials(engine.problem)  # stim's samples differ from one processor to another
    answer = engine.correct(trials.syndromes(trials.sample(256, np.random.SeedSequence(0))))
    return engine.fingerprint.encode() + answer.iterations.tobytes() + answer.correction.tobytes()


@cache
def fingerprint(name: str) -> str | None:
    """The same on all circuits; None for a peer that is not installed."""
    if name in EFFORTS:
        return hashlib.sha256(_behaviour(name)).hexdigest()[:16]
    try:
        version = importlib.metadata.version(PEERS[name].package)
    except ImportError:
        return None
    options = dict.fromkeys(str(sorted(PEER_OPTIONS[name](each).items())) for each in _FAMILIES)
    settings = " ".join([name, version, *options])
    return hashlib.sha256(settings.encode()).hexdigest()[:16]
