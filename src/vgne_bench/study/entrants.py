"""The games and methods of a race: loaded, labelled, checked and planned before any work starts."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np

from ..base.copies import Frozen, private_copy
from ..base.errors import InputError, unknown
from ..base.extras import is_installed
from ..base.fingerprint import fingerprint
from ..engines import check_engine, obstacle_to_tracing
from ..files.games import load_game
from ..files.scripts import load_method
from ..games.game import Game
from ..games.library import SUITES
from ..methods import MethodLike, as_method
from ..options import options_of
from ..planning import check_history, make_plan
from ..solver.defaults import PAPER
from ..solver.method import name_of
from ..solver.plan import Plan
from .agreement import Expected, trial_values
from .task import Pairing

GameLike: TypeAlias = Game | str | os.PathLike[str]
Games: TypeAlias = GameLike | Iterable[GameLike] | Mapping[str, GameLike]
Entrant: TypeAlias = dict[str, Any]  # a method and its options, as the keywords of `solve`
Methods: TypeAlias = MethodLike | Iterable[MethodLike | Entrant] | Mapping[str, MethodLike | Entrant]
BATCH_NUMBERS = 2**17  # in the states of one batch; beyond, NumPy gains nothing from its width
MOST_SEEDS = 1000  # of one batch, which an interruption would lose


def enter_games(games: Games) -> dict[str, Game]:
    entered: dict[str, Game] = {}
    for label, given in _labelled("games", games):
        if isinstance(given, str) and given in SUITES:
            for game in map(load_game, SUITES[given]):
                entered[_unused(f"{label}: {game.name}" if label else game.name, entered)] = game
        else:
            game = given if isinstance(given, Game) else load_game(given)
            entered[_unused(label or game.name, entered)] = game
    return entered


def enter_methods(methods: Methods, common: Mapping[str, object]) -> dict[str, Entrant]:
    """A method's own options override the `common` ones."""
    known = ["method", *options_of("entrant")]
    entered: dict[str, Entrant] = {}
    for label, given in _labelled("methods", methods):
        own = dict(given) if isinstance(given, Mapping) else {"method": given}
        for name in own:
            if name not in known:
                raise unknown("option of a method", name, known)
        own["method"] = load_method(own.get("method", "risfbf"))
        label = label or name_of(as_method(private_copy(own["method"])))
        entered[_unused(label, entered)] = {**common, **own}
    return entered


def pair(
    game_label: str, game: Game, label: str, entrant: Entrant, engine: str, record_every: int | None, sent_away: bool
) -> Pairing:
    """Planning calls F and the method's hooks, which may keep state. So it gets copies, as each run does."""
    game, entrant = private_copy((game, entrant))
    try:
        plan = make_plan(game, **entrant, tol=0)
        frozen = Frozen(plan)
        check_engine(engine, plan)
        check_history(plan, record_every)
    except InputError as error:
        raise InputError(f"{label} on {game_label}: {error}") from None
    if sent_away and frozen.problem:
        culprit = label if Frozen(entrant).problem else game_label
        raise InputError(f"{culprit} cannot be sent to a worker ({frozen.problem}); use jobs=1")

    spare = frozen.thaw()
    untried = fingerprint(spare.game)
    values = trial_values(spare)
    keeps_state = fingerprint(spare.game) != untried  # which the seeds of a batch would share
    # The rules are left out: they hold estimates, and the step sizes and the start are what came of those.
    resolved = [getattr(plan, field.name) for field in fields(plan) if field.name != "rules"]
    return Pairing(
        game=game_label,
        method=label,
        plan=frozen,
        engine=engine,
        record_every=record_every,
        fingerprint=fingerprint((resolved, values, engine, record_every)),
        names_its_steps=plan.defaults == PAPER,
        is_random=plan.is_random,
        seeds_at_once=1 if keeps_state else _seeds_at_once(engine, plan),
        expected=Expected.of(frozen, values) if sent_away else None,
    )


def _seeds_at_once(engine: str, plan: Plan) -> int:
    """A batch saves NumPy's overheads. A compiled run has none, and beside a one-draw sampler they are nothing."""
    if not plan.noisy or plan.game.oracle.draws_one_by_one:
        return 1
    if plan.links is not None:  # seeds would reach a budget in rounds at different iterations
        return 1
    with contextlib.suppress(Exception):  # a fault in a user's code shows in its runs
        if engine == "numpy" or not is_installed("numba") or obstacle_to_tracing(plan):
            return int(np.clip(BATCH_NUMBERS // plan.network.size, 1, MOST_SEEDS))
    return 1


def _labelled(what: str, given: Games | Methods) -> list[tuple[str | None, Any]]:
    pairs: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        pairs = [(str(label), item) for label, item in given.items()]
    elif isinstance(given, Iterable) and not isinstance(given, str):
        pairs = [(None, item) for item in given]
    else:
        pairs = [(None, given)]
    if not pairs:
        raise InputError(f"{what} is empty; give at least one")
    return pairs


def _unused(label: str, taken: Mapping[str, object]) -> str:
    candidate = label
    count = 1
    while candidate in taken:
        count += 1
        candidate = f"{label} ({count})"
    return candidate
