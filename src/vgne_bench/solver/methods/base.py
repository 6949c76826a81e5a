"""The interface that every method implements."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

from ..balance import balanced_steps
from ..games.game import Game
from ..inputs import Array
from ..operators import Operators
from ..schedules import NU
from ..steps import Steps, common_step

State: TypeAlias = tuple[Array, ...]
ROUNDING = 1 + 1e-9  # steps chosen at a limit must not be reported as beyond it


class Method:
    """Subclass this and write `step`. The harness chooses step sizes, draws noise and counts costs.

    Attributes
    ----------
    limit : float
        The largest L at which the method is proven. Default steps reach it, and larger ones get a warning.
    name : str
        The label in tables and plots. By default, the class's name.
    """

    limit: float = (1 - NU) / 2
    name: str = ""
    _balanced_limit: ClassVar[float | None] = None

    def init(self, ops: Operators, x: Array) -> State:
        """The first state: a tuple that starts with the iterate."""
        return (x,)

    def step(self, ops: Operators, state: State, k: int) -> State:
        """The state after iteration k = 0, 1, ..."""
        raise NotImplementedError

    def _steps(self, game: Game, rule: str) -> Steps:
        if rule == "theorem":
            return common_step(game, self.limit)
        steps = balanced_steps(game)
        return steps.times(min(self.limit, self._balanced_limit or self.limit) / (steps.L or 1))

    def _violations(self, game: Game, steps: Steps, noisy: bool) -> list[str]:
        """The conditions of the method's theorem that these parameters break."""
        if self.limit * ROUNDING < steps.L:
            return [f"step condition L <= {self.limit:g} fails: L = {steps.L:.4g}"]
        return []

    def _parameters(self) -> dict[str, str]:
        return {}


class Recurrence(Method):
    """A method whose update is a plain function of arrays, so that NumPy and Numba run the same text."""

    rule: Callable[[Operators, State, Any], State]

    def coefficients(self, k: Any, L: float) -> tuple[Any, ...]:
        """The rule's scalars at iteration k, or at an array of counts."""
        return ()

    def step(self, ops: Operators, state: State, k: int) -> State:
        return self.rule(ops, state, self.coefficients(k, ops.L))
