"""Published games whose F is a Python function."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from ...base.inputs import check_size, integer, number
from ...base.types import Array, Function
from ..game import Game


def oligopoly(graph: str = "ring", capacity: float = 75) -> Game:
    """Five firms with nonlinear costs share a capacity. The box 5 <= u <= 75 is ours: F is not Lipschitz near 0."""
    b = number("capacity", capacity, 25)
    source = "Facchinei and Kanzow, test problem A.16"
    return Game([1] * 5, _oligopoly, lower=5, upper=75, D=np.ones(5), b=b, graph=graph, vectorized=True, source=source)


def murphy(noise: float = 0.1) -> Game:
    """The same firms and box, with no shared capacity."""
    source = "Murphy, Sherali and Soyster's oligopoly"
    return _noisy_game([1] * 5, _oligopoly, noise, lower=5, upper=75, source=source)


def internet_switching(noise: float = 0.01, graph: str = "ring") -> Game:
    """Ten users send packets through one buffer, which serves each of them worse as it fills."""
    source = "Facchinei and Kanzow, test problem A.14"
    return _noisy_game([1] * 10, _switching, noise, lower=0.01, upper=1, D=np.ones(10), b=1, graph=graph, source=source)


def sparse_logistic(points: int = 100, features: int = 20, seed: int = 0) -> Game:
    """One agent fits an l1 logistic regression to Gaussian features and random labels. A sample is one point."""
    points = integer("points", points, 1)
    features = integer("features", features, 1)
    check_size("the data (points x features)", points * features)
    rng = np.random.default_rng(integer("seed", seed))
    signed = rng.standard_normal((points, features)) * rng.choice([-1, 1], (points, 1))
    return Game(
        [features],
        partial(_logistic, signed, 1 / points),
        sample_mean=partial(_logistic_batch, signed),
        lipschitz=float(np.linalg.norm(signed, 2)) ** 2 / (4 * points),
        l1=0.005 * np.abs(signed.mean(axis=0)).max(),
        source="Sparse logistic regression, after monviso's example; the size and the draw are ours",
    )


def _oligopoly(u: Array) -> Array:
    c, beta = np.array([[10, 8, 6, 4, 2], [1.2, 1.1, 1.0, 0.9, 0.8]])[:, :, None]
    total = u.sum(axis=0)
    price = (5000 / total) ** (1 / 1.1)
    return c + (u / 5) ** (1 / beta) - price + u * price / (1.1 * total)


def _switching(u: Array) -> Array:
    """User i's cost is -(u_i / total) (1 - total)."""
    total = u.sum(axis=0)
    return 1 - (total - u) / total**2


def _logistic(signed: Array, weights: Array | float, u: Array) -> Array:
    return -(weights * expit(-signed @ u)) @ signed


def _logistic_batch(signed: Array, u: Array, rng: np.random.Generator, size: int) -> Array:
    return _logistic(signed, rng.multinomial(size, np.full(len(signed), 1 / len(signed))) / size, u)


def _noisy_game(sizes: list[int], F: Function, noise: float, **options: Any) -> Game:
    deviation = number("noise", noise)
    sample_mean = partial(_gaussian_mean, F, deviation) if deviation else None
    return Game(sizes, F, sample_mean=sample_mean, vectorized=True, **options)


def _gaussian_mean(F: Function, deviation: float, u: Array, rng: np.random.Generator, size: int) -> Array:
    return F(u[:, None])[:, 0] + rng.normal(0, deviation / size**0.5, len(u))
