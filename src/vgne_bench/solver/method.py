"""The one interface of all methods, built in or not."""

from ..base.types import Array, State
from .operators import Operators
from .schedules import NU, Schedule, summable
from .splitting import StepSizes
from .steps import Rules

ROUNDING = 1 + 1e-9  # step sizes chosen at a limit must not be reported as beyond it


class Method:
    """Subclass this and write `step`. The suite chooses step sizes, draws noise and counts costs.

    Attributes
    ----------
    limit : float
        The largest L at which the method is proven; larger steps get a warning. A method that declares neither this
        nor `broken_conditions` gets Theorem 1's steps, and is never reported as covered by a theorem.
    batch : int or schedule, optional
        The method's own k -> S_k. The `batch` of a run overrides it.
    averages_itself : bool
        Whether the iterate is an average already, so that the suite does not average it by default.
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
    batch: int | Schedule | None = None
    averages_itself: bool = False
    name: str = ""

    def init(self, ops: Operators, x: Array) -> State:
        """The first state: a tuple that starts with the iterate."""
        return (x,)

    def step(self, ops: Operators, state: State, k: int) -> State:
        """The state after iteration k = 0, 1, ..."""
        raise NotImplementedError

    def choose_steps(self, rules: Rules, rule: str) -> StepSizes:
        """The step sizes for the `rule` "theorem" or "balanced"."""
        return rules.uniform(self.limit) if rule == "theorem" else rules.balanced(rules.share * self.limit)

    def broken_conditions(self, rules: Rules, sizes: StepSizes, batch: Schedule | None) -> list[str]:
        """A sentence for each condition of the method's theorem that a run breaks. Without noise, `batch` is None."""
        broken = []
        if self.limit * ROUNDING < sizes.L:
            broken.append(f"step condition L <= {self.limit:g} fails: L = {sizes.L:.4g}")
        if batch is not None and not summable(batch):
            broken.append("batch condition fails: the sum of 1/S_k must be finite")
        return broken

    def reported_parameters(self) -> dict[str, str]:
        """What a result's `parameters` should say about this method."""
        return {}


def name_of(method: Method) -> str:
    """A subclass of a built-in method does not inherit its label."""
    return str(vars(method).get("name") or vars(type(method)).get("name") or type(method).__name__)


def declares_a_theorem(method: Method) -> bool:
    """A theorem is about one update rule, so a class that rewrites `step` does not inherit one."""
    for scope in (vars(method), *map(vars, type(method).__mro__)):
        if (declared := "limit" in scope or "broken_conditions" in scope) or "step" in scope:
            return declared and scope.get("step") is not Method.step
    return False
