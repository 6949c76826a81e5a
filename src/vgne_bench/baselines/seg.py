from vgne_bench import Method, Operators

from .types import State


class SEG(Method):
    """Stochastic extragradient.

        Y = J(X_k - Psi^-1 V(X_k))
        X_{k+1} = J(X_k - Psi^-1 V(Y))

    It converges almost surely for monotone F if L < 1 and the sum of 1/S_k is finite.

    Notes
    -----
    The step limit is that of Korpelevich's noise-free method, also with noise. The tests check the method's exact rate
    on a rotation, and its certificate.

    References
    ----------
    Korpelevich, Ekonomika i Matematicheskie Metody 12 (1976); Iusem, Jofre, Oliveira and Thompson, "Extragradient
    method with variance reduction for stochastic variational inequalities", SIAM J. Optim. 27 (2017).

    Examples
    --------
    >>> from vgne_bench import load_game, solve
    >>> solve(load_game("rotation"), "seg").status
    'converged'
    """

    name = "seg"
    limit = 0.99
    monotone_at_zeros = True

    def step(self, ops: Operators, state: State, k: int) -> State:
        (x,) = state
        y = ops.J(x - ops.step * ops.V(x))
        return (ops.J(x - ops.step * ops.V(y)),)
