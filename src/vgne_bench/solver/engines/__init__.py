"""Engines run a plan's iterations. The optional ones are imported only when asked for."""

import importlib.util
from collections.abc import Iterator, Sequence

from ..errors import InputError
from ..games.affine import Affine
from ..games.cournot import Cournot
from ..inputs import Array
from ..methods import METHODS
from ..methods.base import Recurrence
from ..plan import Plan
from .base import Engine, Snapshot
from .batched import Batched

ENGINES = ("auto", "numpy", "numba", "agents", "mpi")
# NumPy spends about as long on this many iterations of a small game as Numba takes to load from its cache.
WORTH_COMPILING = 10_000
SMALL_STATE = 5_000


def require_extra(module: str, extra: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(f'{purpose} needs the extra {extra!r}: in a clone of vgne-bench, run pip install ".[{extra}]"')


def check_engine(name: str, plan: Plan) -> None:
    if name == "numba":
        require_extra("numba", "fast", "engine 'numba'")
        if obstacle := _obstacle_to_compiling(plan):
            raise InputError(f"engine 'numba' cannot run {obstacle}; use engine 'numpy'")


def make_engine(name: str, plan: Plan) -> Engine:
    check_engine(name, plan)
    if name == "agents":
        from .agents import Agents

        return Agents(plan)
    if name == "numba":
        return _compiled(plan)
    obstacle = _obstacle_to_compiling(plan)
    # The choice ignores the number of replications, so that a replication's bits do not depend on it.
    switch = WORTH_COMPILING * SMALL_STATE // max(plan.game.state_size, SMALL_STATE)
    if name == "numpy" or obstacle or plan.iterations < switch or importlib.util.find_spec("numba") is None:
        return Batched(plan)
    return _compiled(plan) if plan.tol == 0 else Switching(plan, switch)


class Switching:
    """Starts on NumPy, since the run may converge early. The compiled engine then catches up on the same noise."""

    def __init__(self, plan: Plan, switch: int) -> None:
        self._plan, self._switch, self._spent = plan, switch, 0.0
        self._engine: Engine = Batched(plan)
        self.name = self._engine.name

    def advance(self, marks: Sequence[int], running: Array) -> Iterator[Snapshot]:
        if early := [mark for mark in marks if mark <= self._switch]:
            for snapshot in self._engine.advance(early, running):
                self._spent = snapshot.seconds
                yield snapshot
        if late := marks[len(early) :]:
            if isinstance(self._engine, Batched):
                self._engine = _compiled(self._plan)
                self.name = self._engine.name
            for snapshot in self._engine.advance(late, running):
                yield snapshot._replace(seconds=snapshot.seconds + self._spent)


def _compiled(plan: Plan) -> Engine:
    from .compiled import Compiled

    return Compiled(plan)


def _obstacle_to_compiling(plan: Plan) -> str | None:
    if not isinstance(plan.game.oracle, Affine | Cournot) or plan.game.local.terms:
        return "Python functions or local sets other than boxes"
    if type(plan.method) not in METHODS.values() or not isinstance(plan.method, Recurrence):
        return "agraal or a method of your own"
    return None
