"""A run's steps are what the user meant, and its limit is checked against the steps that it really takes."""

import math
from dataclasses import replace

import numpy as np
import pytest

from vgne_bench import SFBF, InputError, Method, compare, load_game, solve, verify
from vgne_bench.planning import make_plan

from .own_methods import InertialSFB

HARKER = load_game("harker")
THREE_AGENTS = load_game("river-basin")


class OwnConditions(Method):
    limit = 0.3
    step = SFBF.step

    def broken_conditions(self, rules, sizes, batch):
        return []


@pytest.mark.parametrize("steps", ["balanced", "theorem"])
@pytest.mark.parametrize("method", [InertialSFB, OwnConditions])
def test_a_declared_limit_sets_the_steps_and_is_checked(method, steps):
    plan = make_plan(load_game("yi-pavel"), method, steps=steps)
    assert 0.2 < plan.step_sizes.L <= 0.3 * (1 + 1e-12)
    assert plan.broken_conditions() == []
    beyond = make_plan(load_game("yi-pavel"), method, steps=steps, step_factor=0.33 / plan.step_sizes.L)
    assert beyond.broken_conditions() == ["step condition L <= 0.3 fails: L = 0.33"]


def test_an_infinite_limit_is_none():
    plan = make_plan(HARKER, type("Free", (OwnConditions,), {"limit": math.inf}), steps="theorem", step_factor=10)
    assert (pytest.approx(4.95), []) == (plan.step_sizes.L, plan.broken_conditions())


def choosing(change):
    class Own(SFBF):
        def choose_steps(self, rules, rule):
            return change(super().choose_steps(rules, rule))

    return Own


def test_longer_steps_under_an_old_L_are_measured():
    plan = make_plan(HARKER, choosing(lambda sizes: replace(sizes.times(2), L=sizes.L)), exact=True)
    assert plan.broken_conditions() == [f"step condition L <= 0.99 fails: L = {2 * 0.95 * 0.99:.4g}"]


@pytest.mark.parametrize("gamma", [np.array([-1.0, 1]), np.ones(3), np.full(2, np.nan)])
def test_unusable_step_sizes_are_refused(gamma):
    with pytest.raises(InputError, match=r"Own\.choose_steps must return finite step sizes above 0"):
        solve(HARKER, choosing(lambda sizes: replace(sizes, gamma=gamma)))


def test_three_steps_for_three_agents_are_per_agent_with_a_warning():
    with pytest.warns(UserWarning, match='one step per agent; .* step={"gamma": 0.01, "sigma": 0.02, "tau": 0.03}'):
        sizes = make_plan(THREE_AGENTS, step=(0.01, 0.02, 0.03)).step_sizes
    assert sizes.gamma.tolist() == sizes.tau[:, 0].tolist() == [0.01, 0.02, 0.03]


@pytest.mark.filterwarnings("error")
def test_steps_by_name(cli):
    sizes = make_plan(THREE_AGENTS, step={"tau": 0.03, "gamma": [0.01, 0.02, 0.04], "sigma": 0.02}).step_sizes
    assert (sizes.gamma.tolist(), set(sizes.sigma.flat), set(sizes.tau.flat)) == ([0.01, 0.02, 0.04], {0.02}, {0.03})
    flags = ("--step", "gamma=0.01,sigma=0.02,tau=0.03", "--step-factor", 0.5, "--iterations", 0, "--json")
    ranges = cli("solve", "river-basin", *flags).json["parameters"]["step_ranges"]
    assert [ranges[name] for name in ("gamma", "sigma", "tau")] == [[0.005] * 2, [0.01] * 2, [0.015] * 2]


@pytest.mark.parametrize(
    ("step", "message"), [({"gamma": 1}, "exactly gamma, sigma and tau"), ((1, 2, 3), "name them")]
)
def test_steps_that_cannot_be_read(step, message):
    with pytest.raises(InputError, match=message):
        solve(HARKER, step=step)


@pytest.mark.parametrize("function", [solve, verify, compare])
def test_a_misspelt_option_is_a_type_error_with_the_nearest_name(function):
    with pytest.raises(TypeError, match="did you mean 'splitting'"):
        function(HARKER, spliting="edge")
