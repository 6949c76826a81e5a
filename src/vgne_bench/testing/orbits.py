"""A run on a planted game, laid open: its iterates, its zero, and the operators that a proof speaks of."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..base.inputs import check_size, floats, integer, vector
from ..base.types import Array
from ..engines.batched import Batched
from ..methods import MethodLike
from ..options import check_names
from ..planning import make_plan
from ..solver.network import Network
from ..solver.plan import Plan
from ..solver.splitting import Splitting
from ..verification.runs import splitting_of
from .planting import Planted, check_planted

# An orbit is one run of a fixed length, and shows the iterates themselves.
NOT_FOR_AN_ORBIT = ("tol", "max_samples", "max_rounds", "replications", "average")

Call = tuple[Array, Array]


@dataclass(frozen=True, eq=False, repr=False)
class Orbit:
    """What `orbit` returns. Its functions take flat states x = (u, mu, lam), and mean what they mean in `Operators`.

    On the edge splitting the mu_i sum to 0, so the functions ignore their mean, and any vector serves as a state.

    A `BlockMethod` never calls V, and has its own auxiliary variable, which is in `memory`. The mu of its `states` is
    that of the zero, so a distance to the zero measures u and lam alone.
    If its "z" plays the part of mu, the whole state is ``np.r_[s["u"], s["z"].ravel(), s["lam"].ravel()]`` for each s
    in `memory`. With ``start="zero"``, the shares `ops.b` already include the zero's mu, so z rests at 0.

    Attributes
    ----------
    states : ndarray
        The iterates X_0, X_1, ..., one in each row.
    zero : ndarray
        The zero of V + T that belongs to the planted equilibrium. A run may end at another: even if u is unique, a
        shared row with slack leaves mu some freedom.
    step : ndarray
        The diagonal of Psi^-1.
    L : float
        A Lipschitz constant of ``step * V`` in the Psi-norm.
    calls : list
        ``calls[k]`` has a pair (point, value) for each call of V in iteration k. The value includes the noise.
    memory : list
        ``memory[k]`` is all that the method keeps beside X_k: the state that its `step` got, with flat vectors.

    Examples
    --------
    >>> from vgne_bench import Game
    >>> from vgne_bench.testing import Planted, orbit
    >>> run = orbit(Planted(Game.affine([1], 1, -2), u=[2], multiplier=[]), "sfbf", 1, step=0.25)
    >>> run.V([0]), run.norm(run.states[0] - run.zero)
    (array([-2.]), 4.0)
    """

    states: Array
    zero: Array
    step: Array
    L: float
    calls: list[list[Call]]
    memory: list[Any]
    _splitting: Splitting = field(kw_only=True)

    def V(self, x: ArrayLike) -> Array:
        """The operator at x, without noise and with every link up."""
        return self._splitting.V(self._column(x))[:, 0]

    def J(self, x: ArrayLike, scale: float | None = None) -> Array:
        """The resolvent for the steps ``scale * step``."""
        return self._splitting.J(self._column(x), scale)[:, 0]

    def inner(self, x: ArrayLike, y: ArrayLike) -> float:
        """<x, Psi y>. Multiply a value of V by `step` first."""
        return self._splitting.inner(self._column(x), self._column(y)).item()

    def norm(self, x: ArrayLike) -> float:
        """The Psi-norm."""
        return self._splitting.norm(self._column(x)).item()

    def _column(self, x: ArrayLike) -> Array:
        return _as_state(self._splitting.network, x)[:, None]

    def __repr__(self) -> str:
        return f"Orbit({len(self.states) - 1} iterations, states of size {self.zero.size}, L = {self.L:.3g})"


def orbit(planted: Planted, method: MethodLike, iterations: int, **options: Any) -> Orbit:
    """Run a method on a planted game, as `solve` would, and keep every iterate.

    Parameters
    ----------
    planted : Planted
    method : str or Method
    iterations : int
    **options
        Those of `solve` that shape the iterates, such as `exact`, `seed`, `steps`, `step` and `splitting`. The run has
        noise unless ``exact=True``. `start` may also be a whole state, or "zero".

    Returns
    -------
    Orbit

    Examples
    --------
    >>> from vgne_bench import load_game
    >>> from vgne_bench.testing import Planted, orbit
    >>> harker = Planted(load_game("harker"), u=[5, 9], multiplier=[0])
    >>> run = orbit(harker, "sfbf", 20, exact=True)
    >>> distances = [run.norm(x - run.zero) for x in run.states]
    >>> distances == sorted(distances, reverse=True)
    True
    """
    check_planted(planted)
    check_names("solve", options)
    for name in NOT_FOR_AN_ORBIT:
        if name in options:
            raise InputError(f"an orbit is the iterates of one run of a fixed length, so it takes no {name}")

    start = options.pop("start", None)
    if isinstance(start, str) and start != "zero":
        raise InputError(f'start must be "zero", a first u or a whole state; got {start!r}')
    is_a_state = isinstance(start, str) or (start is not None and floats("start", start).size > planted.game.size)
    plan = make_plan(
        planted.game,
        method,
        iterations=integer("iterations", iterations),
        average=False,
        start=None if is_a_state else start,
        **options,
    )
    check_size("the orbit (iterations x state)", plan.iterations * plan.network.size)

    splitting = splitting_of(plan)
    zero = splitting.zero(planted.u, planted.multiplier)[:, 0]
    if isinstance(start, str):
        plan = replace(plan, start=zero)
    elif is_a_state:
        plan = replace(plan, start=_as_state(plan.network, vector("start", start, len(zero), "entry of the state")))

    states, calls, memory = _watch(plan)
    if plan.by_blocks:
        states[:, plan.network.mu] = zero[plan.network.mu]
    step = splitting.step_sizes.diagonal()
    return Orbit(states, zero, step, float(plan.step_sizes.L), calls, memory, _splitting=splitting)


def _as_state(network: Network, x: ArrayLike) -> Array:
    state = np.array(x, dtype=float)
    if state.shape != (network.size,):
        raise InputError(f"a state of this run is a flat vector of {network.size} numbers; got the shape {state.shape}")
    if network.on_edges:
        mu = state[network.mu].reshape(network.dual_shape)
        mu -= mu.mean(axis=0)
    return state


def _watch(plan: Plan) -> tuple[Array, list[list[Call]], list[Any]]:
    """The engine's own run, with a note of what passes between the method and its operators."""
    calls: list[list[Call]] = []
    memory: list[Any] = []
    method = copy.copy(plan.method)
    own_step = method.step

    def step(ops: Any, state: Any, k: int) -> Any:
        if not memory:
            memory.append(_flat(state))
        with _overhearing(ops, plan.by_blocks) as heard:
            state = own_step(ops, state, k)
        calls.append(heard)
        memory.append(_flat(state))
        return state

    vars(method)["step"] = step
    engine = Batched(replace(plan, method=method))
    snapshots = engine.advance(range(plan.iterations + 1), np.array([True]))
    return np.array([snapshot.x[:, 0] for snapshot in snapshots]), calls, memory


@contextmanager
def _overhearing(ops: Any, by_blocks: bool) -> Iterator[list[Call]]:
    heard: list[Call] = []
    if by_blocks:  # its operators have no V
        yield heard
        return

    def V(x: Array, batch: Any = None) -> Array:
        value = type(ops).V(ops, x, batch)
        heard.append(_flat((x, value)))
        return value

    def V_pair(x: Array, y: Array, batch: Any = None) -> tuple[Array, Array]:
        at_x, at_y = type(ops).V_pair(ops, x, y, batch)
        heard.extend(_flat(((x, at_x), (y, at_y))))
        return at_x, at_y

    vars(ops).update(V=V, V_pair=V_pair)
    try:
        yield heard
    finally:
        del ops.V, ops.V_pair


def _flat(part: Any) -> Any:
    """A copy of a method's state, without the axis of the replications."""
    if isinstance(part, dict):  # a method by blocks has no such axis
        return copy.deepcopy(part)
    if type(part) is tuple:
        return tuple(_flat(each) for each in part)
    if isinstance(part, np.ndarray) and part.shape[1:] == (1,):
        return part[:, 0].copy()
    return copy.deepcopy(part)
