"""Work on a Dask cluster, whose workers must run the same code as the client."""

import hashlib
import pickle
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from neuralbp import version
from neuralbp._util.extras import require_extra
from neuralbp.simulation.shards import Work

_RECOUNT_SECONDS = 2
_unpacked: dict[int, Work] = {}


@cache
def source_digest() -> str:
    """Tells apart two checkouts that have the same version number."""
    root, digest = Path(version.__file__).parent, hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("[!.]*.py")):
        if not name.startswith("conf/"):  # which only a wheel has here
            digest.update((root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def run_packed(packed: np.ndarray, *piece: Any) -> Any:
    """Runs a pickled job, which stays compiled for as long as Dask keeps its bytes."""
    if id(packed) not in _unpacked:
        job, fingerprint = pickle.loads(packed.tobytes())
        if job.fingerprint != fingerprint:
            raise ValueError(
                f"A Dask worker has the decoder {job.fingerprint:.30}…, but this run needs "
                f"{fingerprint:.30}…. Install the same packages there, and run the command again."
            )
        _unpacked[id(packed)] = job
        weakref.finalize(packed, _unpacked.pop, id(packed), None)
    return _unpacked[id(packed)].run(*piece)


def _remote_functions() -> tuple[Callable[[], None], Callable[..., Any]]:
    """A worker's check of its neuralbp, and a piece of work behind that check.

    Nested functions travel by value, so these also run where neuralbp is different or missing.
    """
    wanted = f"neuralbp {version.__version__} (source {source_digest()})"

    def check() -> None:
        found = "no neuralbp"
        try:
            from neuralbp.version import __version__

            found = f"neuralbp {__version__} (other source)"
            from neuralbp.simulation.cluster import source_digest

            found = f"neuralbp {__version__} (source {source_digest()})"
        except ImportError:
            pass
        if found != wanted:
            raise ValueError(
                f"A Dask worker has {found}, but this is {wanted}. Install the same on every "
                "worker, restart them, and run the command again."
            )

    def run(packed: np.ndarray, piece: bytes) -> Any:
        check()  # a worker may have joined since the start
        from neuralbp.simulation.cluster import run_packed

        return run_packed(packed, *pickle.loads(piece))

    return check, run


class DaskWorkers:
    """Joins the scheduler at `address`, or for None starts `processes` workers on this machine."""

    def __init__(self, address: str | None, processes: int) -> None:
        distributed = require_extra("distributed", "dask")
        with ExitStack() as stack:
            cluster = address or stack.enter_context(
                distributed.LocalCluster(
                    n_workers=processes,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                )
            )
            try:
                self._client = stack.enter_context(distributed.Client(cluster))
            except OSError as error:
                raise OSError(
                    f"No Dask scheduler answers ({error}). Check executor.address."
                ) from None
            check, self._run = _remote_functions()
            self._client.run(check)
            self._stack = stack.pop_all()
        self._executor = self._client.get_executor(pure=False)
        self._jobs: dict[Work, Any] = {}
        self._threads, self._counted = 0, -float("inf")

    def size(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:  # workers come and go
            with self._explaining_losses():
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return max(self._threads, 1)

    def capacity(self) -> int:
        return 2 * self.size()

    def submit(self, job: Work, *piece: Any) -> Future[Any]:
        from distributed.protocol.pickle import dumps  # which also takes classes from a script

        outcome: Future[Any] = Future()

        def pass_on(remote: Future[Any]) -> None:
            try:
                with self._explaining_losses():
                    outcome.set_result(remote.result())
            except Exception as error:
                outcome.set_exception(error)

        with self._explaining_losses():
            if job not in self._jobs:
                # Sent once, as a task's result, which unlike scattered data outlives a worker.
                packed = dumps((job, job.fingerprint))
                self._jobs[job] = self._client.submit(np.frombuffer, packed, np.uint8, pure=False)
            remote = self._executor.submit(self._run, self._jobs[job], pickle.dumps(piece))
        remote.add_done_callback(pass_on)
        return outcome

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        from distributed import KilledWorker

        kept = "The counts so far are kept; the same command resumes."
        try:
            yield
        except KilledWorker:
            raise OSError(f"Dask workers keep dying, perhaps for lack of memory. {kept}") from None
        except Exception as error:  # Dask reports a lost scheduler through many types
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise OSError(f"The Dask scheduler was lost. {kept}") from error
            raise

    def close(self) -> None:
        self._stack.close()  # which cancels the work under way
