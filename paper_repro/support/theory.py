"""The proof's quantities along real runs, and iterates in the plane."""

import warnings
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from IPython.display import Markdown
from matplotlib.figure import Figure

from vgne_bench import RISFBF, Game, Operators, TheoryWarning, solve

from .settings import legend, panels, style, table

NU = 1 - 2 * RISFBF.limit
ITERATE_ERROR = 1e-12  # what rounding may leave in an iterate, relative to the size of the zero p
State = tuple[np.ndarray, ...]


class Energy(NamedTuple):
    """At each step: H_k, H_{k+1}, delta_k, the two noise terms together, and the most that rounding can explain."""

    H: np.ndarray
    H_next: np.ndarray
    delta: np.ndarray
    noise: np.ndarray
    rounding: np.ndarray

    @property
    def violations(self) -> int:
        return int((self.H_next > self.H - self.delta + self.noise + self.rounding).sum())


class Recording(RISFBF):
    """RISFBF, which also keeps (X_{k-1}, X_k, Z, A, Y, B, X_{k+1}) of every step."""

    limit = RISFBF.limit

    def __init__(self) -> None:
        super().__init__()
        self.path: list[State] = []

    def step(self, ops: Operators, state: State, k: int) -> State:
        calls: list[np.ndarray] = []

        def overheard(x: np.ndarray) -> np.ndarray:
            calls.extend((x, ops.V(x)))
            return calls[-1]

        following = super().step(SimpleNamespace(V=overheard, J=ops.J, step=ops.step, L=ops.L), state, k)
        self.path.append((state[1], state[0], *calls, following[0]))
        return following


class Measuring(RISFBF):
    """Measures a recorded path against the zero p. It is run without noise, so that `ops.V` is the exact operator."""

    limit = RISFBF.limit

    def __init__(self, path: list[State], p: np.ndarray) -> None:
        super().__init__()
        self.path = path
        self.p = p[:, None]
        self.rows: list[tuple[float, ...]] = []

    def step(self, ops: Operators, state: State, k: int) -> State:
        def squared(x: np.ndarray) -> float:
            return ops.inner(x, x).item()

        def weights(k: int) -> tuple[float, float, float]:
            alpha, rho = self.coefficients(k, ops.L)
            return alpha, rho, (3 - NU) / (2 * rho * (1 + ops.L))

        def H(k: int, x: np.ndarray, x_before: np.ndarray) -> float:
            alpha, _, c = weights(k)
            return squared(x - p) - alpha * squared(x_before - p) + (1 - alpha) * (c - 1) * squared(x - x_before)

        x_before, x, z, a, y, b, x_next = self.path[k]
        p = self.p
        alpha, rho, c = weights(k)
        at_z = ops.V(z)
        # The two errors, times Psi^-1.
        U = ops.step * (a - at_z)
        W = ops.step * (b - ops.V(y))
        delta = NU * rho * squared(z - ops.J(z - ops.step * at_z)) / 2
        delta += (c * (1 - alpha) ** 2 - (2 * alpha**2 - alpha + 1)) * squared(x - x_before)
        noise = rho * ((3 - NU) / (1 + ops.L) * squared(W - U) + NU * squared(U) + 2 * ops.inner(W, p - y).item())
        rounding = ITERATE_ERROR * (squared(p) * squared(x - p)) ** 0.5
        self.rows.append((H(k, x, x_before), H(k + 1, x_next, x), delta, noise, rounding))
        return state


def along_a_run(game: Game, iterations: int, exact: bool) -> Energy:
    options = {"steps": "theorem", "iterations": iterations, "tol": 0}
    recording = Recording()
    solve(game, recording, exact=exact, **options)
    measuring = Measuring(recording.path, solve(game, "reference").state)
    solve(game, measuring, exact=True, **options)
    return Energy(*np.transpose(measuring.rows))


def energy_figure(proofs: dict[str, Energy]) -> Figure:
    figure, axes = panels(len(proofs), size=(4.8, 3.6), sharey=True)
    rise = {"color": "0.45", "linestyle": "", "marker": ".", "markersize": 1.5}
    for ax, (title, proof) in zip(axes, proofs.items(), strict=True):
        change = proof.H_next - proof.H
        ax.semilogy(np.flatnonzero(change > 0), change[change > 0], **rise, rasterized=True)
        ax.semilogy(proof.H, **style(0))
        ax.semilogy(proof.delta, **style(1) | {"linestyle": "-", "linewidth": 0.8})
        ax.set(title=title, xlabel="iterations")
    looks = [style(0), style(1) | {"linestyle": "-"}, rise | {"markersize": 6}]
    legend(figure, ["$H_k$", r"$\delta_k$", "a rise of $H_k$"], looks)
    return figure


def energy_table(proofs: dict[str, Energy]) -> Markdown:
    rows = ([title, len(run.H), (run.H_next > run.H).sum(), run.violations] for title, run in proofs.items())
    return table(["Run", "Steps", "Steps on which H rises", "Violations of the pathwise inequality"], rows)


def plane_figure(game: Game, methods: list[str], start: list[float], iterations: int) -> Figure:
    figure, axes = panels(len(methods), size=(3.2, 3.4), sharex=True, sharey=True)
    answer = solve(game, "reference").u
    options = {"steps": "common", "exact": True, "start": start, "iterations": iterations, "tol": 0}
    for place, (ax, method) in enumerate(zip(axes, methods, strict=True)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TheoryWarning)  # SFB is outside its theorem here, which is the point
            points = solve(game, method, **options, record_every=1, trajectory=True).trajectory["u"]
        ax.plot(*points.T, **style(place) | {"linestyle": "-", "linewidth": 1})
        ax.plot(*start, "ko", *answer, "k*", markersize=7)
        ax.set(title=method.upper(), xlabel="$u_1$", aspect="equal")
    axes[0].set_ylabel("$u_2$")
    return figure
