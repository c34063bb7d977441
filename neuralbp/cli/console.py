"""What a command prints: mistakes, warnings and interruptions in one line each, on any console."""

import codecs
import io
import signal
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from neuralbp._util.extras import MissingExtraError
from neuralbp._util.interrupts import Interrupted

_MISTAKES = (ValueError, OSError, MemoryError, UserWarning, MissingExtraError)
_IN_ASCII = {"≤": "<=", "≥": ">=", "×": "x", "±": "+-", "−": "-"}


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    greek = name.split()[-1].lower() if name.startswith("GREEK") else ""
    return _IN_ASCII.get(character) or greek or ascii(character)[1:-1], error.start + 1


def spell_out_missing_characters() -> None:
    """Print `<=` for `≤`, and so on, where the console's encoding has no such character."""
    codecs.register_error("neuralbp.spell_out", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="neuralbp.spell_out")


def _one_line(error: Exception) -> str:
    first = (str(error).strip().splitlines() or [type(error).__name__])[0]
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"Out of memory ({first}). Use a smaller problem, or fewer shots or threads."
    return " ".join(str(error).split())


def _farewell(stop: Interrupted, resumable: bool) -> str:
    saved = f" All work so far is saved in {stop.saved}." if stop.saved else ""
    name = signal.Signals(stop.number).name
    return f"\nInterrupted by {name}.{saved}" + " Run the same command again to resume." * resumable


def _show_warning(message: Warning | str, *details: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def one_line_reports(verbose: bool, resumable: bool = True) -> Iterator[None]:
    """Exits with 1 on a mistake, and with 128 plus its number on a signal."""
    before = warnings.showwarning
    if not verbose:
        warnings.showwarning = _show_warning  # type: ignore[assignment]
    try:
        yield
    except Interrupted as stop:
        with suppress(OSError):  # after SIGHUP, the terminal is gone
            print(_farewell(stop, resumable), file=sys.stderr)
        sys.exit(128 + stop.number)
    except _MISTAKES as error:
        if verbose:
            raise
        print(f"error: {_one_line(error)}", file=sys.stderr)
        sys.exit(1)
    finally:
        warnings.showwarning = before
