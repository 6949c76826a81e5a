"""Stand-ins for the arguments of `step`, which write down exactly what it does with them."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from numbers import Rational, Real
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from ..base.inputs import integer
from ..base.types import Array, Function
from ..engines.symbols import Symbol, Untraceable
from .exact import Exact, RationalFunction, depends_on_k, each, final_sign, rational, reduced, sign_settles_at

LATEST_CHANGE = 2000  # each iteration before a method's last change is traced by itself, which takes time
HIGHEST_DEGREE = 12  # of a coefficient in k; the exact check slows quickly beyond it
STEP_SIZE = -1  # stands for the vector in the terms of `ops.step` itself

Terms: TypeAlias = dict[tuple[int, int], Exact]  # (vector, power of Psi^-1) -> coefficient


class Step(NamedTuple):
    """One call of `step`. Its vectors are the parts of the state that it is given, and then the result of each call."""

    scales: list[Exact | None]  # per call: J's scale, or None for V
    sums: list[Terms]  # per vector: a part's next value, or a call's argument

    @property
    def parts(self) -> int:
        return len(self.sums) - len(self.scales)

    @property
    def has_schedule(self) -> bool:
        return depends_on_k(self.scales) or any(depends_on_k(terms.values()) for terms in self.sums)

    def scale_of(self, vector: int) -> Exact | None:
        return self.scales[vector - self.parts]

    def rows(self, step_size: Fraction | int) -> Array:
        """The sums as a matrix, for one step size."""
        rows = np.zeros((len(self.sums),) * 2, dtype=object)
        for row, terms in zip(rows, self.sums, strict=True):
            for (vector, power), coefficient in terms.items():
                row[vector] += coefficient * step_size**power
        return each(reduced, rows)


class Unknown(Symbol):
    """A number of which the trace knows nothing. It may set a batch, but no coefficient and no branch."""

    refusal = (
        "its coefficients or branches depend on k other than by a ratio of polynomials, so they are not shown to"
        " settle and to rest at every zero"
    )

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: Any, **options: Any) -> Any:
        if ufunc in TESTS or any(isinstance(operand, Vector) for operand in operands):
            self.refuse()
        return Unknown()

    def __ceil__(self) -> "Unknown":
        return Unknown()

    __floor__ = __ceil__


class Count(Unknown):
    """A rational function of k, for all large k at once.

    A test gets its final answer. `starts` collects the k from which each answer holds, and each divisor is not 0.
    """

    def __init__(self, value: RationalFunction, starts: list[int]) -> None:
        self.value = value
        self._starts = starts

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: Any, **options: Any) -> Any:
        if any(isinstance(operand, Vector) for operand in operands):
            return NotImplemented
        (target,) = options.pop("out", (self,))  # as in k += 1, which makes a new number
        if how != "__call__" or options or not isinstance(target, Count):
            self.refuse()
        if not all(isinstance(operand, Count) or _is_finite_number(operand) for operand in operands):
            return super().__array_ufunc__(ufunc, how, *operands)

        values = [_coefficient(operand) for operand in operands]
        if ufunc in TESTS:
            return TESTS[ufunc](self._sign(values[0] - values[1]), 0)
        if ufunc in CHOICES:
            return CHOICES[ufunc](*operands)
        if ufunc is np.power:
            return self._power(*values)
        if ufunc is np.true_divide:
            self._sign(values[1])
        return self._number(ARITHMETIC[ufunc](*values)) if ufunc in ARITHMETIC else Unknown()

    def __array_function__(self, function: Function, _: object, operands: tuple, options: dict) -> Any:
        if function not in CHOICES or options:
            self.refuse()
        return CHOICES[function](*operands)

    def __bool__(self) -> bool:
        return self._sign(self.value) != 0

    def _sign(self, value: Exact) -> int:
        self._starts.append(checked_start(sign_settles_at(value)))
        return final_sign(value)

    def _power(self, base: Exact, exponent: Exact) -> Any:
        if isinstance(exponent, RationalFunction) or exponent.denominator != 1 or abs(exponent) > HIGHEST_DEGREE:
            return Unknown()
        product = math.prod([base] * abs(int(exponent)), start=Fraction(1))
        return self._number(product) if exponent >= 0 else 1 / self._number(product)

    def _number(self, value: Exact) -> Any:
        value = reduced(value)
        if not isinstance(value, RationalFunction):
            return float(value)
        if max(len(value.numerator), len(value.denominator)) > HIGHEST_DEGREE + 1:
            return Unknown()
        return Count(value, self._starts)


TESTS: dict[np.ufunc, Function] = {
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}
# These return one of their arguments, by a test.
CHOICES: dict[object, Function] = {
    np.minimum: min,
    np.maximum: max,
    np.absolute: lambda x: max(x, -x),
    np.clip: lambda x, lowest, highest: min(max(x, lowest), highest),
    np.where: lambda test, if_true, if_false: if_true if test else if_false,
}
ARITHMETIC: dict[np.ufunc, Function] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.negative: operator.neg,
    np.square: lambda x: x * x,
}


def checked_start(k: int) -> int:
    if k > LATEST_CHANGE:
        raise Untraceable(f"it depends on k: it may change as late as iteration {k:.6g}, past {LATEST_CHANGE}")
    return k


class Vector(Symbol):
    """A sum of vectors, each times a power of Psi^-1 and a coefficient."""

    refusal = "it looks inside a state, or does more to one than add and scale"

    def __init__(self, terms: Terms, read_only: bool = False) -> None:
        self.terms = terms
        self.read_only = read_only

    def copy(self) -> "Vector":
        return Vector(self.terms)

    def __array_function__(self, function: Function, _: object, operands: tuple, options: dict) -> "Vector":
        if function not in (np.zeros_like, np.copy) or options or len(operands) > 1:
            self.refuse()
        return self.copy() if function is np.copy else Vector({})

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: Any, **options: Any) -> "Vector":
        (target,) = options.pop("out", (Vector({}),))  # as in x += y, which every alias of x sees
        if how != "__call__" or options or ufunc not in LINEAR or not isinstance(target, Vector) or target.read_only:
            self.refuse()
        target.terms = LINEAR[ufunc](*operands)
        return target


def _is_finite_number(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and _is_finite_number(value.item())
    return isinstance(value, Real | np.bool_) and math.isfinite(value)


def _coefficient(value: Any) -> Exact:
    if isinstance(value, Count):
        return value.value
    if isinstance(value, Unknown):
        value.refuse()
    if value is None:
        raise TypeError("None is no number")
    if not _is_finite_number(value):
        raise Untraceable("it combines a state with something other than a finite number or `ops.step`")
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return rational(float(value))


def _sum(left: Any, right: Any, sign: int = 1) -> Terms:
    terms: Terms = {}
    for operand, factor in ((left, 1), (right, sign)):
        if isinstance(operand, Vector):
            for key, coefficient in operand.terms.items():
                terms[key] = terms.get(key, 0) + factor * coefficient
        elif _coefficient(operand):  # Python's `sum` starts from 0
            raise Untraceable("it adds a constant to a state")
    return terms


def _product(left: Any, right: Any) -> Terms:
    ones, others = (x.terms if isinstance(x, Vector) else {(STEP_SIZE, 0): _coefficient(x)} for x in (left, right))
    terms: Terms = {}
    for (vector, power), coefficient in ones.items():
        for (other, other_power), factor in others.items():
            if STEP_SIZE not in (vector, other):
                raise Untraceable("it multiplies two states")
            key = (max(vector, other), power + other_power)
            terms[key] = terms.get(key, 0) + coefficient * factor
    return terms


def _quotient(left: Any, right: Any) -> Terms:
    if isinstance(right, Vector):
        right.refuse()
    if not right:  # for a function of k, this test notes from where on it is not 0
        raise ZeroDivisionError("a state is divided by 0")
    divisor = _coefficient(right)
    return {key: coefficient / divisor for key, coefficient in left.terms.items()}


LINEAR: dict[np.ufunc, Callable[..., Terms]] = {
    np.add: _sum,
    np.subtract: lambda left, right: _sum(left, right, -1),
    np.negative: lambda x: _sum(0, x, -1),
    np.positive: lambda x: _sum(0, x),
    np.multiply: _product,
    np.true_divide: _quotient,
}


class Recorder:
    """Stands in for `Operators` during one step, from a state of `parts` vectors."""

    def __init__(self, parts: int, L: float | Unknown) -> None:
        step = Vector({(STEP_SIZE, 1): Fraction(1)}, read_only=True)
        vars(self).update(L=L, step=step, _parts=parts, _scales=[], _arguments=[])

    def V(self, x: Vector, batch: object = None) -> Vector:
        """A proof holds for any errors in V, so the batch plays no part."""
        if batch is not None and not isinstance(batch, Unknown):
            integer("V's batch", batch, 1)
        return self._call(x, None)

    def V_pair(self, x: Vector, y: Vector, batch: object = None) -> tuple[Vector, Vector]:
        return self.V(x, batch), self.V(y, batch)

    def J(self, x: Vector, scale: object = None) -> Vector:
        return self._call(x, Fraction(1) if scale is None else _coefficient(scale))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise Untraceable(f"it changes ops.{name}, which outlives the call")

    def __getattr__(self, name: str) -> Any:
        why = UNMODELLED.get(name, "which a proof cannot model")
        raise Untraceable(f"it uses ops.{name}, {why}")

    def __repr__(self) -> NoReturn:
        raise Untraceable("it looks at `ops` itself")

    def _call(self, x: object, scale: Exact | None) -> Vector:
        self._arguments.append(terms_of(x))
        self._scales.append(scale)
        return basis_vector(self._parts + len(self._scales) - 1, read_only=False)


UNMODELLED = {
    "coupling": "so it sees the blocks of V and not only V",
    "draw": "so its steps depend on chance, which a proof cannot model",
    **dict.fromkeys(("norms", "inner", "gram"), "so its steps depend on the data"),
}


def basis_vector(index: int, read_only: bool = True) -> Vector:
    return Vector({(index, 0): Fraction(1)}, read_only)


def terms_of(x: object) -> Terms:
    if not isinstance(x, Vector) or any(vector == STEP_SIZE for vector, _ in x.terms):
        raise Untraceable("it keeps or passes on something other than a sum of states and operator values")
    return x.terms


def recorded(ops: Recorder, following: tuple) -> Step:
    return Step(ops._scales, [*map(terms_of, following), *ops._arguments])
