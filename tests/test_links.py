"""Schedules of links: what their answers mean, and what a trial of one shows."""

import numpy as np
import pytest

from vgne_bench import InputError
from vgne_bench.base.streams import stream
from vgne_bench.games.graph import Graph
from vgne_bench.solver import links
from vgne_bench.solver.links import Links, RandomLoss, uptime

PATH = Graph("path", 4)


def first_round(answer, graph=PATH):
    return Links(graph, lambda t, rng: answer, seed=0, replications=1)._up(0)


@pytest.mark.parametrize("answer", [{(1, 0), (2, 3)}, [1, 0, 1], [1.0, 0.0, 1.0], np.kron(np.eye(2), np.ones((2, 2)))])
def test_each_form_of_an_answer_gives_a_mask(answer):
    mask = first_round(answer)
    assert (mask.dtype, mask.tolist()) == (bool, [True, False, True])


def test_two_numbers_for_two_edges_could_be_a_pair_and_are_refused():
    with pytest.raises(InputError, match=r"returned \[0, 1\]; .* 2 edges in game.edges, .* of True and False$"):
        first_round([0, 1], Graph("path", 3))


def test_each_edge_fails_by_itself():
    up = RandomLoss(0.3, 10_000)(0, np.random.default_rng(0))
    assert up.mean() == pytest.approx(0.7, abs=0.02)


def test_failures_follow_the_seed_and_share_no_stream_with_the_noise():
    def first_draw(seed):
        draws = []
        Links(PATH, lambda t, rng: draws.append(rng.random()) or True, seed, replications=1).next_round()
        return draws[0]

    assert len({first_draw(0), first_draw(1), stream(0, 0).random(), stream(0, 0, 0).random()}) == 4


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        (RandomLoss(0.25, 3), (0.75, True, True)),
        (lambda t, rng: True, (1, True, True)),
        (lambda t, rng: False, (0, False, False)),
        (lambda t, rng: [(0, 1), (1, 2)], (1, False, False)),
        (lambda t, rng: t % 2 == 0, (0.5, True, False)),
        (lambda t, rng: t % 4 < 2, (0.5, True, True)),
        (lambda t, rng: t < 2, (0.002, True, True)),
        (lambda t, rng: [True, False, False, True][t], (0.5, True, True)),
        (lambda t, rng: next(iter([True] * 4 * (t < 4))), (1, True, True)),
    ],
)
def test_what_a_trial_shows(schedule, expected):
    assert uptime(PATH, schedule) == pytest.approx(expected)


def test_a_trial_goes_on_while_new_edges_come_up_and_is_the_same_each_time():
    assert uptime(PATH, lambda t, rng: [True, t >= 900, t >= 1700]).joins_all
    assert len({uptime(PATH, lambda t, rng: rng.random(3) < 0.5) for _ in range(2)}) == 1


def test_a_sum_waits_through_any_silence_that_is_shorter_than_the_limit(monkeypatch):
    def rounds(period):
        return Links(PATH, lambda t, rng: t % period == period - 1, seed=0, replications=1).rounds_for_a_sum().item()

    monkeypatch.setattr(links, "LONGEST_SILENCE", 10)
    assert (rounds(1), rounds(10)) == (3, 30)
    with pytest.raises(InputError, match=r"in 10 rounds; the links that come up must join all agents$"):
        rounds(11)
