"""The interface of methods that are written as the field's papers are: an update for each block of each agent."""

import contextlib
import reprlib
from typing import Any, TypeAlias

import numpy as np

from ..base.copies import private_copy
from ..base.errors import InputError
from ..base.inputs import MAX_SAMPLES
from ..base.types import Array
from .block_operators import BlockOperators
from .method import Method, name_of
from .network import Network
from .operators import Meter
from .splitting import StepSizes

Blocks: TypeAlias = dict[str, Any]  # "u", "lam", and whatever else a method carries from one iteration to the next


class BlockMethod(Method):
    """Subclass this and write `step`. One call communicates, ``ops.exchange``, and all others are local.

    It sees one replication: u has shape (n,), a multiplier (N, m), and estimates (N, n). It runs on NumPy, and
    `certify` cannot take it. Its steps and its theorem are declared as those of a `Method` are. Its `init` and `step`
    take other arguments than those do, so with type annotations mypy needs ``# type: ignore[override]`` on each.

    Its "estimates" are reported but never averaged, and a run is judged on its actions and multipliers alone.
    If it tracks a total and has a `choose_steps` of its own, that should return ``rules.for_tracking(sizes)``. A race
    that names its steps needs ``splitting="edge"`` to run the methods on the whole state on edges too.

    Attributes
    ----------
    splitting : {"edge", "paper"}
        The splitting whose step sizes it gets: "edge" if its auxiliary variable enters the multiplier's update as it
        is, and "paper" if it does through the Laplacian.

    Examples
    --------
    >>> from vgne_bench import BlockMethod, load_game, solve
    >>> class ProjectedGradient(BlockMethod):  # for games without shared constraints
    ...     def step(self, ops, state, k):
    ...         u = state["u"]
    ...         inbox = ops.exchange(actions=u)
    ...         return {**state, "u": ops.prox(u - ops.gamma * ops.F(u, inbox.actions), ops.gamma)}
    >>> solve(load_game("duopoly"), ProjectedGradient).status
    'converged'
    """

    splitting: str = "edge"

    def init(self, ops: BlockOperators, u: Array, lam: Array) -> Blocks:  # type: ignore[override]
        """The first state: a dict with "u", "lam" and whatever else `step` needs."""
        return {"u": u, "lam": lam}

    def step(self, ops: BlockOperators, state: Blocks, k: int) -> Blocks:  # type: ignore[override]
        """The state after iteration k = 0, 1, ..."""
        raise NotImplementedError


def first_blocks(method: BlockMethod, ops: BlockOperators, x: Array) -> Blocks:
    """From a flat state of one column."""
    network = ops._network
    state = method.init(ops, x[network.u, 0].copy(), x[network.lam, 0].reshape(network.dual_shape).copy())
    _check(method, "init", ops, state)
    return state


def next_blocks(method: BlockMethod, ops: BlockOperators, x: Array, state: Blocks, k: int) -> tuple[Array, Blocks]:
    """The flat state that the loop records, and the method's own. The flat mu is not the method's, and stays."""
    network = ops._network
    state = method.step(ops, state, k)
    _check(method, "step", ops, state)
    x = x.copy()
    x[network.u, 0] = state["u"]
    x[network.lam, 0] = state["lam"].ravel()
    return x, state


def tracks_a_total(method: BlockMethod, network: Network, sizes: StepSizes, u: Array) -> bool:
    """Whether `init`, tried on a copy of the method, asks for the agents' terms of the game's total."""
    if network.game.aggregate is None:
        return False
    meter = Meter(MAX_SAMPLES, MAX_SAMPLES)
    start = network.with_estimates(u, np.zeros(network.lam.stop - network.mu.start))
    noisy = not network.game.oracle.exact
    ops = BlockOperators(network, sizes, start, information="full", noisy=noisy, seed=0, meter=meter, links=None)
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # the run itself reports what goes wrong
        first_blocks(private_copy(method), ops, start[:, None])
    return meter.has_tracked


def _check(method: BlockMethod, source: str, ops: BlockOperators, state: object) -> None:
    fault = _fault(state, "u", ops._u_shape) or _fault(state, "lam", ops._lam_shape)
    if fault:
        raise InputError(
            f'{name_of(method)}.{source} must return a dict such as {{"u": u, "lam": lam}}, with an array u of shape'
            f" {ops._u_shape} and an array lam of shape {ops._lam_shape}, a row per agent; {fault}"
        )


def _fault(state: object, name: str, shape: tuple[int, ...]) -> str | None:
    if not isinstance(state, dict):
        return f"it returned {reprlib.repr(state)}"
    if name not in state:
        return f'"{name}" is missing'
    value = state[name]
    if not isinstance(value, np.ndarray):
        return f'"{name}" is {reprlib.repr(value)}'
    return None if value.shape == shape else f'"{name}" has shape {value.shape}'
