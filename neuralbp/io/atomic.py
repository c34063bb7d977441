"""Writing a file so that it is either whole or untouched. All output goes through here."""

import errno
import os
import stat
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

Write = Callable[[bytes], object]

_INTACT = " Any earlier version of it is intact."
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


@contextmanager
def _explained(name: object, assurance: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        fix = "Free some space, or choose" if error.errno in _NO_ROOM else "Choose"
        message = f"Could not write {name}: {error.strerror}.{assurance} {fix} another place."
        raise OSError(error.errno, message) from None


def _appender(file: BinaryIO, name: object, assurance: str = "") -> Write:
    def write(data: bytes) -> None:
        with _explained(name, assurance):
            file.write(data)
            file.flush()  # so that of several files, none is replaced before another fails

    return write


def is_device(path: str | os.PathLike[str]) -> bool:
    """A pipe, or the like of /dev/null, which can be written to but must not be replaced."""
    path = os.path.expanduser(path)
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def _writing_through(target: str | int, name: str) -> Iterator[Write]:
    with _explained(name):
        file = open(target, "wb", closefd=isinstance(target, str))  # noqa: SIM115
    try:
        yield _appender(file, name)
    finally:
        with suppress(OSError):  # every write was flushed, and has reported its own failure
            file.close()


def _inherit_access(partial: Path, path: Path) -> None:
    """Whoever could read the old file can read the new one, and nobody else."""
    try:
        old = path.stat()
    except FileNotFoundError:
        return
    for owner in (old.st_uid, -1):
        with suppress(OSError, AttributeError):  # only root gives files away; Windows has no owners
            os.chown(partial, owner, old.st_gid)
    with suppress(PermissionError):  # a file system without modes
        os.chmod(partial, stat.S_IMODE(old.st_mode))


@contextmanager
def _replacing(path: Path) -> Iterator[Write]:
    partial = path.with_name(f".{path.name[:50]}.{uuid.uuid4().hex}.partial")
    file = None
    try:
        with _explained(path, _INTACT):
            path.parent.mkdir(parents=True, exist_ok=True)
            file = open(partial, "xb")  # noqa: SIM115 (closing may fail too, and must not hide why)
            _inherit_access(partial, path)
        yield _appender(file, path, _INTACT)
        with _explained(path, _INTACT):
            os.fsync(file.fileno())
            file.close()
            os.replace(partial, path)
    finally:
        with suppress(OSError):
            if file is not None:
                file.close()
        with suppress(OSError):
            partial.unlink()


@contextmanager
def writing_atomically(path: str | os.PathLike[str]) -> Iterator[Write]:
    """A function that appends to the file, which takes its place when the block ends well.

    A file that is replaced keeps its mode. Links, pipes and devices are written through.
    """
    name = os.path.expanduser(path)
    if os.path.basename(name) in ("", ".", "..") or os.path.isdir(name):
        raise IsADirectoryError(
            errno.EISDIR, f"Could not write {name}: that names a directory. Add a file's name."
        )
    target = Path(os.path.realpath(name) if os.path.islink(name) else name)
    with _writing_through(name, name) if is_device(name) else _replacing(target) as write:
        yield write


@contextmanager
def writing_standard_output() -> Iterator[Write]:
    with _writing_through(sys.stdout.fileno(), "standard output") as write:
        yield write


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    with writing_atomically(path) as write:
        write(data)
