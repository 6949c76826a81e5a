"""Checks of a method and its parameters on the game."""

import contextlib
import sys
from dataclasses import replace

import numpy as np

from ..base.errors import describe
from ..base.linalg import DENSE_LIMIT
from ..base.types import Array
from ..certificates.certify import certify
from ..engines import make_engine
from ..engines.batched import Batched
from ..games.functions import ESTIMATE_MARGIN, Functions
from ..games.oracle import Sampler
from ..planning import make_plan
from ..reference.equilibrium import Equilibrium
from ..reference.judge import Judge
from ..solver.loop import drive
from ..solver.method import declares_a_theorem, name_of
from ..solver.operators import Meter, Operators
from ..solver.plan import Plan
from ..solver.record import Record
from ..solver.result import Result
from ..solver.schedules import Constant, Pointwise, summable
from ..solver.splitting import Splitting, StepSizes
from .lyapunov import Lyapunov, stretches
from .report import Check, falsified, not_falsified, note, proved, skipped
from .search import tolerance_for

PATH_NUMBERS, LONGEST_PATH = 10**6, 300
GLANCE, COUNTED = 20, 1000  # iterations: to see if a method follows its schedule, and if not, what it draws
FIXED_POINT_STEPS, DRIFT, LATER = 5, 1e-7, 1000
CONVERGENCE_ITERATIONS, CONVERGENCE_NUMBERS, CONVERGED_SHARE = 30_000, 10**9, 1e-7


def _broken(plan: Plan, sizes: StepSizes, noisy: bool = False) -> list[str]:
    return list(plan.method.broken_conditions(plan.rules, sizes, plan.batch if noisy else None))


def _doubt(solution: Equilibrium) -> float:
    """The relative error that an inexact zero may cause."""
    return 1000 * max(solution.error, solution.blur)


class _Tally(Sampler):
    """Stands in for the noise along a run, and notes the smallest batch of each iteration that draws any."""

    def __init__(self, plan: Plan, iterations: int) -> None:
        self.plan, self.k = plan, 0
        self.single: dict[int, int] = {}
        self.paired: dict[int, int] = {}
        engine, unlimited = Batched(plan), Meter(sys.maxsize, sys.maxsize)
        engine.ops = Operators(Splitting(plan.network, plan.step_sizes), self, unlimited)
        with contextlib.suppress(Exception):  # other checks report a fault in the method or in F
            for self.k, size in enumerate(plan.batches(0, iterations).tolist()):
                engine.iterate(self.k, size, np.array(True))

    def __call__(self, u: Array, size: int, wanted: Array) -> Array:
        self.single[self.k] = min(size, self.single.get(self.k, size))
        return self.plan.game.oracle.mean(u)

    def pair(self, u: Array, v: Array, size: int, wanted: Array) -> tuple[Array, Array]:
        self.paired[self.k] = min(size, self.paired.get(self.k, size))
        return self.plan.game.oracle.mean(u), self.plan.game.oracle.mean(v)


def check_batches(plan: Plan) -> Check:
    """A method may give each call its own batch, so a run shows whether the schedule is what it draws."""
    if not plan.noisy:
        return skipped("batches", "the game has no noise")
    glance, scheduled = _Tally(plan, GLANCE), plan.batches(0, GLANCE)
    if all(size == scheduled[k] for k, size in (*glance.single.items(), *glance.paired.items())):
        return _judge_batches(plan, own=plan.method.batch is not None)
    name, tally = name_of(plan.method), _Tally(plan, COUNTED)
    sizes = tally.single or tally.paired  # the noise of a pair cancels in the difference that corrects a larger batch
    if tally.k < COUNTED - 1 or len(sizes) < 2:
        return note("batches", f"{name} sets its own batches, and a short run drew too few to judge them")
    drawn = Pointwise("batch", lambda k: sizes[max((j for j in sizes if j <= k), default=min(sizes))])
    found = _judge_batches(replace(plan, batch=drawn), own=True)
    return replace(found, detail=f"{name} sets its own batches, which were counted: {found.detail}")


def _judge_batches(plan: Plan, own: bool) -> Check:
    """The conditions that noise adds to the method's own theorem; without one, Theorem 1's."""
    name, has_theorem = name_of(plan.method), declares_a_theorem(plan.method)
    sizes = {f"S_{k}": plan.batches(k, k + 1)[0] for k in (0, 499, 999)}
    if has_theorem:
        without_noise = _broken(plan, plan.step_sizes)
        if broken := [text for text in _broken(plan, plan.step_sizes, noisy=True) if text not in without_noise]:
            return falsified("batches", "; ".join(broken), **sizes)
    if summable(plan.batch):
        if isinstance(plan.batch, Pointwise):
            return not_falsified("batches", "S_k grows faster than k up to k = 1,000", 1)
        return proved("batches", f"the sum of 1/S_k is finite for {plan.batch}")
    if has_theorem:
        return not_falsified("batches", f"the batches meet the conditions that {name} declares", 1)
    if own:
        return note("batches", f"the sum of 1/S_k is infinite, and {name} declares no theorem that allows it")
    return falsified("batches", "the sum of 1/S_k is infinite; grow batches faster than k", **sizes)


def check_steps(plan: Plan) -> Check:
    name, sizes, game = name_of(plan.method), plan.step_sizes, plan.game
    if not declares_a_theorem(plan.method):
        return note("steps", f"{name} declares no limit or conditions, so no theorem covers it (L = {sizes.L:.3g})")
    if broken := _broken(plan, sizes):
        if broken[0].startswith("cocoercivity"):
            return note("steps", f"no step is proven for {name} on this game")
        if game.oracle.estimated and not _broken(plan, sizes.times(1 / ESTIMATE_MARGIN)):
            return note("steps", f"{'; '.join(broken)}, but only within the margin of the estimated l")
        return falsified("steps", "; ".join(broken), L=sizes.L, largest_step=sizes.diagonal().max())
    detail = f"the {plan.step_rule} steps meet {name}'s theorem (L = {sizes.L:.3g})"
    if isinstance(game.oracle, Functions):
        return not_falsified("steps", f"{detail}, if l is right", 1)
    if max(game.size, plan.network.holders, int(np.count_nonzero(np.diff(plan.network.D.indptr)))) > DENSE_LIMIT:
        return not_falsified("steps", f"{detail}, with norms by Lanczos", 1)
    return proved("steps", detail)


def check_lyapunov(plan: Plan, solution: Equilibrium) -> Check:
    """The inequality holds path by path, whatever the batches; small ones keep it quick and the noise large."""
    length = int(np.clip(PATH_NUMBERS // plan.network.size, 1, LONGEST_PATH))
    plan = replace(plan, iterations=max(length, 3), batch=Constant(2), average=False)
    p = plan.network.state_at(solution.u, solution.multiplier, plan.step_sizes.weight)[:, None]
    for noisy in sorted({False, plan.noisy}):
        for count, path in enumerate(stretches(replace(plan, noisy=noisy), length)):
            proof = Lyapunov(path, p)
            claims = {"H_{k+1} <= H_k - delta_k + noise terms": proof.descent(), "delta_k >= 0": proof.gain()}
            for text, claim in (claims | {"H_k >= (1-alpha_k)/2 |X_k-p|^2": proof.positivity()}).items():
                if (broken := claim.broken(max(tolerance_for(plan.game), _doubt(solution)))).any():
                    k = int(broken.argmax())
                    sides = {"iteration": count * length + k, "left": claim.left[k], "right": claim.right[k]}
                    replay = f"verify again with seed={plan.seed}"
                    return falsified("lyapunov", f"{text} fails", **sides, with_noise=noisy, replay=replay)
            del path, proof
    detail = f"the H_k inequality holds along a run of risfbf on the {plan.network.splitting} splitting"
    return not_falsified("lyapunov", detail, plan.iterations * (1 + plan.noisy))


def check_fixed_point(plan: Plan, solution: Equilibrium) -> Check:
    splitting, name = Splitting(plan.network, plan.step_sizes), name_of(plan.method)
    p = splitting.zero(solution.u, solution.multiplier)
    size = splitting.norm(p).item() + splitting.dual_norm(splitting.V(p)).item()

    def after_a_few(first: int) -> Array:
        engine = Batched(replace(plan, noisy=False, start=p[:, 0]))
        if first:
            engine.state = plan.method.init(engine.ops, engine.state[0])
        for k in range(first, first + FIXED_POINT_STEPS):
            engine.iterate(k, 1, np.array(True))
        return engine.state[0]

    try:
        moved = splitting.norm((reached := after_a_few(0)) - p).item()
        if moved <= max(DRIFT, _doubt(solution)) * size:
            return not_falsified("fixed point", f"{name} stays at a zero of V + T", FIXED_POINT_STEPS)
        detail = f"started at a zero of V + T, {name} is {moved:.3g} away after {FIXED_POINT_STEPS} iterations"
        if splitting.norm(after_a_few(LATER) - p).item() < 0.5 * moved:
            return note("fixed point", f"{detail}; the drift fades with k, as a vanishing regularisation's does")
    except Exception as error:
        return falsified("fixed point", f"{name} raises {describe(error)}", zero=p[:, 0])
    return falsified("fixed point", detail, zero=p[:, 0], reached=reached[:, 0])


def check_convergence(plan: Plan, solution: Equilibrium) -> Check:
    """No finite run refutes slow convergence, so only a run that blows up, stalls or cycles fails."""

    def run(plan: Plan) -> tuple[Result, Array]:
        result = drive(Record(plan, Judge(plan)), make_engine("auto", plan))
        return result, np.maximum(result.history["kkt"], result.history["consensus"])

    exact = replace(plan, noisy=False, average=False, iterations=0, tol=0.0)
    splitting = Splitting(plan.network, plan.step_sizes)
    p = splitting.zero(solution.u, solution.multiplier)
    if np.allclose(plan.start[splitting.u], solution.u, rtol=1e-9, atol=1e-300):  # which would test nothing
        exact = replace(exact, start=plan.start + (np.arange(len(plan.start)) < plan.game.size))
    first, iterations = run(exact)[1][0], int(np.clip(CONVERGENCE_NUMBERS // len(p), 400, CONVERGENCE_ITERATIONS))
    result, errors = run(exact := replace(exact, iterations=iterations, tol=CONVERGED_SHARE * first))
    name, counts = name_of(plan.method), result.history["iterations"]
    fall = f"the KKT residual went from {first:.3g} to {errors[-1]:.3g} in {counts[-1]:,} iterations of {name}"
    if result.status == "converged" or (result.status == "max_iterations" and errors[-1] <= CONVERGED_SHARE * first):
        return not_falsified("converges", f"without noise, {fall}", 1)
    if result.status == "max_iterations":
        before, lately = (errors[(counts > end / 2) & (counts <= end)].max() for end in (iterations / 4, iterations))
        if lately < min(1e-3 * first, before / 2):
            return not_falsified("converges", f"without noise, {fall}", 1)
        # The residual rests while a multiplier travels, but then the distance to the zero falls all the way.
        snapshots = make_engine("auto", exact).advance([iterations * k // 8 for k in range(1, 9)], np.array([True]))
        distances = np.array([splitting.norm(snapshot.x - p).item() for snapshot in snapshots])
        at_rounding = distances[-1] <= max(1e-9, _doubt(solution)) * splitting.norm(p).item()
        if lately < 0.95 * before or (distances[1:] < (1 - 1e-8) * distances[:-1]).all() or at_rounding:
            return note("converges", f"slowly, if at all: without noise, {fall}")
    cause = "it stalls, cycles or drifts off" if result.status == "max_iterations" else result.reason
    replay = f"vgne_bench.solve(game, method, exact=True, iterations={iterations})"
    return falsified("converges", f"{name} did not converge ({cause}): {fall}", method=name, replay=replay)


def check_certificate(plan: Plan) -> Check:
    """What `certify` says at the L in use. Its counterexample is another game, so only a false claim fails."""
    if not plan.step_sizes.L:
        return skipped("certificate", "V is constant, so L is 0")
    found = certify(plan.method, L=min(float(f"{plan.step_sizes.L:.12g}"), 1000))
    if found.verdict == "proved":
        return proved("certificate", found.reason)
    if found.game is None:
        return note("certificate", found.reason)
    if not declares_a_theorem(plan.method):
        return note("certificate", f"{found.reason}; {name_of(plan.method)} declares no theorem that says otherwise")
    there = make_plan(found.game, plan.method, **found.solve_options or {})
    if _broken(there, there.step_sizes) and not _broken(plan, plan.step_sizes):
        return note("certificate", f"{found.reason}; the method's own conditions exclude that game")
    return falsified("certificate", found.reason, L=found.L, replay="vgne_bench.certify(method, L=L).game")
