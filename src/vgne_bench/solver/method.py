"""The one interface of all methods, built in or not."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ..base.types import Array, State
from .operators import Operators
from .schedules import NU, Schedule, summable
from .splitting import StepSizes

if TYPE_CHECKING:  # the public class, which users' methods name in their own annotations
    from ..tuning.rules import StepRules

LIMIT_SLACK = 1 + 1e-9  # rounding must not put what was chosen at a limit beyond it


class Method:
    """Subclass this and write `step`. The suite chooses step sizes, draws noise and counts costs.

    Attributes
    ----------
    limit : float
        The largest L at which the method is proven; larger steps get a warning. It is infinite if the theorem has
        none. A method that declares neither this nor `broken_conditions` gets Theorem 1's steps, and is never reported
        as covered by a theorem.
    monotone_at_zeros : bool
        Whether its theorem holds if V is monotone only against its zeros, which is all that partial information gives.
        `certify` can prove that, with ``assume="monotone-at-zeros"``.
    batch : int or schedule, optional
        The method's own k -> S_k. The `batch` of a run overrides it.
    averages_itself : bool
        Whether the iterate is an average already, so that the suite does not average it by default.
    tunable : dict
        Values for a search to try, by the name of a constructor's argument or of an attribute, as in
        ``{"inertia": (0.3, 0.5, 0.7)}``. The step is always tuned, and needs no entry.
    name : str
        The label in tables and plots. By default, the class's name.

    Examples
    --------
    >>> from vgne_bench import Method, load_game, solve
    >>> class Extragradient(Method):
    ...     limit = 0.99
    ...
    ...     def step(self, ops, state, k):
    ...         (x,) = state
    ...         y = ops.J(x - ops.step * ops.V(x))
    ...         return (ops.J(x - ops.step * ops.V(y)),)
    >>> solve(load_game("harker"), Extragradient).status
    'converged'
    """

    limit: float = (1 - NU) / 2
    monotone_at_zeros: bool = False
    batch: int | Schedule | None = None
    averages_itself: bool = False
    tunable: Mapping[str, Sequence[object]] = {}
    name: str = ""

    def init(self, ops: Operators, x: Array) -> State:
        """The first state: a tuple that starts with the iterate."""
        return (x,)

    def step(self, ops: Operators, state: State, k: int) -> State:
        """The state after iteration k = 0, 1, ..."""
        raise NotImplementedError

    def choose_steps(self, rules: "StepRules", rule: str) -> StepSizes:
        """The step sizes for the `rule` "theorem" or "balanced"."""
        L = self.limit if self.limit < math.inf else Method.limit
        return rules.uniform(L) if rule == "theorem" else rules.balanced(rules.share * L)

    def broken_conditions(self, rules: "StepRules", sizes: StepSizes, batch: Schedule | None) -> list[str]:
        """A sentence for each condition of the method's theorem that a run breaks. Without noise, `batch` is None."""
        broken = _beyond(self.limit, sizes.L)
        if batch is not None and not summable(batch):
            broken.append("batch condition fails: the sum of 1/S_k must be finite")
        return broken

    def reported_parameters(self) -> dict[str, str]:
        """What a result's `parameters` should say about this method."""
        return {}


def name_of(method: Method) -> str:
    """A subclass of a built-in method does not inherit its label."""
    return str(vars(method).get("name") or vars(type(method)).get("name") or type(method).__name__)


def declared_limit(method: Method) -> float:
    """The method's `limit`, or infinity if it only has the default."""
    is_declared = any("limit" in scope for scope in _own_scopes(method))
    return method.limit if is_declared else math.inf


def declares_a_theorem(method: Method) -> bool:
    return _is_declared_for_its_step(method, "limit") or _is_declared_for_its_step(method, "broken_conditions")


def holds_if_monotone_at_zeros(method: Method) -> bool:
    return _is_declared_for_its_step(method, "monotone_at_zeros") and bool(method.monotone_at_zeros)


def broken_by(method: Method, rules: "StepRules", sizes: StepSizes, batch: Schedule | None) -> list[str]:
    """The method's broken conditions. A declared limit is among them, whatever its `broken_conditions` says."""
    broken = list(method.broken_conditions(rules, sizes, batch))
    return list(dict.fromkeys(_beyond(declared_limit(method), sizes.L) + broken))


def _beyond(limit: float, L: float) -> list[str]:
    return [f"step condition L <= {limit:g} fails: L = {L:.4g}"] if limit * LIMIT_SLACK < L else []


def _own_scopes(method: Method) -> list[Mapping[str, object]]:
    """Where an attribute is looked up, nearest first, without the defaults of `Method`."""
    return [vars(method), *(vars(kind) for kind in type(method).__mro__ if kind is not Method)]


def _is_declared_for_its_step(method: Method, name: str) -> bool:
    """A theorem is about one update rule, so a class that rewrites `step` does not inherit one."""
    for scope in _own_scopes(method):
        if name in scope:
            return True
        if "step" in scope:
            return False
    return False
