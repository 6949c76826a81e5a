from vgne_bench import Method, Operators

from .types import Array, State


class FRB(Method):
    """Forward-reflected-backward, with one oracle call and one resolvent per iteration.

        X_{k+1} = J(X_k - Psi^-1 (2 V(X_k) - V(X_{k-1})))

    It converges almost surely for monotone F if L < 1/2 and the sum of 1/S_k is finite.

    Notes
    -----
    The source has no noise. The tests check the method's exact rate on a rotation, and its certificate, which covers
    noise.

    References
    ----------
    Malitsky and Tam, "A forward-backward splitting method for monotone inclusions without cocoercivity", SIAM J.
    Optim. 30 (2020).

    Examples
    --------
    >>> from vgne_bench import load_game, solve
    >>> solve(load_game("rotation"), "frb").status
    'converged'
    """

    name = "frb"
    limit = 0.495
    monotone_at_zeros = True

    def init(self, ops: Operators, x: Array) -> State:
        return x, 0 * x

    def step(self, ops: Operators, state: State, k: int) -> State:
        x, v_before = state
        v = ops.V(x)
        reflection = 1.0 * (k > 0)  # x_{-1} = x_0, so the first step has nothing to reflect
        return ops.J(x - ops.step * (v + reflection * (v - v_before))), v
