"""A race in which one parameter, of the game or of the methods, takes several values."""

import copy
import inspect
from collections.abc import Sequence
from dataclasses import dataclass

from ..base.errors import InputError, describe, unknown
from ..base.types import Fields
from ..files.games import load_game
from ..files.scripts import load_method, load_object, names_a_script
from ..games.game import Game
from ..games.library import FAMILIES
from ..methods import MethodLike, as_method
from ..solver.method import name_of

RUN_OPTIONS = ("step", "step_factor", "steps", "batch", "splitting", "start")  # every method takes these


@dataclass(frozen=True)
class Sweep:
    games: dict[str, Game]
    methods: dict[str, Fields]
    curves: dict[str, list[tuple[str, str]]]  # by method: the labels of its game and its entrant at each value


def plan_sweep(game: str, specs: Sequence[str], parameter: str, values: Sequence[float | str]) -> Sweep:
    """A method that lacks the parameter runs once, and stands for all values."""
    methods = {spec: load_method(spec) for spec in specs}
    names = [name_of(as_method(method)) for method in methods.values()]
    methods = dict(zip(names if len(set(names)) == len(names) else methods, methods.values(), strict=True))
    maker = load_object(game)[1] if names_a_script(game) else FAMILIES.get(game.partition(":")[0])
    known = [f"game.{name}" for name in (inspect.signature(maker).parameters if callable(maker) else ())]
    known += dict.fromkeys(f"method.{name}" for method in methods.values() for name in _parameters(method))
    if len(meant := [full for full in known if parameter in (full, full.partition(".")[2])]) > 1:
        raise InputError(f"both the game and a method have {parameter}; write {' or '.join(meant)}")
    if not meant:
        raise unknown("parameter", parameter, dict.fromkeys(full.partition(".")[2] for full in known))
    owner, _, name = meant[0].partition(".")
    if owner == "game":
        games = {f"{name}={value}": _game_with(game, maker, name, value) for value in values}
        curves = {label: [(own, label) for own in games] for label in methods}
        return Sweep(games, {label: {"method": method} for label, method in methods.items()}, curves)
    loaded = load_game(game)
    sweep = Sweep({loaded.name: loaded}, {}, {label: [] for label in methods})
    for label, method in methods.items():
        for value in values:
            varies = name in _parameters(method)
            entrant = f"{label} {name}={value}" if varies else label
            sweep.methods[entrant] = _method_with(method, name, value) if varies else {"method": method}
            sweep.curves[label].append((loaded.name, entrant))
    return sweep


def _arguments(method: MethodLike) -> list[str]:
    return list(inspect.signature(type(as_method(method))).parameters) if isinstance(method, str | type) else []


def _parameters(method: MethodLike) -> list[str]:
    """The options of a run, its constructor's arguments, and the numbers that its class sets."""
    numbers = inspect.getmembers(type(as_method(method)), lambda value: type(value) in (int, float))
    return [*RUN_OPTIONS, *_arguments(method), *(name for name, _ in numbers if not name.startswith("_"))]


def _method_with(method: MethodLike, name: str, value: float | str) -> Fields:
    if name in RUN_OPTIONS and name not in _arguments(method):
        return {"method": method, name: value}
    changed = copy.copy(as_method(method))
    if name not in _arguments(method):
        object.__setattr__(changed, name, value)
        return {"method": changed}
    try:
        return {"method": type(changed)(**{name: value})}
    except Exception as error:
        raise InputError(f"{name_of(changed)} cannot take {name}={value}: {describe(error)}") from error


def _game_with(spec: str, maker: object, name: str, value: float | str) -> Game:
    if not (names_a_script(spec) and callable(maker)):
        return load_game(spec, **{name: value})
    try:
        return maker(**{name: value})
    except Exception as error:
        raise InputError(f"{spec} failed with {name}={value}: {describe(error)}") from error
