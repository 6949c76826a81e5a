"""Where a stored number came from."""

import functools
import hashlib
import importlib.metadata
import platform
from datetime import UTC, datetime

from .._version import __version__
from ..base.fingerprint import PACKAGE


@functools.cache
def solver_digest() -> str:
    """Changes with any edit to the code that computes a run, also between releases."""
    folders = ("base", "games", "solver", "engines", "reference", "baselines", "tuning")
    files = [*sorted(file for name in folders for file in (PACKAGE / name).rglob("*.py")), PACKAGE / "study/task.py"]
    return hashlib.sha256("".join(file.read_text(encoding="utf-8") for file in files).encode()).hexdigest()[:16]


@functools.cache
def versions() -> dict[str, str]:
    found = {"vgne-bench": __version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "daqp", "numba"):
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def provenance() -> dict[str, str]:
    machine, now = f"{platform.system()} {platform.machine()}", datetime.now(UTC).isoformat(timespec="seconds")
    return versions() | {"solver_digest": solver_digest(), "platform": machine, "time": now}
