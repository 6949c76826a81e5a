"""Which code is a library's, and which is the user's own.

A library is named and trusted to be the same wherever its files are. A user's code is read, and copied, as it is in
memory, since it changes between two cells of a notebook.
"""

import functools
import hashlib
import importlib.metadata
import sys
import sysconfig
import types
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
INSTALL_FOLDERS = {"site-packages", "dist-packages"}
# Their versions are stored with every run, so their files need not be read.
DEPENDENCIES = ("numpy", "scipy", "daqp", "numba")


def is_library(module_name: str) -> bool:
    """True for this package, compiled modules, and published packages that were not written for this one."""
    top = module_name.partition(".")[0]
    if top == PACKAGE.name or is_versioned(top):
        return True
    if top == "__main__":
        return False
    if any(path.name.endswith(tuple(EXTENSION_SUFFIXES)) for path in _locations(module_name)):
        return True
    return _is_third_party(_locations(top))


def is_versioned(module_name: str) -> bool:
    """Whether the versions of Python and of our dependencies say all about this module."""
    top = module_name.partition(".")[0]
    if top in DEPENDENCIES or top in sys.builtin_module_names:
        return True
    # A user's file may have the name of a standard module.
    return top in sys.stdlib_module_names and _is_standard(_locations(top))


def goes_by_name(item: types.FunctionType | types.ModuleType | type) -> bool:
    """Whether it is a part of a library. What a library made for the user, such as a decorated function, is not."""
    if isinstance(item, types.ModuleType):
        return is_library(item.__name__)
    if isinstance(item, types.FunctionType) and not has_library_globals(item):
        return False
    module = str(item.__module__)
    if not is_library(module) or "<" in item.__qualname__:
        return False
    if is_versioned(module) or "__module__" not in vars(item):
        return True
    # A user's helper may have the name of an installed module.
    return hasattr(sys.modules.get(module), item.__qualname__.partition(".")[0])


def has_library_globals(function: types.FunctionType) -> bool:
    name = function.__globals__.get("__name__", "")
    return is_library(name) and getattr(sys.modules.get(name), "__dict__", None) is function.__globals__


def library_name(item: object) -> str | None:
    """As "module:name", if a library keeps this very object, as it does a marker that is compared with `is`."""
    homes = list(sys.modules) if type(item) is object else [type(item).__module__]
    for home in homes:
        for name, value in list(getattr(sys.modules.get(home), "__dict__", {}).items()):
            if value is item and is_library(home):
                return f"{home}:{name}"
    return None


def source_digest(module_name: str) -> str:
    """Of every Python file in a package, and its place there; or of the one file of a module."""
    digest = hashlib.sha256()
    for location in _locations(module_name):
        for file in _files(location):
            status = file.stat()
            digest.update(file.relative_to(location).as_posix().encode())
            digest.update(_file_digest(file, status.st_mtime_ns, status.st_size))
    return digest.hexdigest()[:16]


@functools.cache
def _file_digest(file: Path, modified: int, size: int) -> bytes:
    """The time and size only renew the cache. A checkout on Windows has other line ends, and the same code."""
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).digest()


def _locations(module_name: str) -> tuple[Path, ...]:
    """The folders of a loaded package, or the file of a module."""
    names = getattr(sys.modules.get(module_name), "__dict__", {})
    places = names.get("__path__") or [names.get("__file__")]
    return tuple(_path(place) for place in places if place)


_path = functools.cache(Path)


def _files(location: Path) -> list[Path]:
    if location.is_file():
        return [location]
    return sorted(location.rglob("*.py"))


@functools.cache
def _is_standard(locations: tuple[Path, ...]) -> bool:
    homes = (STANDARD_LIBRARY, Path(sys.base_exec_prefix))
    return all(any(map(location.is_relative_to, homes)) for location in locations)


@functools.cache
def _is_third_party(locations: tuple[Path, ...]) -> bool:
    if not any(INSTALL_FOLDERS.intersection(location.parts) for location in locations):
        return False
    is_compiled = any(any(location.rglob(f"*{suffix}")) for location in locations for suffix in EXTENSION_SUFFIXES)
    if not (is_compiled or any(map(_came_from_an_index, locations))):
        return False
    files = (file for location in locations for file in _files(location))
    return not any(PACKAGE.name.encode() in file.read_bytes() for file in files)


def _came_from_an_index(location: Path) -> bool:
    """By its installer's record. pip notes the origin of what it took from a folder, a file or a repository."""
    for distribution in importlib.metadata.distributions(path=[str(location.parent)]):
        entries = f"\n{distribution.read_text('RECORD')}"
        modules = (distribution.read_text("top_level.txt") or "").split()
        if location.stem in modules or f"\n{location.name}/" in entries or f"\n{location.name}," in entries:
            is_condas = "conda" in (distribution.read_text("INSTALLER") or "")  # which notes where it built each one
            return is_condas or distribution.read_text("direct_url.json") is None
    return False
