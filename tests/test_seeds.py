"""Seeds that run as one batch each get the run that they would get alone."""

import copy

import numpy as np
import pytest

from vgne_bench import Game, Method, compare, load_game, solve

SEEDS = [5, 1, 8]


def written_in_place(move, k):
    own = copy.deepcopy(move)
    alias = own
    own *= 0.5
    own.ravel()[0] *= 0.9
    own.T[0, 1:] *= 0.8
    size = before = np.abs(own).sum()
    size += 1
    return alias * (1 + before / 2) / size


def through_a_shared_array(move, k):
    shared = np.zeros(move.shape)
    np.copyto(shared, move)
    return shared


def one_seed_raises(move, k):
    try:
        with np.errstate(invalid="raise"):
            np.sqrt(np.sin(1e4 * move[0]))
    except FloatingPointError:
        return move / 2
    return move


# What a method does to its move, and whether its seeds can stay together.
RULES = {
    "by column": (lambda move, k: move / (1 + np.abs(move).max(axis=0)), True),
    "a norm of the whole, late": (lambda move, k: move if k < 50 else move / (1 + np.linalg.norm(move)), True),
    "the last column": (lambda move, k: move / (1 + abs(move[0, -1])), True),
    "a product": (lambda move, k: move / (1 + move.T @ move), True),
    "a choice": (lambda move, k: np.where(move > 0, np.clip(move, None, np.abs(move).mean()), move), True),
    "a stack": (lambda move, k: np.stack([move, move**2]).mean(axis=0) / len(move), True),
    "a test of the type": (lambda move, k: move / (1 + isinstance(move, np.ndarray)), True),
    "in place": (written_in_place, True),
    "a Python number": (lambda move, k: move / (1 + np.abs(move).max().item()), False),
    "a late branch": (lambda move, k: move / 2 if k > 50 and np.all(np.sin(1e4 * move[0]) > 0) else move, False),
    "a new array": (lambda move, k: np.array(move) / (1 + np.array(move).std()), False),
    "a shared array": (through_a_shared_array, False),
    "an exception": (one_seed_raises, False),
}


class Damped(Method):
    def __init__(self, rule):
        self.rule = rule

    def step(self, ops, state, k):
        return (ops.J(state[0] - self.rule(ops.step * ops.V(state[0]), k)),)


def assert_each_as_alone(study, make_game, method):
    assert [run.seed for run in study.runs] == SEEDS
    for run in study.runs:
        alone = solve(make_game(), method, seed=run.seed, iterations=60, tol=0, engine="numpy")
        assert (run.status, run.parameters["seed"]) == ("max_iterations", run.seed)
        assert run.u == pytest.approx(alone.u, rel=1e-12)
        assert run.history["residual"] == pytest.approx(alone.history["residual"], rel=1e-9)


@pytest.mark.parametrize(("rule", "together"), RULES.values(), ids=RULES)
def test_whatever_a_method_does_to_its_arrays(rule, together):
    study = compare("harker", Damped(rule), seeds=SEEDS, iterations=60, engine="numpy")
    assert_each_as_alone(study, lambda: load_game("harker"), Damped(rule))
    assert [run.parameters.get("seeds_at_once") for run in study.runs] == [3 if together else None] * 3


@pytest.mark.filterwarnings("ignore:agraal is proven only")
def test_a_method_that_cannot_be_compiled_runs_as_one_batch():
    study = compare("harker", "agraal", seeds=SEEDS, iterations=60)
    assert_each_as_alone(study, lambda: load_game("harker"), "agraal")
    assert "ran on NumPy, its seeds as one batch" in str(study)


@pytest.mark.parametrize(("memory", "at_once"), [(0, 3), (0.5, None)])
def test_seeds_do_not_share_the_state_of_a_game(memory, at_once):
    class Drifting:
        def __init__(self):
            self.last = np.zeros(2)

        def __call__(self, u, rng, size):
            noise = rng.normal(size=2)
            self.last = memory * np.abs(self.last + noise)
            return u - 1 + noise / size**0.5

    game = Game([1, 1], lambda u: u - 1, sample_mean=Drifting(), lipschitz=1)
    study = compare(game, "sfbf", seeds=SEEDS, iterations=60, engine="numpy")
    assert_each_as_alone(study, lambda: game, "sfbf")
    assert study.runs[0].parameters.get("seeds_at_once") == at_once
