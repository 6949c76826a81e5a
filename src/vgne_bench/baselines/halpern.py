from vgne_bench import Method, Operators

from .types import Array, State


class Halpern(Method):
    """The fast extragradient method, which is anchored at its start as Halpern's iteration is.

        Z = X_k + (X_0 - X_k)/(k+1)
        Y = Z - (k/(k+1)) (Psi^-1 V(X_k) + C_k)
        X_{k+1} = J(Z - Psi^-1 V(Y))
        C_{k+1} = Z - Psi^-1 V(Y) - X_{k+1}

    The residual |Psi^-1 V(X_k) + C_k| of the last iterate is at most 2 |X_0 - p|/k for every zero p, if F is monotone
    and L <= 1. No method has a better order in the worst case, but the anchor holds it to 1/k on easy games too.
    With noise, the residual still vanishes in mean square if the sum of 1/S_k is finite.

    Notes
    -----
    The sources have no noise. The tests check the bound, which the method attains on a rotation.

    References
    ----------
    Lee and Kim, "Fast extra gradient methods for smooth structured nonconvex-nonconcave minimax problems", NeurIPS
    2021; with a resolvent, Cai, Oikonomou and Zheng, "Accelerated algorithms for constrained nonconvex-nonconcave
    min-max optimization and comonotone inclusion", ICML 2024.

    Examples
    --------
    >>> from vgne_bench import load_game, solve
    >>> solve(load_game("harker"), "halpern", exact=True, iterations=20_000, tol=0).u.round(1).tolist()
    [5.0, 9.0]
    """

    name = "halpern"
    limit = 1.0

    def init(self, ops: Operators, x: Array) -> State:
        return x, x, 0 * x

    def step(self, ops: Operators, state: State, k: int) -> State:
        x, anchor, normal = state
        z = x + (anchor - x) / (k + 1)
        y = z - k / (k + 1) * (ops.step * ops.V(x) + normal)
        forward = z - ops.step * ops.V(y)
        x = ops.J(forward)
        return x, anchor, forward - x
