"""The commands, run without paying for the import of torch and Lightning each time."""

import importlib
import multiprocessing
import os
import signal
import socket
import sys
import time
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from types import SimpleNamespace
from unittest import mock

from helpers import ROOT
from hydra import compose, initialize_config_dir

from neuralbp.cli.launch import given_keys, typed
from neuralbp.config.evaluation import EvaluateSettings
from neuralbp.config.training import TrainSettings


def given_and_settings(script, *overrides):
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        config = compose(script, list(overrides))
    schema = TrainSettings if script == "train" else EvaluateSettings
    return given_keys(config, overrides), typed(config, schema)


def _main(script, arguments):
    with mock.patch("sys.argv", [script, *map(str, arguments)]), mock.patch.dict(os.environ):
        importlib.import_module(f"neuralbp.cli.{script}").main(str(ROOT / "conf"))


def run_here(script, *arguments):
    """Run a command in this process, with the result that `subprocess.run` would give."""
    code = 0
    with (
        redirect_stdout(StringIO()) as out,
        redirect_stderr(StringIO()) as err,
        warnings.catch_warnings(),
    ):
        for category in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)  # as outside pytest
        try:
            _main(script, arguments)
        except SystemExit as end:
            code = end.code
    return SimpleNamespace(returncode=code, stdout=out.getvalue(), stderr=err.getvalue())


def _child(script, arguments, variables):
    from pytorch_lightning.utilities.rank_zero import rank_zero_only

    os.environ.update(variables)
    rank_zero_only.rank = int(variables.get("LOCAL_RANK", 0))  # as it would be on import
    signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # ignored if pytest is a background job
    sys.stdout = sys.stderr = StringIO()
    _main(script, arguments)


def interrupted(script, *arguments, when, by=signal.SIGKILL):
    """Start a command in a process, send it a signal once `when()`, and return its exit code."""
    with started(script, *arguments) as process:
        wait_for(when, process)
        os.kill(process.pid, by)
        return exit_codes(process)[0]


@contextmanager
def started(script, *arguments, **variables):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["neuralbp.training.bp.recipe", "neuralbp.evaluation.run"])
    process = context.Process(target=_child, args=(script, arguments, variables))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


@contextmanager
def two_ranks(*arguments):
    """Both processes of a training, as a launcher would start them."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "GLOO_SOCKET_IFNAME": "lo"}
    arguments = ("train", *arguments, "trainer.devices=2")
    with (
        started(*arguments, LOCAL_RANK="0", **meeting) as first,
        started(*arguments, LOCAL_RANK="1", **meeting) as second,
    ):
        yield first, second


def exit_codes(*processes):
    for process in processes:
        process.join(200)
    return [process.exitcode for process in processes]


def wait_for(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.is_alive(), "the process ended too early"
        assert time.monotonic() < deadline
        time.sleep(0.02)
