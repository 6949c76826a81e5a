"""``file.py:name``: run a user's file and take one object from it."""

import contextlib
import sys
import types
from pathlib import Path
from typing import Any

import cloudpickle

from ..solver.errors import InputError, unknown
from ..solver.loop import describe
from .disk import as_path, read_bytes
from .text import MAX_TEXT_BYTES


def names_a_script(spec: str) -> bool:
    return spec.endswith(".py") or ".py:" in spec


def load_method(spec: Any) -> Any:
    """The class or instance that ``file.py:name`` names. Anything else is returned as it is."""
    return load_object(spec)[1] if isinstance(spec, str) and names_a_script(spec) else spec


def load_object(spec: str) -> tuple[str, Any]:
    """The name and the object. It is pickled by value, so workers need no copy of the file or of its neighbours."""
    location, _, name = spec.rpartition(":")
    if not location.endswith(".py") or not name:
        raise InputError(f"{spec} needs the name of an object in the file, as in {spec.rstrip(':')}:name")
    path = as_path("the file", location)
    module = types.ModuleType(f"_vgne_bench_script_{path.stem}")
    module.__file__, folder, loaded = str(path.resolve()), path.resolve().parent, set(sys.modules)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.path.insert(0, str(folder))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            exec(compile(read_bytes(path, MAX_TEXT_BYTES), str(path), "exec", dont_inherit=True), vars(module))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} failed while it ran: {describe(error)}") from error
    finally:
        sys.path.remove(str(folder))
        del sys.modules[module.__name__]
    for imported in set(sys.modules) - loaded:
        file = Path(getattr(sys.modules[imported], "__file__", None) or "")
        if file.suffix == ".py" and (file.parent == folder or file.is_relative_to(folder / imported.split(".")[0])):
            cloudpickle.register_pickle_by_value(sys.modules[imported])
    if name not in vars(module):
        raise unknown(f"name in {path}", name, (key for key in vars(module) if not key.startswith("_")))
    return name, vars(module)[name]
