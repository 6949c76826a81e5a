"""What a race says of proofs is about the runs that it made, on their own games."""

import numpy as np

from vgne_bench import SFBF, Game, Method, compare, load_game

AFFINE = Game.affine([1, 1], [[2, 1], [-1, 2]], [-4, -4], noise=0.1, lower=0, upper=10, name="affine")
SHORT = {"seeds": 1, "iterations": 300, "engine": "numpy"}


def words(study):
    return " ".join(str(study).split())


def test_a_limit_is_judged_under_the_assumptions_that_each_game_meets():
    class Reflected(Method):
        """Malitsky's projected reflected gradient calls V outside U, where the paper's game is not monotone."""

        limit = 0.41

        def init(self, ops, x):
            return x, x

        def step(self, ops, state, k):
            x, before = state
            return ops.J(x - ops.step * ops.V(2 * x - before)), x

    study = compare([AFFINE, load_game("cournot")], Reflected, exact=True, **SHORT)
    assert ["above what is proved" in row["notes"] for row in study.table()] == [False, True]
    assert [run.parameters["proved"] for run in study.runs] == [True, False]
    assert "limit is unproved, other than on affine" in words(study)
    assert "unproved" not in words(compare(AFFINE, Reflected, exact=True, **SHORT))


def test_a_refuted_method_is_marked():
    class WrongScale(Method):
        limit = 0.45

        def step(self, ops, state, k):
            y = ops.J(state[0] - ops.step * ops.V(state[0]))
            return (ops.J(state[0] - ops.step * ops.V(y), 0.5),)

    assert "it is refuted at L = 0.45: solve stops at" in words(compare(AFFINE, WrongScale, exact=True, **SHORT))


def test_the_winners_proof_is_that_of_its_runs():
    class Undeclared(Method):
        step = SFBF.step

    class Untraced(Method):
        limit = 0.45

        def step(self, ops, state, k):
            (x,) = SFBF.step(self, ops, state, k)
            return (x + 0.01 * np.exp(-k) * (x - state[0]),)

    slow = {"method": "sfbf", "step_factor": 0.01}
    assert "lowest median, but" not in words(compare(AFFINE, [Undeclared, slow], exact=True, **SHORT))
    assert "certify has not proved its runs" in words(compare(AFFINE, [Untraced, slow], exact=True, **SHORT))


def test_a_run_is_not_proved_if_its_own_batches_stop_growing():
    class OwnBatches(Method):
        limit = 0.9

        def __init__(self, size):
            self.size = size

        def step(self, ops, state, k):
            a = ops.V(state[0], batch=self.size(k))
            y = ops.J(state[0] - ops.step * a)
            return (y - ops.step * (ops.V(y) - a),)

    methods = [OwnBatches(lambda k: min((k + 1) ** 2, 30)), OwnBatches(lambda k: (k + 1) ** 2)]
    study = compare(AFFINE, methods, **SHORT)
    assert [run.parameters["proved"] for run in study.runs] == [False, True]


def test_a_limit_does_not_vouch_for_tuned_parameters():
    class Inertial(Method):
        limit = 0.7
        inertia = 0.0
        tunable = {"inertia": (0.7,)}

        def init(self, ops, x):
            return x, x

        def step(self, ops, state, k):
            x, before = state
            (following,) = SFBF.step(self, ops, (x + self.inertia * (x - before),), k)
            return following, x

    class Mild(Inertial):
        tunable = {"inertia": (0.1,)}

    # So short that no multiple in the search breaks the limit.
    study = compare("harker", [Inertial, Mild], search=True, exact=True, step_factor=1 / 8, iterations=300, tol=0.01)
    assert [row["notes"].split(", ")[0] for row in study.table()] == ["inertia=0.7 (not certified)", "inertia=0.1"]
    assert "certify has not proved its runs, whose parameters were tuned" in words(study)
