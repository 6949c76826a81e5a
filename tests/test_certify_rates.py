"""Linear rates, against the closed form, and against a separate implementation's figures."""

import math

import numpy as np
import pytest

from vgne_bench import RISFBF, Game, InputError, certify, load_certificate, solve

from .test_certify import FORWARD_BACKWARD, quiet_solve


@pytest.mark.parametrize(("L", "ratio"), [(0.1, 0.1), (0.5, 0.5), (1.2, 0.9), (0.004, 0.01)])
def test_forward_backward_has_its_closed_form(L, ratio):
    known = math.sqrt(1 - 2 * ratio * L + L**2)
    found = certify(FORWARD_BACKWARD, L=L, strongly_monotone=ratio)
    assert found.worst_rate == pytest.approx(known, abs=1e-12)
    assert known < found.rate < known + 0.002 * (1 - known)


def test_forward_backward_is_best_at_its_modulus_and_refuted_beyond_twice_that():
    assert pytest.approx(0.2, rel=0.03) == certify(FORWARD_BACKWARD, strongly_monotone=0.2).L

    found = certify(FORWARD_BACKWARD, L=0.45, strongly_monotone=0.2)
    M = found.game.oracle.M.toarray()
    assert (found.verdict, found.rate) == ("refuted", None)
    assert np.linalg.eigvalsh((M + M.T) / 2)[0] >= 0.2 * np.linalg.norm(M, 2) - 1e-12
    assert quiet_solve(found, FORWARD_BACKWARD).status == "diverged"


@pytest.mark.parametrize(
    ("method", "L", "proved", "attained"),
    [
        ("sfbf", 0.5, 0.9545, 0.9533),
        ("sfbf", 0.7, 0.9432, 0.9394),
        ("sfbf", 0.9, 0.9526, 0.9459),
        ("risfbf", 0.495, 0.9559, 0.9547),
        (RISFBF(0.1, 1), 0.7, 0.9369, 0.9369),
    ],
)
def test_rates_agree_with_a_separate_implementation(method, L, proved, attained):
    """Its Lyapunov functions had no history, so ours may be a little better."""
    found = certify(method, L=L, assume="monotone-everywhere", strongly_monotone=0.1)
    assert found.worst_rate == pytest.approx(attained, abs=1e-4)
    assert max(found.worst_rate, proved - 5e-4) < found.rate < proved + 1e-4


@pytest.fixture(scope="module")
def best():
    return certify("sfbf", strongly_monotone=0.1)


def test_a_real_run_is_no_slower_than_the_proved_rate(best):
    skew = math.sqrt(1 - 0.1**2)
    game = Game.affine([2], [[0.1, skew], [-skew, 0.1]], [0, 0])
    u = [solve(game, "sfbf", step=best.L, start=1, iterations=k, tol=0, engine="numpy").u for k in (50, 150)]
    assert (np.linalg.norm(u[1]) / np.linalg.norm(u[0])) ** (1 / 100) <= best.worst_rate <= best.rate


def test_the_plot_shows_both_rates_and_that_the_best_step_is_best(best):
    proved, worst, own = best.plot().lines
    assert 0.5 < best.L < 0.9
    assert np.nanmin(proved.get_ydata()) == pytest.approx(best.rate, abs=1e-4)
    assert np.count_nonzero(proved.get_ydata() >= worst.get_ydata()) >= 15
    assert not (proved.get_ydata() < worst.get_ydata()).any()
    assert own.get_xydata().tolist() == [[best.L, best.rate]]


def test_a_plot_needs_a_rate_and_a_method(best, tmp_path):
    with pytest.raises(InputError, match="strongly_monotone"):
        certify("sfbf", L=0.5).plot()
    best.save(tmp_path / "rate.json")
    with pytest.raises(InputError, match="give load_certificate the method"):
        load_certificate(tmp_path / "rate.json").plot()


def test_a_rate_beyond_the_monotone_limit_uses_the_same_assumptions_as_one_within_it():
    within, beyond = (certify("popov", L=L, strongly_monotone=0.1) for L in (0.499, 0.52))
    assert within.assumptions == beyond.assumptions == ("subdifferential",)
    assert beyond.rate < within.rate
