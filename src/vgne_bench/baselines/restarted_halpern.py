import numpy as np

from vgne_bench import Operators

from .halpern import Halpern
from .types import Array, State

# The three tests for a restart, with the numbers of HPR-LP.
SUFFICIENT_DECAY = 0.2
NECESSARY_DECAY = 0.6
LONG_EPOCH = 0.2  # of all iterations so far
SHORTEST_GAP = 5  # between two tests, each of which costs a sum over the network


class RestartedHalpern(Halpern):
    """`Halpern`, with its anchor moved to the iterate now and then, so that it is not held to 1/k on easy games.

        R_k = |X_{k+1} - Z_k|

    No theorem covers it here: the rule is proven for linear programs only. A restart makes the iterate the anchor, and
    sets k = 0. It comes when R_k is under 0.2 of its value at the last restart, or is under 0.6 of it and has risen,
    or when the epoch is 0.2 of all iterations so far. R_k is a sum over the network, so it is taken every 5
    iterations, or as many as a sum takes rounds.

    References
    ----------
    The rule is that of Chen, Sun, Yuan, Zhang and Zhao, "HPR-LP: an implementation of an HPR method for solving linear
    programming" (2024).

    Examples
    --------
    >>> from vgne_bench import load_game, solve
    >>> solve(load_game("harker"), "restarted-halpern", exact=True).status
    'converged'
    """

    name = "restarted-halpern"

    def init(self, ops: Operators, x: Array) -> State:
        unknown = np.full(x.shape[1], np.inf)
        return *super().init(ops, x), np.zeros(x.shape[1]), unknown, unknown

    def step(self, ops: Operators, state: State, k: int) -> State:
        x, anchor, normal, age, at_restart, before = state
        z = x + (anchor - x) / (age + 1)
        x, anchor, normal = super().step(ops, (x, anchor, normal), age)  # type: ignore[arg-type]
        age = age + 1
        if (k + 1) % max(SHORTEST_GAP, ops.sum_rounds):
            return x, anchor, normal, age, at_restart, before

        (residual,) = ops.norms(x - z)
        has_decayed = residual <= SUFFICIENT_DECAY * at_restart
        has_stalled = (residual <= NECESSARY_DECAY * at_restart) & (residual > before)
        restart = has_decayed | has_stalled | (age >= LONG_EPOCH * (k + 1))
        anchor = np.where(restart, x, anchor)
        return x, anchor, normal, np.where(restart, 0, age), np.where(restart, residual, at_restart), residual
