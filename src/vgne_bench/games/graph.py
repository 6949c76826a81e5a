"""The communication graph."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import splu

from ..base.errors import InputError, unknown
from ..base.inputs import check_size, matrix, nonnegative
from ..base.linalg import DENSE_LIMIT, column_sums, spectral_norm
from ..base.types import Array, Matrix

NAMES = ("ring", "path", "star", "complete", "random")


class Graph:
    """An undirected weighted graph on the agents, from a name or a weight matrix."""

    def __init__(self, graph: str | Matrix, agents: int) -> None:
        self.name = graph.strip().lower() if isinstance(graph, str) else None
        self.weights = _checked(graph, agents) if self.name is None else _named(self.name, agents)
        self.degrees = np.bincount(self.weights.indices, self.weights.data, agents)

    @cached_property
    def edges(self) -> Array:
        """Sorted rows (i, j) with i < j."""
        return np.stack([self._upper.row, self._upper.col], axis=1).astype(int)

    @property
    def edge_weights(self) -> Array:
        return np.array(self._upper.data)

    @cached_property
    def _upper(self) -> Matrix:
        return sparse.triu(self.weights, 1, format="csr").sorted_indices().tocoo()

    @cached_property
    def laplacian(self) -> Matrix:
        nodes = np.arange(len(self.degrees) + 1, dtype=self.weights.indices.dtype)
        return sparse.csr_array((self.degrees, nodes[:-1], nodes), shape=self.weights.shape) - self.weights

    @cached_property
    def norm(self) -> float:
        return spectral_norm(self.laplacian)

    @cached_property
    def connectivity(self) -> float:
        """The Laplacian's second eigenvalue over its largest: 1 if complete, and near 0 if consensus is slow."""
        agents = len(self.degrees)
        if agents > DENSE_LIMIT:  # inverse iteration: only the order of magnitude matters
            solve = self.solver()
            slowest = np.random.default_rng(0).standard_normal((agents, 1))
            for _ in range(5):
                slowest = solve(slowest / np.linalg.norm(slowest))
            return float(1 / (np.linalg.norm(slowest) * self.norm))
        values = np.linalg.eigvalsh(self.laplacian.toarray())
        return float(max(values[1], 0) / values[-1]) if values[-1] > 0 else 1.0

    @cached_property
    def diameter(self) -> int:
        """By two sweeps, which is exact on rings, trees and complete graphs, and never too high."""
        far_end = shortest_path(self.weights, unweighted=True, indices=0).argmax()
        return int(shortest_path(self.weights, unweighted=True, indices=far_end).max())

    def root(self) -> Array:
        """The Laplacian's symmetric square root, dense."""
        values, vectors = np.linalg.eigh(self.laplacian.toarray())
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

    def solver(self) -> Callable[[Array], Array]:
        """The Laplacian's pseudo-inverse, applied along the first axis. The graph must be connected."""
        grounded = splu(sparse.csc_array(self.laplacian[1:, 1:])) if len(self.degrees) > 1 else None

        def solve(right: Array) -> Array:
            flat = right.reshape(len(right), -1)
            solution = np.zeros_like(flat)
            if grounded and flat.size:
                solution[1:] = grounded.solve((flat - column_sums(flat) / len(flat))[1:])
            return (solution - column_sums(solution) / len(flat)).reshape(right.shape)

        return solve

    def disconnection(self) -> str | None:
        """Why the graph is not connected, or None if it is."""
        if self.name:
            return None
        parts, labels = connected_components(self.weights, directed=False)
        if parts == 1:
            return None
        cut_off = np.flatnonzero(labels != labels[0])[0]
        return f"graph is disconnected: no path joins agents 0 and {cut_off}; add edges between its {parts} parts"


def _named(name: str, agents: int) -> Matrix:
    nodes = np.arange(agents)
    if name == "ring":
        ends = np.stack([nodes, (nodes + 1) % agents])
    elif name == "path":
        ends = np.stack([nodes[:-1], nodes[1:]])
    elif name == "star":
        ends = np.stack([np.zeros_like(nodes), nodes])
    elif name == "complete":
        check_size("the complete graph", agents**2)
        ends = np.stack(np.triu_indices(agents))
    elif name == "random":  # a random tree, so that it is connected, and as many edges again; fixed for each size
        rng = np.random.default_rng(agents)
        tails = np.concatenate([nodes, rng.integers(agents, size=agents)])
        heads = np.concatenate([rng.integers(np.maximum(nodes, 1)), rng.integers(agents, size=agents)])
        ends = np.stack([tails, heads])
    else:
        raise unknown("graph", name, NAMES)
    tails, heads = ends[:, ends[0] != ends[1]]
    rows, columns = np.divmod(np.unique(np.r_[tails * agents + heads, heads * agents + tails]), agents)
    starts = np.searchsorted(rows, np.arange(agents + 1))
    return sparse.csr_array((np.ones(len(rows)), columns.astype(np.int32), starts.astype(np.int32)), (agents, agents))


def _checked(graph: str | Matrix, agents: int) -> Matrix:
    weights = sparse.csr_array(matrix("graph", graph, agents, "agent", square=True))
    nonnegative("graph", weights.data)
    lopsided = sparse.coo_array(abs(weights - weights.T) > 1e-12 * abs(weights).max())
    if lopsided.nnz:
        i = lopsided.row[0]
        j = lopsided.col[0]
        raise InputError(
            f"graph is not symmetric: graph[{i}, {j}] is {weights[i, j]:g} but graph[{j}, {i}] is {weights[j, i]:g};"
            " give each edge the same weight both ways"
        )
    upper = sparse.triu(weights, 1)  # self-loops cancel in a Laplacian
    weights = sparse.csr_array(upper + upper.T)
    weights.eliminate_zeros()
    return weights
