"""`.npy` and `.npz` files. Nothing is unpickled, and sizes are checked before reading."""

import io
import math
import os
import tokenize
import zipfile
import zlib
from typing import IO, Any

import numpy as np
import scipy.sparse

from neuralbp._util.limits import MAX_DENSE_ENTRIES, require_at_most, require_shape
from neuralbp.io.text import naming

_DAMAGE = (
    zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, KeyError, TypeError, IndexError,
    NotImplementedError, RuntimeError, SyntaxError, OSError, AttributeError, ArithmeticError,
)  # fmt: skip


def _check_header(file: IO[bytes], stored_bytes: int) -> None:
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled objects, which are never loaded. Save a dense array, or use "
            "scipy.sparse.save_npz."
        )
    require_at_most(math.prod(shape) * max(dtype.itemsize // 8, 1), MAX_DENSE_ENTRIES, "entries")
    if math.prod(shape) * dtype.itemsize > stored_bytes:
        raise ValueError(f"it is too short for an array of shape {shape}. Copy it again.")


def _sparse(data: bytes, arrays: Any) -> Any:
    if arrays["shape"].shape != (2,):
        raise ValueError("the sparse array in it must have two dimensions.")
    require_shape(*map(int, arrays["shape"]))
    matrix = scipy.sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def parse_numpy(data: bytes) -> dict[str, Any]:
    """The matrices in a file, by their names in lower case."""
    try:
        if not data.startswith(b"PK"):
            _check_header(io.BytesIO(data), len(data))
            return {"": np.load(io.BytesIO(data), allow_pickle=False)}
        with zipfile.ZipFile(io.BytesIO(data)) as archive, np.load(io.BytesIO(data)) as arrays:
            names = list(arrays.files)
            is_sparse = {"format", "shape", "data"} <= set(names)
            if not is_sparse and len(names) > 1:
                names = [name for name in names if name.lower().replace("_", "") in ("hx", "hz")]
                if len({name.lower().replace("_", "") for name in names}) != 2 or len(names) != 2:
                    raise ValueError(
                        f"it holds the arrays {', '.join(arrays.files)}. Save one matrix alone, or "
                        "a CSS pair as np.savez(path, Hx=..., Hz=...)."
                    )
            for name in names:
                with archive.open(member := archive.getinfo(f"{name}.npy")) as file:
                    _check_header(file, member.file_size)
            if is_sparse:
                return {"": _sparse(data, arrays)}
            if not names:
                raise ValueError("it holds no arrays. Save the matrix again.")
            return {name.lower().replace("_", ""): arrays[name] for name in names}
    except _DAMAGE as error:
        raise ValueError(f"NumPy cannot read it ({error!r:.100}). Save or copy it again.") from None


def map_rows(path: str) -> np.ndarray:
    """The table of numbers in a `.npy` file, which is read as it is used."""
    with naming(path):
        try:
            rows = np.lib.format.open_memmap(os.path.expanduser(path), mode="r")
        except (FileNotFoundError, PermissionError, IsADirectoryError):
            raise
        except (ValueError, *_DAMAGE) as error:
            raise ValueError(
                f"this is no whole .npy file of numbers ({error!s:.80}). Write it with numpy.save."
            ) from None
        if rows.ndim != 2 or rows.dtype.kind not in "fiub":
            raise ValueError(
                f"it holds {rows.dtype} of shape {rows.shape}, but needs rows of numbers."
            )
    return rows
