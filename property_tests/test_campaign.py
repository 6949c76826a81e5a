"""On generated games, "converged" is never false, and the reference and the default `solve` arrive."""

import os

import numpy as np
import pytest

from vgne_bench import solve

from .campaign import AXES, planted

DEEP = os.environ.get("PROPERTY_PROFILE") == "deep"

pytestmark = pytest.mark.filterwarnings("ignore::vgne_bench.TheoryWarning")


def arrived(case, result, exact=False):
    about = f"{case.labels} is {case.error(result.u):.1e} off: {result.reason}"
    if result.status == "converged":
        assert case.is_near(result.u, exact), about
        assert "not unique" not in result.reason, about
    else:
        assert result.status.startswith("max_"), about
        assert "; " in result.reason, about  # advice follows
    return result.status == "converged"


def test_the_seeds_cover_every_axis():
    labels = [planted(seed).labels for seed in range(60)]
    assert {axis: {own[axis] for own in labels} for axis in AXES} == {axis: set(AXES[axis]) for axis in AXES}


def test_the_reference_solves_98_in_100():
    cases = [planted(seed) for seed in range(1500 if DEEP else 50)]
    exact = [case for case in cases if case.game.oracle.exact]
    assert np.mean([arrived(case, solve(case.game, "reference"), exact=True) for case in exact]) >= 0.98


# For each oracle, games on which the default solve arrives soon.
QUICK_SEEDS = {
    "exact": [2, 8],
    "costs": [107, 117],
    "gaussian": [203, 224],
    "sampled": [353],
    "heavy-tailed": [581],
    "state-dependent": [517],
    "scenarios": [610],
}


@pytest.mark.parametrize("oracle", AXES["oracle"])
def test_converged_is_never_false(oracle):
    """The judge looks at every record on the way, so a run that arrives has refused many points that were not near."""
    first = 100 * AXES["oracle"].index(oracle)
    seeds = range(first, first + 30) if DEEP else QUICK_SEEDS[oracle]
    arrivals = 0
    for seed in seeds:
        case = planted(seed, oracle=oracle)
        result = solve(case.game, seed=seed, engine="numpy")
        for step_factor in (0.1, 0.01):
            if result.status == "diverged" and oracle == "state-dependent":  # the steps suit F, and not a steeper noise
                assert "lower step_factor" in result.reason
                result = solve(case.game, seed=seed, step_factor=step_factor)
        arrivals += arrived(case, result) and result.iterations > 0
    assert arrivals >= (0.7 if DEEP else 1) * len(seeds)


@pytest.mark.parametrize("oracle", ["exact", "gaussian"])
def test_the_default_solve_arrives_in_any_units(oracle):
    cases = [planted(seed, family="affine", oracle=oracle, sets="box") for seed in range(300 if DEEP else 12)]
    assert np.mean([arrived(case, solve(case.game)) for case in cases]) >= 0.9
