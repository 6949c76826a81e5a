"""A study's runs, and the question that is asked of them: what does it cost to bring a metric within a tolerance?"""

import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

from .arrival import Arrival, ArrivalRule
from .runs import ALL_COSTS, BUDGET_USED, NOT_APPLICABLE, Run, are_one_run, share_own_draws


class Dependence(Enum):
    IDENTICAL = "gave identical runs"
    OWN_GENERATOR = "repeat the draws of a generator that does not follow the seed"


@dataclass(frozen=True)
class View:
    cost: str
    metric: str
    tolerances: dict[str, float]  # by game; the games that are not here are out of view
    groups: dict[tuple[str, str], list[Run]]  # by game and method
    index: dict[str, Any]  # as in study.json

    @property
    def games(self) -> list[str]:
        return list(self.tolerances)

    @property
    def methods(self) -> list[str]:
        return [method["label"] for method in self.index["methods"]]

    @property
    def names(self) -> list[str]:
        """Of all the study's methods and games, in view or not."""
        return [*self.methods, *(game["label"] for game in self.index["games"])]

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.groups.values() for run in runs]

    @property
    def recorded_costs(self) -> list[str]:
        """Results stored by an older release lack the newer costs."""
        histories = [run.history for run in self.runs if run.history]
        return [cost for cost in ALL_COSTS if cost == "seconds" or all(cost in history for history in histories)]

    @property
    def ranked_costs(self) -> list[str]:
        """A race that names its steps keeps the rankings that it always had, unless it is asked for another."""
        return [cost for cost in self.recorded_costs if cost != "numbers_sent" or cost == self.cost or not self.literal]

    @property
    def literal(self) -> bool:
        """Whether arrivals are read off the records as they are, as in a race that names its steps."""
        return self.index["settings"].get("arrival") != "steady"

    @property
    def tunes_parameters(self) -> bool:
        return any(trial.get("parameters") for trial in self.index["search"])

    def trials(self, game: str, method: str) -> list[dict[str, Any]]:
        return [trial for trial in self.index["search"] if (trial["game"], trial["method"]) == (game, method)]

    def of_game(self, game: str, loosening: float = 1) -> "View":
        return replace(self, tolerances={game: loosening * self.tolerances[game]})

    def about(self, part: str, label: str) -> dict[str, Any]:
        """The index's entry for one of the "games" or "methods"."""
        return next(entry for entry in self.index[part] if entry["label"] == label)

    def check_of_limit(self, game: str, method: str) -> dict[str, Any]:
        """The method's entry, with what `certify` has against its limit; nothing, where that limit is proved."""
        about = self.about("methods", method)
        return {} if game in about.get("proved_on", ()) else about

    def tuned_parameters(self, game: str, method: str) -> str:
        """Those that a search changed, in words. The method's limit was declared, and checked, for other values."""
        return "".join(trial.get("parameters", "") for trial in self.trials(game, method) if trial["chosen"])

    def arrivals(self, game: str, method: str) -> list[Arrival]:
        rule = ArrivalRule(self.cost, self.metric, self.tolerances[game], self.literal)
        return [rule.arrival(run) for run in self.groups[game, method]]

    def costs(self, game: str, method: str) -> list[float]:
        """Of each run. A method cannot win by a cost that it does not truly count, so that is infinite."""
        is_counted = self.cost not in self.miscounted(game, method)
        return [arrival.cost if is_counted else math.inf for arrival in self.arrivals(game, method)]

    def applies(self, game: str, method: str) -> bool:
        return all(run.status != NOT_APPLICABLE for run in self.groups[game, method])

    def not_local(self, game: str, method: str) -> dict[str, Any]:
        """If it failed the check `local`: the "costs" that this makes false, and the "reason"."""
        return self.about("methods", method).get("not_local", {}).get(game, {})

    def never_paid(self, game: str, method: str) -> list[str]:
        """Of the rounds and the samples, those that stayed at 0 in all its runs that went to the end."""
        histories = [run.history for run in self.groups[game, method] if run.history and run.status in BUDGET_USED]
        moved = [history for history in histories if history["iterations"][-1]]
        return [cost for cost in ("rounds", "samples") if moved and not any(history[cost][-1] for history in moved)]

    def miscounted(self, game: str, method: str) -> set[str]:
        costs = {*self.never_paid(game, method), *self.not_local(game, method).get("costs", ())}
        return costs | {"numbers_sent"} if "rounds" in costs else costs

    def dependence(self, game: str, method: str) -> Dependence | None:
        """Why its seeds are not the independent trials that an interval needs."""
        runs = self.groups[game, method]
        if share_own_draws(runs):
            return Dependence.OWN_GENERATOR
        return Dependence.IDENTICAL if are_one_run(runs) else None

    def statistical_limit(self, game: str) -> float | None:
        """c, where solving the game on the mean of N samples leaves c / sqrt(N) of the metric."""
        return self.about("games", game).get("statistical_limit", {}).get(self.metric)
