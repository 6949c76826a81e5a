import numpy as np

from vgne_bench import Method, Operators, StepRules, StepSizes

from .types import Array, Schedule, State

PHI = 1.5
GROWTH = 1 / PHI + 1 / PHI**2
LARGEST_SCALE = 1e6
LEAST_SCALE = 1e-100  # noise drives the scale to 0, where the run should stall and not divide by it


class AGRAAL(Method):
    """Adaptive golden ratio algorithm. It is for runs without noise, and is not neighbour-only: it needs global norms.

        s_k = min((1/phi + 1/phi^2) s_{k-1}, phi theta_{k-1} / (4 s_{k-1} l_k^2), 10^6)
        theta_k = phi s_k / s_{k-1}
        Z_k = ((phi - 1) X_k + Z_{k-1}) / phi
        X_{k+1} = J(Z_k - s_k Psi^-1 V(X_k))

    It converges for monotone, locally Lipschitz F. Here phi = 1.5, and l_k is the slope of Psi^-1 V between the last
    two iterates, so it needs no Lipschitz constant. It stalls where links fail, since it takes failures for slope.

    References
    ----------
    Malitsky, "Golden ratio algorithms for variational inequalities", Math. Program. 184 (2020).

    Examples
    --------
    >>> from vgne_bench import load_game, solve
    >>> solve(load_game("rotation"), "agraal", exact=True).status
    'converged'
    """

    name = "agraal"

    def init(self, ops: Operators, x: Array) -> State:
        ones = np.ones(x.shape[1])
        return x, x, x, 0 * x, ones, ones

    def step(self, ops: Operators, state: State, k: int) -> State:
        x, x_before, average, v_before, scale_before, theta = state
        v = ops.V(x)
        if k == 0:  # any second point will do
            x_next = ops.J(x - ops.step * v)
            return x_next, x, x_next, v, scale_before, theta
        moved, changed = ops.norms(x - x_before, ops.step * (v - v_before))
        ratio = np.divide(moved, changed, out=np.full_like(moved, np.inf), where=changed > 0)
        wanted = np.minimum(GROWTH * scale_before, PHI * theta / (4 * scale_before) * ratio**2)
        scale = np.clip(wanted, LEAST_SCALE, LARGEST_SCALE)
        average = ((PHI - 1) * x + average) / PHI
        return ops.J(average - scale * ops.step * v, scale), x, average, v, scale, PHI * scale / scale_before

    def broken_conditions(self, rules: StepRules, sizes: StepSizes, batch: Schedule | None) -> list[str]:
        return ["agraal is proven only without noise: use exact=True (--exact)"] if batch else []
