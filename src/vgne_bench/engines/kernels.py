"""A machine that runs a `Program`, compiled by Numba once for all methods and games.

What only Python can compute, a user's function or a polyhedron's prox, it asks for: `run` returns, the caller
fills in the answer, and the next `run` goes on from there.

The loops are written out, and fields are read into local names before them, since Numba vectorises only such loops.
"""

import contextlib
import functools
from typing import Any, TypeAlias

import numpy as np
from numba import njit, typed, types
from numba.core import cgutils
from numba.experimental import structref
from numba.extending import intrinsic, register_jitable

from ..base.types import Array, Function

Machine: TypeAlias = Any  # a Numba struct with the FIELDS
# The operations of `program`, repeated because Numba's cache watches this file alone.
SUM, STEPPED_SUM, V, V_AGAIN, J, COUPLING, KEEP, END = range(8)
AFFINE, DENSE, COURNOT, PYTHON = range(4)  # families of F
DONE, OVER_SAMPLES, OVER_ROUNDS, NEEDS_F, NEEDS_F_AGAIN, NEEDS_PROX = range(6)  # why `run` returned
OPTIONS = {"nogil": True, "error_model": "numpy"}

# Places in `counts`
ITERATION = 0  # within the program
STOP = 1
LINE = 2  # of the code, at which Python was asked
ANSWERED = 3
STORED = 4  # records so far
DRAW = 5  # the row of `normals` in use
BATCH = 6
SAMPLES, ROUNDS, SENT = range(7, 10)  # with the iteration under way
WHOLE_COSTS = 10  # the same three, of whole iterations only

_floats = types.float64[::1]
_integers = types.int64[::1]
_indices = types.uint64[::1]  # unsigned, so that Numba skips its test for a negative index
_table = types.float64[:, ::1]
STREAM = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
STREAMS = types.ListType(STREAM)

PLAN_FIELDS = {  # which all replications share
    "psi_inverse": _floats,
    "noisy": types.boolean,
    "max_samples": types.int64,
    "max_rounds": types.int64,
    "sent_per_V": types.int64,
    "sent_per_coupling": types.int64,
    "agent_start": _indices,
    # F, as its oracle describes it
    "family": types.int64,
    "offset": _floats,
    "deviation": _floats,
    "entries": _floats,
    "column": _indices,
    "row_start": _indices,
    "exponent": types.float64,
    # The prox: a box and l1 terms, then simplices and balls
    "knows_prox": types.boolean,
    "lower": _floats,
    "upper": _floats,
    "threshold": _floats,
    "set_start": _indices,
    "set_stop": _indices,
    "extent": _floats,  # a simplex's total, or a ball's radius
    "center": _floats,  # NaN on a simplex
    # The blocks mu and lam
    "on_edges": types.boolean,
    "mu": types.uint64,  # where the block starts
    "duals": types.uint64,  # its length
    "tile": types.uint64,  # the length of the next three, which repeat a value per shared row for a few holders
    "floor": _floats,
    "share": _floats,
    "weight": _floats,
    # D's entries, and the Laplacian as runs along its diagonals
    "D_row": _indices,
    "D_column": _indices,
    "D_value": _floats,
    "run_target": _indices,
    "run_source": _indices,
    "run_length": _indices,
    "run_weight": _floats,
}
REPLICATION_FIELDS = {
    "counts": _integers,
    "streams": STREAMS,
    "normals": _table,  # a row per call of V
    "total": _floats,  # of the iterates, weighted by batch size
    "market_totals": _floats,
    "market_powers": _floats,
    "question": _floats,
    "answer": _floats,
}
STRETCH_FIELDS = {  # which `load` sets
    "code": types.int64[:, ::1],
    "starts": _integers,
    "numbers": _floats,
    "varying": _integers,
    "table": _table,
    "registers": _table,
    "slots": _integers,
    "marks": _integers,
    "recorded_iterates": _table,
    "recorded_totals": _table,
    "recorded_costs": types.int64[:, ::1],
}
FIELDS = PLAN_FIELDS | REPLICATION_FIELDS | STRETCH_FIELDS


@structref.register
class MachineType(types.StructRef):
    """Passed by reference, where a tuple of arrays would be unpacked on every call."""


class MachineProxy(structref.StructRefProxy):
    pass


structref.define_proxy(MachineProxy, MachineType, list(FIELDS))
MACHINE = MachineType(list(FIELDS.items()))


@functools.cache
def compiled(function: Function) -> Function:
    """One of the entry points, from Numba's cache if it can be read. It does not check its arguments' types."""
    signature = SIGNATURES[function]
    with contextlib.suppress(Exception):  # the cache may have no folder that can be written
        dispatcher = njit(cache=True, **OPTIONS)(function)
        try:
            return dispatcher.compile(signature)
        except Exception:  # a file was cut short, as by a full disk; `recompile` empties the cache
            dispatcher.recompile()
            return dispatcher.compile(signature)
    return njit(**OPTIONS)(function).compile(signature)


@intrinsic
def _borrowed(_, kinds):  # type: ignore[no-untyped-def]
    """The tuple, with arrays that count no references, so the caller must keep the originals alive.

    Counting is atomic, and on a small game its cost shows beside the arithmetic.
    """

    def generate(context, builder, _, arguments):  # type: ignore[no-untyped-def]
        members = cgutils.unpack_tuple(builder, arguments[0])
        for place, kind in enumerate(kinds):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, members[place])
                array.meminfo = cgutils.get_null_value(array.meminfo.type)
                members[place] = array._getvalue()
            context.nrt.incref(builder, kind, members[place])
        return context.make_tuple(builder, kinds, members)

    return kinds(kinds), generate


def make_machine(fields: tuple) -> Machine:
    return MachineProxy(*_borrowed(fields))


def no_streams() -> list[np.random.Generator]:
    return typed.List.empty_list(STREAM)


def add_stream(streams: list[np.random.Generator], rng: np.random.Generator) -> None:
    streams.append(rng)


def load(m: Machine, stretch_fields: tuple) -> None:
    arrays = _borrowed(stretch_fields)
    m.code, m.starts, m.numbers, m.varying, m.table = arrays[:5]
    m.registers, m.slots, m.marks = arrays[5:8]
    m.recorded_iterates, m.recorded_totals, m.recorded_costs = arrays[8:]


@register_jitable(**OPTIONS)
def _draw_ahead(m: Machine) -> None:
    """The same numbers as `normal_draws`: Numba's ziggurat matches NumPy's bit for bit."""
    normals = m.normals
    start = m.agent_start
    for agent, rng in enumerate(m.streams):
        for call in range(len(normals)):
            for k in range(start[agent], start[agent + 1]):
                normals[call, k] = rng.standard_normal()


@register_jitable(**OPTIONS)
def _cournot(m: Machine, x: Array, v: Array, normals: Array, shrink: float) -> None:
    market = m.column
    totals = m.market_totals
    powers = m.market_powers
    upper = m.upper
    sigma = m.exponent
    for j in range(len(totals)):
        totals[j] = 0.0
    for k in range(len(upper)):
        v[k] = min(max(x[k], 0.0), upper[k])
        totals[market[k]] += v[k]
    for j in range(len(totals)):
        powers[j] = totals[j] ** (sigma - 1)

    offset = m.offset
    slope = m.entries
    deviation = m.deviation
    for k in range(len(upper)):
        drawn = slope[k] + deviation[k] * (normals[k] * shrink)
        v[k] = offset[k] + drawn * powers[market[k]] * (totals[market[k]] + sigma * v[k])


@register_jitable(**OPTIONS)
def _affine(m: Machine, x: Array, v: Array, normals: Array, shrink: float) -> None:
    offset = m.offset
    deviation = m.deviation
    entries = m.entries
    size = len(offset)
    for k in range(size):
        v[k] = offset[k] + deviation[k] * (normals[k] * shrink)
    if m.family == DENSE:  # entries holds M by columns
        for j in range(size):
            first = np.uint64(j * size)
            value = x[j]
            for k in range(np.uint64(size)):
                v[k] += entries[first + k] * value
    else:
        start = m.row_start
        column = m.column
        for k in range(size):
            for entry in range(start[k], start[k + 1]):
                v[k] += entries[entry] * x[column[entry]]


@register_jitable(**OPTIONS)
def _laplacian(m: Machine, x: Array, source: int, v: Array, target: int) -> None:
    """v[target:] = Lap x[source:]. Consecutive edges of equal weight form one long loop, which vectorises."""
    targets = m.run_target
    sources = m.run_source
    lengths = m.run_length
    weights = m.run_weight
    for k in range(m.duals):
        v[target + k] = 0.0
    for run in range(len(weights)):
        into = targets[run] + target
        read = sources[run] + source
        weight = weights[run]
        for k in range(lengths[run]):
            v[into + k] += weight * x[read + k]


@register_jitable(**OPTIONS)
def _add_linear_part(m: Machine, x: Array, v: Array) -> None:
    """From F in v's first block to V."""
    share = m.share
    weight = m.weight
    duals = m.duals
    lam = m.mu + duals
    _laplacian(m, x, lam, v, m.mu)
    if not m.on_edges:
        _laplacian(m, x, m.mu, v, lam)
    for first in range(m.mu, lam, m.tile):
        count = min(m.tile, lam - first)
        if m.on_edges:
            for k in range(count):
                disagreement = weight[k] * v[first + k]
                v[first + k] = disagreement
                v[first + duals + k] = share[k] + (disagreement - x[first + k])
        else:
            for k in range(count):
                v[first + duals + k] = share[k] + weight[k] * (v[first + k] - v[first + duals + k])
            for k in range(count):
                v[first + k] *= weight[k]

    rows = m.D_row
    columns = m.D_column
    values = m.D_value
    for entry in range(len(values)):
        v[columns[entry]] += values[entry] * x[lam + rows[entry]]
        v[lam + rows[entry]] -= values[entry] * x[columns[entry]]


@register_jitable(**OPTIONS)
def _coupling(m: Machine, x: Array, v: Array) -> int:
    if not m.on_edges:
        m.counts[ROUNDS] += 1
        m.counts[SENT] += m.sent_per_coupling
        if m.counts[ROUNDS] > m.max_rounds:
            return OVER_ROUNDS
    weight = m.weight
    mu = m.mu
    lam = mu + m.duals
    for k in range(lam):
        v[k] = 0.0
    if m.on_edges:
        for k in range(m.duals):
            v[lam + k] = x[mu + k]
    else:
        _laplacian(m, x, mu, v, lam)
        for first in range(lam, lam + m.duals, m.tile):
            for k in range(min(m.tile, lam + m.duals - first)):
                v[first + k] *= weight[k]

    rows = m.D_row
    columns = m.D_column
    values = m.D_value
    for entry in range(len(values)):
        v[lam + rows[entry]] += values[entry] * x[columns[entry]]
    return DONE


@register_jitable(**OPTIONS)
def _project_on_ball(y: Array, start: int, stop: int, radius: float, center: Array) -> None:
    squares = 0.0
    for k in range(start, stop):
        squares += (y[k] - center[k]) ** 2
    shrink = radius / np.maximum(np.sqrt(squares), radius)
    for k in range(start, stop):
        y[k] = center[k] + (y[k] - center[k]) * shrink


@register_jitable(**OPTIONS)
def _project_on_simplex(y: Array, start: int, stop: int, total: float) -> None:
    """Michelot's method, measured from the largest entry: the level falls until the support settles."""
    top = y[start]
    for k in range(start, stop):
        top = max(top, y[k])
    level = total
    before = np.inf
    while level < before:
        drops = total
        support = 0
        for k in range(start, stop):
            if not top - y[k] > level:
                drops += top - y[k]
                support += 1
        before = level
        level = drops / support
    for k in range(start, stop):
        y[k] = 0.0 if top - y[k] > level else y[k] - top + level


@register_jitable(**OPTIONS)
def _prox(m: Machine, x: Array, y: Array, scale: float) -> None:
    """Comparisons are written so that NaN passes through, as it does in NumPy."""
    lower = m.lower
    upper = m.upper
    threshold = m.threshold
    for k in range(len(lower)):
        shrunk = x[k] - min(max(x[k], -scale * threshold[k]), scale * threshold[k])
        raised = lower[k] if shrunk < lower[k] else shrunk
        y[k] = upper[k] if raised > upper[k] else raised
    for k in range(len(m.extent)):
        if np.isnan(m.center[m.set_start[k]]):
            _project_on_simplex(y, m.set_start[k], m.set_stop[k], m.extent[k])
        else:
            _project_on_ball(y, m.set_start[k], m.set_stop[k], m.extent[k], m.center)


@register_jitable(forceinline=True)
def _copy(source: Array, target: Array, count: int) -> None:
    for k in range(np.uint64(count)):
        target[k] = source[k]


@register_jitable(forceinline=True)
def _is_finite(x: Array) -> bool:
    zero = 0.0
    for k in range(len(x)):
        zero += 0.0 * x[k]
    return zero == 0


@register_jitable(**OPTIONS)
def _operator(m: Machine, x: Array, v: Array, again: bool, batch: int) -> int:
    """V. With `again`, on the draws of the call before, and in the same round."""
    counts = m.counts
    size = len(m.lower)
    if counts[ANSWERED]:
        _copy(m.answer, v, size)
        _add_linear_part(m, x, v)
        return DONE

    counts[BATCH] = batch if m.noisy else 1
    counts[SAMPLES] += counts[BATCH]
    counts[ROUNDS] += not again
    counts[SENT] += m.sent_per_V
    if counts[SAMPLES] > m.max_samples:
        return OVER_SAMPLES
    if counts[ROUNDS] > m.max_rounds:
        return OVER_ROUNDS

    if m.family == PYTHON:
        _prox(m, x, m.question, 0.0)
        if _is_finite(m.question):
            return NEEDS_F_AGAIN if again else NEEDS_F
        v[:size] = np.nan
    else:
        counts[DRAW] += not again
        if counts[DRAW] == len(m.normals):
            _draw_ahead(m)
            counts[DRAW] = 0
        shrink = 1 / np.sqrt(counts[BATCH])
        if m.family == COURNOT:
            _cournot(m, x, v, m.normals[counts[DRAW]], shrink)
        else:
            _affine(m, x, v, m.normals[counts[DRAW]], shrink)
    _add_linear_part(m, x, v)
    return DONE


@register_jitable(**OPTIONS)
def _resolvent(m: Machine, x: Array, y: Array, scale: float) -> int:
    floor = m.floor
    mu = m.mu
    lam = mu + m.duals
    end = lam + m.duals
    if m.knows_prox:
        _prox(m, x, y, scale)
    elif m.counts[ANSWERED]:
        _copy(m.answer, y, mu)
    else:
        _copy(x, m.question, mu)
        m.answer[0] = scale
        return NEEDS_PROX
    for k in range(mu, lam):
        y[k] = x[k]
    for first in range(lam, end, m.tile):
        for k in range(min(m.tile, end - first)):
            y[first + k] = floor[k] if x[first + k] < floor[k] else x[first + k]
    return DONE


@register_jitable(**OPTIONS)
def _end_iteration(m: Machine, x: Array, batch: float) -> None:
    counts = m.counts
    total = m.total
    for k in range(np.uint64(len(total))):
        total[k] += batch * x[k]
    counts[ITERATION] += 1
    for cost in range(3):
        counts[WHOLE_COSTS + cost] = counts[SAMPLES + cost]

    stored = counts[STORED]
    if stored < len(m.marks) and m.marks[stored] == counts[ITERATION]:
        _copy(x, m.recorded_iterates[stored], len(x))
        _copy(total, m.recorded_totals[stored], len(total))
        _copy(counts[SAMPLES:], m.recorded_costs[stored], 3)
        counts[STORED] += 1


def run(m: Machine) -> int:
    """Iterate up to STOP. A register is a row of `registers`, found through `slots`."""
    counts = m.counts
    code = m.code
    slots = m.slots
    registers = m.registers
    numbers = m.numbers
    varying = m.varying
    table = m.table
    psi_inverse = m.psi_inverse
    size = np.uint64(len(psi_inverse))
    while counts[ITERATION] < counts[STOP]:
        for k in range(len(varying)):
            numbers[varying[k]] = table[k, counts[ITERATION]]
        line = counts[LINE] if counts[ANSWERED] else m.starts[counts[ITERATION]]
        while code[line, 0] != END:
            operation = code[line, 0]
            target = registers[slots[code[line, 1]]]
            x = registers[slots[code[line, 2]]]
            y = registers[slots[code[line, 3]]]
            place = code[line, 6]
            a = numbers[place]
            outcome = DONE
            if operation == SUM:
                b = numbers[place + 1]
                for k in range(size):
                    target[k] = a * x[k] + b * y[k]
            elif operation == STEPPED_SUM:
                v = registers[slots[code[line, 4]]]
                w = registers[slots[code[line, 5]]]
                b = numbers[place + 1]
                c = numbers[place + 2]
                d = numbers[place + 3]
                for k in range(size):
                    target[k] = a * x[k] + b * y[k] + psi_inverse[k] * (c * v[k] + d * w[k])
            elif operation == KEEP:
                replaced = slots[code[line, 1]]
                slots[code[line, 1]] = slots[code[line, 2]]
                slots[code[line, 2]] = replaced
            elif operation == J:
                outcome = _resolvent(m, x, target, a)
            elif operation == COUPLING:
                outcome = _coupling(m, x, target)
            else:
                outcome = _operator(m, x, target, operation == V_AGAIN, int(a))
            counts[LINE] = line
            counts[ANSWERED] = outcome >= NEEDS_F
            if outcome != DONE:
                return outcome
            line += 1
        _end_iteration(m, registers[slots[0]], numbers[0])
    return DONE


SIGNATURES: dict[Function, tuple] = {
    make_machine: (types.Tuple(list(FIELDS.values())),),
    no_streams: (),
    add_stream: (STREAMS, STREAM),
    load: (MACHINE, types.Tuple(list(STRETCH_FIELDS.values()))),
    run: (MACHINE,),
}
