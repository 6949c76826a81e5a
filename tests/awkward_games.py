"""Small games whose poles, units or constraints trip a plain choice of steps, each with its equilibrium."""

import math

import numpy as np

from vgne_bench import Game, Simplex

BOX = {"lower": 0, "upper": 10}


def murphy(u):
    price = (5000 / u.sum()) ** (1 / 1.1)
    return [10, 8, 6, 4, 2] + (u / 5) ** (1 / np.array([1.2, 1.1, 1, 0.9, 0.8])) - price + u * price / (1.1 * u.sum())


# F = Mu + q, with M a million times steeper across the simplex's plane than within it.
STEEP = np.diag([1, 2, 4]) + 1e6
STEEP_ANSWER = [4 / 7, 2 / 7, 1 / 7]

AWKWARD = {
    "a pole at the start": (Game([1] * 5, murphy, lower=0, D=[1] * 5, b=75), [10.404, 13.036, 15.407, 17.382, 18.771]),
    "a pole beside it": (Game([1, 1], lambda u: -np.array([1, 2]) / u, lower=1e-6, upper=10, D=[1, 1], b=6), [2, 4]),
    "F raises there": (Game([1, 1], lambda u: [math.log(u[0]) - 1, math.log(u[1])], **BOX), [math.e, 1]),
    "steep elsewhere": (Game([1, 1], lambda u: np.exp(u) - 2, lower=0, upper=100), [math.log(2)] * 2),
    "flat at the start": (Game([1, 1], lambda u: 1 + (u / 100) ** 4, lower=0, D_eq=[1, 1], b_eq=600), [300, 300]),
    "mixed units": (Game([1, 1], lambda u: [u[0] - 1, 1e-7 * (u[1] - 5)], **BOX), [1, 5]),
    "a tiny limit": (Game.affine([1, 1], [[2, -1], [-1, 2]], [-4, -1], D=[1, -1], b=1e-16, **BOX), [2.5, 2.5]),
    "a tiny capacity": (
        Game.affine([1] * 3, np.eye(3), [-4, -3, -2], lower=0, D=[[1, 0, 0], [1, 1, 1]], b=[1e-9, 3]),
        [0, 2, 1],
    ),
    "a row met to rounding": (
        Game.affine([5], np.eye(5), [1.4, 1.3, 1.2, 1.1, 1], local=[Simplex()], D=[0, 0, 0, 0, 3], b=0.6),
        [0.05, 0.15, 0.25, 0.35, 0.2],
    ),
    "linear costs on a wide box": (Game.affine([1, 1], np.zeros((2, 2)), [-1, 2], lower=0, upper=1e6), [1e6, 0]),
    "linear costs and a cap": (
        Game.affine([1, 1], np.zeros((2, 2)), [-3e3, -2e3], lower=0, upper=1, D=[1, 1], b=1.5),
        [1, 0.5],
    ),
    "steep off the simplex": (Game.affine([3], STEEP, np.zeros(3), local=[Simplex()]), STEEP_ANSWER),
    "a function that rises off the simplex": (
        Game([3], lambda u: [1, 2, 4] * u + 1e4 * u[0], local=[Simplex()], D=[1, 0, 0], b=0.4),
        [0.4, 0.4, 0.2],
    ),
    "steep in a fixed variable": (
        Game.affine([1, 1], [[1, 1e3], [-1e3, 0]], [-1003, 0], lower=[0, 1], upper=[9, 1]),
        [3, 1],
    ),
}
