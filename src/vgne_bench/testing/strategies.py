"""Hypothesis chooses, and shrinks, a game's structure. Its numbers come from a drawn seed."""

from collections.abc import Sequence

import numpy as np
from hypothesis import strategies as st

from ..base.types import Array
from ..games.graph import NAMES
from .planting import LOCAL_KINDS, ROW_KINDS, Planted, plant_affine, plant_cournot

rngs = st.integers(0, 2**32).map(np.random.default_rng)
graph_kinds = st.sampled_from([*NAMES, "weighted"])


def _graph(name: str, agents: int, rng: np.random.Generator) -> str | Array:
    if name != "weighted":
        return name
    chain = np.eye(agents, k=1, dtype=bool)  # keeps the graph connected
    weights = np.triu(rng.uniform(0.3, 3, chain.shape) * (chain | (rng.random(chain.shape) < 0.3)), 1)
    return weights + weights.T


@st.composite
def affine_games(
    draw: st.DrawFn,
    *,
    local: Sequence[str] = LOCAL_KINDS,
    rows: Sequence[str] = ROW_KINDS,
    strongly_monotone: bool = False,
    max_agents: int = 4,
) -> Planted:
    """Noisy affine games, from strongly monotone (where the equilibrium is unique) down to purely skew.

    Parameters
    ----------
    local : list of str
        The kinds of local term: box, free, l1, simplex, ball and own by default, and also polyhedron if asked for.
    rows : list of str
        The kinds of shared row: active, inactive, degenerate, repeated, equality.
    strongly_monotone : bool
    max_agents : int

    Returns
    -------
    strategy of Planted

    Examples
    --------
    >>> from vgne_bench.testing import affine_games
    >>> from hypothesis import Phase, find, settings
    >>> drawn = find(affine_games(rows=[]), lambda _: True, settings=settings(phases=[Phase.generate]))
    >>> drawn.multiplier.size
    0
    """
    terms = draw(st.lists(st.tuples(st.integers(1, 3), st.sampled_from(local)), min_size=1, max_size=max_agents))
    shared = draw(st.lists(st.sampled_from(rows), max_size=3)) if rows else []
    curvature = "strong" if strongly_monotone else draw(st.sampled_from(["strong", "singular", "none"]))
    skew = draw(st.sampled_from([0, 0.3, 1]))
    noise = draw(st.sampled_from([0.1, 1]))
    scale = 1 if strongly_monotone else draw(st.sampled_from([1, 0.01, 30]))
    graph = draw(graph_kinds)
    rng = draw(rngs)
    sizes = [size for size, _ in terms]
    kinds = [kind for _, kind in terms]
    return plant_affine(rng, sizes, kinds, shared, curvature, skew, noise, _graph(graph, len(sizes), rng), scale)


@st.composite
def cournot_games(draw: st.DrawFn, *, max_agents: int = 4) -> Planted:
    """Noisy networked Cournot games, with exponents over the whole monotone range from 1 to 3.

    Parameters
    ----------
    max_agents : int

    Returns
    -------
    strategy of Planted

    Examples
    --------
    >>> from vgne_bench.testing import cournot_games
    >>> from hypothesis import Phase, find, settings
    >>> drawn = find(cournot_games(max_agents=1), lambda _: True, settings=settings(phases=[Phase.generate]))
    >>> drawn.game.agents
    1
    """
    firms = draw(st.integers(1, max_agents))
    markets = draw(st.integers(1, 3))
    exponent = draw(st.sampled_from([1.2, 1, 2, 3]))
    graph = draw(graph_kinds)
    rng = draw(rngs)
    return plant_cournot(rng, firms, markets, exponent, 0.25, _graph(graph, firms, rng))


def games() -> st.SearchStrategy[Planted]:
    """Affine games three times in four, and Cournot games otherwise.

    Returns
    -------
    strategy of Planted

    Examples
    --------
    >>> from vgne_bench.testing import games
    >>> from hypothesis import Phase, find, settings
    >>> drawn = find(games(), lambda _: True, settings=settings(phases=[Phase.generate]))
    >>> drawn.u.size == drawn.game.size
    True
    """
    return st.integers(0, 3).flatmap(lambda choice: cournot_games() if choice == 3 else affine_games())


def agent_steps(agents: int) -> st.SearchStrategy[Array]:
    """Rows of gamma_i, sigma_i and tau_i from 0.01 to 100, for `solve`'s `step`. Norm mistakes hide below 1.

    Parameters
    ----------
    agents : int

    Returns
    -------
    strategy of ndarray

    Examples
    --------
    >>> from vgne_bench.testing import agent_steps
    >>> from hypothesis import Phase, find, settings
    >>> drawn = find(agent_steps(5), lambda _: True, settings=settings(phases=[Phase.generate]))
    >>> drawn.shape
    (3, 5)
    """
    return rngs.map(lambda rng: 10 ** rng.uniform(-2, 2, (3, agents)))
