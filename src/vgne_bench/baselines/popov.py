from vgne_bench import Method, Operators

from .types import Array, State


class Popov(Method):
    """Popov's past extragradient. It looks ahead with the previous oracle value, so it needs one call, not two.

        Y_k = J(X_k - Psi^-1 V(Y_{k-1}))
        X_{k+1} = J(X_k - Psi^-1 V(Y_k))

    It converges almost surely for monotone F if L < 1/2 and the sum of 1/S_k is finite.

    Notes
    -----
    Popov proved L < 1/3. The tests check the method's exact rate on a rotation, and its certificate for L < 1/2.

    References
    ----------
    Popov, Mathematical Notes 28 (1980); Hsieh, Iutzeler, Malick and Mertikopoulos, "On the convergence of single-call
    stochastic extra-gradient methods", NeurIPS 2019.

    Examples
    --------
    >>> from vgne_bench import load_game, solve
    >>> solve(load_game("rotation"), "popov").status
    'converged'
    """

    name = "popov"
    limit = 0.495
    monotone_at_zeros = True

    def init(self, ops: Operators, x: Array) -> State:
        return x, ops.V(x)

    def step(self, ops: Operators, state: State, k: int) -> State:
        x, v_before = state
        v = ops.V(ops.J(x - ops.step * v_before))
        return ops.J(x - ops.step * v), v
