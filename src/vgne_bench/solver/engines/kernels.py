"""V, J and the loop over iterations, for Numba. The update rules themselves come from `methods`."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, typed, types
from numba.experimental import structref
from numba.extending import overload_attribute, overload_method, register_jitable

from ..inputs import Array
from . import fused

OPTIONS = {"nogil": True, "error_model": "numpy"}
CURSOR, BATCH, SAMPLES, ROUNDS = range(4)  # places in `counts`
AFFINE, DENSE, COURNOT = range(3)
MOST_CALLS = 4  # of V, J and coupling in one iteration

_floats, _indices = types.float64[::1], types.uint64[::1]  # unsigned, so that Numba skips its wrap-around test
# One replication's data. The affine and Cournot families share fields, so each rule is compiled once.
FIELDS = {
    "steps": _floats, "floor": _floats, "share": _floats, "weight": _floats,
    "lower": _floats, "upper": _floats, "threshold": _floats,
    "D_row": _indices, "D_column": _indices, "D_value": _floats,
    "run_target": _indices, "run_source": _indices, "run_length": _indices, "run_weight": _floats,
    "family": types.int64, "offset": _floats, "deviation": _floats, "entries": _floats, "column": _indices,
    "row_start": _indices, "exponent": types.float64, "totals": _floats, "powers": _floats,
    "agent_start": _indices, "streams": types.ListType(types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")),
    "normals": types.float64[:, ::1], "counts": types.int64[::1],
    "scratch": types.float64[:, ::1], "calls": types.int64,
}  # fmt: skip


@structref.register
class OperatorsType(types.StructRef):
    """Passed by reference, where a tuple of arrays would be copied on every call."""


class CompiledOperators(structref.StructRefProxy):
    pass


structref.define_proxy(CompiledOperators, OperatorsType, list(FIELDS))
STREAM = FIELDS["streams"].item_type


@njit(cache=True)
def make_operators(fields: tuple[Any, ...]) -> Any:
    return CompiledOperators(*fields)


@njit(cache=True)
def no_streams() -> Any:
    return typed.List.empty_list(STREAM)


@njit(cache=True)
def add_stream(streams: Any, rng: np.random.Generator) -> None:
    streams.append(rng)


@njit(cache=True, **OPTIONS)
def _draw_ahead(ops: Any) -> None:
    """The same numbers as `noise.normal_draws`: Numba's ziggurat matches NumPy's bit for bit."""
    normals, start = ops.normals, ops.agent_start
    for agent, rng in enumerate(ops.streams):
        for call in range(len(normals)):
            for k in range(start[agent], start[agent + 1]):
                normals[call, k] = rng.standard_normal()


@njit(cache=True, **OPTIONS)
def _pseudogradient(ops: Any, x: Array, v: Array) -> None:
    counts, normals, offset, deviation = ops.counts, ops.normals, ops.offset, ops.deviation
    entries, column, size = ops.entries, ops.column, len(offset)
    if counts[CURSOR] == len(normals):
        _draw_ahead(ops)
        counts[CURSOR] = 0
    call, shrink = np.uint64(counts[CURSOR]), 1 / np.sqrt(counts[BATCH])
    counts[CURSOR] += 1
    if ops.family == COURNOT:
        totals, powers, upper, exponent = ops.totals, ops.powers, ops.upper, ops.exponent
        for j in range(len(totals)):
            totals[j] = 0.0
        for k in range(size):
            v[k] = min(max(x[k], 0.0), upper[k])
            totals[column[k]] += v[k]
        for j in range(len(totals)):
            powers[j] = totals[j] ** (exponent - 1)
        for k in range(size):
            slope = entries[k] + deviation[k] * (normals[call, k] * shrink)
            v[k] = offset[k] + slope * powers[column[k]] * (totals[column[k]] + exponent * v[k])
        return
    for k in range(size):
        v[k] = offset[k] + deviation[k] * (normals[call, k] * shrink)
    if ops.family == DENSE:  # entries holds M by columns
        for j in range(size):
            first, value = np.uint64(j * size), x[j]
            for k in range(np.uint64(size)):
                v[k] += entries[first + k] * value
    else:
        start = ops.row_start
        for k in range(size):
            for entry in range(start[k], start[k + 1]):
                v[k] += entries[entry] * x[column[entry]]


@njit(cache=True, **OPTIONS)
def _add_laplacian(ops: Any, x: Array, source: int, v: Array, target: int) -> None:
    """v[target:] += Lap x[source:]. Consecutive edges of equal weight form one long loop, which vectorises."""
    targets, sources, lengths, weights = ops.run_target, ops.run_source, ops.run_length, ops.run_weight
    for run in range(len(weights)):
        into, read, weight = targets[run] + np.uint64(target), sources[run] + np.uint64(source), weights[run]
        for k in range(lengths[run]):
            v[into + k] += weight * x[read + k]


@njit(cache=True, **OPTIONS)
def operator(ops: Any, x: Array, v: Array) -> None:
    share, weight, counts = ops.share, ops.weight, ops.counts
    mu = np.uint64(len(ops.offset))
    lam = mu + np.uint64(len(share))
    counts[SAMPLES] += counts[BATCH]
    counts[ROUNDS] += 1
    for k in range(mu, np.uint64(len(v))):
        v[k] = 0.0
    _pseudogradient(ops, x, v)
    _add_laplacian(ops, x, lam, v, mu)
    _add_laplacian(ops, x, mu, v, lam)
    for k in range(np.uint64(len(share))):
        v[lam + k] = share[k] + weight[k] * (v[mu + k] - v[lam + k])
    for k in range(np.uint64(len(share))):
        v[mu + k] *= weight[k]
    rows, columns, values = ops.D_row, ops.D_column, ops.D_value
    for entry in range(len(values)):
        v[columns[entry]] += values[entry] * x[lam + rows[entry]]
        v[lam + rows[entry]] -= values[entry] * x[columns[entry]]


@njit(cache=True, **OPTIONS)
def resolvent(ops: Any, x: Array, y: Array) -> None:
    floor, lower, upper, threshold = ops.floor, ops.lower, ops.upper, ops.threshold
    for k in range(len(x)):  # comparisons are written so that NaN passes through, as it does in NumPy
        y[k] = floor[k] if x[k] < floor[k] else x[k]
    for k in range(len(lower)):
        shrunk = x[k] - min(max(x[k], -threshold[k]), threshold[k])
        raised = lower[k] if shrunk < lower[k] else shrunk
        y[k] = upper[k] if raised > upper[k] else raised


@njit(cache=True, **OPTIONS)
def coupling(ops: Any, x: Array, v: Array) -> None:
    weight, rows, columns, values = ops.weight, ops.D_row, ops.D_column, ops.D_value
    mu = np.uint64(len(ops.offset))
    lam = mu + np.uint64(len(weight))
    ops.counts[ROUNDS] += 1
    for k in range(len(v)):
        v[k] = 0.0
    _add_laplacian(ops, x, mu, v, lam)
    for k in range(np.uint64(len(weight))):
        v[lam + k] *= weight[k]
    for entry in range(len(values)):
        v[lam + rows[entry]] += values[entry] * x[columns[entry]]


def _offer(name: str, kernel: Any) -> None:
    """Make a kernel the method that rules call. Row 0 of `scratch` takes its argument, and the next free its result."""

    def method(ops, x):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        ops.calls += 1
        assert ops.calls <= MOST_CALLS
        argument, result = fused.row(ops.scratch, 0), fused.row(ops.scratch, ops.calls)
        fused.store(x, argument)
        kernel(ops, argument, result)
        return fused.vector(result)

    method.__qualname__ = name
    overload_method(OperatorsType, name, jit_options=fused.INLINED)(lambda ops, x: method)


_offer("V", operator)
_offer("J", resolvent)
_offer("coupling", coupling)
overload_attribute(OperatorsType, "step", jit_options=fused.INLINED)(lambda ops: lambda ops: fused.vector(ops.steps))


@functools.cache
def loop_for(rule: Callable[..., Any], parts: int) -> Callable[..., Any]:
    """The compiled loop over one update rule, whose state is one vector or two."""
    register_jitable(**OPTIONS)(rule)
    # Numba's disk cache notices edits to this file only. It does hash a closure, so the other texts go in there.
    version = int(hashlib.sha256((inspect.getsource(rule) + inspect.getsource(fused)).encode()).hexdigest()[:15], 16)

    def loop(
        ops: Any, state: Array, coefficients: Array, batches: Array, marks: Array, states: Array, costs: Array,
        max_samples: int, max_rounds: int,
    ) -> tuple[int, int, int]:  # fmt: skip
        """Advance `state` by an iteration per batch, storing the iterate after `marks` of them. Stops at a budget."""
        counts, stored, done = ops.counts, 0 * version, 0
        samples, rounds = counts[SAMPLES], counts[ROUNDS]
        ops.scratch = np.empty((MOST_CALLS + 1, state.shape[1]))
        first, last, spare = fused.row(state, 0), fused.row(state, parts - 1), fused.row(ops.scratch, 0)
        vectors = (fused.vector(first), fused.vector(last))[:parts]
        while done < len(batches):
            counts[BATCH], ops.calls = batches[done], 0
            following = rule(ops, vectors, fused.row(coefficients, done))
            if counts[SAMPLES] > max_samples or counts[ROUNDS] > max_rounds:
                break
            fused.store(following[0], spare)  # not yet in place: the second expression may read the old iterate
            if parts == 2:
                fused.store(following[-1], last)
            fused.store(fused.vector(spare), first)
            done, samples, rounds = done + 1, counts[SAMPLES], counts[ROUNDS]
            if stored < len(marks) and marks[stored] == done:
                fused.store(vectors[0], states[stored])
                costs[stored, 0], costs[stored, 1] = samples, rounds
                stored += 1
        ops.scratch = np.empty((0, 0))  # so that waiting replications hold their state alone
        return done, samples, rounds

    loop.__qualname__ = f"{rule.__name__}_loop"  # its own cache file and symbol
    return njit(cache=True, **OPTIONS)(loop)
