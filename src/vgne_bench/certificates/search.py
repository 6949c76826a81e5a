"""Find a Lyapunov function by a semidefinite program, and round it to one that passes the exact check."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import linalg, sparse

from ..base.types import Array
from .assumptions import Hypotheses
from .exact import exact_array, is_positive_definite, limits, solve_in_order
from .lyapunov import LARGEST_WINDOW, Fall, Proof, Window
from .recurrence import Recurrence

LEAST_MARGIN = 1e-9  # a least eigenvalue below this is within the solver's own tolerance
LEAST_FALL = 1e-11  # with P's largest entry at 1; less may be the rounding of an eigenvalue that is 0
NO_SLACK = 1e-12  # a premise's value at the other zeros is either 0 or of the order of L^2
DIGITS = (1, 2, 3, 4, 6, 8, 11)  # the fewest that pass give the most readable H
LATEST_START = 10**15  # the k by which a schedule must be near enough to its limit


@functools.lru_cache(maxsize=256)
def find_proof(recurrence: Recurrence, hypotheses: Hypotheses) -> Proof | None:
    """With the shortest history that gives one."""
    settled = settled_proof(recurrence, hypotheses)
    return with_schedule(settled, recurrence) if settled else None


@functools.lru_cache(maxsize=256)
def settled_proof(recurrence: Recurrence, hypotheses: Hypotheses) -> Proof | None:
    """A proof for the limits of the coefficients, from premises that hold on the way to those limits too."""
    for program in programs(recurrence, hypotheses):
        proof = program.proof(rate=Fraction(1))
        if proof:
            return proof
    return None


def programs(recurrence: Recurrence, hypotheses: Hypotheses) -> Iterator["Program"]:
    """One for each length of history. A state of three parts or more may hold values from two steps back."""
    longest = 1 if recurrence.parts < 3 else 2
    for history in range(longest + 1):
        if recurrence.parts + (history + 1) * len(recurrence.scales) > LARGEST_WINDOW:
            return
        try:
            program = Program(Window(recurrence, hypotheses, history))
        except OverflowError:  # a product of coefficients is beyond the range of floats
            return
        yield program


def with_schedule(settled: Proof, recurrence: Recurrence) -> Proof | None:
    """The same H and multipliers, for the coefficients as they are, from a k at which those are near their limits."""
    if not recurrence.has_schedule:
        return settled
    window = Window(recurrence, settled.window.hypotheses, settled.window.history)
    fall = window.fall(settled.P, settled.falling, settled.rate)
    proof = replace(settled, window=window, noise_gain=_noise_gain(fall, len(window.moving), settled.decrease))
    lower_bound = proof.P - window.weighted(proof.positive)[: window.size, : window.size]
    slack = proof.slack(fall)
    start = 1
    while start <= LATEST_START:
        if start >= window.start and is_positive_definite(slack, start) and is_positive_definite(lower_bound, start):
            proof = replace(proof, start=start)
            return None if proof.fault() else proof
        start *= 10
    return None


class Program:
    """The search in floats. Its unknowns are P's entries, the multipliers for H's fall, and those for its bound."""

    def __init__(self, as_run: Window) -> None:
        window = as_run
        if as_run.recurrence.has_schedule:
            window = Window(as_run.recurrence.settled(), as_run.hypotheses, as_run.history)
        self.window = window
        size = window.size
        length = window.length
        self.other_zeros = window.other_zeros.astype(float)

        # A point may reach dom T only in the limit, so the premises are those of the method as it runs.
        premises = {
            name: _in_floats(window.premises[name], length) for name in as_run.premises if name in window.premises
        }
        # A premise that is slack at the other zeros must have the multiplier 0.
        slack = {name: np.trace(self.other_zeros.T @ form @ self.other_zeros) for name, form in premises.items()}
        self.falling = [name for name in premises if slack[name] < NO_SLACK]
        self.positive = [name for name in premises if as_run.is_known_to_H(name)]
        self.pairs = [(i, j) for i in range(size) for j in range(i + 1)]
        self.units = np.array([_unit(size, i, j) for i, j in self.pairs])

        # The matrix that each unknown adds to H[k], to H[k+1] and the premises, and to the lower bound on H.
        unknowns = len(self.pairs) + len(self.falling) + len(self.positive)
        self.of_P = slice(0, len(self.pairs))
        self.of_falling = slice(self.of_P.stop, self.of_P.stop + len(self.falling))
        self.of_positive = slice(self.of_falling.stop, unknowns)
        units = self.units.astype(float)
        after = window.after[:, :length].astype(float)
        self._now = np.zeros((unknowns, length, length))
        self._now[self.of_P, :size, :size] = units
        self._spent = np.zeros((unknowns, length, length))
        self._spent[self.of_P] = after.T @ units @ after
        self._bound = np.zeros((unknowns, size, size))
        self._bound[self.of_P] = units
        for index, name in enumerate(self.falling, self.of_falling.start):
            self._spent[index] = premises[name]
        for index, name in enumerate(self.positive, self.of_positive.start):
            self._bound[index] = -premises[name][:size, :size]

    def proof(self, rate: Fraction) -> Proof | None:
        found = self.solve(float(rate))
        if found is None:
            return None
        found = found / np.abs(found[self.of_P]).max()
        blocks = self._blocks(float(rate))
        for digits in DIGITS:
            if all(_least_eigenvalue(np.tensordot(found.round(digits), block, 1)) > 0 for block in blocks):
                proof = self._rounded(found, digits, rate)
                if proof and proof.fault() is None:
                    return proof
        return None

    def solve(self, rate: float) -> Array | None:
        """Maximise the least eigenvalue t of both blocks. None unless it is positive."""
        import clarabel

        blocks = self._blocks(rate)
        unknowns = len(self._now)
        multipliers = np.eye(unknowns)[self.of_P.stop :]

        # The traces and the multipliers sum to 1, which fixes the scale of H.
        scale = sum(np.trace(block, axis1=1, axis2=2) for block in blocks) + multipliers.sum(axis=0)
        # The fall vanishes at the other zeros. Clarabel needs these equations to be independent.
        at_other_zeros = ((self._now - self._spent) @ self.other_zeros).reshape(unknowns, -1)
        equations = np.vstack([scale, linalg.orth(at_other_zeros, rcond=1e-11).T])

        # Clarabel's form is A x + s = b with s in a cone. The last unknown is t.
        rows = [np.pad(np.vstack([equations, -multipliers]), ((0, 0), (0, 1)))]
        cones = [clarabel.ZeroConeT(len(equations)), clarabel.NonnegativeConeT(len(multipliers))]
        for block in blocks:
            i, j = np.tril_indices(block.shape[1])
            triangle = block[:, i, j] * np.where(i == j, 1, np.sqrt(2))
            rows.append(np.column_stack([-triangle.T, i == j]))
            cones.append(clarabel.PSDTriangleConeT(block.shape[1]))
        A = sparse.csc_matrix(np.vstack(rows))
        b = np.eye(1, A.shape[0])[0]
        minus_t = -np.eye(unknowns + 1)[-1]

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        no_quadratic_cost = sparse.csc_matrix((unknowns + 1, unknowns + 1))
        x = np.array(clarabel.DefaultSolver(no_quadratic_cost, minus_t, A, b, cones, settings).solve().x)
        return x[:-1] if x[-1] > LEAST_MARGIN and np.isfinite(x).all() else None

    def _blocks(self, rate: float) -> tuple[Array, Array]:
        """What must be positive definite: the fall of H in the directions that move, and the lower bound on H."""
        moving = self.window.moving
        fall = rate**2 * self._now - self._spent
        return fall[:, moving][:, :, moving], self._bound

    def _rounded(self, found: Array, digits: int, rate: Fraction) -> Proof | None:
        values = exact_array([Fraction(round(value * 10**digits), 10**digits) for value in found])
        values[self.of_P.stop :] = np.maximum(values[self.of_P.stop :], 0)

        # Rounding breaks the equations. Large multipliers restore them if they can, since they stay positive.
        room = np.r_[np.full(len(self.pairs), 10.0 ** (1 - digits)), found[self.of_falling]]
        order = np.argsort(-room, kind="stable")
        equations = self._exact_equations
        corrections = solve_in_order(equations[:, order], equations @ values[: self.of_falling.stop])
        if np.abs(corrections).max() > np.abs(found).max():  # as when an equation has only tiny coefficients
            return None
        values[order] -= corrections

        P = np.tensordot(values[self.of_P], self.units, 1)
        falling = _nonzero(self.falling, values[self.of_falling])
        positive = _nonzero(self.positive, values[self.of_positive])
        fall = self.window.fall(P, falling, rate)
        if not fall.rests:
            return None
        moving = len(self.window.moving)
        least = _least_eigenvalue(fall.form[:moving, :moving].astype(float))
        if least < LEAST_FALL:
            return None
        # Half of the fall is claimed. The other half absorbs the errors, and a schedule's distance from its limit.
        decrease = _two_digits(least / 2)
        return Proof(self.window, P, falling, positive, decrease, _noise_gain(fall, moving, decrease), rate)

    @functools.cached_property
    def _exact_equations(self) -> Array:
        """That the fall vanishes at the other zeros: a column for each entry of P, and for each multiplier."""
        window = self.window
        length = window.length
        # H's vectors are the same before and after a resting step, so P enters through one difference.
        resting = window.other_zeros[: window.size]
        moved = (window.before - window.after)[:, :length]
        columns = []
        for i, j in self.pairs:
            column = np.outer(moved[i], resting[j])
            if i != j:
                column = column + np.outer(moved[j], resting[i])
            columns.append(column)
        for name in self.falling:
            columns.append(-window.weighted({name: Fraction(1)})[:length, :length] @ window.other_zeros)
        return exact_array([column.ravel() for column in columns]).T


def _noise_gain(fall: Fall, moving: int, decrease: Fraction) -> Fraction:
    """By the Schur complement. It leaves half of `decrease` to spare in every direction."""
    form = limits(fall.form).astype(float)
    spare = float(decrease) / 2
    remaining = form[:moving, :moving] - (float(decrease) + spare) * np.eye(moving)
    cross = form[moving:, :moving]
    needed = cross @ np.linalg.solve(remaining, cross.T) - form[moving:, moving:]
    gain = max(np.linalg.eigvalsh(needed)[-1], 0) + spare
    return _two_digits(1.1 * gain)  # rounding to two digits takes off 5% at most


def _in_floats(premise: list[tuple[Array, Array]], length: int) -> Array:
    """Its matrix without errors, as `Window.weighted` gives it."""
    form = np.sum(
        [np.outer(left[:length].astype(float), right[:length].astype(float)) for left, right in premise], axis=0
    )
    return form + form.T


def _unit(size: int, i: int, j: int) -> Array:
    matrix = np.zeros((size, size), dtype=object)
    matrix[i, j] = 1
    matrix[j, i] = 1
    return matrix


def _nonzero(names: list[str], values: Array) -> dict[str, Fraction]:
    return {name: Fraction(value) for name, value in zip(names, values, strict=True) if value}


def _least_eigenvalue(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])


def _two_digits(value: float) -> Fraction:
    return Fraction(f"{value:.1e}")
