"""Measure recorded states, decide when each replication ends, and assemble the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .engines.base import Snapshot
from .inputs import Array
from .linalg import column_norms
from .metrics import NAMES, Metrics
from .plan import Plan
from .result import PER_REPLICATION, Result

BLOW_UP = 1e20
CONFIRMING_BATCH = 5_000  # an estimate takes four times as many draws
COSTS = ("iterations", "samples", "rounds")


class Record:
    """Each replication ends on its own, so its result does not depend on the others."""

    def __init__(self, plan: Plan, equilibrium: Array | None, warnings: Sequence[str]) -> None:
        self.plan, self.equilibrium, self.warnings = plan, equilibrium, tuple(warnings)
        self.metrics = Metrics(plan.game)
        self.names = NAMES if equilibrium is None else (*NAMES, "distance")
        self.running = np.ones(plan.replications, dtype=bool)
        self.endings = [("running", "the run goes on")] * plan.replications
        self.state = plan.first_state(plan.replications)
        self.last = np.zeros(plan.replications, dtype=int)  # each replication's last sound record
        self.costs: list[tuple[int, int, int]] = []
        self.seconds: list[float] = []
        self.values: list[Array] = []  # per record, (metrics, replications)

    def add(self, snapshots: Sequence[Snapshot]) -> None:
        """Measure many records in one pass: for small games, NumPy's cost is per call and not per number."""
        recorded = self.costs[-1][0] if self.costs else -1
        snapshots = list({s.iterations: s for s in snapshots if s.iterations > recorded}.values())  # each count once
        if not snapshots:
            return
        values, converged = self._measure(snapshots, np.tile(self.running, len(snapshots)))
        if converged.any() and not self.plan.game.oracle.exact:  # a small sample can miss a rare event altogether
            confirmed, still = self._measure(snapshots, converged.ravel(), CONFIRMING_BATCH)
            values, converged = np.where(converged, confirmed, values), still
        sound = np.asarray(np.isfinite(values).all(axis=0))
        first = len(self.costs)
        self.costs += [(s.iterations, s.samples, s.rounds) for s in snapshots]
        self.seconds += [s.seconds for s in snapshots]
        self.values += list(values.transpose(1, 0, 2))
        for r in np.flatnonzero(self.running):
            ends = np.flatnonzero(converged[:, r] | ~sound[:, r])
            at = len(snapshots) - 1
            if ends.size and sound[ends[0], r]:
                at = ends[0]
                self.end("converged", f"residual, KKT residual and consensus gap are within {self.plan.tol:g}", r)
            elif ends.size:
                at = ends[0] - 1
                self.end("diverged", f"NaN or a number above 1e20 by iteration {snapshots[at + 1].iterations}", r)
            values[:, at + 1 :, r] = np.nan
            if at >= 0:
                self.last[r], self.state[:, r] = first + at, snapshots[at].x[:, r]

    def _measure(self, snapshots: Sequence[Snapshot], wanted: Array, least_batch: int = 1) -> tuple[Array, Array]:
        """The metrics as (metrics, records, replications), and where they pass even if their estimates are off."""
        plan, shape = self.plan, (len(snapshots), self.plan.replications)
        values, doubt = np.full((len(self.names), shape[0] * shape[1]), np.nan), np.zeros(shape[0] * shape[1])
        x = np.hstack([s.x for s in snapshots]) if len(snapshots) > 1 else snapshots[0].x
        wanted = wanted & (x.max(axis=0) < BLOW_UP) & (x.min(axis=0) > -BLOW_UP)
        if wanted.any():
            u, lam = self.metrics.split(x if wanted.all() else x[:, wanted])
            if plan.game.oracle.exact:
                F = plan.game.oracle.mean(u)
            else:
                F = np.empty_like(u)
                for place, column in enumerate(np.flatnonzero(wanted).tolist()):
                    k, r = snapshots[column // shape[1]].iterations, column % shape[1]
                    batch = max(int(plan.batches(k - 1, k)[0]) if k else 1, least_batch)
                    F[:, place], doubt[column] = self.metrics.estimate_F(u[:, place], plan.seed, (r, k), batch)
            measured = self.metrics.measure(u, lam, F)
            if self.equilibrium is not None:
                measured["distance"] = column_norms(u - self.equilibrium[:, None])
            values[:, wanted] = [measured[name] for name in self.names]
        passed = (values[:3].max(axis=0) + doubt <= plan.tol) & (plan.tol > 0)
        return values.reshape(-1, *shape), passed.reshape(shape)

    def end(self, status: str, reason: str, replication: Any = None) -> None:
        """End one replication, or all that are still running."""
        for r in np.flatnonzero(self.running) if replication is None else [replication]:
            self.running[r], self.endings[r] = False, (status, reason)

    def result(self, engine: str) -> Result:
        plan, count = self.plan, self.last.max() + 1
        costs = np.array(self.costs[:count] or [(0, 0, 0)]).T
        values = np.stack(self.values[:count] or [np.full((len(self.names), plan.replications), np.nan)], axis=2)
        u, lam = self.metrics.split(self.state)
        statuses, reasons = map(list, zip(*self.endings, strict=True))
        ends: dict[str, Any] = {"status": statuses, "reason": reasons, "state": self.state.T.copy()}
        ends |= {"u": u.T, "multiplier": np.maximum(sum(lam[1:], lam[0]).T / len(lam), plan.game.multiplier_floor)}
        ends |= dict(zip(COSTS, costs[:, self.last], strict=True))
        ends |= dict(zip(NAMES, values[:, np.arange(plan.replications), self.last], strict=False))
        if plan.replications == 1:
            ends = {name: ends[name][0] for name in PER_REPLICATION}
            ends = {name: value.item() if isinstance(value, np.generic) else value for name, value in ends.items()}
            values = values[:, 0]
        oracle = plan.game.oracle
        return Result(
            **ends,
            seconds=self.seconds[count - 1] if self.seconds else 0.0,
            history=dict(zip((*COSTS, *self.names), (*costs, *values), strict=True)),
            estimated=("residual",) * (not oracle.exact) + ("lipschitz",) * oracle.estimated,
            warnings=self.warnings,
            parameters=plan.parameters() | {"engine": engine},
        )
