"""Schedules, against closed-form values."""

import numpy as np
import pytest

from vgne_bench import Constant, Geometric, InputError, Polynomial
from vgne_bench.solver.schedules import Ramp, as_schedule, batch_sizes, summable, theorem_relaxation

K = np.arange(4)


@pytest.mark.parametrize(
    ("schedule", "values"),
    [
        (Constant(2.5), [2.5] * 4),
        (Polynomial(2, 3), [3, 12, 27, 48]),
        (Polynomial(-1), [1, 1 / 2, 1 / 3, 1 / 4]),
        (Geometric(2, 3), [3, 6, 12, 24]),
        (Ramp(0.6), [0, 0.3, 0.4, 0.45]),
        (as_schedule("own", lambda k: [0, 5, 7, 1][k]), [0, 5, 7, 1]),
    ],
)
def test_values(schedule, values):
    assert schedule(K).tolist() == pytest.approx(values)
    assert schedule(3) == pytest.approx(values[3])


def test_built_in_schedules_are_judged_by_their_formula():
    assert summable(as_schedule("batch", Polynomial(1.001)))
    assert not summable(as_schedule("batch", Polynomial(-1)))


def test_theorem_relaxation():
    assert theorem_relaxation(0.25, 0.5, 0.3) == pytest.approx(2.99 * 0.25 / (2 * 0.875 * 1.3))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Constant(-1), "^value must"),
        (lambda: Polynomial(np.nan), "^power is nan"),
        (lambda: Polynomial(1, 0), "^scale must"),
        (lambda: Geometric(0), "^ratio must"),
        (lambda: Geometric(2, 0), "^scale must"),
        (lambda: as_schedule("batch", lambda k: -0.5)(2), r"^batch\(2\) is -0.5"),
        (lambda: as_schedule("batch", lambda k: np.nan)(2), r"^batch\(2\) is nan"),
    ],
)
def test_bad_numbers(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_batches_are_rounded_up_and_never_overflow():
    assert batch_sizes(Polynomial(1.1), K).tolist() == [1, 3, 4, 5]
    assert batch_sizes(Constant(0), K).tolist() == [1] * 4
    for huge in (Geometric(2), as_schedule("batch", lambda k: 2**k)):
        sizes = batch_sizes(huge, np.array([5000]))
        assert (sizes.dtype, sizes.item()) == (np.int64, 2 * 10**18)


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        (Constant(100), False),
        (Polynomial(1), False),
        (Polynomial(1.001), True),
        (Geometric(1), False),
        (Geometric(1.0001), True),
        (as_schedule("batch", lambda k: 7 * (k + 1)), False),
        (as_schedule("batch", lambda k: (k + 1) ** 1.02), True),
        (as_schedule("batch", lambda k: 2**k), True),
        (as_schedule("batch", lambda k: 1e18), False),
    ],
)
def test_summable(schedule, expected):
    assert summable(schedule) is expected
