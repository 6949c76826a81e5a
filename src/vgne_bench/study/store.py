"""A study on disk: study.json lists the runs, and runs/KEY.json holds each. Both have a `format_version`.

study.json has these keys. A `fingerprint` is a digest of data, in which a user's code counts only by its name.

provenance  The versions, `solver_digest`, `platform` and `time`.
settings    The race's options, its `cost`, and its `arrival` rule: "steady" or "literal".
games       Each one's `label`, `source`, sizes, `graph`, `edges`, `fingerprint` and `tol`. `targets` and
            `statistical_limit` are by metric, and `no_distance` gives a reason.
methods     Each one's `label`, options and `fingerprint`. `unproved` or `unchecked` holds what `certify` said of its
            limit, and `proved_on` lists the games on which it is proved all the same. `long_steps` says that an
            unchecked limit is above the default. `not_local` has, by game, the `costs` that it miscounts and why.
runs        Each one's `game`, `method`, `seed`, `step_factor` and `key`.
search      Each trial's `step_factor`, `parameters`, `cost`, `final` metric and `keys`, and whether it was `chosen`.

A run's file has the keys of RUN below, a `clock` and a `traceback`. Its `provenance` is that of its own process.
"""

import contextlib
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from filelock import FileLock, Timeout

from ..base.disk import MEGABYTE, read_bytes, write_atomically
from ..base.errors import InputError
from ..base.plain import jsonable, one_line
from ..base.provenance import provenance
from ..files.text import read_json
from ..solver.result import COSTS, METRICS
from . import ownership

StoredRun: TypeAlias = dict[str, Any]  # a JSON object with the shape of RUN
Entry: TypeAlias = dict[str, Any]  # one of the games, methods or runs of INDEX

FORMAT_VERSION = 1
EDITIONS = ".editions.json"
MAX_BYTES = 512 * MEGABYTE
LARGEST_NUMBER = 1e300  # so that sums of them stay finite
KEY = re.compile(r"[0-9a-f]{32}")
FIRST_COSTS = ("iterations", "samples", "rounds")  # which every release stored; older runs lack any other
NUMBER = (int, float)
MAYBE_NUMBER = (int, float, type(None))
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
# By their place, the fields that a file may lack, as those of the first release do.
OPTIONAL: dict[str, dict[str, Any]] = {
    "": {"clock": [NUMBER], "traceback": str},
    "/settings": {"search": (list, type(None))},
    "/games": {"targets": {str: NUMBER}, "statistical_limit": {str: NUMBER}},
    "/methods": {"long_steps": bool, "proved_on": [str], "not_local": {str: {"costs": [str], "reason": str}}},
    "/search": {"parameters": str},
}
RESULT_FIELDS = ("status", "reason", "u", "multiplier", "history", "seconds", "estimated", "warnings", "parameters")


def empty_run(reason: str, status: str = "failed") -> StoredRun:
    """The stored form of a run that has no records."""
    return {
        "status": status,
        "reason": reason,
        "u": [],
        "multiplier": [],
        "history": {},
        "seconds": 0.0,
        "estimated": [],
        "warnings": [],
        "parameters": {},
        "provenance": provenance(),
    }


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """One writer at a time; it may ask twice.

    The system frees the lock of a process that is killed. But on a file system without locks, the file itself is the
    lock, and it stays.
    """
    lock = FileLock(folder.resolve() / ".lock", is_singleton=True)
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(lock.acquire(timeout=0))
        except Timeout:
            advice = f"If none is running, one was killed and left its lock: delete {lock.lock_file}"
            print(one_line(f"Another vgne-bench is writing to {folder}; waiting for it. {advice}"), file=sys.stderr)
            held.enter_context(lock)
        except (OSError, NotImplementedError):  # some network file systems have no locks
            pass
        yield


def write_index(folder: Path, index: dict[str, Any]) -> None:
    """A report in the folder is of the race before, and would pass for this one's."""
    with ownership.writing(folder, [ownership.INDEX]):
        ownership.remove(folder, ownership.ALL_REPORTS)
        content = {"format_version": FORMAT_VERSION} | jsonable(index)
        write_atomically(folder / ownership.INDEX, json.dumps(content, indent=1))


def holds_index(folder: Path, index: dict[str, Any]) -> bool:
    """Whether the folder has this very one, from whatever time."""
    try:
        stored = read_index(folder)
    except InputError:
        return False
    return all(stored.get(name) == part for name, part in jsonable(index).items() if name != "provenance")


def holds_a_finished_race(folder: Path) -> bool:
    try:
        return all(run_path(folder, entry["key"]).exists() for entry in read_index(folder)["runs"])
    except InputError:
        return False


def read_editions(folder: Path) -> dict[str, str]:
    """As `RunQueue` explains them. Without this file, runs of a user's code are only repeated."""
    try:
        return _read(folder / EDITIONS, {"editions": {str: str}})["editions"]
    except InputError:
        return {}


def write_edition(folder: Path, pairing: str, edition: str) -> None:
    content = {"format_version": FORMAT_VERSION, "editions": read_editions(folder) | {pairing: edition}}
    write_atomically(folder / EDITIONS, json.dumps(content, indent=1))


def write_run(folder: Path, key: str, run: StoredRun) -> None:
    content = {"format_version": FORMAT_VERSION, "key": key} | jsonable(run)
    write_atomically(run_path(folder, key), json.dumps(content, separators=(",", ":"), allow_nan=False))


def run_path(folder: Path, key: str) -> Path:
    return folder / "runs" / f"{key}.json"


def read_index(folder: Path) -> dict[str, Any]:
    path = folder / "study.json"
    index = _read(path, INDEX)
    games = {entry["label"] for entry in index["games"]}
    methods = {entry["label"] for entry in index["methods"]}
    for entry in index["runs"]:
        if not KEY.fullmatch(entry["key"]):
            raise InputError(f"{path}: a run has the bad key {entry['key']!r:.40}; run compare again")
        for part, labels in (("game", games), ("method", methods)):
            if entry[part] not in labels:
                raise InputError(
                    f"{path}: a run names the {part} {entry[part]!r:.80}, which is not a listed label;"
                    " rename it everywhere in the file, or run compare again"
                )
    pairs = {(entry["game"], entry["method"]) for entry in index["runs"]}
    if not pairs or len(pairs) != len(index["games"]) * len(index["methods"]):
        raise InputError(f"{path}: some game and method have no run; run compare again")
    return index


def read_run(folder: Path, key: str) -> StoredRun:
    path = run_path(folder, key)
    run = _read(path, RUN)
    history = run["history"]
    lengths = {len(values) for values in history.values()}
    if "clock" in run:
        lengths.add(len(run["clock"]))
    whole = len(lengths) == 1 and all(history.get(cost) and None not in history[cost] for cost in FIRST_COSTS)
    if run["key"] != key or (history and not whole):
        raise InputError(f"{path}: it holds another run, or part of a history; run compare again")
    # A program that rewrites JSON may reorder its keys, and these become the columns of a frame.
    run["history"] = {name: history[name] for name in (*COSTS, *METRICS, *history) if name in history}
    return run


def _read(path: Path, shape: dict[str, Any]) -> dict[str, Any]:
    try:
        content = read_json(read_bytes(path, MAX_BYTES))
        version = _checked(content, {"format_version": int}, "")["format_version"]
        if version != FORMAT_VERSION:
            raise InputError(
                f"format_version is {version}, and this release reads {FORMAT_VERSION}; upgrade vgne-bench"
            )
        return _checked(content, shape, "")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(value: Any, shape: Any, place: str) -> Any:
    """`place` is the path to the value, such as "/runs/seed"."""
    if isinstance(shape, list) and isinstance(value, list):
        return [_checked(item, shape[0], place) for item in value]
    if isinstance(shape, dict) and isinstance(value, dict):
        if str in shape:
            shapes = dict.fromkeys(value, shape[str])
        else:
            shapes = shape | {name: own for name, own in OPTIONAL.get(place, {}).items() if name in value}
        return value | {name: _checked(value.get(name), own, f"{place}/{name}") for name, own in shapes.items()}
    if shape is int and isinstance(value, float) and value.is_integer():  # other programs write 12 as 12.0
        return int(value)
    is_huge = isinstance(value, int | float) and not abs(value) <= LARGEST_NUMBER
    if isinstance(shape, list | dict) or not isinstance(value, shape) or is_huge:
        found = "missing" if value is None else f"{value!r:.40}, which it cannot be"
        raise InputError(f"{place.lstrip('/') or 'the content'} is {found}; run compare again")
    return value
