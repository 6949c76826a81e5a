"""A study on disk: study.json lists the runs, and runs/KEY.json holds each. See docs/compare.md."""

import contextlib
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from filelock import FileLock, Timeout

from ..base.disk import MEGABYTE, read_bytes, write_atomically
from ..base.errors import InputError
from ..base.plain import jsonable
from ..base.types import Fields
from ..files.text import read_json
from ..output.escape import one_line
from ..output.provenance import provenance

FORMAT_VERSION = 1
FIRST_COSTS = ("iterations", "samples", "rounds")
MAX_BYTES = 512 * MEGABYTE
LARGEST_NUMBER = 1e300
KEY = re.compile(r"[0-9a-f]{32}")
NUMBER, MAYBE_NUMBER = (int, float), (int, float, type(None))
# [x] is a list of x, and {str: x} maps any names to x.
INDEX = {
    "settings": {"cost": str, "metric": str},
    "provenance": dict,
    "games": [{"label": str, "source": str, "tol": NUMBER}],
    "methods": [{"label": str}],
    "runs": [{"game": str, "method": str, "seed": int, "step_factor": NUMBER, "key": str}],
    "search": [{"game": str, "method": str, "step_factor": NUMBER, "chosen": bool}],
}
RUN = {
    "key": str,
    "status": str,
    "reason": str,
    "u": [MAYBE_NUMBER],
    "multiplier": [MAYBE_NUMBER],
    "history": {str: [MAYBE_NUMBER]},
    "seconds": NUMBER,
    "estimated": [str],
    "warnings": [str],
    "parameters": dict,
    "provenance": dict,
}
# The first release did not write these.
ADDED = {"clock": [NUMBER], "traceback": str, "targets": {str: NUMBER}, "statistical_limit": {str: NUMBER}}
ADDED |= {"long_steps": bool}
RESULT_FIELDS = ("status", "reason", "u", "multiplier", "history", "seconds", "estimated", "warnings", "parameters")


def empty_run(reason: str, status: str = "failed") -> Fields:
    """The stored form of a run that has no records."""
    nothing: Fields = {"u": [], "multiplier": [], "history": {}, "seconds": 0.0, "parameters": {}}
    return {"status": status, "reason": reason, "estimated": [], "warnings": [], "provenance": provenance()} | nothing


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """One writer at a time; it may ask twice. The system frees the lock of a process that is killed."""
    lock = FileLock(folder.resolve() / ".lock", is_singleton=True)
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(lock.acquire(timeout=0))
        except Timeout:
            print(f"Another vgne-bench is writing to {one_line(str(folder))}; waiting for it.", file=sys.stderr)
            held.enter_context(lock)
        except (OSError, NotImplementedError):  # some network file systems have no locks
            pass
        yield


def write_index(folder: Path, index: Fields) -> None:
    write_atomically(folder / "study.json", json.dumps({"format_version": FORMAT_VERSION} | jsonable(index), indent=1))


def write_run(folder: Path, key: str, outcome: Fields) -> None:
    content = {"format_version": FORMAT_VERSION, "key": key} | jsonable(outcome)
    write_atomically(run_path(folder, key), json.dumps(content, separators=(",", ":"), allow_nan=False))


def run_path(folder: Path, key: str) -> Path:
    return folder / "runs" / f"{key}.json"


def read_index(folder: Path) -> Fields:
    path = folder / "study.json"
    index = _read(path, INDEX)
    games, methods = ({entry["label"] for entry in index[part]} for part in ("games", "methods"))
    for entry in index["runs"]:
        if not KEY.fullmatch(entry["key"]) or entry["game"] not in games or entry["method"] not in methods:
            raise InputError(f"{path}: a run has a bad key, or names no listed game or method; run compare again")
    pairs = {(entry["game"], entry["method"]) for entry in index["runs"]}
    if not pairs or len(pairs) != len(index["games"]) * len(index["methods"]):
        raise InputError(f"{path}: some game and method have no run; run compare again")
    return index


def read_run(folder: Path, key: str) -> Fields:
    path = run_path(folder, key)
    outcome = _read(path, RUN)
    history = outcome["history"]
    lengths = {len(values) for values in history.values()}
    lengths |= {len(outcome["clock"])} if "clock" in outcome else set()
    whole = len(lengths) == 1 and all(history.get(cost) and None not in history[cost] for cost in FIRST_COSTS)
    if outcome["key"] != key or (history and not whole):
        raise InputError(f"{path}: it holds another run, or part of a history; run compare again")
    return outcome


def _read(path: Path, shape: Fields) -> Fields:
    try:
        content = cast(Fields, read_json(read_bytes(path, MAX_BYTES)))
        _check(content, {"format_version": int}, "the file")
        if (version := content["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"format_version is {version}, and this release reads {FORMAT_VERSION}; upgrade vgne-bench"
            )
        _check(content, shape, "the file")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return content


def _check(value: object, shape: object, place: str) -> None:
    if isinstance(shape, list) and isinstance(value, list):
        for item in value:
            _check(item, shape[0], place)
    elif isinstance(shape, dict) and isinstance(value, dict):
        for name in value if str in shape else [*shape, *ADDED.keys() & value.keys()]:
            _check(value.get(name), shape.get(str) or shape.get(name) or ADDED[name], name)
    elif not (isinstance(shape, type | tuple) and isinstance(value, shape)) or (
        isinstance(value, int | float) and not abs(value) <= LARGEST_NUMBER
    ):
        raise InputError(f"{place} is missing or of the wrong type; run compare again")
