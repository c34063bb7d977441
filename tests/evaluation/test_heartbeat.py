import threading
import time

import numpy as np
import pytest

import neuralbp as nb
from neuralbp.evaluation.peers.peer import Peer
from neuralbp.evaluation.peers.relay_bp import RELAY_5
from neuralbp.problems.problem import Problem


def test_other_threads_run_while_relay_bp_decodes_a_shard():
    """A Dask worker whose heartbeat cannot get the interpreter lock is taken for dead."""
    pytest.importorskip("relay_bp")
    problem = Problem.from_check_matrix(nb.Code.named("gross").checks[:72], error_rate=0.05)
    peer, done = Peer("relay_bp", problem, RELAY_5 | {"num_sets": 20}), threading.Event()
    unsolvable = np.random.default_rng(0).integers(2, size=(60, 72), dtype=np.uint8)
    beats = [time.process_time()]

    def beat():
        while not done.wait(0.001):
            beats.append(time.process_time())

    (thread := threading.Thread(target=beat)).start()
    try:
        peer.correct(unsolvable)
    finally:
        done.set()
        thread.join()
    beats.append(time.process_time())
    assert np.diff(beats).max() < (beats[-1] - beats[0]) / 2
