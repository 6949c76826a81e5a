"""The communication graph."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import InputError, unknown
from ..inputs import Matrix, check_size, matrix, nonnegative
from ..linalg import DENSE_LIMIT, spectral_norm

NAMES = ("ring", "path", "star", "complete", "random")


class Graph:
    """An undirected weighted graph on the agents, from a name or a weight matrix."""

    def __init__(self, graph: Any, agents: int) -> None:
        self.name = graph.strip().lower() if isinstance(graph, str) else None
        self.weights = _checked(graph, agents) if self.name is None else _named(self.name, agents)
        self.degrees = self.weights.sum(axis=1)
        self.laplacian = sparse.csr_array(sparse.diags_array(self.degrees) - self.weights)

    @cached_property
    def norm(self) -> float:
        return spectral_norm(self.laplacian)

    @cached_property
    def connectivity(self) -> float:
        """The Laplacian's second eigenvalue over its largest: 1 if complete, and near 0 if consensus is slow."""
        agents = len(self.degrees)
        if agents > DENSE_LIMIT:  # only its order of magnitude matters, which the edges' density suggests
            return self.weights.nnz / agents**2
        values = np.linalg.eigvalsh(self.laplacian.toarray())
        return float(max(values[1], 0) / values[-1]) if values[-1] > 0 else 1.0

    def disconnection(self) -> str | None:
        """Why the graph is not connected, or None if it is."""
        parts, labels = connected_components(self.weights, directed=False)
        if parts == 1:
            return None
        cut_off = np.flatnonzero(labels != labels[0])[0]
        return f"graph is disconnected: no path joins agents 0 and {cut_off}; add edges between its {parts} parts"


def _named(name: str, agents: int) -> Matrix:
    nodes = np.arange(agents)
    if name == "ring":
        tails, heads = nodes, (nodes + 1) % agents
    elif name == "path":
        tails, heads = nodes[:-1], nodes[1:]
    elif name == "star":
        tails, heads = 0 * nodes, nodes
    elif name == "complete":
        check_size("the complete graph", agents**2)
        tails, heads = np.triu_indices(agents)
    elif name == "random":  # a random tree, so that it is connected, and as many edges again; fixed for each size
        rng = np.random.default_rng(agents)
        tails = np.concatenate([nodes, rng.integers(agents, size=agents)])
        heads = np.concatenate([rng.integers(np.maximum(nodes, 1)), rng.integers(agents, size=agents)])
    else:
        raise unknown("graph", name, NAMES)
    edges = tails != heads
    one_way = sparse.csr_array((np.ones(edges.sum()), (tails[edges], heads[edges])), shape=(agents, agents))
    return sparse.csr_array((one_way + one_way.T) > 0, dtype=float)


def _checked(graph: Any, agents: int) -> Matrix:
    weights = sparse.csr_array(matrix("graph", graph, agents, "agent", square=True))
    nonnegative("graph", weights.data)
    lopsided = sparse.coo_array(abs(weights - weights.T) > 1e-12 * abs(weights).max())
    if lopsided.nnz:
        i, j = lopsided.row[0], lopsided.col[0]
        raise InputError(
            f"graph is not symmetric: graph[{i}, {j}] is {weights[i, j]:g} but graph[{j}, {i}] is {weights[j, i]:g};"
            " give each edge the same weight both ways"
        )
    upper = sparse.triu(weights, 1)  # self-loops cancel in a Laplacian
    weights = sparse.csr_array(upper + upper.T)
    weights.eliminate_zeros()
    return weights
