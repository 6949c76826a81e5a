"""Random small recurrences: what is proved converges and obeys its printed formulas, and what is refuted diverges."""

import functools
import math
import re
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from vgne_bench import SFBF, Game, Method, StepRules, certify, solve
from vgne_bench.certificates.assumptions import Hypotheses
from vgne_bench.certificates.case import Case
from vgne_bench.certificates.exact import rational
from vgne_bench.methods import as_method
from vgne_bench.testing.strategies import Planted, affine_games, games, rngs

from .support import costly, must_reach, reached, splittings, states, zero_of


@dataclass(frozen=True)
class Recurrence(Method):
    """Forward-backward, its reflected form, Tseng's method, extragradient and Popov's, with inertia and relaxation.

    With `hold`, the inertia rises from 0, and the relaxation falls from above, over about that many iterations.
    """

    L: float
    ending: str
    alpha: float = 0
    rho: float = 1
    reflection: float = 0
    scale: float = 1
    correction: float = 1
    drift: float = 0
    hold: int = 0

    def init(self, ops, x):
        return x, x, 0 * x

    def step(self, ops, state, k):
        x, x_before, v_before = state
        early = self.hold / (k + self.hold) if self.hold else 0
        rho = self.rho * (1 + early / 2)
        z = x + self.alpha * (1 - early) * (x - x_before)
        step = self.scale * ops.step
        a = v_before if self.ending == "past" else ops.V(z)
        following = y = ops.J(z - step * (a + self.reflection * (a - v_before)), self.scale)
        if self.ending == "forward":
            following = y - self.correction * step * (ops.V(y) - a)
        elif self.ending != "none":
            a = ops.V(y)
            following = ops.J(z - step * a, self.scale)
        return (1 - rho + self.drift) * z + rho * following, x, a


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
    hold=st.sampled_from([0, 1, 30]),
)
# Most of these converge, so that the tests of what is proved have much to check.
sensible_recurrences = st.builds(
    Recurrence,
    L=st.sampled_from([0.3, 0.2, 0.45]),
    ending=st.sampled_from(["forward", "extra", "past"]),
    alpha=st.sampled_from([0, 0.1, 1 / math.pi**2]),
    rho=st.sampled_from([1, 0.7]),
    hold=st.sampled_from([0, 1, 30]),
)
fewer = settings(max_examples=settings.default.max_examples // 2)
certified = functools.cache(certify)


@functools.cache
def judged(method, strongly_monotone=0):
    """As `certify`, without the time that it takes to seek a game and to try further assumptions."""
    return Case(method).judge(method.L, set(), strongly_monotone)


def with_refutation(method):
    found = judged(method)
    return found if found.verdict == "proved" else Case(method).refuted(found, Hypotheses(rational(method.L)))


class Spy:
    """Real operators that add errors to V, and keep each vector under the name that a certificate gives it."""

    def __init__(self, splitting, L, draw_error):
        self.splitting = splitting
        self.draw_error = draw_error
        self.step = splitting.psi_inverse
        self.L = L  # the certificate's, which is a bound also where V is constant
        self.seen = {}

    def V(self, x):
        count = 1 + sum(name[0] == "v" for name in self.seen)
        error = self.draw_error()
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
    code = re.sub(r"(\d) (?=[a-zH(])", r"\1 * ", code).replace("^", "**")
    code = re.sub(r"\b([a-z]\d*)\[(k[^]]*)\]", r"path[\2]['\1']", code)
    return eval(code, {"path": path, "k": k, **names})


def assert_formulas_hold(found, method, values_of_V, planted, splitting, rng, noise):
    """Along 30 steps from 16 starts, with each part of the state out of step with the others.

    The steps begin at the first k for which the certificate claims its inequality.
    """
    game = planted.game
    operators, p = zero_of(planted, StepRules(game, splitting).balanced(found.L), splitting)
    spy = Spy(operators, found.L, lambda: noise * states(game, rng, 16, splitting))
    state = tuple(p + states(game, rng, 16, splitting) for _ in method.init(spy, p))
    history = found.to_dict()["certificate"]["history"]
    first = int(re.search(r"holds from k = (\d+)|$", " ".join(found.notes))[1] or 0)
    path = {}
    for k in range(first - history, first + 30):
        spy.seen = {}
        parts = {f"s{i}" if i else "x": x * (spy.step if i in values_of_V else 1) for i, x in enumerate(state)}
        state = method.step(spy, state, k)
        path[k] = parts | spy.seen

    names = {"p": p, "v_star": spy.step * operators.V(p), "inner": operators.inner}
    formula, inequality = found.H, found.inequality
    H = {k: evaluated(formula, path, k, **names) for k in range(first, first + 30)}
    slack = 1e-6 * (1 + np.abs(H[first]))
    for k in range(first, first + 29):
        assert (H[k + 1] <= evaluated(inequality, path, k, H=H, **names) + slack).all()
        if not noise:
            assert (H[k + 1] >= -slack).all()
        if not noise and "(k+1)^2" not in inequality:
            assert (H[k + 1] <= (found.rate or 1) ** 2 * H[k] + slack).all()


noises = st.sampled_from([0, 1e-3, 1])


@must_reach(constant=3, schedule=3)
@given(sensible_recurrences | recurrences, games(), splittings, rngs, noises)
def test_a_proved_H_falls_along_real_runs(method, planted, splitting, rng, noise):
    found = judged(method)
    if found.verdict == "proved":
        reached("schedule" if method.hold else "constant")
        assert not method.drift
        assert_formulas_hold(found, method, {2}, planted, splitting, rng, noise)


@must_reach(diverges=3, stops=1)
@given(recurrences)
@example(Recurrence(0.3, "forward", drift=1e-3))
def test_a_refuted_method_fails_on_a_monotone_game(method):
    found = with_refutation(method)
    if found.verdict != "refuted":
        return
    M = found.game.oracle.M.toarray()
    assert np.linalg.eigvalsh(M + M.T)[0] >= 0
    assert found.solve_options["step"] * np.linalg.norm(M, 2) == pytest.approx(method.L)
    with warnings.catch_warnings(action="ignore"):
        result = solve(found.game, method, **found.solve_options)
    if "diverges" in found.reason:
        reached("diverges")
        assert result.status == "diverged"
    else:
        reached("stops")
        assert np.linalg.norm(result.u - solve(found.game, "reference").u) > 1e-6


@must_reach(constant=2, schedule=2)
@fewer
@given(sensible_recurrences, affine_games(strongly_monotone=True, rows=[]), rngs, noises)
def test_a_proved_rate_holds_along_real_runs(method, planted, rng, noise):
    root = np.sqrt(StepRules(planted.game).balanced(method.L).gamma)
    M = root[:, None] * planted.game.oracle.M.toarray() * root
    ratio = np.linalg.eigvalsh((M + M.T) / 2)[0] / method.L
    found = judged(method, strongly_monotone=2.0 ** math.floor(math.log2(ratio)))
    if found.verdict == "proved":
        reached("schedule" if method.hold else "constant")
        assert found.worst_rate <= found.rate < 1
        assert_formulas_hold(found, method, {2}, planted, "paper", rng, noise)


@must_reach(proved=5)
@fewer
@given(
    sensible_recurrences,
    affine_games(strongly_monotone=True, local=["box", "free", "l1"], rows=["active", "inactive"]),
)
def test_what_is_proved_converges(method, planted):
    if judged(method).verdict == "proved":
        reached("proved")
        factor = method.L / (StepRules(planted.game).share * method.limit)
        # Where active rows and bounds are nearly dependent, u creeps for millions of iterations.
        with warnings.catch_warnings(action="ignore"):
            result = solve(planted.game, method, exact=True, tol=1e-7, iterations=100_000_000, step_factor=factor)
        assert result.parameters["L"] == pytest.approx(method.L)
        np.testing.assert_allclose(result.u, planted.u, atol=1e-3)


@given(
    st.sampled_from(["risfbf", "sfbf", "seg", "frb", "popov", "srfb"]),
    games(),
    splittings,
    rngs,
    st.sampled_from([0, 1e-6, 1]),
)
def test_the_formulas_of_built_in_methods_hold_at_their_limits(name, planted, splitting, rng, noise):
    values_of_V = {1} if name in ("frb", "popov") else set()
    assert_formulas_hold(certified(name), as_method(name), values_of_V, planted, splitting, rng, noise)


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
    found = certified(Shadow, L=0.3, assume="monotone-everywhere")
    assert_formulas_hold(found, Shadow(), {1}, planted, splitting, rng, noise)


@pytest.mark.parametrize("noise", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("splitting", ["paper", "edge", "coordinator"])
def test_the_formulas_hold_at_rest_on_another_zero(splitting, noise):
    """The multiplier is not unique, so runs settle far from p. Only the terms linear in the errors are then left."""
    game = Game.affine([1], [[1]], [1], lower=0, upper=4, D=[[1]], b=[0])
    planted = Planted(game, np.zeros(1), np.zeros(1))
    found = certified(Shadow, L=0.3, assume="monotone-everywhere")
    assert_formulas_hold(found, Shadow(), {1}, planted, splitting, np.random.default_rng(0), noise)


# A tiny correction leaves forward-backward, which diverges. The others converge, however slowly.
WRONG_WHEN_TINY = dict.fromkeys(["alpha", "rho", "reflection", "scale"], ("refuted",))
WRONG_WHEN_TINY["correction"] = ("proved", "unknown")


@pytest.mark.parametrize("value", [5e-324, 1e-160])
@pytest.mark.parametrize("coefficient", WRONG_WHEN_TINY)
def test_tiny_coefficients_get_no_wrong_verdict(coefficient, value):
    found = with_refutation(Recurrence(0.3, "forward", **{coefficient: value}))
    assert found.verdict not in WRONG_WHEN_TINY[coefficient]


@pytest.mark.parametrize("value", [1e160, 1e300])
@pytest.mark.parametrize("coefficient", WRONG_WHEN_TINY)
def test_huge_coefficients_are_never_proved(coefficient, value):
    assert with_refutation(Recurrence(0.3, "forward", **{coefficient: value})).verdict != "proved"


@given(affine_games(local=["free"], rows=[], strongly_monotone=True), rngs)
@settings(max_examples=1)
def test_the_check_of_a_rate_can_fail(planted, rng):
    found = certified("sfbf", L=0.5, strongly_monotone=0.5)
    with pytest.raises(AssertionError):
        assert_formulas_hold(found, Recurrence(0.5, "forward", rho=0.01), {2}, planted, "paper", rng, 0)


@given(affine_games(local=["free"], rows=[], strongly_monotone=True), rngs)
@settings(max_examples=1)
def test_these_checks_can_fail(planted, rng):
    class Overshooting(SFBF):
        def step(self, ops, state, k):
            return (state[0] + 20 * (super().step(ops, state, k)[0] - state[0]),)

    with pytest.raises(AssertionError):
        assert_formulas_hold(certify("sfbf", L=0.5), Overshooting(), set(), planted, "paper", rng, 0)
