"""The one step that a method takes at every iteration after its start-up, and the check that it really does."""

import copy
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import describe
from ..base.types import Array, Function
from ..engines.isolation import Isolated
from ..engines.symbols import Untraceable
from ..solver.method import Method
from ..solver.schedules import Pointwise
from .exact import K, final_sign, sign_settles_at, value_at
from .symbols import Count, Recorder, Step, Unknown, Vector, basis_vector, checked_start, recorded, terms_of

FILLING = 10  # iterations in which a state may still grow, or hold placeholders such as None
# Where a trace is compared with the method after that: neighbours, for a rule with a short period, up to 1e6.
LATER_COUNTS = [2**power + offset for power in range(21) for offset in (0, 1)]
AGREEMENT = 1e-9  # a trace orders its sums differently, so the two agree only up to rounding


class Crash(Untraceable):
    """The method raises an exception of its own."""


class Trace(NamedTuple):
    step: Step
    start: int  # the method takes this step from this iteration on


def trace(method: Method, L: float | Unknown) -> Trace:
    """Raises Untraceable, with the reason, unless one step holds for all large k."""
    parts, start_up = _start_up(method, L, FILLING)
    starts = [k + 1 for k, step in enumerate(start_up) if step is None or step.parts != parts]

    ops = Recorder(parts, L)
    state = tuple(map(basis_vector, range(parts)))
    following = _called(Isolated(_with_bare_schedules(method)).step, ops, state, Count(K, starts))
    if len(following) != parts:
        raise Untraceable("its state changes length")
    step = recorded(ops, following)

    starts += [sign_settles_at(scale) for scale in step.scales if scale is not None]
    return Trace(step, checked_start(max(starts, default=0)))


def checked_start_up(method: Method, traced: Trace, L: float) -> list[Step | None]:
    """The steps before the traced one, once the method has been seen to take them and then the traced one.

    A proof holds from every state, so those steps only have to be sums and calls too. `method` is run on numbers.
    """
    start_up = _start_up(method, L, traced.start)[1]

    ops: Any = _Numbers(L)
    early = range(traced.start + FILLING)
    state = _called(method.init, ops, np.full((1, 1), 0.7))
    for k in [*early, *(k for k in LATER_COUNTS if k >= early.stop)]:
        expected = _evaluated(traced.step, ops, state, k) if k >= traced.start else None
        try:
            state = _called(method.step, ops, state, k)
        except Crash:
            if k in early:
                raise
            break  # as when a batch of 1.1^k overflows, long after any budget is spent
        if expected is not None and not np.allclose(np.ravel(state), expected, AGREEMENT, AGREEMENT):
            raise Untraceable(f"at k = {k} it does not do with numbers what it does with symbols")
        # Fresh numbers, since those of a run settle and would then hide a difference. Aliases stay aliases.
        fresh = {id(x): np.full((1, 1), math.cos(k + place)) for place, x in enumerate(state)}
        state = tuple(fresh[id(x)] if isinstance(x, np.ndarray) else x for x in state)
    return start_up


def _start_up(method: Method, L: float | Unknown, iterations: int) -> tuple[int, list[Step | None]]:
    """The state's length after the first iterations, and their steps: None for one that meets a placeholder."""
    isolated = Isolated(method)
    state = _called(isolated.init, Recorder(1, L), basis_vector(0, read_only=False))
    steps: list[Step | None] = []
    for k in range(iterations):
        given = tuple(_renamed(part, place) for place, part in enumerate(state))
        ops = Recorder(len(given), L)
        state = _called(isolated.step, ops, given, k)
        terms_of(state[0])
        if any(scale is not None and final_sign(scale) <= 0 for scale in ops._scales):
            raise Untraceable(f"at k = {k} it gives ops.J a scale that is not positive")
        is_filled = len(given) == len(state) and all(isinstance(part, Vector) for part in (*given, *state))
        if not is_filled and k >= FILLING:
            raise Untraceable("its state changes length, or holds something other than vectors")
        steps.append(recorded(ops, state) if is_filled else None)
    return len(state), steps


def _renamed(part: object, place: int) -> object:
    if not isinstance(part, Vector):
        return part
    terms_of(part)
    return basis_vector(place)


def _called(function: Function, *arguments: object) -> tuple:
    try:
        with np.errstate(all="raise", under="ignore"):
            state = function(*arguments)
    except Exception as error:
        raise Crash(f"it raises {describe(error)}") from None
    if not isinstance(state, tuple) or not state:
        raise Untraceable("it returns no tuple")
    return state


def _with_bare_schedules(method: Method) -> Method:
    """`Pointwise` turns k into an int for a user's schedule, which a symbol cannot follow."""
    bare = copy.copy(method)
    for name, value in vars(method).items():
        if isinstance(value, Pointwise):
            vars(bare)[name] = functools.partial(_not_negative, value.function)
    return bare


def _not_negative(schedule: Function, k: Count) -> Any:
    value = schedule(k)
    if value < 0:
        raise ValueError("a schedule must return numbers that are 0 or more")
    return value


class _Numbers:
    """Stands in for `Operators`, with a made-up V and J that are far from linear."""

    def __init__(self, L: float) -> None:
        self.L = L
        self.step = np.full((1, 1), 0.37)

    def V(self, x: Array, batch: int | None = None) -> Array:
        return np.sin(x + 1)

    def V_pair(self, x: Array, y: Array, batch: int | None = None) -> tuple[Array, Array]:
        return self.V(x), self.V(y)

    def J(self, x: Array, scale: float | None = None) -> Array:
        return np.cos(x + (1 if scale is None else scale))


def _evaluated(step: Step, ops: _Numbers, state: tuple, k: int) -> list[float]:
    """The next state, by the traced step."""
    vectors = [part.item() for part in state]

    def total(vector: int) -> Any:
        terms = step.sums[vector].items()
        return sum(float(value_at(c, k)) * ops.step.item() ** power * vectors[source] for (source, power), c in terms)

    for call, scale in enumerate(step.scales, step.parts):
        vectors.append(ops.V(total(call)) if scale is None else ops.J(total(call), float(value_at(scale, k))))
    return [total(part) for part in range(step.parts)]
