"""The games and methods of a race: loaded, labelled, checked and fingerprinted before any work starts."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..base.errors import InputError, unknown
from ..base.extras import is_installed
from ..base.fingerprint import fingerprint
from ..base.streams import stream
from ..base.types import Array, Fields
from ..engines import check_engine, obstacle_to_tracing
from ..engines.batched import Batched
from ..files.games import load_game
from ..files.scripts import load_method
from ..games.functions import Functions
from ..games.game import Game
from ..games.library import SUITES
from ..games.probing import spread_points
from ..methods import MethodLike, as_method
from ..planning import check_history, make_plan
from ..solver.method import name_of
from ..solver.plan import Plan
from .task import Parcel

GameLike: TypeAlias = Game | str | os.PathLike[str]
Games: TypeAlias = GameLike | Iterable[GameLike] | Mapping[str, GameLike]
Methods: TypeAlias = MethodLike | Iterable[MethodLike | Fields] | Mapping[str, MethodLike | Fields]
METHOD_OPTIONS = (
    "method",
    "steps",
    "step",
    "step_factor",
    "inertia",
    "relaxation",
    "splitting",
    "batch",
    "average",
    "start",
)
PROBE_ITERATIONS = 5
BATCH_NUMBERS, MOST_SEEDS = 2**17, 1000  # in the states of one batch; beyond, NumPy gains nothing from its width


@dataclass(frozen=True)
class EnteredGame:
    label: str
    game: Game
    fingerprint: str


@dataclass(frozen=True)
class EnteredMethod:
    label: str
    options: Parcel[Fields]  # of `solve`
    fingerprint: str
    names_its_steps: bool


@dataclass(frozen=True)
class Pairing:
    """A method on a game, planned once for all seeds."""

    game: str
    method: str
    parcel: Parcel[tuple[Plan, Array | None]]
    fingerprint: str
    noisy: bool
    engine: str
    record_every: int | None
    seeds_at_once: int


def enter_games(games: Games) -> list[EnteredGame]:
    entered: dict[str, EnteredGame] = {}
    for own_label, given in _labelled("games", games):
        suite = SUITES.get(given) if isinstance(given, str) else None
        for spec in suite or [given]:
            game = spec if isinstance(spec, Game) else load_game(spec)
            content = [getattr(game, name) for name in ("sizes", "oracle", "local", "rows", "limits", "inequalities")]
            digest = fingerprint((_probe_game(game), content, game.graph.weights))
            label = _unused(f"{own_label}: {game.name}" if own_label and suite else own_label or game.name, entered)
            entered[label] = EnteredGame(label, game, digest)
    return list(entered.values())


def enter_methods(methods: Methods, common: Fields) -> list[EnteredMethod]:
    entered: dict[str, EnteredMethod] = {}
    for label, spec in _labelled("methods", methods):
        own = dict(spec) if isinstance(spec, Mapping) else {"method": spec}
        for name in own:
            if name not in METHOD_OPTIONS:
                raise unknown("option of a method", name, METHOD_OPTIONS)
        own["method"] = load_method(own.get("method", "risfbf"))
        label = _unused(label or name_of(as_method(own["method"])), entered)
        parcel = Parcel(common | own)
        digest = fingerprint((_probe_method(parcel.open()["method"]), common | own))
        named = own.get("step") is not None or (common | own)["steps"] != "balanced"
        entered[label] = EnteredMethod(label, parcel, digest, named)
    return list(entered.values())


def pair(game: EnteredGame, method: EnteredMethod, equilibrium: Array | None, sent_away: bool) -> Pairing:
    options = dict(method.options.open())
    engine, every = options.pop("engine"), options.pop("record_every")
    try:
        plan = make_plan(game.game, **options, tol=0)
        check_engine(engine, plan)
        check_history(plan, every)
    except InputError as error:
        raise InputError(f"{method.label} on {game.label}: {error}") from None
    parcel = Parcel((plan, equilibrium))
    if sent_away and parcel.problem:
        culprit = method.label if method.options.problem else game.label
        raise InputError(f"{culprit} cannot be sent to a worker ({parcel.problem}); use jobs=1")
    # What the defaults came to is a part of a run's identity, and so is whether it has distances.
    resolved = (plan.network.splitting, plan.average, plan.batch, plan.max_samples, equilibrium is None)
    digest = fingerprint((game.fingerprint, method.fingerprint, resolved))
    return Pairing(game.label, method.label, parcel, digest, plan.noisy, engine, every, _seeds_at_once(engine, plan))


def _seeds_at_once(engine: str, plan: Plan) -> int:
    """A batch saves NumPy's overheads, which are nothing beside a sampler that is called draw by draw."""
    if plan.noisy and not plan.game.oracle.draws_one_by_one:
        with contextlib.suppress(Exception):  # a fault in a user's code shows in its runs
            if engine == "numpy" or not is_installed("numba") or obstacle_to_tracing(plan):
                return int(np.clip(BATCH_NUMBERS // plan.network.size, 1, MOST_SEEDS))
    return 1


def _labelled(what: str, given: Games | Methods) -> list[tuple]:
    if isinstance(given, Mapping):
        pairs: list[tuple] = [(str(label), spec) for label, spec in given.items()]
    else:
        pairs = [
            (None, spec) for spec in (given if isinstance(given, Iterable) and not isinstance(given, str) else [given])
        ]
    if not pairs:
        raise InputError(f"{what} is empty; give at least one")
    return pairs


def _unused(label: str, taken: Mapping[str, object]) -> str:
    return next(name for name in (label, *(f"{label} ({n})" for n in range(2, len(taken) + 2))) if name not in taken)


# Code can depend on more than its text, for example on a file that it reads. So what it computes counts too.


def _probe_game(game: Game) -> list[Array]:
    seen: list[Array] = []
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        game = Parcel(game).open()  # a copy has no warm starts, which would change the last bits
        points = spread_points(game.local, stream(0), 3)
        seen += [points, game.local.prox(points, np.ones((game.size, 1)))]
        if isinstance(game.oracle, Functions):
            seen.append(game.oracle.mean(points))
            seen += [game.oracle.batch(u, stream(0), 1) for u in points.T if game.oracle.noisy]
    return seen


def _probe_method(method: MethodLike) -> list[Array]:
    seen: list[Array] = []
    if not isinstance(method, str):
        with contextlib.suppress(Exception, SystemExit), np.errstate(all="ignore"):
            engine = Batched(make_plan(load_game("harker"), method, steps="common"))
            seen += [snapshot.x for snapshot in engine.advance([PROBE_ITERATIONS], np.array([True]))]
    return seen
