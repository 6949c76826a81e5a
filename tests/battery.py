"""Faulty and valid games for `verify`, each kind in several units.

Run this file to count the wrong verdicts on each kind once, or with --all in all units.
"""

import sys
import time
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtr, xlogy

from vgne_bench import Ball, Game, Simplex, verify


class Units(NamedTuple):
    """The game in x = offset + action * u, with its costs multiplied. The last agent's actions are `apart` larger."""

    action: float = 1
    cost: float = 1
    offset: float = 0
    apart: float = 1

    def scales(self, size):
        return self.action * np.r_[np.ones(size - 1), self.apart]

    def box(self, size, lower, upper):
        return {"lower": self.offset + lower * self.scales(size), "upper": self.offset + upper * self.scales(size)}

    def game(self, size, F=None, lower=0, upper=1, lipschitz=None, **samplers):
        a = self.scales(size)

        def converted(f):
            return f and (lambda x, *rest: self.cost / a * f((x - self.offset) / a, *rest))

        options = {name: converted(f) for name, f in samplers.items()} | self.box(size, lower, upper)
        return Game([1] * size, converted(F), lipschitz=lipschitz and lipschitz * self.cost / a[0] ** 2, **options)

    def from_costs(self, *costs):
        a = self.scales(len(costs))
        scaled = [lambda x, f=f: self.cost * f((x - self.offset) / a) for f in costs]
        return Game.from_costs([1] * len(costs), scaled, **self.box(len(costs), 0, 1))

    def affine(self, M):
        size = M.shape[0]
        inverse = sparse.diags_array(1 / self.scales(size))
        M = self.cost * (inverse @ M @ inverse)
        return Game.affine([1] * size, M, -M @ np.full(size, self.offset), **self.box(size, -1, 1))


UNITS = [
    Units(),
    Units(action=1e-4, cost=1e8),
    Units(action=1e6, cost=1e-6),
    Units(offset=1e4, cost=1e-6),
    Units(apart=1e4),  # so one agent's curvature is 1e8 below the others'
]
FREE = {"lower": -np.inf, "upper": np.inf}
SPIN = np.array([[0, 1], [-1, 0]])


def spectrum(*values, size, seed=3):
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0]
    return basis * np.r_[values, np.linspace(0.1, 1, size - len(values))] @ basis.T


def chain(size, coupling):
    """A long, nearly singular chain, with two more agents whose block has the eigenvalue 1 - coupling."""
    links = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size - 2, size - 2))
    order = np.random.default_rng(0).permutation(size)
    return sparse.block_diag([links, [[1, coupling], [coupling, 1]]], format="csr")[order][:, order]


def dent(u, depth, centre=(0.31, 0.77), radius=0.02):
    """The gradient of |u|^2/2 plus a small hill, which is concave on top if its depth is above 1."""
    away = u - centre
    return u - 0.5 - depth * away * max(1 - away @ away / radius**2, 0) ** 2


def oligopoly(u):
    price = (5000 / u.sum()) ** (1 / 1.1)
    own = np.array([10, 8, 6, 4, 2]) + (u / 5) ** (1 / np.array([1.2, 1.1, 1, 0.9, 0.8]))
    return own - price + u * price / (1.1 * u.sum())


def cube_root(x):
    """By Newton's method, so that it jumps a little wherever the number of iterations changes."""
    root = 1.0
    while abs(root**3 - x) > 1e-6:
        root -= (root**3 - x) / (3 * root**2)
    return root


def on_simplices(coupling):
    def own(u):
        return (u**2.5 + u**2).sum()

    costs = [lambda u: own(u[:2]) + coupling * u[0] * u[2], lambda u: own(u[2:])]
    return Game.from_costs([2, 2], costs, local=[Simplex()] * 2)


def with_noise(quiet):
    """Loud Gaussian noise for the first agent, and this for the second."""
    return lambda s: s.game(2, lambda u: u - 0.3, sample=lambda u, r: u - 0.3 + [100 * r.normal(), 0.01 * quiet(u, r)])


def with_batches(deviation):
    def sample_mean(u, rng, size):
        return u - 0.3 + rng.normal(size=2) * [100 * size**-0.5, 0.01 * deviation(size)]

    return lambda s: s.game(2, lambda u: u - 0.3, sample_mean=sample_mean)


def newsvendor(bias=lambda u: 0, jitter=0):
    """Away from the mean demand, a sale or a leftover is too rare to be drawn."""

    def sample(u, rng):
        return 1 - 3 * (rng.normal(0.5, 0.05, 2) > u) + bias(u) + jitter * rng.normal(size=2)

    return lambda s: s.game(2, lambda u: 1 - 3 * ndtr((0.5 - u) / 0.05), sample=sample)


def linear(M, **options):
    return lambda s: s.game(M.shape[0], lambda u: M @ (u - 0.4), **options)


# Each kind has the check that must fail, or None, and a function of the units.
IN_ANY_UNITS = {
    "concave agent": ("monotone", linear(np.diag([1, 1, -0.01]))),
    "concave cost": ("monotone", lambda s: s.from_costs(lambda u: (u[0] - 1) ** 2, lambda u: -((u[1] - 0.5) ** 2))),
    "one bad direction": ("monotone", linear(spectrum(-1e-3, size=20))),
    "saddle under a spin": ("monotone", linear(SPIN + np.diag([1, -1e-4]))),
    "far away": ("monotone", lambda s: s.game(2, lambda u: u - 1 - 2 * np.maximum(u - 3e3, 0) * [0, 1], **FREE)),
    "far-off equilibrium": (
        "monotone",
        lambda s: s.game(2, lambda u: (u - 777) * (1 - 2 * np.exp(-np.sum((u - 777) ** 2))), **FREE),
    ),
    "thin slab": ("monotone", lambda s: s.game(3, lambda u: u - 0.5 - [0, 0, 3e-4 * np.tanh((u[2] - 0.83) / 1e-4)])),
    "small dent": ("monotone", lambda s: s.game(2, partial(dent, depth=1.5))),
    "speck of a wide box": (
        "monotone",
        lambda s: s.game(2, lambda u: u - 5 + 1.5 * np.sin(u) * (u < np.pi * 4), 0, 1e5),
    ),
    "hidden saddle": ("monotone", lambda s: s.affine(chain(4001, 1.0001))),
    "understated l": ("lipschitz", lambda s: s._replace(apart=1).game(8, lambda u: u**9, lipschitz=8.8)),
    "narrow steep part": (
        "lipschitz",
        lambda s: s._replace(apart=1).game(2, lambda u: u - 0.5 + 2e-3 * np.tanh((u - 0.71) / 1e-3), lipschitz=2),
    ),
    "jump": ("lipschitz", lambda s: s.game(2, lambda u: u - 0.2 + [0, 0.1 * (u[1] > 0.6)])),
    "root": ("lipschitz", lambda s: s.game(2, lambda u: np.sqrt(u) - 1, 0, 5)),
    "nearly linear power": ("lipschitz", lambda s: s.game(3, lambda u: u ** [1, 0.95, 2] - 0.5 + 0.1 * u.sum())),
    "root at the top": ("lipschitz", lambda s: s.game(2, lambda u: u - 0.3 - [0, 0.01 * np.sqrt(abs(1 - u[1]))])),
    "entropy": ("lipschitz", lambda s: s.game(2, lambda u: np.log(u) + 1 + 0.1 * SPIN @ u)),
    "u log u": ("lipschitz", lambda s: s.game(2, lambda u: 2 * u - 1 - xlogy(u, u))),
    "cusp": ("lipschitz", lambda s: s.game(3, lambda u: u - 0.5 + np.cbrt(u[0] - u[1] - 0.123) * np.r_[1, -1, 0])),
    "one-sided cusp beside a kink": (
        "lipschitz",
        lambda s: s.game(2, lambda u: u - 0.5 + np.maximum(u - 0.37, 0) ** [1, 0.7]),
    ),
    "far-off cusp": ("lipschitz", lambda s: s.game(2, lambda u: u + np.cbrt(u - [777, -3e4]), **FREE)),
    "one steep direction": ("lipschitz", lambda s: linear(spectrum(1.1, size=30), lipschitz=1.05)(s._replace(apart=1))),
    "quiet Cauchy": ("variance", with_noise(lambda u, rng: rng.standard_cauchy())),
    "quiet Student 1.5": ("variance", with_noise(lambda u, rng: rng.standard_t(1.5))),
    "Cauchy in places": (
        "variance",
        with_noise(lambda u, rng: rng.standard_cauchy() if 0.6 < u[0] < 0.7 else rng.normal()),
    ),
    "deaf to batches": ("variance", with_batches(lambda size: 1)),
    "capped batches": ("variance", with_batches(lambda size: min(size, 1000) ** -0.5)),
    "quiet bias": ("unbiased", with_noise(lambda u, rng: rng.normal(0.06))),
    "bias in places": ("unbiased", with_noise(lambda u, rng: rng.normal(3.0 * (0.6 < u[0] < 0.7)))),
    "biased newsvendor": ("unbiased", newsvendor(lambda u: 0.01)),
    "newsvendor biased in places": ("unbiased", newsvendor(lambda u: 1.0 * (0.8 < u[0] < 0.9))),
    "singular": (None, linear(spectrum(0, 0, 0, size=6))),
    "pure spin": (None, linear(SPIN, **FREE)),
    "shallow dent": (None, lambda s: s.game(2, partial(dent, depth=0.9))),
    "exact l": (None, lambda s: s._replace(apart=1).game(4, lambda u: u**9 - 0.1, lipschitz=9)),
    "steep in places": (None, lambda s: s.game(2, lambda u: u - 0.5 + 0.01 * np.tanh((u - 0.71) / 1e-4))),
    "unbounded cubic": (None, lambda s: s.game(2, lambda u: u**3 + SPIN @ u - 1, **FREE)),
    "unbounded exponential": (None, lambda s: s.game(2, lambda u: np.exp(u) - 2, **FREE)),
    "flat logistic": (None, lambda s: s.game(2, lambda u: expit(u.sum()) - 0.7 + 0 * u, -50, 50)),
    "entropy kept from zero": (None, lambda s: s.game(2, lambda u: np.log(u) + 1 + 0.1 * SPIN @ u, lower=1e-6)),
    "smoothed root": (None, lambda s: s.game(2, lambda u: np.sqrt(u + 1e-6) - 1, 0, 5)),
    "powers above one": (None, lambda s: s.game(2, lambda u: [1, -0.5] * u**1.1 + u - 0.3)),
    "kinks": (None, lambda s: s.game(2, lambda u: u - 0.5 + 9 * np.maximum(u - 0.37, 0))),
    "inner solver": (None, lambda s: s.game(2, lambda u: np.array([cube_root(1 + 9 * x) for x in u]) - 1.5)),
    "zero-sum costs": (
        None,
        lambda s: s.from_costs(lambda u: 1e3 + u[0] * (u[1] - 0.3), lambda u: u[1] * (0.6 - u[0])),
    ),
    "long chain": (None, lambda s: s.affine(chain(4001, 1))),
    "lognormal 2": (None, with_noise(lambda u, rng: rng.lognormal(0, 2) - np.e**2)),
    "Student 2.5": (None, with_noise(lambda u, rng: rng.standard_t(2.5))),
    "rare spikes": (None, with_noise(lambda u, rng: rng.normal() + 1000 * ((rng.random() < 1e-3) - 1e-3))),
    "honest batches": (None, with_batches(lambda size: size**-0.5)),
    "newsvendor": (None, newsvendor()),
    "jittery newsvendor": (None, newsvendor(jitter=1e-7)),
    "Poisson": (None, lambda s: s.game(2, lambda u: u - 0.3, sample=lambda u, rng: rng.poisson(abs(u)) - 0.3)),
    "a failure never drawn": (
        None,
        lambda s: s.game(2, lambda u: u - 0.3, sample=lambda u, rng: u - 0.3 + (rng.random(2) < 1e-6) - 1e-6),
    ),
}
UNIT_BOX = {"lower": 0, "upper": 1}
AS_THEY_ARE = {
    "hidden saddle in a function": ("monotone", lambda: linear(chain(3001, 1.0001))(Units())),
    "one bad direction in 400": ("monotone", lambda: linear(spectrum(-1e-3, size=400))(Units())),
    "strongly coupled simplices": ("monotone", lambda: on_simplices(30)),
    "concave on a ball": ("monotone", lambda: Game([3], lambda u: u * [1e4, 1, -1], local=[Ball(1e-3, 5)])),
    "undefined inside": ("monotone", lambda: Game([1, 1], lambda u: np.log(u + 3))),
    "sampled concave agent": (
        "monotone",
        lambda: Units().game(2, sample=lambda u, r: u * [1e4, -1e-4] + r.normal(size=2)),
    ),
    "Pareto 1.5": ("variance", lambda: with_noise(lambda u, rng: rng.pareto(1.5) - 2)(Units())),
    "Student 2": ("variance", lambda: with_noise(lambda u, rng: rng.standard_t(2))(Units())),
    "Cauchy under a Gaussian": (
        "variance",
        lambda: with_noise(lambda u, r: r.normal() + 0.02 * r.standard_cauchy())(Units()),
    ),
    "slowly shrinking batches": ("variance", lambda: with_batches(lambda size: size**-0.25)(Units())),
    "tangent ball": ("slater", lambda: Game.affine([2], np.eye(2), [0, -3], local=[Ball()], D=[[1, 0]], b=[-1])),
    "root on a simplex": ("lipschitz", lambda: Game([3], np.sqrt, local=[Simplex()])),
    "root of a cost": ("lipschitz", lambda: Units().from_costs(lambda u: u[0] ** 1.5 - u[0], lambda u: u[1] ** 2)),
    "sampled root": ("lipschitz", lambda: Units().game(2, sample=lambda u, rng: np.sqrt(u) + rng.normal(-0.5, 1, 2))),
    "step at the boundary": ("lipschitz", lambda: Units().game(2, lambda u: u - 0.5 + 0.1 * np.sign(u))),
    "no equilibrium": ("equilibrium", lambda: Game([1, 1], lambda u: -np.exp(-u) - 1, lower=0)),
    "Murphy from zero": ("lipschitz", lambda: Game([1] * 5, oligopoly, lower=0, D=[[1] * 5], b=[75])),
    "Murphy in a box": ("lipschitz", lambda: Game([1] * 5, oligopoly, lower=0, upper=100)),
    "Murphy kept from zero": (None, lambda: Game([1] * 5, oligopoly, lower=1e-6, D=[[1] * 5], b=[75])),
    "Murphy in a box kept from zero": (None, lambda: Game([1] * 5, oligopoly, lower=1e-6, upper=100)),
    "noise with a root": (None, lambda: Units().game(2, sample=lambda u, r: u - 0.5 + np.sqrt(u) * r.normal(size=2))),
    "kinked cost": (None, lambda: Units().from_costs(lambda u: max(u[0] - 0.37, 0) ** 2, lambda u: u[1] ** 2)),
    "costs on simplices": (None, lambda: on_simplices(0.1)),
    "monotone only on a simplex": (None, lambda: Game([3], lambda u: u - 5 * u.sum() * np.ones(3), local=[Simplex()])),
    "monotone only on an own set": (
        None,
        lambda: Game.affine([2], np.diag([1, -1]), [1, 1], local=[lambda v, step: np.clip(v, [-1, 0], [1, 0])]),
    ),
    "no interior": (
        None,
        lambda: Game.affine([1, 1], np.eye(2), [-3, -3], D=[[1, 1], [-1, -1]], b=[1, -1], **UNIT_BOX),
    ),
    "a plane through a ball": (
        None,
        lambda: Game.affine([2], np.eye(2), [0, -3], local=[Ball()], D=[[1, 0], [-1, 0]], b=[0.5, -0.5]),
    ),
    "single precision": (None, lambda: Units().game(2, lambda u: (SPIN @ u + 100).astype(np.float32))),
    "coarse single precision": (None, lambda: Units().game(2, lambda u: (SPIN @ u + 1e5).astype(np.float32))),
    "sampled newsvendor": (None, lambda: Units().game(2, sample=lambda u, rng: (rng.random(2) < u) - 0.4)),
    "sampled slopes": (None, lambda: Units().game(2, sample=lambda u, rng: u * rng.normal(0.1, 2, 2))),
    "scenarios": (None, lambda: Game.from_scenarios([1, 1], np.subtract, np.eye(30, 2) * [1e3, 1e-3], **UNIT_BOX)),
    "large function": (None, lambda: linear(chain(1500, 1))(Units())),
}
CASES = {
    f"{kind}/{k}": (fault, partial(make, units))
    for kind, (fault, make) in IN_ANY_UNITS.items()
    for k, units in enumerate(UNITS)
} | AS_THEY_ARE
EACH_KIND_ONCE = [f"{kind}/{k % len(UNITS)}" for k, kind in enumerate(IN_ANY_UNITS)] + list(AS_THEY_ARE)


def failures(case, seed=0):
    return [check for check in verify(CASES[case][1](), seed=seed).checks if not check.passed]


if __name__ == "__main__":
    wrong = {True: [], False: []}
    chosen = list(CASES) if "--all" in sys.argv else EACH_KIND_ONCE
    for case in chosen:
        started = time.process_time()
        fault = CASES[case][0]
        try:
            found = {check.name: check.detail for check in failures(case)}
        except Exception as error:
            found = {"raised": repr(error)}
        is_right = fault in found if fault else not found
        if not is_right:
            wrong[bool(fault)].append(case)
            print(f"{case} ({time.process_time() - started:.1f} s): expected {fault}, got {found}", flush=True)
    faulty = sum(bool(CASES[case][0]) for case in chosen)
    print(f"missed {len(wrong[True])} of {faulty} faulty games")
    print(f"failed {len(wrong[False])} of {len(chosen) - faulty} valid games")
