"""Games of many kinds, each built around a chosen equilibrium, so that the answer is known without any solver.

A game is drawn in a variable x of size 1, where it is strongly monotone around its only equilibrium. It is then
written in a user's units: u = origin + scale * x, with every cost multiplied by one factor.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, xlogy

from vgne_bench import Ball, Game, Simplex

AXES = {
    "family": ("affine", "logistic", "cubic", "exponential", "entropy", "traffic", "flat"),
    "units": ("plain", "actions", "costs", "offset", "mixed", "all"),
    "oracle": ("exact", "costs", "gaussian", "sampled", "heavy-tailed", "state-dependent", "scenarios"),
    "rows": ("none", "ordinary", "duplicate", "weakly active", "equalities", "redundant equalities"),
    "sets": ("box", "l1", "simplex", "ball", "own prox", "free"),
}
NEAR_WITHOUT_NOISE = 1e-4
NEAR_WITH_NOISE = 0.05


@dataclass(frozen=True, eq=False)
class Case:
    game: Game
    u: np.ndarray
    scale: np.ndarray  # per variable; a box is 2 to 6 of these wide
    labels: dict[str, str]

    def error(self, u):
        return float(np.max(np.abs(u - self.u) / self.scale))

    def is_near(self, u, exact=False):
        """Whether `u` deserves "converged". With `exact`, the answer was computed without noise."""
        return self.error(u) <= (NEAR_WITH_NOISE if self.game.oracle.noisy and not exact else NEAR_WITHOUT_NOISE)


def planted(seed, **fixed):
    """The case of this seed. Keywords fix an axis, as in ``planted(3, oracle="exact")``."""
    rng = np.random.default_rng([2024, seed])
    labels = {axis: str(rng.choice(values)) for axis, values in AXES.items()} | fixed
    positive = labels["family"] in ("entropy", "traffic")
    if positive and labels["sets"] == "free":  # these costs need x >= 0
        labels["sets"] = "box"
    sizes = rng.integers(1 + (labels["sets"] == "simplex"), 5, rng.integers(2, 7))
    owner = np.repeat(np.arange(len(sizes)), sizes)
    scale, origin, money = _units(rng, labels, owner)
    x, subgradient, sets = _sets(rng, labels, owner, scale, origin, money)
    u = origin + scale * x
    pull, rows = _rows(rng, labels["rows"], u, scale)
    potential, gradient, skew = _family(rng, labels["family"], owner)
    q = -(gradient(x) + skew @ x + subgradient + pull)

    def inside(u):
        return (u - origin) / scale

    def F(u):
        return money / scale * (gradient(inside(u)) + skew @ inside(u) + q)

    def cost(agent):
        def of_agent(u):
            v = inside(u)
            return money * (fixed_cost + potential(v) + (v * (skew @ v + q))[owner == agent].sum())

        return of_agent

    def with_noise(draw):
        return lambda u, rng: F(u) + deviation * draw(u, rng)

    d = len(x)
    options = sets | rows
    oracle = labels["oracle"]
    deviation = money / scale * 10 ** rng.uniform(-2, -0.3)
    fixed_cost = rng.choice([0, 10, 1000])
    if oracle in ("exact", "gaussian") and labels["family"] in ("affine", "flat"):
        M = (money / scale)[:, None] * (gradient(np.eye(d)) + skew) / scale
        noise = deviation * (oracle == "gaussian")
        game = Game.affine(sizes, M, money / scale * q - M @ origin, noise=noise, **options)
    elif oracle == "exact":
        game = Game(sizes, F, **options)
    elif oracle == "costs":
        game = Game.from_costs(sizes, [cost(agent) for agent in range(len(sizes))], **options)
    elif oracle == "gaussian":
        game = Game(sizes, F, sample_mean=lambda u, rng, S: F(u) + deviation * rng.normal(size=d) / S**0.5, **options)
    elif oracle == "scenarios":
        table = rng.normal(size=(12, d))
        game = Game.from_scenarios(sizes, lambda u, row: F(u) + deviation * row, table - table.mean(axis=0), **options)
    else:
        draw = {
            "sampled": lambda u, rng: rng.normal(size=d),
            "heavy-tailed": lambda u, rng: rng.standard_t(2.5, d) / 5**0.5,
            "state-dependent": lambda u, rng: (0.2 + np.abs(inside(u))) * rng.normal(size=d) / 2,
        }[oracle]
        known = oracle != "sampled" and rng.random() < 0.5
        game = Game(sizes, F if known else None, with_noise(draw), **options)
    return Case(game, u, scale, labels)


def _units(rng, labels, owner):
    """Each variable's scale and origin, and the unit of cost."""
    kind = labels["units"]
    agents = owner[-1] + 1
    action = 10 ** rng.uniform(-4, 6) if kind in ("actions", "all") else 1.0
    money = 10 ** rng.uniform(-6, 8) if kind in ("costs", "all") else 1.0
    scale = action * (10 ** rng.uniform(-1, 1, agents) if kind == "mixed" else np.ones(agents))[owner]
    movable = labels["sets"] not in ("simplex", "l1")  # these two are tied to 0
    return scale, scale * 10 ** rng.uniform(1, 4) * (movable and kind in ("offset", "all")), money


def _family(rng, family, owner):
    """A convex potential that all agents share, its gradient, and a skew coupling between agents."""
    d = len(owner)
    basis = np.linalg.qr(rng.normal(size=(d, d)))[0]
    spectrum = rng.uniform(0.3, 2, d) * (1 if family in ("affine", "flat") else 0.2)
    between = rng.normal(size=(d, d)) * (owner[:, None] < owner) * rng.choice([0, 0.3, 1]) / d**0.5
    if family == "flat":  # one long valley, or costs that are nearly linear
        spectrum[: rng.choice([1, d])] *= 10 ** rng.uniform(-3, -2)
        between *= 0
    Q = basis * spectrum @ basis.T
    A = rng.normal(size=(2 * d, d)) / d**0.5
    links = (rng.random((d + 2, d)) < 0.4) / rng.uniform(1, 2, (d + 2, 1)) / max(1, 0.4 * d)
    potential, gradient = {
        "logistic": (lambda x: np.logaddexp(0, 2 * A @ x).sum(), lambda x: 2 * A.T @ expit(2 * A @ x)),
        "cubic": (lambda x: (x**4).sum() / 4, lambda x: x**3),
        "exponential": (lambda x: np.exp(x).sum(), np.exp),
        "entropy": (lambda x: (xlogy(x, x) - x).sum(), np.log),
        "traffic": (
            lambda x: (links @ x + 0.03 * (links @ x) ** 5).sum(),
            lambda x: links.T @ (1 + 0.15 * (links @ x) ** 4),
        ),
    }.get(family, (lambda x: 0, lambda x: 0))
    return lambda x: potential(x) + x @ Q @ x / 2, lambda x: gradient(x) + Q @ x, between - between.T


def _sets(rng, labels, owner, scale, origin, money):
    """The equilibrium x, a subgradient of the local terms there, and those terms as arguments of `Game`."""
    kind = labels["sets"]
    d = len(owner)
    positive = labels["family"] in ("entropy", "traffic")
    off_zero = labels["family"] == "entropy"
    lower = np.zeros(d) if positive or kind in ("simplex", "own prox") else -rng.uniform(1, 3, d)
    upper = lower + rng.uniform(2, 6, d) if not lower.any() else rng.uniform(1, 3, d)
    x = lower + rng.uniform(0.1, 0.9, d) * (upper - lower)
    force = rng.uniform(0.2, 2, d) * (rng.random(d) < 0.8)
    side = rng.choice([-1, 0, 0, 0, 1], d)
    side[(side < 0) & off_zero] = 0
    blocks = [np.flatnonzero(owner == agent) for agent in range(owner[-1] + 1)]
    if kind == "free":
        return x, np.zeros(d), {}
    if kind in ("box", "l1"):
        x = np.select([side < 0, side > 0], [lower, upper], x)
        box = {"lower": origin + scale * lower, "upper": origin + scale * upper}
        if kind == "box":
            return x, side * force, box
        weight = rng.uniform(0.1, 1, d)
        at_kink = (rng.random(d) < 0.4) & (not off_zero)
        subgradient = np.where(at_kink, weight * rng.uniform(-1, 1, d), side * force + weight * np.sign(x))
        return x * ~at_kink, subgradient, box | {"l1": money / scale * weight}
    if kind == "ball":
        local = []
        subgradient = np.zeros(d)
        for block in blocks:
            radius = rng.uniform(1, 3)
            outward = rng.normal(size=len(block))
            on_sphere = rng.random() < 0.6
            centre = np.full(len(block), radius + 0.2) if positive else rng.normal(size=len(block)) / 2
            outward /= np.linalg.norm(outward)
            x[block] = centre + radius * outward * (1 if on_sphere else 0.5)
            subgradient[block] = on_sphere * rng.uniform(0.2, 2) * outward
            local.append(Ball(radius * scale[block[0]], origin[block] + scale[block] * centre))
        return x, subgradient, {"local": local}
    at_zero = side < 0
    at_zero[[block[0] for block in blocks]] = False
    x = x / 2 * ~at_zero
    if kind == "simplex":
        local = [Simplex((scale * x)[block].sum()) for block in blocks]
        return x, rng.normal(size=len(blocks))[owner] - at_zero * force, {"local": local}

    def ridge(block):
        """The prox of |x|^2 / 4 on x >= 0."""
        shrink = money / scale[block[0]] ** 2 / 2
        return lambda v, step: origin[block] + np.maximum(v - origin[block], 0) / (1 + step * shrink)

    return x, x / 2 - at_zero * force, {"local": [ridge(block) for block in blocks]}


def _rows(rng, kind, u, scale):
    """The force of the shared constraints on x, and those constraints as arguments of `Game`."""
    d = len(u)
    if kind == "none":
        return np.zeros(d), {}
    m = rng.integers(1, min(4, d - 1) + 1)
    D = (rng.uniform(0.5, 1.5, (m, d)) if rng.random() < 0.5 else rng.normal(size=(m, d))) * (rng.random((m, d)) < 0.7)
    D[np.arange(m), rng.integers(d, size=m)] = 1
    slack = rng.uniform(0.5, 2, m) * (rng.random(m) < 0.3) * (np.arange(m) > 0)
    multiplier = rng.uniform(0.2, 2, m) * (slack == 0)
    equal = (np.arange(m) < rng.integers(1, 3)) & (slack == 0) & kind.endswith("equalities")
    multiplier *= np.where(equal, rng.choice([-1, 1], m), 1)
    multiplier[0] *= kind != "weakly active"
    pull = D.T @ multiplier
    if kind in ("duplicate", "redundant equalities"):
        again = D[0] * rng.choice([1, 2]) if kind == "duplicate" else D[equal].sum(axis=0)
        D = np.vstack([D, again])
        slack = np.r_[slack, 0]
        equal = np.r_[equal, kind != "duplicate"]
    unit = np.exp(np.log(scale).mean())  # rows count in the units of the actions
    D = D * unit / scale
    b = D @ u + unit * slack
    return pull, {"D": D[~equal], "b": b[~equal], "D_eq": D[equal], "b_eq": b[equal]}
