"""Run a method's own `step` on symbols, and write down what it does: sums of vectors, and calls of V and J.

Whatever a tape cannot express, such as a norm, a product of vectors or a branch on data, stops the trace.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from ..base.errors import describe
from ..base.types import Array, Function
from .counts import Counts
from .symbols import Symbol, Untraceable

Coefficient: TypeAlias = float | Array  # one for all counts, or one for each
Terms: TypeAlias = dict[tuple[int, int], Coefficient]  # by (register, power of Psi^-1)
NO_REGISTER = -1  # in a term that has no vector yet, such as `2 * ops.step`


class Instruction(NamedTuple):
    """Its result is the next register."""

    name: str  # "sum", "V", "J", "coupling", or "V again", which is on the batch of the V before it
    operand: Terms | int  # the terms of a sum; the others read one register
    setting: Coefficient | None = None  # V's batch or J's scale, if given


@dataclass
class Tape:
    """One iteration. Registers 0 to inputs - 1 hold the state that it is given."""

    inputs: int
    instructions: list[Instruction] = field(default_factory=list)
    outputs: list[Terms] = field(default_factory=list)

    def append(self, name: str, operand: Terms | int, setting: Coefficient | None = None) -> int:
        self.instructions.append(Instruction(name, operand, setting))
        return self.inputs + len(self.instructions) - 1


def record(iteration: Function, inputs: int, L: float) -> Tape:
    """The tape of ``iteration(ops, state)``."""
    tape = Tape(inputs)
    state = tuple(Vector({(register, 0): 1.0}, read_only=True) for register in range(inputs))
    try:
        with np.errstate(all="raise", under="ignore"):
            following = iteration(Recorder(tape, L), state)
    except Exception as error:
        raise Untraceable(f"on symbols it raises {describe(error)}") from None
    if not isinstance(following, tuple) or not following:
        raise Untraceable("it returns no tuple")
    tape.outputs = [_terms_of(x) for x in following]
    return tape


def sole_register(terms: Terms) -> int | None:
    """The register that the terms amount to, if they are one register as it is."""
    if len(terms) != 1:
        return None
    (((register, power), coefficient),) = terms.items()
    return register if power == 0 and isinstance(coefficient, float) and coefficient == 1 else None


class Vector(Symbol):
    """A sum of registers, each times a power of Psi^-1 and a coefficient."""

    refusal = "it looks inside a state, or does more to one than add and scale"

    def __init__(self, terms: Terms, read_only: bool = False) -> None:
        self.terms = terms
        self.read_only = read_only

    def copy(self) -> "Vector":
        return Vector(self.terms)

    def __array_function__(self, function: Function, _: object, operands: tuple, options: dict) -> Any:
        if function not in (np.zeros_like, np.copy) or options or len(operands) > 1:
            self.refuse()
        return Vector(self.terms if function is np.copy else {})

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: object, **options: Any) -> Any:
        (target,) = options.pop("out", (Vector({}),))
        if how != "__call__" or options or ufunc not in _RULES or type(target) is not Vector or target.read_only:
            self.refuse()
        target.terms = _RULES[ufunc](*operands)
        return target


class Recorder:
    """Stands in for `Operators`."""

    def __init__(self, tape: Tape, L: float) -> None:
        self._tape = tape
        self.L = L
        self.step = Vector({(NO_REGISTER, 1): 1.0}, read_only=True)

    def V(self, x: Vector, batch: object = None) -> Vector:
        return self._call("V", self._stored(x), batch)

    def V_pair(self, x: Vector, y: Vector, batch: object = None) -> tuple[Vector, Vector]:
        first = self._stored(x)
        second = self._stored(y)
        return self._call("V", first, batch), self._call("V again", second, batch)

    def J(self, x: Vector, scale: object = None) -> Vector:
        return self._call("J", self._stored(x), scale)

    def coupling(self, x: Vector) -> Vector:
        return self._call("coupling", self._stored(x))

    def __getattr__(self, name: str) -> NoReturn:
        raise Untraceable(f"it uses ops.{name}, which the compiled engine does not have")

    def __repr__(self) -> NoReturn:
        raise Untraceable("it looks at `ops` itself")

    def _call(self, name: str, register: int, setting: object = None) -> Vector:
        result = self._tape.append(name, register, None if setting is None else _coefficient(setting))
        return Vector({(result, 0): 1.0})

    def _stored(self, x: Vector) -> int:
        """The register that holds x. Later sums read it too, and do not compute x again."""
        register = sole_register(_terms_of(x))
        if register is None:
            register = self._tape.append("sum", x.terms)
            x.terms = {(register, 0): 1.0}
        return register


def _terms_of(x: object) -> Terms:
    if type(x) is not Vector or any(register == NO_REGISTER for register, _ in x.terms):
        raise Untraceable("it keeps or passes on something other than a sum of states and operator values")
    return x.terms


def _coefficient(value: Any) -> Coefficient:
    if type(value) is Counts:
        return value.values.astype(float, copy=False)
    if type(value) is np.ndarray and value.ndim == 0:
        value = value.item()
    if isinstance(value, Symbol) or not isinstance(value, Real | np.bool_):
        raise Untraceable("it combines a state with something other than a number or `ops.step`")
    return float(value)


def _summand(x: object) -> Terms:
    if type(x) is Vector:
        return x.terms
    if np.any(_coefficient(x)):  # Python's `sum` starts from 0
        raise Untraceable("it adds a constant to a state")
    return {}


def _add(left: object, right: object) -> Terms:
    terms = dict(_summand(left))
    for key, coefficient in _summand(right).items():
        terms[key] = terms[key] + coefficient if key in terms else coefficient
    return terms


def _negative(x: object) -> Terms:
    return {key: -coefficient for key, coefficient in _summand(x).items()}


def _factor(x: object) -> Terms:
    return x.terms if type(x) is Vector else {(NO_REGISTER, 0): _coefficient(x)}


def _multiply(left: object, right: object) -> Terms:
    terms: Terms = {}
    for (register, power), coefficient in _factor(left).items():
        for (other_register, other_power), other_coefficient in _factor(right).items():
            if NO_REGISTER not in (register, other_register):
                raise Untraceable("it multiplies two states")
            key = (max(register, other_register), power + other_power)
            product = coefficient * other_coefficient
            terms[key] = terms[key] + product if key in terms else product
    return terms


def _divide(left: object, right: object) -> Terms:
    divisor = _coefficient(right)
    return {key: coefficient / divisor for key, coefficient in _factor(left).items()}


_RULES: dict[np.ufunc, Callable[..., Terms]] = {
    np.add: _add,
    np.subtract: lambda left, right: _add(left, Vector(_negative(right))),
    np.negative: _negative,
    np.positive: _summand,
    np.multiply: _multiply,
    np.true_divide: _divide,
}
