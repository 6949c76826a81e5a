"""Run what is not stored yet, and search for step sizes."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..base.fingerprint import fingerprint
from ..base.types import Fields
from ..output.provenance import solver_digest, versions
from . import store
from .arrival import ArrivalRule, final_value
from .entrants import Pairing
from .runs import as_run
from .task import Task
from .workers import Runner

PILOT_SEEDS = (2**64, 2**64 + 1)  # above any seed of a study, so that no step is tuned on the noise that judges it


@dataclass
class Ledger:
    run: Runner
    folder: Path | None
    progress: Callable[[int, int], object] | None
    planned: list[tuple[Pairing, float, dict[str, int]]] = field(default_factory=list)  # step factor, seeds by key
    outcomes: dict[str, Fields] = field(default_factory=dict)

    def add(self, pairing: Pairing, seeds: Sequence[int], factor: float) -> list[Fields]:
        """Plan runs, and return their entries in the index. Without noise, one run stands for all seeds."""
        identity = (pairing.fingerprint, factor, solver_digest(), versions())
        by_key = {fingerprint((seed, identity)): seed for seed in (seeds if pairing.noisy else [0])}
        self.planned.append((pairing, factor, by_key))
        labels = {"game": pairing.game, "method": pairing.method}
        return [labels | {"seed": seed, "step_factor": factor, "key": key} for key, seed in by_key.items()]

    def finish(self) -> None:
        """Each run is stored as soon as it ends, by this process, so workers need no shared file system."""
        keys, shown = {key for *_, by_key in self.planned for key in by_key}, {""}
        self.outcomes |= {key: found for key in keys - self.outcomes.keys() if (found := self._stored(key))}
        self._tell(len(keys))
        with contextlib.closing(self.run(list(self._tasks()))) as finished:  # an error here must end the workers
            for task, outcomes in finished:
                for key, outcome in zip(task.seeds, outcomes, strict=True):
                    if self.folder:
                        store.write_run(self.folder, key, outcome)
                    self.outcomes[key] = outcome
                    if (traceback := outcome.get("traceback", "")) not in shown:
                        shown.add(traceback)
                        logging.getLogger("vgne_bench").error("A run failed.\n%s", traceback.rstrip())
                self._tell(len(keys))

    def _tasks(self) -> Iterator[Task]:
        taken = set(self.outcomes)
        for pairing, factor, by_key in self.planned:
            left = [(key, seed) for key, seed in by_key.items() if key not in taken]
            taken.update(by_key)
            for first in range(0, len(left), pairing.seeds_at_once):
                seeds = dict(left[first : first + pairing.seeds_at_once])
                yield Task(seeds, pairing.parcel, pairing.engine, pairing.record_every, factor, solver_digest())

    def _stored(self, key: str) -> Fields | None:
        """Damaged and failed runs are tried again: the cause may have been the machine."""
        try:
            outcome = self.folder and store.read_run(self.folder, key)
        except InputError:
            return None
        return outcome if outcome and outcome["status"] != "failed" else None

    def _tell(self, planned: int) -> None:
        if self.progress:
            self.progress(len(self.outcomes), planned)


def search_steps(
    ledger: Ledger, pairings: Sequence[Pairing], factors: Sequence[float], targets: dict[str, ArrivalRule]
) -> list[Fields]:
    """Every method tries the same factors on the same pilot seeds, and keeps its cheapest on each game."""
    planned = [[ledger.add(pairing, PILOT_SEEDS, factor) for factor in factors] for pairing in pairings]
    ledger.finish()

    def trial(entries: list[Fields]) -> Fields:
        runs, target = [as_run(entry, ledger.outcomes[entry["key"]]) for entry in entries], targets[entries[0]["game"]]
        return {name: entries[0][name] for name in ("game", "method", "step_factor")} | {
            "cost": float(np.mean([target.arrival(run).cost for run in runs])),
            "final": float(np.mean([final_value(run, target.metric) for run in runs])),
            "keys": [entry["key"] for entry in entries],
        }

    trials = []
    for by_factor in planned:
        own = [trial(entries) for entries in by_factor]
        best = min(own, key=lambda t: (t["cost"], t["final"], abs(np.log(t["step_factor"]))))
        trials += [t | {"chosen": t is best} for t in own]
    return trials
