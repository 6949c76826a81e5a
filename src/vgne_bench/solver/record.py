"""Keep a run's records, end each replication when its judge says so, and assemble the result."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..base.types import Array, Fields
from .engine import Snapshot
from .plan import Plan
from .result import COSTS, PER_REPLICATION, Result

BLOW_UP = 1e20


class Judge(Protocol):
    """It stands outside the solver, so that what judges an answer shares no shortcut with what computed it."""

    names: tuple[str, ...]  # of its metrics
    least_gap: int  # between default records, so that measuring stays a small part of a run
    one_by_one: bool  # iterations are too costly to run past the record that ends the run
    parameters: Fields

    def assess(self, u: Array, lam: Array, replications: Array, iterations: Array) -> tuple[Array, dict[int, str]]:
        """The metrics of each column, and by column the reason why a replication has converged there."""

    def advice(self, replication: int, u: Array, lam: Array) -> str:
        """What to change, for a replication that used up its budget; may be empty."""


class Record:
    """Each replication ends on its own, so its result does not depend on the others."""

    def __init__(self, plan: Plan, judge: Judge, warnings: Sequence[str] = (), trajectory: bool = False) -> None:
        self.plan, self.judge, self.warnings, self.traceback = plan, judge, tuple(warnings), ""
        self.running = np.ones(plan.replications, dtype=bool)
        self._endings = [("running", "the run goes on")] * plan.replications
        self._last = np.zeros(plan.replications, dtype=int)  # each replication's last sound record
        self._state = plan.first_state(plan.replications)  # its iterate there
        self._answer = self._state.copy() if plan.average else self._state  # and what it reports
        self._costs: list[tuple[int, int, int, float]] = []  # per record: COSTS and seconds
        self._values: list[Array] = []  # per record: (metrics, replications)
        self._iterates: list[Array] | None = [] if trajectory else None

    @property
    def clock(self) -> list[float]:
        """The seconds spent iterating, at each record."""
        return [costs[-1] for costs in self._costs]

    def add(self, snapshots: Sequence[Snapshot]) -> None:
        recorded = self._costs[-1][0] if self._costs else -1
        snapshots = list({s.iterations: s for s in snapshots if s.iterations > recorded}.values())  # each count once
        if not snapshots:
            return
        answers = [s.x if s.average is None else s.average for s in snapshots]
        values, reasons = self._assess(snapshots, answers)
        sound, first = np.asarray(np.isfinite(values).all(axis=0)), len(self._costs)
        self._costs += [(s.iterations, s.samples, s.rounds, s.seconds) for s in snapshots]
        self._values += list(values.transpose(1, 0, 2))
        if self._iterates is not None:
            self._iterates += [s.x for s in snapshots]
        for r in np.flatnonzero(self.running).tolist():
            ends = np.flatnonzero(reasons[:, r].astype(bool) | ~sound[:, r])
            at = ends[0] if ends.size else len(snapshots) - 1
            if not sound[at, r]:
                self.end("diverged", f"NaN or a number above 1e20 by iteration {snapshots[at].iterations}", r)
                at -= 1
            elif ends.size:
                self.end("converged", reasons[at, r], r)
            values[:, at + 1 :, r] = np.nan
            if at >= 0:
                self._last[r], self._state[:, r], self._answer[:, r] = (
                    first + at,
                    snapshots[at].x[:, r],
                    answers[at][:, r],
                )

    def _assess(self, snapshots: Sequence[Snapshot], answers: list[Array]) -> tuple[Array, Array]:
        """The metrics as (metrics, records, replications), and the reasons for convergence, mostly None."""
        shape = (len(snapshots), self.plan.replications)
        values, reasons = np.full((len(self.judge.names), *shape), np.nan), np.full(shape, None)
        x = np.hstack(answers) if len(answers) > 1 else answers[0]
        wanted = self.running & ((x.max(axis=0) < BLOW_UP) & (x.min(axis=0) > -BLOW_UP)).reshape(shape)
        if wanted.any():
            records, replications = np.nonzero(wanted)
            counts = np.array([s.iterations for s in snapshots])[records]
            u, lam = self._split(x if wanted.all() else x[:, wanted.ravel()])
            values[:, wanted], converged = self.judge.assess(u, lam, replications, counts)
            for column, reason in converged.items():
                reasons[records[column], replications[column]] = reason
        return values, reasons

    def _split(self, x: Array) -> tuple[Array, Array]:
        """u projected on U, and lam with shape (holders, rows, columns)."""
        network = self.plan.network
        return network.game.local.project(x[network.u]), x[network.lam].reshape(*network.dual_shape, x.shape[1])

    def end(self, status: str, reason: str, replication: int | None = None) -> None:
        """End one replication, or all that are still running."""
        for r in np.flatnonzero(self.running).tolist() if replication is None else [replication]:
            advice = ""
            if status.startswith("max_") and self.plan.tol != 0:
                advice = self.judge.advice(r, *self._split(self._answer[:, [r]]))
            elif status == "diverged" and self.plan.step_rule == "balanced":
                advice = "run verify on the game and method, lower step_factor, or give a nearer start"
            self.running[r], self._endings[r] = False, (status, f"{reason}; {advice}" if advice else reason)

    def result(self, about_engine: Fields) -> Result:
        plan, game, names, count = self.plan, self.plan.game, self.judge.names, self._last.max() + 1
        *costs, seconds = map(np.array, zip(*self._costs[:count] or [(0, 0, 0, 0.0)], strict=True))
        values = np.stack(self._values[:count] or [np.full((len(names), plan.replications), np.nan)], axis=2)
        u, lam = self._split(self._answer)
        statuses, reasons = map(list, zip(*self._endings, strict=True))
        ends: Fields = {"status": statuses, "reason": reasons, "state": plan.network.per_agent(self._state).T}
        ends |= {"u": u.T, "multiplier": np.maximum(sum(lam[1:], lam[0]).T / len(lam), game.multiplier_floor)}
        ends |= {name: cost[self._last] for name, cost in zip(COSTS, costs, strict=True)}
        ends |= dict(zip(names, values[:, np.arange(plan.replications), self._last], strict=True))
        ends, own = {name: ends[name] for name in PER_REPLICATION}, 0 if plan.replications == 1 else slice(None)
        ends = {name: v.item() if isinstance(v := value[own], np.generic) else v for name, value in ends.items()}
        return Result(
            **ends,
            seconds=float(seconds[-1]),
            history=dict(zip((*COSTS, *names), (*costs, *values[:, own]), strict=True)),
            estimated=("residual",) * (not game.oracle.exact) + ("lipschitz",) * game.oracle.estimated,
            warnings=tuple(dict.fromkeys([*self.warnings, *plan.broken_by_own_batches(*costs[:2])])),
            parameters=plan.parameters() | self.judge.parameters | about_engine,
            trajectory={name: path[own] for name, path in self._trajectory(count).items()},
            traceback=self.traceback,
        )

    def _trajectory(self, count: int) -> dict[str, Array]:
        """Each with the axes (replications, records, ...), and NaN after a replication's end."""
        if not self._iterates:
            return {}
        game, paths = self.plan.game, []
        for record, x in enumerate(self._iterates[:count]):
            u, lam = self._split(np.where(record <= self._last, x, np.nan))
            paths.append((u.T, np.moveaxis(lam, 2, 0), (game.rows @ u).T - game.limits))
        stacked = (np.stack(path, axis=1) for path in zip(*paths, strict=True))
        return dict(zip(("u", "multipliers", "excess"), stacked, strict=True))
