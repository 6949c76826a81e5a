"""Keep a run's records until its judge ends each replication, and assemble the result."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.types import Array
from .engine import Snapshot
from .network import Network
from .plan import Plan
from .result import COSTS, PER_REPLICATION, Result

BLOW_UP = 1e20  # a state with a larger entry is not measured: it has diverged


class Ending(NamedTuple):
    status: str
    reason: str


class Judge(Protocol):
    """It stands outside the solver, so that what judges an answer shares no shortcut with what computed it."""

    names: tuple[str, ...]  # of its metrics
    one_by_one: bool  # iterations are too costly to run past the record that ends the run
    parameters: dict[str, Any]

    @property
    def least_gap(self) -> int:
        """Between default records, so that measuring stays a small part of a run."""

    def assess(self, x: Array, replications: Array, iterations: Array) -> tuple[Array, dict[int, Ending]]:
        """The metrics of each column, and the ending at each column where its replication ends."""

    def out_of_budget(self, ending: Ending, x: Array, replication: int, k: int) -> Ending:
        """The ending, with what to change, of a replication whose budget ran out at the flat state x."""


def actions_and_multipliers(network: Network, x: Array) -> tuple[Array, Array]:
    """u projected on U, and lam with shape (holders, rows, columns)."""
    return network.game.local.project(x[network.u]), x[network.lam].reshape(*network.dual_shape, x.shape[1])


class Record:
    """Each replication ends on its own, so its result does not depend on the others."""

    def __init__(self, plan: Plan, judge: Judge, warnings: Sequence[str] = (), trajectory: bool = False) -> None:
        self.plan = plan
        self.judge = judge
        self.warnings = tuple(warnings)
        self.traceback = ""
        self.running = np.ones(plan.replications, dtype=bool)
        self._endings = [Ending("running", "the run goes on")] * plan.replications

        # Per record.
        self.clock: list[float] = []  # the seconds spent iterating
        self._costs: dict[str, list[Any]] = {name: [] for name in COSTS}  # a count, or one per replication
        self._values: list[Array] = []  # (metrics, replications)
        self._iterates: list[Array] | None = [] if trajectory else None

        # Per replication: its last sound record, its iterate there, and what it reports.
        self._last = np.zeros(plan.replications, dtype=int)
        self._state = plan.first_state(plan.replications)
        self._answer = self._state.copy() if plan.average else self._state

    def add(self, snapshots: Sequence[Snapshot]) -> None:
        first = len(self.clock)
        recorded = self._costs["iterations"][-1] if first else -1
        # When a budget runs out, an engine may report its last iteration twice.
        snapshots = list({s.iterations: s for s in snapshots if s.iterations > recorded}.values())
        if not snapshots:
            return
        answers = [s.x if s.average is None else s.average for s in snapshots]
        values, endings = self._assess(answers, np.array([s.iterations for s in snapshots]))

        self.clock += [s.seconds for s in snapshots]
        for name, counts in self._costs.items():
            counts += [getattr(s, name) for s in snapshots]
        self._values += list(values)
        if self._iterates is not None:
            self._iterates += [s.x for s in snapshots]

        for replication in np.flatnonzero(self.running).tolist():
            last = len(snapshots) - 1
            if replication in endings:
                last, ending = endings[replication]
                self._end(replication, ending)
                if ending.status == "diverged":
                    last -= 1
                values[last + 1 :, :, replication] = np.nan
            if last >= 0:
                self._last[replication] = first + last
                self._state[:, replication] = snapshots[last].x[:, replication]
                self._answer[:, replication] = answers[last][:, replication]

    def _assess(self, answers: list[Array], iterations: Array) -> tuple[Array, dict[int, tuple[int, Ending]]]:
        """The metrics as (records, metrics, replications), and by replication its first ending and that record."""
        wanted = np.tile(self.running, (len(answers), 1))
        records, replications = np.nonzero(wanted)
        x = np.hstack(answers) if len(answers) > 1 else answers[0]
        measured, endings = self.judge.assess(
            x if wanted.all() else x[:, wanted.ravel()], replications, iterations[records]
        )
        values = np.full((len(answers), len(self.judge.names), self.plan.replications), np.nan)
        values[records, :, replications] = measured.T
        earliest: dict[int, tuple[int, Ending]] = {}
        for column in sorted(endings):
            earliest.setdefault(int(replications[column]), (int(records[column]), endings[column]))
        return values, earliest

    def end(self, status: str, reason: str) -> None:
        """End all replications that are still running."""
        for replication in np.flatnonzero(self.running).tolist():
            self._end(replication, Ending(status, reason))

    def end_budget(self, status: str, reason: str) -> None:
        """The same, where the judge has the last word."""
        k = self._costs["iterations"][-1] if self.clock else 0
        with np.errstate(all="ignore"):
            for replication in np.flatnonzero(self.running).tolist():
                x = self._answer[:, replication]
                self._end(replication, self.judge.out_of_budget(Ending(status, reason), x, replication, k))

    def _end(self, replication: int, ending: Ending) -> None:
        self.running[replication] = False
        self._endings[replication] = ending

    def result(self, about_engine: dict[str, Any]) -> Result:
        plan = self.plan
        network = plan.network
        game = plan.game
        count = self._last.max() + 1
        history = self._history(count)

        u, lam = actions_and_multipliers(network, self._answer)
        ends: dict[str, Any] = {
            "status": [ending.status for ending in self._endings],
            "reason": [ending.reason for ending in self._endings],
            "u": u.T,
            "multiplier": np.maximum(sum(lam[1:], lam[0]).T / len(lam), game.multiplier_floor),
            "state": network.per_agent(self._state).T,
        }
        if network.partial:
            ends["estimates"] = np.moveaxis(network.estimates(self._answer), 2, 0)
        for name, series in history.items():
            if name in PER_REPLICATION:
                ends[name] = series[self._last] if series.ndim == 1 else series[np.arange(len(series)), self._last]
        trajectory = self._trajectory(count)

        if plan.replications == 1:
            ends = {name: _only_entry(values) for name, values in ends.items()}
            history = {name: series if series.ndim == 1 else series[0] for name, series in history.items()}
            trajectory = {name: path[0] for name, path in trajectory.items()}
        estimated = {"residual": not game.oracle.exact, "lipschitz": game.oracle.estimated}
        broken = plan.broken_by_own_batches(history["iterations"], history["samples"])
        return Result(
            **ends,
            seconds=float(self.clock[count - 1]) if self.clock else 0.0,
            history=history,
            estimated=tuple(name for name, is_estimate in estimated.items() if is_estimate),
            warnings=tuple(dict.fromkeys([*self.warnings, *broken])),
            parameters=plan.parameters() | self.judge.parameters | about_engine,
            trajectory=trajectory,
            traceback=self.traceback,
        )

    def _history(self, count: int) -> dict[str, Array]:
        """Metrics have the axes (replications, records). A cost has the first only if replications differ in it."""
        replications = self.plan.replications
        history = {}
        for name, counts in self._costs.items():
            counts = counts[:count] or [0]
            if np.ndim(counts[-1]):
                series = np.stack([np.broadcast_to(each, replications) for each in counts], axis=1)
                history[name] = series[0] if (series == series[0]).all() else series
            else:
                history[name] = np.array(counts)
        nothing = np.full((len(self.judge.names), replications), np.nan)
        return history | dict(zip(self.judge.names, np.stack(self._values[:count] or [nothing], axis=2), strict=True))

    def _trajectory(self, count: int) -> dict[str, Array]:
        """Each with the axes (replications, records, ...), and NaN after a replication's end."""
        if not self._iterates:
            return {}
        game = self.plan.game
        paths: dict[str, list[Array]] = {"u": [], "multipliers": [], "excess": []}
        for record, x in enumerate(self._iterates[:count]):
            u, lam = actions_and_multipliers(self.plan.network, np.where(record <= self._last, x, np.nan))
            paths["u"].append(u.T)
            paths["multipliers"].append(np.moveaxis(lam, 2, 0))
            paths["excess"].append((game.rows @ u).T - game.limits)
        return {name: np.stack(path, axis=1) for name, path in paths.items()}


def _only_entry(values: Sequence[Any]) -> Any:
    """A number comes back as Python's own."""
    return values[0].item() if isinstance(values[0], np.generic) else values[0]
