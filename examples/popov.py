"""A method of your own, raced with: vgne-bench compare cournot --methods risfbf,examples/popov.py:Popov"""

import numpy as np

from vgne_bench import Method, Operators

State = tuple[np.ndarray, ...]


class Popov(Method):
    """Popov's past extragradient: it looks ahead with the previous oracle value, so it needs one call, not two."""

    name = "popov"
    limit = 0.33  # Popov proved convergence for L < 1/3

    def init(self, ops: Operators, x: np.ndarray) -> State:
        return x, ops.V(x)

    def step(self, ops: Operators, state: State, k: int) -> State:
        x, v_before = state
        y = ops.J(x - ops.step * v_before)
        v = ops.V(y)
        return ops.J(x - ops.step * v), v
