"""Every engine runs the same iteration on the same noise."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vgne_bench.engines.agents import Agents
from vgne_bench.engines.batched import Batched
from vgne_bench.engines.compiled import Compiled
from vgne_bench.methods import METHODS
from vgne_bench.testing import games

from .support import plan_for, sizes_for, splittings, step_rules

TRACEABLE = ["risfbf", "sfbf", "sfb", "seg", "frb", "popov", "srfb", "mirror-prox", "tikhonov", "vreg", "halpern"]
seeds = st.integers(0, 2**32)
on_a_graph = st.sampled_from(["paper", "edge"])


def assert_engine_matches_numpy(engine, game, name, rule, splitting, seed):
    method = METHODS[name]()
    sizes = sizes_for(game, method, rule, splitting)
    plan = plan_for(game, method, sizes, splitting, noisy=True, average=True, seed=seed, replications=2, iterations=12)
    running = np.ones(2, dtype=bool)
    compact = list(Batched(plan).advance(range(1, 13), running))
    tested = engine(plan)
    other = [*tested.advance(range(1, 6), running), *tested.advance(range(6, 13), running)]
    assert len(compact) == 12
    for expected, found in zip(compact, other, strict=True):
        for cost in ("samples", "rounds", "numbers_sent", "weight"):
            assert getattr(found, cost) == getattr(expected, cost)
        for x, y in ((found.x, expected.x), (found.total, expected.total)):
            assert np.abs(x - y).max() <= 1e-10 * max(1, np.abs(y).max())


@given(games(), st.sampled_from(["risfbf", "sfbf"]), step_rules, on_a_graph, seeds)
def test_algorithm_1_is_the_compact_form(planted, name, rule, splitting, seed):
    assert_engine_matches_numpy(Agents, planted.game, name, rule, splitting, seed)


@given(games(), st.sampled_from(["sfb", "vreg", "mirror-prox", "popov"]), step_rules, on_a_graph, seeds)
def test_agents_run_any_local_step(planted, name, rule, splitting, seed):
    """Between them these methods use coupling, V_pair, a scale of J, and V in `init`."""
    assert_engine_matches_numpy(Agents, planted.game, name, rule, splitting, seed)


@pytest.mark.parametrize("name", TRACEABLE)
@given(planted=games(), rule=step_rules, splitting=splittings, seed=seeds)
def test_numba_is_numpy_up_to_rounding(name, planted, rule, splitting, seed):
    assert_engine_matches_numpy(
        partial(Compiled, method_is_fixed=bool(seed % 2)), planted.game, name, rule, splitting, seed
    )
