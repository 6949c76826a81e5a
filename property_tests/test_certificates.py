"""Random small recurrences: what is proved converges and obeys its printed formulas, and what is refuted diverges."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from vgne_bench import SFBF, Game, Method, StepRules, certify, solve
from vgne_bench.methods import as_method
from vgne_bench.testing.strategies import Planted, affine_games, games, rngs

from .support import costly, splittings, states, zero_of


@dataclass(frozen=True)
class Recurrence(Method):
    """Forward-backward, its reflected form, Tseng's method, extragradient and Popov's, with inertia and relaxation."""

    L: float
    ending: str
    alpha: float = 0
    rho: float = 1
    reflection: float = 0
    scale: float = 1
    correction: float = 1
    drift: float = 0

    def choose_steps(self, rules, rule):
        return rules.balanced(self.L)

    def init(self, ops, x):
        return x, x, 0 * x

    def step(self, ops, state, k):
        x, x_before, v_before = state
        z, step = x + self.alpha * (x - x_before), self.scale * ops.step
        a = v_before if self.ending == "past" else ops.V(z)
        following = y = ops.J(z - step * (a + self.reflection * (a - v_before)), self.scale)
        if self.ending == "forward":
            following = y - self.correction * step * (ops.V(y) - a)
        elif self.ending != "none":
            a = ops.V(y)
            following = ops.J(z - step * a, self.scale)
        return (1 - self.rho + self.drift) * z + self.rho * following, x, a


def mostly(usual, *others):
    return st.sampled_from([usual] * 3 * len(others) + list(others))


recurrences = st.builds(
    Recurrence,
    L=st.sampled_from([0.3, 0.2, 0.45, 0.7, 0.95, 1.3]),
    ending=st.sampled_from(["forward", "extra", "none", "past"]),
    alpha=st.just(0) | st.floats(0, 0.7),
    rho=st.just(1) | st.floats(0.3, 1.6),
    reflection=mostly(0, 1, 0.5, -1),
    scale=mostly(1, 0.5, 1.5),
    correction=mostly(1, -1, 0.8),
    drift=mostly(0, 1e-3),
)
more = settings(max_examples=2 * settings.default.max_examples)


class Spy:
    """Real operators that add errors to V, and keep each vector under the name that a certificate gives it."""

    def __init__(self, splitting, draw_error):
        self.splitting, self.draw_error = splitting, draw_error
        self.step, self.L, self.seen = splitting.psi_inverse, splitting.step_sizes.L, {}

    def V(self, x):
        count, error = 1 + sum(name[0] == "v" for name in self.seen), self.draw_error()
        value = self.splitting.V(x) + error / self.step
        self.seen |= {f"v{count}": self.step * value, f"e{count}": error}
        return value

    def J(self, x, scale=None):
        y = self.seen[f"y{1 + sum(name[0] == 'y' for name in self.seen)}"] = self.splitting.J(x, scale)
        return y


def evaluated(formula, path, k, **names):
    """The right-hand side of a printed formula."""
    code = re.split(" <?= ", formula)[1].replace("v*", "v_star")
    code = re.sub(r"\|([^|]*)\|\^2", r"inner(\1, \1)", code).replace("<", "inner(").replace(">", ")")
    code = re.sub(r"(\d) (?=[a-z(])", r"\1 * ", code)
    code = re.sub(r"\b([a-z]\d*)\[(k[^]]*)\]", r"path[\2]['\1']", code)
    return eval(code, {"path": path, "k": k, **names})


def assert_formulas_hold(found, method, values_of_V, planted, splitting, rng, noise):
    """Along 30 steps from 16 starts, with each part of the state out of step with the others."""
    game = planted.game
    operators, p = zero_of(planted, StepRules(game, splitting).balanced(found.L), splitting)
    spy, path = Spy(operators, lambda: noise * states(game, rng, 16, splitting)), []
    state = tuple(p + states(game, rng, 16, splitting) for _ in method.init(spy, p))
    for k in range(30):
        spy.seen = {}
        parts = {f"s{i}" if i else "x": x * (spy.step if i in values_of_V else 1) for i, x in enumerate(state)}
        state = method.step(spy, state, k + 1)
        path.append(parts | spy.seen)
    names = {"p": p, "v_star": spy.step * operators.V(p), "inner": operators.inner}
    H = {k: evaluated(found.H, path, k, **names) for k in range(2, 30)}
    slack = 1e-6 * (1 + np.abs(H[2]))
    for k in range(2, 29):
        bound = evaluated(found.inequality, path, k, H=H, **names)
        assert (H[k + 1] <= bound + slack).all()
        if not noise:
            assert (H[k + 1] >= -slack).all()
            assert (H[k + 1] <= H[k] + slack).all()


@more
@given(recurrences, games(), splittings, rngs, st.sampled_from([0, 1e-3, 1]))
def test_a_proved_H_falls_along_real_runs_and_a_refuted_method_diverges(method, planted, splitting, rng, noise):
    found = certify(method, L=method.L)
    event(found.verdict)
    if found.verdict == "proved":
        assert not method.drift
        assert_formulas_hold(found, method, {2}, planted, splitting, rng, noise)
    elif found.verdict == "refuted":
        M = found.game.oracle.M.toarray()
        assert np.linalg.eigvalsh(M + M.T)[0] >= 0
        assert found.solve_options["step"] * np.linalg.norm(M, 2) == pytest.approx(method.L)
        with warnings.catch_warnings(action="ignore"):
            assert solve(found.game, method, **found.solve_options).status == "diverged"


@given(recurrences, affine_games(strongly_monotone=True, local=["box", "free", "l1"], rows=["active", "inactive"]))
def test_what_is_proved_converges(method, planted):
    if certify(method, L=method.L).verdict == "proved":
        event("proved")
        with warnings.catch_warnings(action="ignore"):
            result = solve(planted.game, method, exact=True, tol=1e-7, iterations=1_000_000)
        np.testing.assert_allclose(result.u, planted.u, atol=1e-3)


@given(
    st.sampled_from(["sfbf", "seg", "frb", "popov", "srfb"]), games(), splittings, rngs, st.sampled_from([0, 1e-6, 1])
)
def test_the_formulas_of_built_in_methods_hold_at_their_limits(name, planted, splitting, rng, noise):
    values_of_V = {1} if name in ("frb", "popov") else set()
    assert_formulas_hold(certify(name), as_method(name), values_of_V, planted, splitting, rng, noise)


class Shadow(Method):
    """It calls V at points that carry the errors of earlier calls."""

    def init(self, ops, x):
        return x, 0 * x

    def step(self, ops, state, k):
        v = ops.V(state[0])
        return ops.J(state[0] - ops.step * v) - ops.step * (v - state[1]), v


@costly
@given(affine_games(), splittings, rngs, st.sampled_from([1e-3, 0, 1]))
def test_the_formulas_hold_where_V_is_monotone_everywhere(planted, splitting, rng, noise):
    found = certify(Shadow, L=0.3, assume="monotone-everywhere")
    assert_formulas_hold(found, Shadow(), {1}, planted, splitting, rng, noise)


@pytest.mark.parametrize("noise", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("splitting", ["paper", "edge", "coordinator"])
def test_the_formulas_hold_at_rest_on_another_zero(splitting, noise):
    """The multiplier is not unique, so runs settle far from p. Only the terms linear in the errors are then left."""
    game = Game.affine([1], [[1]], [1], lower=0, upper=4, D=[[1]], b=[0])
    planted, found = Planted(game, np.zeros(1), np.zeros(1)), certify(Shadow, L=0.3, assume="monotone-everywhere")
    assert_formulas_hold(found, Shadow(), {1}, planted, splitting, np.random.default_rng(0), noise)


@pytest.mark.parametrize("value", [5e-324, 1e-300, 1e-160, 1e160, 1e300])
@pytest.mark.parametrize("coefficient", ["alpha", "rho", "reflection", "scale", "correction"])
def test_extreme_coefficients_get_a_verdict(coefficient, value):
    verdict = certify(Recurrence(0.3, "forward", **{coefficient: value}), L=0.3).verdict
    assert verdict in ("refuted", "unknown") or value < 1


@given(affine_games(local=["free"], rows=[], strongly_monotone=True), rngs)
@settings(max_examples=1)
def test_these_checks_can_fail(planted, rng):
    class Overshooting(SFBF):
        def step(self, ops, state, k):
            return (state[0] + 20 * (super().step(ops, state, k)[0] - state[0]),)

    with pytest.raises(AssertionError):
        assert_formulas_hold(certify("sfbf", L=0.5), Overshooting(), set(), planted, "paper", rng, 0)
