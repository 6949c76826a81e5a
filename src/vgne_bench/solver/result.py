"""What a run returns."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .inputs import Array

PER_REPLICATION = (
    "status", "reason", "iterations", "u", "multiplier", "residual", "kkt", "consensus", "violation", "samples",
    "rounds", "state",
)  # fmt: skip


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The end of a run. With several replications, every field from `status` to `state` gains a leading axis.

    Attributes
    ----------
    status : str
        converged, max_iterations, max_samples, max_rounds, diverged, failed, stopped or interrupted; running, in
        what a callback receives. After diverged and failed, the other fields describe the last sound record.
    reason : str
        The status in a sentence.
    u, multiplier : ndarray
        The last iterate projected on U, and the agents' mean multiplier (inequalities first, and clipped at 0).
    residual, kkt, consensus, violation : float
        The metrics there. `converged` means that the first three are within the tolerance.
    iterations, samples, rounds : int
        The costs of one replication.
    state : ndarray
        The raw iterate (u, mu, lam).
    seconds : float
        Time spent iterating, without set-up, compilation and metrics.
    history : dict of ndarray
        iterations, samples and rounds at each record, and each metric there: NaN after a replication's end.
    estimated : tuple of str
        Which of "residual" and "lipschitz" are estimates.
    warnings : tuple of str
        The conditions of the method's theorem that the run breaks.
    parameters : dict
        The method, steps, schedules, seed and engine that were used.
    """

    status: Any
    reason: Any
    iterations: Any
    u: Array
    multiplier: Array
    residual: Any
    kkt: Any
    consensus: Any
    violation: Any
    samples: Any
    rounds: Any
    state: Array = field(repr=False)
    seconds: float
    history: dict[str, Array] = field(repr=False)
    estimated: tuple[str, ...]
    warnings: tuple[str, ...]
    parameters: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """Every field but `state`, as strict JSON types: a number that is not finite becomes None."""
        return {item.name: jsonable(getattr(self, item.name)) for item in fields(self) if item.name != "state"}


def jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
