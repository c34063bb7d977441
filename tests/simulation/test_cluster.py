"""Workers that run other code, and lost clusters. `tests/cli` evaluates on a cluster."""

import pickle
import sys
from contextlib import closing

import dask
import numpy as np
import pytest
from distributed import LocalCluster
from helpers import H3

import neuralbp as nb
from neuralbp import version
from neuralbp.bp.engine import BPEngine
from neuralbp.bp.options import configure
from neuralbp.problems.problem import Problem
from neuralbp.simulation import cluster
from neuralbp.simulation.shards import Job, Shard, run_shard
from neuralbp.simulation.trials import Trials

PROBLEM = Problem.from_check_matrix(H3, error_rate=0.1)
JOB, SHARD = Job(BPEngine(configure(PROBLEM)), Trials(PROBLEM), 0), Shard(0, 0, 200)


def small_cluster(workers):
    """In this process, so that a test can change its worker's package."""
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, processes=False, scheduler_kwargs=quiet, **loopback)


@pytest.fixture(scope="module")
def address():
    with small_cluster(1) as local:
        yield local.scheduler_address


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda patch: patch.setattr(version, "__version__", "0.0.7"), "has neuralbp 0.0.7"),
        (lambda patch: patch.setattr(cluster, "source_digest", lambda: "edited"), "source edited"),
        (lambda patch: patch.setitem(sys.modules, cluster.__name__, None), "other source"),
        (lambda patch: patch.setitem(sys.modules, version.__name__, None), "no neuralbp"),
    ],
)
def test_a_worker_with_another_neuralbp_is_refused(address, monkeypatch, change, message):
    functions = cluster._remote_functions()
    monkeypatch.setattr(cluster, "_remote_functions", lambda: functions)
    with closing(cluster.DaskWorkers(address, 1)) as workers:
        assert workers.submit(JOB, SHARD, [9]).result() == run_shard(JOB, SHARD, [9])
        change(monkeypatch)
        with pytest.raises(ValueError, match=message):
            workers.submit(JOB, SHARD, [9]).result()
    with pytest.raises(ValueError, match=message):
        cluster.DaskWorkers(address, 1)


def test_a_worker_whose_decoder_differs_is_refused():
    """As a peer's does under another version of its package."""
    packed = np.frombuffer(pickle.dumps((JOB, "bp_osd 2.3")), np.uint8)
    with pytest.raises(ValueError, match="needs bp_osd 2.3"):
        cluster.run_packed(packed, SHARD, [9])


def test_a_lost_scheduler_is_explained():
    with (
        small_cluster(0) as local,
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        closing(cluster.DaskWorkers(local.scheduler_address, 1)) as workers,
    ):
        waiting = workers.submit(JOB, SHARD, [9])
        local.close()
        with pytest.raises(OSError, match="scheduler was lost.*same command resumes"):
            waiting.result(timeout=30)
        with pytest.raises(OSError, match="scheduler was lost"):
            workers.submit(JOB, SHARD, [9]).result(timeout=30)


def test_an_estimate_on_a_cluster_is_that_on_threads(address):
    checks = np.eye(14, 15) + np.eye(14, 15, 1)
    decoder = nb.Decoder.from_check_matrix(checks, error_rate=0.01)
    options = {"seconds": None, "max_decodes": 6000}
    assert nb.estimate(decoder, scheduler=address, **options) == nb.estimate(decoder, **options)
