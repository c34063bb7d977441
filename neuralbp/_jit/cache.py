"""Numba's cache of compiled code, made harmless when its files are damaged or its disk is full."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class ForgivingCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            self._discard()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            self._discard()
            reason = getattr(error, "strerror", None) or "its files are damaged"
            warnings.warn(
                f"Compiled code cannot be kept in {self.cache_path} ({reason}), so the next run "
                "compiles again. Free some space, or set NUMBA_CACHE_DIR to another place.",
                stacklevel=1,
            )

    def _discard(self) -> None:
        """All the function's files, or a new index could point to the code of other arguments."""
        with suppress(OSError):
            for path in Path(self.cache_path).iterdir():
                if path.name.startswith(f"{self._impl.filename_base}."):
                    path.unlink(missing_ok=True)
