from ..base.types import State
from .method import Method
from .operators import Operators


class SFBF(Method):
    """Stochastic forward-backward-forward: RISFBF without inertia or relaxation.

        Y = J(X_k - Psi^-1 V(X_k))
        X_{k+1} = Y - Psi^-1 (V(Y) - V(X_k))

    It converges almost surely for monotone F if L < 1 and the sum of 1/S_k is finite.

    References
    ----------
    Tseng, SIAM J. Control Optim. 38 (2000); Bot, Mertikopoulos, Staudigl and Vuong, Stochastic Systems 11 (2021).

    Examples
    --------
    >>> from vgne_bench import SFBF, load_game, solve
    >>> solve(load_game("rotation"), SFBF()).status
    'converged'
    """

    name = "sfbf"
    limit = 0.99
    monotone_at_zeros = True

    def step(self, ops: Operators, state: State, k: int) -> State:
        (x,) = state
        a = ops.V(x)
        y = ops.J(x - ops.step * a)
        b = ops.V(y)
        return (y - ops.step * (b - a),)
