"""NumPy's .npz. A sparse matrix M is stored as M.shape, M.rows, M.columns and M.values."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np

from ..base.disk import MEGABYTE
from ..base.errors import InputError

MAX_BINARY_BYTES = 512 * MEGABYTE  # on disk, and again when unpacked


def check_unpacked(size: float) -> None:
    if size > MAX_BINARY_BYTES:
        raise InputError(f"the contents unpack to over {MAX_BINARY_BYTES // MEGABYTE} MB; store large matrices sparse")


def read_npz(content: bytes) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()))
            for member in archive.infolist():
                key, _, part = member.filename.removesuffix(".npy").partition(".")
                with archive.open(member) as file:
                    array = _read_array(key, file, member.file_size)
                if part:
                    fields.setdefault(key, {})[part] = array
                else:
                    fields[key] = array
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise InputError(f"not a whole .npz file ({error}); save it again with numpy.savez") from None
    return fields


def _read_array(key: str, file: IO[bytes], stored_bytes: int) -> np.ndarray:
    # NumPy allocates what the header claims before it reads, so the header is checked first.
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{key} holds pickled objects (None, a sparse matrix or ragged rows), which are never loaded;"
            " save plain arrays, or use save_game"
        )
    if math.prod(shape) * max(dtype.itemsize, 1) > stored_bytes:
        raise InputError(f"{key} claims shape {shape} but holds less, so the file is damaged; save it again")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def write_npz(fields: dict[str, Any]) -> bytes:
    flat: dict[str, Any] = {}
    for key, value in fields.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{part}": item for part, item in value.items()}
        else:
            flat[key] = value
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **flat)
    return buffer.getvalue()
