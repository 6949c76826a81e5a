"""MATLAB's .mat, versions 5 to 7."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.io import loadmat, savemat

from ..base.disk import MEGABYTE
from ..base.errors import InputError
from ..base.inputs import check_size
from ..base.types import Matrix
from .archives import check_unpacked
from .workspace import TOP_LEVEL, select

RESAVE = "in MATLAB or Octave, run save('game.mat', '-v7')"
NAMES_SHOWN = 20
HEADER_BYTES = 128
NAME_WITHIN_BYTES = 1024  # of a variable's start, so that naming it does not inflate it
INFLATE_CHUNK = MEGABYTE // 64  # zlib expands a thousandfold at most, so this gives at most 16 MB
HDF5 = b"\x89HDF\r\n\x1a\n"

# Codes from MathWorks' "MAT-File Format". Data types:
INT8 = 1
UINT32 = 6
MATRIX = 14
COMPRESSED = 15
ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
# Array classes, and flags beside them:
STRUCT = 2
CHAR = 4
SPARSE = 5
LAST_NUMERIC = 15
OPAQUE = 17
LOGICAL_FLAG = 0x200
COMPLEX_FLAG = 0x800


def read_mat(content: bytes) -> dict[str, Any]:
    """The game's variables. The others in a workspace are never decoded."""
    if content.startswith((b"MATLAB 7.3", HDF5)) or content[512:520] == HDF5:
        raise InputError(f"this is a v7.3 (HDF5) file, which is not read; {RESAVE}")
    if content[126:HEADER_BYTES] not in (b"IM", b"MI"):
        raise InputError(f"this is not a MATLAB file of version 5 to 7; {RESAVE}")
    try:
        reader = _Reader(content)
        variables = reader.variables()
        scopes = {TOP_LEVEL: variables}
        for name, variable in variables.items():
            members = reader.members(variable)
            if members:
                scopes[name] = members
        scope, chosen, ignored = select(scopes, lambda scope, name: reader.is_text(scopes[scope][name]))
        fields = {name: reader.decoded(name, scopes[scope][name]) for name in chosen}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the file is truncated or damaged ({error}); {RESAVE}") from None
    if ignored:
        shown = ", ".join(name[:80] for name in ignored[:NAMES_SHOWN])
        if len(ignored) > NAMES_SHOWN:
            shown += f" and {len(ignored) - NAMES_SHOWN} more"
        warnings.warn(f"ignored the variables that are no part of the game: {shown}", stacklevel=3)
    return fields


def write_mat(fields: dict[str, Any]) -> bytes:
    def native(value: Any) -> Any:
        if isinstance(value, dict):
            return sparse.csc_array((value["values"], (value["rows"], value["columns"])), shape=tuple(value["shape"]))
        return value if isinstance(value, str) else np.asarray(value, dtype=float)

    buffer = io.BytesIO()
    savemat(buffer, {key: native(value) for key, value in fields.items()}, do_compression=True, oned_as="column")
    return buffer.getvalue()


class _Element(NamedTuple):
    data_type: int
    data: memoryview


@dataclass
class _Variable:
    body: memoryview
    is_compressed: bool
    flags: int

    @property
    def array_class(self) -> int:
        return self.flags & 0xFF


class _Reader:
    """SciPy's reader trusts the tags: wrong ones make it allocate without bound, or crash. So they are read first."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.byte_order = "<" if content[126:HEADER_BYTES] == b"IM" else ">"
        self.inflated_bytes = 0
        self.decoded_bytes = 0

    def variables(self) -> dict[str, _Variable]:
        variables = {}
        for data_type, body in self._elements(memoryview(self.content)[HEADER_BYTES:]):
            if data_type == MATRIX:
                start = body
            elif data_type == COMPRESSED:
                start = memoryview(zlib.decompressobj().decompress(body, NAME_WITHIN_BYTES))[8:]
            else:
                raise ValueError("expected a variable")
            variable = _Variable(body, data_type == COMPRESSED, self._flags(start))
            # A variable starts with its flags, its shape and its name. An object has no shape.
            *_, last = islice(self._elements(start), 2 if variable.array_class == OPAQUE else 3)
            name = bytes(last.data).decode("latin-1")
            if name in variables:
                raise ValueError("two variables have one name")
            if name:  # the data of MATLAB's objects follow in a variable without a name
                variables[name] = variable
        return variables

    def members(self, variable: _Variable) -> dict[str, _Variable]:
        """Empty for anything but a single struct."""
        if variable.array_class != STRUCT:
            return {}
        _, shape, _, name_width, names, *parts = self._elements(self._inflated(variable))
        if math.prod(self._integers(shape.data)) != 1:
            return {}
        (width,) = self._integers(name_width.data)
        if len(parts) * width != len(names.data):
            raise ValueError("a struct's fields do not match their names")
        members = {}
        for k, part in enumerate(parts):
            padded = bytes(names.data[k * width : (k + 1) * width]).decode("latin-1")
            members[padded.partition("\0")[0]] = _Variable(part.data, False, self._flags(part.data))
        return members

    def is_text(self, variable: _Variable) -> bool:
        return variable.array_class == CHAR and self._matrix("a text", variable).size <= 1

    def decoded(self, name: str, variable: _Variable) -> object:
        """A matrix, or a struct of matrices."""
        members = self.members(variable)
        if members:
            return {part: self._matrix(f"{name}.{part}", member) for part, member in members.items()}
        return self._matrix(name, variable)

    def _matrix(self, name: str, variable: _Variable) -> Matrix:
        if not len(variable.body):
            return None
        if not CHAR <= variable.array_class <= LAST_NUMERIC or variable.flags & COMPLEX_FLAG:
            raise InputError(
                f"{name} is complex, or a cell, struct, string, function or object; give a real matrix,"
                " or text in single quotes ('ring')"
            )
        flags, shape, _, *parts = self._elements(self._inflated(variable))
        self._check_matrix(name, variable, self._integers(shape.data), parts)
        # SciPy gets a file that holds this one checked variable, under the name x.
        renamed = [flags, shape, _Element(INT8, memoryview(b"x")), *parts]
        body = b"".join(self._packed(*element) for element in renamed)
        file = io.BytesIO(self.content[:HEADER_BYTES] + self._packed(MATRIX, body))
        with warnings.catch_warnings(action="error"):
            value = loadmat(file, spmatrix=False)["x"]
        if sparse.issparse(value):
            value.check_format(full_check=True)
            if (np.diff(value.indptr) < 0).any():
                raise ValueError("a sparse matrix's columns are out of order")
        return value

    def _check_matrix(self, name: str, variable: _Variable, shape: tuple[int, ...], parts: list[_Element]) -> None:
        is_sparse = variable.array_class == SPARSE
        check_size(name, max(shape) if is_sparse else max(math.prod(shape), *shape))
        if not is_sparse and variable.flags & LOGICAL_FLAG and len(parts) == 3:  # Octave marks these as dense
            raise InputError(f"{name} is a sparse logical matrix, which is not read; convert it with double(...)")
        expected_parts = 3 if is_sparse else 1  # row indices and column starts come before the values
        if len(shape) < 2 or len(parts) != expected_parts or any(part.data_type not in ITEM_BYTES for part in parts):
            raise ValueError("a matrix has the wrong parts")
        items = sum(len(part.data) // ITEM_BYTES[part.data_type] for part in parts)
        self.decoded_bytes += 8 * items  # once read as doubles
        check_unpacked(self.decoded_bytes)

    def _inflated(self, variable: _Variable) -> memoryview:
        if variable.is_compressed:
            inflater = zlib.decompressobj()
            for start in range(0, len(variable.body), INFLATE_CHUNK):  # count before keeping anything
                self.inflated_bytes += len(inflater.decompress(variable.body[start : start + INFLATE_CHUNK]))
                check_unpacked(self.inflated_bytes)
            (matrix,) = self._elements(memoryview(zlib.decompress(variable.body)))
            variable.body = matrix.data
            variable.is_compressed = False
        return variable.body

    def _flags(self, body: memoryview) -> int:
        if not len(body):
            return 0
        if self._integers(body[:8]) != (UINT32, 8):
            raise ValueError("a variable has no class")
        return self._integers(body[8:12])[0]

    def _integers(self, data: memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self.byte_order}{len(data) // 4}I", data)

    def _packed(self, data_type: int, data: bytes | memoryview) -> bytes:
        return struct.pack(self.byte_order + "II", data_type, len(data)) + data + bytes(-len(data) % 8)

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        while len(data):
            data_type, size = self._integers(data[:8])
            small_size = data_type >> 16
            if small_size:  # up to four bytes are packed beside their tag
                yield _Element(data_type & 0xFFFF, data[4 : 4 + min(small_size, 4)])
                data = data[8:]
            elif size > len(data) - 8:
                raise ValueError("a variable runs past the end")
            else:
                yield _Element(data_type, data[8 : 8 + size])
                padding = 0 if data_type == COMPRESSED else -size % 8
                data = data[8 + size + padding :]
