"""Load a game by name or path, and save one."""

import copy
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ..base.disk import as_path, read_bytes, write_atomically
from ..base.errors import InputError, unknown
from ..games.game import Game, check_game
from ..games.library import CASES, FAMILIES, SUITES
from .archives import MAX_BINARY_BYTES, read_npz, write_npz
from .matlab import read_mat, write_mat
from .schema import fields_of_game, game_from_fields
from .scripts import load_object, names_a_script
from .text import MAX_TEXT_BYTES, read_json, read_toml, write_json, write_toml


class Format(NamedTuple):
    read: Callable[[bytes], object]
    write: Callable[[dict[str, Any]], bytes]
    max_bytes: int


FORMATS = {
    ".json": Format(read_json, write_json, MAX_TEXT_BYTES),
    ".toml": Format(read_toml, write_toml, MAX_TEXT_BYTES),
    ".npz": Format(read_npz, write_npz, MAX_BINARY_BYTES),
    ".mat": Format(read_mat, write_mat, MAX_BINARY_BYTES),
}


def load_game(name_or_path: str | os.PathLike[str], **parameters: object) -> Game:
    """A built-in game, a game file, or a game from a Python file.

    Parameters
    ----------
    name_or_path : str or path
        A name that ``vgne-bench games`` lists; a .json, .toml, .npz or .mat file; or ``file.py:name``, which runs
        that file, and the modules that it imports from its folder, as they are now saved.
    **parameters
        Of a family. They can also follow its name, as in ``"cournot:firms=100,markets=20"``.

    Returns
    -------
    Game

    Raises
    ------
    InputError
        If there is no such game, or it cannot be used.

    Warns
    -----
    UserWarning
        Once, if a .mat file also holds variables that are no part of the game, or if a script imports a module
        from its folder that you have imported in another state.

    Examples
    --------
    >>> from vgne_bench import load_game
    >>> load_game("river-basin")
    Game('river-basin': 3 agents, 3 variables, 2 shared rows)
    >>> load_game("cournot", firms=20, markets=5).agents
    20
    """
    path = as_path("game", name_or_path)
    spec = str(name_or_path)
    family, _, settings = spec.partition(":")
    if family in FAMILIES:
        return _from_family(family, _parse_parameters(settings) | parameters)
    if parameters or (settings and family in CASES):
        raise InputError(f"{family if family in CASES else spec} takes no parameters; only {', '.join(FAMILIES)} do")
    if names_a_script(spec):
        return _from_script(spec)
    path = CASES.get(spec, path)
    if not path.suffix and not os.path.exists(path):
        if spec in SUITES:
            raise InputError(f"{spec} is a suite, which compare takes; its games are {', '.join(SUITES[spec])}")
        raise unknown("game", spec, [*FAMILIES, *CASES, *SUITES])
    file_format = _format_of(path)
    try:
        content = read_bytes(path, file_format.max_bytes)
        return game_from_fields(file_format.read(content), path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_game(game: Game, path: str | os.PathLike[str]) -> None:
    """Write a game as data, so that `load_game` gives it back exactly.

    Parameters
    ----------
    game : Game
        Affine or Cournot, with no prox of your own.
    path : str or path
        Its ending chooses the format: .json, .toml, .npz or .mat.

    Raises
    ------
    InputError
        If the game holds Python functions, or the file cannot be written. An existing file is then left as it was.

    Examples
    --------
    >>> from vgne_bench import load_game, save_game
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_game(load_game("harker"), f"{folder}/harker.mat")
    ...     load_game(f"{folder}/harker.mat").b
    array([15.])
    """
    check_game(game)
    file = as_path("path", path)
    file_format = _format_of(file)
    content = file_format.write(fields_of_game(game))
    if len(content) > file_format.max_bytes:
        raise InputError(f"{file} would be above the size that load_game reads in this format; save it as .npz")
    write_atomically(file, content)


def _format_of(path: Path) -> Format:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path} is not named like a game file; these end in {', '.join(FORMATS)}")
    return FORMATS[path.suffix.lower()]


def _parse_parameters(settings: str) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for setting in filter(None, settings.split(",")):
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"the game parameter {setting!r} has no value; write it as {key}=VALUE")
        if key in parameters:
            raise InputError(f"the game parameter {key} is given twice; keep one")
        try:
            parameters[key] = int(text) if text.isdecimal() else float(text)
        except ValueError:
            parameters[key] = text
    return parameters


def _from_family(family: str, parameters: dict[str, Any]) -> Game:
    known = inspect.signature(FAMILIES[family]).parameters
    for key in parameters:
        if key not in known:
            raise unknown(f"parameter of {family}", key, known)
    game = FAMILIES[family](**parameters)
    settings = ",".join(f"{key}={value}" for key, value in parameters.items())
    game.name = f"{family}:{settings}" if settings else family
    return game


def _from_script(spec: str) -> Game:
    name, game = load_object(spec, call=True)
    if not isinstance(game, Game):
        raise InputError(f"{spec} is a {type(game).__name__}; name a Game, or a function that makes one")
    if game.name == "game":
        game = copy.copy(game)  # the script may have taken it from a module that the caller holds
        game.name = name
    return game
