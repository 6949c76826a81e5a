"""Bounded reads and atomic writes, with errors that name the path."""

import os
import tempfile
import uuid
from pathlib import Path

from .errors import InputError

MEGABYTE = 2**20


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value) or not str(value):
        raise InputError(f"{name} must be a path; got {value!r}")
    return Path(value).expanduser()


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError("this is not a file" if path.exists() else "no such file; check the path")
        size = path.stat().st_size
        if size > limit:
            raise InputError(f"the file has {size // MEGABYTE} MB, above the limit of {limit // MEGABYTE} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from error


def write_atomically(path: Path, content: bytes | str) -> None:
    """A reader sees the old file or the whole new one, even if the writer is killed."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}; choose another place") from error
    finally:
        if os.path.exists(draft):
            draft.unlink()


def writable_folder(value: object) -> Path:
    """Make the folder and try it now, so that no work is done for nothing."""
    folder = as_path("out", value)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"the output folder {folder} cannot be written: {reason}; choose another") from error
    return folder
