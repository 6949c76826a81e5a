"""What a proof is, and its exact check. Nothing here rounds, or calls a solver.

The window b holds a state and the results of the calls in `history` + 1 steps from it, each less its value at a zero p.
A matrix Q stands for the form sum Q_ij <b_i, b_j>, in Psi's inner product. H is a form in the first `size` vectors.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ..base.types import Array
from .assumptions import AT_ZEROS, Hypotheses
from .exact import K, exact_array, final_sign, is_positive_definite, limits, sign_settles_at
from .recurrence import Recurrence

LARGEST_WINDOW = 20  # vectors, beyond which one search takes many seconds

# Pairs of vectors whose inner products have a sum of at least 0, by the assumptions.
Premise: TypeAlias = list[tuple[Array, Array]]


class Point(NamedTuple):
    """A place, and the true value there of Psi^-1 V or Psi^-1 T, in terms of the window and then of the errors."""

    name: str
    place: Array
    value: Array


class Window:
    """The recurrence unrolled up to iteration k, and the premises about its points that the assumptions give."""

    def __init__(self, recurrence: Recurrence, hypotheses: Hypotheses, history: int) -> None:
        self.recurrence = recurrence
        self.hypotheses = hypotheses
        self.history = history

        parts = recurrence.parts
        times = [f"[k-{lag}]" for lag in range(history, 0, -1)] + ["[k]"]
        self.names = [name + times[0] for name in recurrence.names[:parts]]
        self.names += [name + time for time in times for name in recurrence.names[parts:]]
        self.length = len(self.names)
        self.size = self.length - len(recurrence.scales)
        self.values_of_V = [index for index, name in enumerate(self.names) if name.startswith("v")]
        at_rest = recurrence.at_rest()
        self.rest = np.vstack([at_rest, *[at_rest[parts:]] * history])

        # H cannot fall at another zero. The anchors are the vectors that tell which zero the method rests at.
        if hypotheses.strongly_monotone:
            self.anchors = []  # there is one zero
        elif "cocoercive" in hypotheses.names or recurrence.unconstrained:
            self.anchors = [0]  # V has the same value at all zeros
        else:
            self.anchors = [0, self.values_of_V[0]]
        self.other_zeros = self.rest[:, : len(self.anchors)]
        self.moving = [index for index in range(self.length) if index not in self.anchors]

        self._unroll()

    def _unroll(self) -> None:
        """Sets H's vectors at k and k + 1, `before` and `after`; and the `premises`, which hold from `start` on."""
        parts = self.recurrence.parts
        calls = len(self.recurrence.scales)
        basis = np.eye(self.length + len(self.values_of_V), dtype=object)
        errors = iter(basis[self.length :])
        zero = Point("p", 0 * basis[0], 0 * basis[0])
        points_of_V = []
        points_of_T = [zero]
        states = [basis[:parts]]
        self.start = 0

        for count, first in enumerate(range(parts, self.length, calls)):
            step = self.recurrence.shifted(count - self.history)
            self.start = max(self.start, step.first_regular_k())
            vectors = np.vstack([states[-1], basis[first : first + calls]])
            for index, (scale, row) in enumerate(zip(step.scales, step.arguments, strict=True), first):
                argument = exact_array(exact_array(row) @ vectors)
                result = basis[index]
                if scale is None:
                    # The method goes on with the value that has the error, so the true one is that less the error.
                    points_of_V.append(Point(self.names[index], argument, result - next(errors)))
                    self.start = max(self.start, *map(sign_settles_at, argument))
                else:
                    # y = J(z) means that (z - y) / scale is a value of Psi^-1 T at y.
                    points_of_T.append(Point(self.names[index], result, exact_array((argument - result) / scale)))
            states.append(exact_array(exact_array(step.following) @ vectors))

        self.before = basis[: self.size]
        self.after = np.vstack([states[1], basis[parts + calls : self.length]])
        is_from_J = np.sum([point.place for point in points_of_T], axis=0) != 0
        self.premises = dict(self._premises_of_V(zero, points_of_V, is_from_J))
        self.premises.update(self._premises_of_T(points_of_T))

    def _premises_of_V(self, zero: Point, points: list[Point], is_from_J: Array) -> Iterator[tuple[str, Premise]]:
        L, assumed, strongly_monotone = self.hypotheses

        def is_monotone_at(point: Point) -> bool:
            if "monotone-everywhere" in assumed or self.recurrence.unconstrained:
                return True
            # The weights sum to 1, so this is a convex combination of results of J, which lies in dom T.
            return not point.place[~is_from_J].any() and min(map(final_sign, point.place)) >= 0

        for one, other in itertools.combinations([zero, *points], 2):
            pair = f"{other.name}, {one.name}"
            dx = other.place - one.place
            dv = other.value - one.value

            # V was asked twice at one point, so dv = 0, and so is its product with the iterate.
            if not dx.any():
                yield f"V repeats (+1): {pair}", [(dv, self.before[0])]
                yield f"V repeats (-1): {pair}", [(-dv, self.before[0])]

            may_compare = one is zero or AT_ZEROS not in assumed
            is_cocoercive = may_compare and "cocoercive" in assumed
            if is_cocoercive:
                # L <dv, dx> - |dv|^2 >= 0, which implies that V is Lipschitz and monotone.
                yield f"V cocoercive: {pair}", [(dv, L * dx - dv)]
            else:
                # L^2 |dx|^2 - |dv|^2 >= 0
                yield f"V Lipschitz: {pair}", [(L * dx + dv, L * dx - dv)]

            if not (may_compare and is_monotone_at(one) and is_monotone_at(other)):
                continue
            if strongly_monotone:
                # <dv, dx> - m |dx|^2 >= 0
                yield f"V strongly monotone: {pair}", [(dv - strongly_monotone * L * dx, dx)]
            elif not is_cocoercive:
                # <dv, dx> >= 0
                yield f"V monotone: {pair}", [(dv, dx)]

    def _premises_of_T(self, points: list[Point]) -> Iterator[tuple[str, Premise]]:
        """T is monotone around each cycle of two points, and a subdifferential around longer ones too."""
        lengths = (2, 3) if "subdifferential" in self.hypotheses.names else (2,)
        for length in lengths:
            for cycle in itertools.permutations(points, length):
                names = [point.name for point in cycle]
                if names[0] != min(names):  # the same cycle from another start
                    continue
                # sum <t_i, y_i - y_{i+1}> >= 0
                legs = itertools.pairwise([*cycle, cycle[0]])
                yield f"T monotone: {', '.join(names)}", [(one.value, one.place - to.place) for one, to in legs]

    def is_known_to_H(self, name: str) -> bool:
        """Whether a premise is about H's own vectors alone."""
        return not any(vector[self.size : self.length].any() for pair in self.premises[name] for vector in pair)

    def weighted(self, multipliers: dict[str, Fraction]) -> Array:
        """The sum of the premises, each times twice its multiplier, as a form in the window and the errors."""
        total = np.zeros((self.before.shape[1],) * 2, dtype=object)
        for name, multiplier in multipliers.items():
            for left, right in self.premises[name]:
                # Most entries are 0, and products of Fractions are slow.
                rows = np.flatnonzero(left)
                columns = np.flatnonzero(right)
                total[np.ix_(rows, columns)] += np.outer(multiplier * left[rows], right[columns])
        return total + total.T

    def fall(self, P: Array, multipliers: dict[str, Fraction], rate: Fraction) -> "Fall":
        """A lower bound on rate^2 H[k] - H[k+1]."""
        # The premises are at least 0, so that subtracting them can only lower the difference.
        form = -self.after.T @ P @ self.after - self.weighted(multipliers)
        form[: self.size, : self.size] += rate**2 * P

        # Write the window as a resting one, given by its anchors a, plus the distance d from that one.
        def in_d_e_a(matrix: Array) -> Array:
            of_anchors = matrix[:, : self.length] @ self.other_zeros
            return np.hstack([matrix[:, self.moving], matrix[:, self.length :], of_anchors])

        form = in_d_e_a(in_d_e_a(form).T)
        e = slice(len(self.moving), len(self.moving) + len(self.values_of_V))
        a = slice(e.stop, None)

        # Terms in <e, a> have the mean 0 if the errors are unbiased, so they stay in the inequality as they are.
        unbiased = limits(form[e, a])
        form[e, a] -= unbiased
        form[a, e] -= unbiased.T

        # What is left in a must be 0, or with a schedule O(1/k). Then it is a bounded form in a / (k+1).
        rests = not limits(form[a]).any()
        form[a, :] *= K + 1
        form[:, a] *= K + 1
        return Fall(form, 2 * unbiased, rests)


class Fall(NamedTuple):
    """rate^2 H[k] - H[k+1] >= form(d, e, a / (k+1)) + sum unbiased_ij <e_i, a_j>, with errors e in the values of V."""

    form: Array
    unbiased: Array
    rests: bool  # whether the form vanishes at the other zeros, once the coefficients have settled


@dataclass(frozen=True, eq=False)
class Proof:
    """H is positive definite, and from k = start on,

    H[k+1] <= rate^2 H[k] - decrease |d|^2 + noise_gain (|e|^2 + |a|^2 / (k+1)^2) - terms in <e, a>.

    The term in |a|^2 is there only if the coefficients depend on k. It is summable, and |a|^2 is bounded by a multiple
    of H and |d|^2, so Robbins and Siegmund's lemma takes it as it takes the noise.
    """

    window: Window
    P: Array  # the matrix of H
    falling: dict[str, Fraction]  # the multipliers of the premises in the inequality
    positive: dict[str, Fraction]  # and in the lower bound on H
    decrease: Fraction
    noise_gain: Fraction
    rate: Fraction = Fraction(1)
    start: int = 0

    def fault(self) -> str | None:
        """The first condition that fails in exact arithmetic. None makes this a proof."""
        window = self.window
        size = window.size

        # 1. The recurrence rests at every zero, for every k, and its coefficients settle.
        fault = window.recurrence.fault()
        if fault:
            return fault

        # 2. Every premise follows from the assumptions, from k = start on, and is used the right way round.
        if self.start < window.start:
            return f"its coefficients are not shown to be regular before k = {window.start}"
        for name, multiplier in (*self.falling.items(), *self.positive.items()):
            if name not in window.premises:
                return f"the assumptions do not give {name!r}"
            if multiplier < 0:
                return f"the multiplier of {name!r} is negative"

        # 3. H is at least H less some premises, and that is positive definite.
        if not all(map(window.is_known_to_H, self.positive)):
            return "the lower bound on H uses a later step"
        if not is_positive_definite(self.P - window.weighted(self.positive)[:size, :size], self.start):
            return "H is not shown to be positive definite"

        # 4. The inequality is one that makes H fall.
        if not 0 < self.rate <= 1:
            return "the rate is not between 0 and 1"
        if self.decrease <= 0:
            return "the decrease of H is not positive"

        # 5. The inequality holds: its right side less its left is at least a positive definite form.
        if not self.fall.rests:
            return "the inequality for H is not an equality at the other zeros"
        if not is_positive_definite(self.slack(self.fall), self.start):
            return "H is not shown to fall"
        return None

    @cached_property
    def fall(self) -> Fall:
        return self.window.fall(self.P, self.falling, self.rate)

    def slack(self, fall: Fall) -> Array:
        margins = np.full(len(fall.form), self.noise_gain, dtype=object)
        margins[: len(self.window.moving)] = -self.decrease
        return fall.form + np.diag(margins)
