"""The entry point."""

import sys
import warnings
from collections.abc import Callable

from .base.errors import InputError, TheoryWarning, unknown
from .base.inputs import check_functions, number, vector
from .base.types import Fields, Numbers
from .engines import ENGINES, make_engine
from .engines.traffic import numbers_sent
from .games.game import Game, check_game
from .methods import MethodLike
from .planning import check_history, check_solvable, make_plan
from .reference.equilibrium import reference_result
from .reference.judge import Judge
from .solver.engine import Engine
from .solver.loop import drive
from .solver.record import Record
from .solver.result import Result
from .solver.schedules import Schedule


def solve(
    game: Game,
    method: MethodLike = "risfbf",
    *,
    iterations: int | None = None,
    tol: float | None = None,
    seed: int = 0,
    replications: int = 1,
    exact: bool = False,
    splitting: str | None = None,
    steps: str = "balanced",
    step: Numbers = None,
    step_factor: float = 1.0,
    inertia: float | Schedule | None = None,
    relaxation: float | Schedule | None = None,
    batch: int | Schedule | None = None,
    average: bool | None = None,
    start: Numbers = None,
    max_samples: int | None = None,
    max_rounds: int | None = None,
    engine: str = "auto",
    record_every: int | None = None,
    trajectory: bool = False,
    equilibrium: Numbers = None,
    callback: Callable[[Result], object] | None = None,
    progress: Callable[[int], object] | None = None,
) -> Result:
    """Seek the variational equilibrium of a game.

    A run that names ``steps="theorem"``, ``steps="common"`` or `step` is the paper's: unless told otherwise, it has
    the paper's splitting and batches, starts at 0 and reports its last iterate.

    Parameters
    ----------
    game : Game
    method : str or Method
        A built-in name, your own `Method`, or "reference": the centralised solver, without noise, steps or budgets.
    iterations : int, default 100,000
        The most to run.
    tol : float, optional
        Stop once the residual, the KKT residual and the consensus gap are within it, in your units; 0 never stops.
        By default the run stops when its estimated distance to an equilibrium is small, whatever the units.
    seed, replications : int
        Replication r's noise depends on `seed` and r alone.
    exact : bool
        Turn the noise off.
    splitting : {"edge", "paper", "coordinator"}, optional
        How the multiplier is shared: over the graph's edges (the default), through its Laplacian, or by one holder.
    steps : {"balanced", "theorem", "common"}
        The rule for step sizes: scaled block by block, as in the method's own theorem, or Theorem 1's single step
        whatever the method.
    step : float or array, optional
        Step sizes in place of a rule: one number, one per agent, or three rows (gamma, sigma, tau) of them.
    step_factor : float
        Multiplies every step size.
    inertia, relaxation : float or schedule, optional
        Passed to a method that takes them, as `RISFBF` does.
    batch : int or schedule, optional
        k -> S_k, rounded up. By default the method's own, or else ``Polynomial(1.1)``, scaled down by 1,000
        when there is a budget in samples.
    average : bool, optional
        Report the mean of the last half of the iterates, weighted by batch size. On by default with noise.
    start : vector, optional
        The first u. By default, the point of U nearest to 0.
    max_samples, max_rounds : int, optional
        Budgets per replication. A game with only a one-draw `sample` gets 1,000,000 samples by default.
    engine : {"auto", "numpy", "numba", "agents", "mpi"}
        They run the same iteration on the same noise.
    record_every : int, optional
        Iterations between records, which are also the stopping checks. By default records are 3% apart.
    trajectory : bool
        Keep the actions, the multipliers and the use of the constraints at each record.
    equilibrium : vector, optional
        A known u, which adds "distance" to the history.
    callback : callable, optional
        Gets the `Result` so far at each record. Return True, or raise StopIteration, to stop.
    progress : callable, optional
        Gets the iteration count now and then, at no cost in speed.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If an argument cannot be used, the graph is disconnected, or the constraints are infeasible.

    Warns
    -----
    TheoryWarning
        For each condition of the method's theorem that the run breaks.

    Examples
    --------
    >>> from vgne_bench import Game, solve
    >>> game = Game.affine([1, 1], [[2, 1], [1, 2]], [-4, -4], noise=0.1, lower=0, D=[[1, 1]], b=[2])
    >>> result = solve(game, "risfbf", seed=0)
    >>> result.status, result.u.round(1).tolist()
    ('converged', [1.0, 1.0])
    """
    check_functions(callback=callback, progress=progress)
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    options: Fields = {"step": step, "inertia": inertia, "relaxation": relaxation, "batch": batch}
    if isinstance(method, str) and method.lower() == "reference":
        options |= {"replications": replications != 1 or None, "engine": engine not in ("auto", "numpy") or None}
        return _by_reference(game, tol, start, options | {"trajectory": trajectory or None})
    options |= {"iterations": iterations, "tol": tol, "max_samples": max_samples, "max_rounds": max_rounds}
    options |= {"seed": seed, "replications": replications, "exact": exact, "average": average, "start": start}

    def prepare() -> Record:
        plan = make_plan(game, method, splitting=splitting, steps=steps, step_factor=step_factor, **options)
        check_history(plan, record_every, trajectory)
        target = None if equilibrium is None else vector("equilibrium", equilibrium, game.size, "variable")
        return Record(plan, Judge(plan, target), plan.broken_conditions(), trajectory)

    def run(record: Record, chosen: Engine) -> Result:
        for message in record.warnings:
            warnings.warn(message, TheoryWarning, stacklevel=3)
        chosen.parameters["numbers_sent_per_V"] = numbers_sent(record.plan.network)
        result = drive(record, chosen, record_every and int(record_every), callback, progress)
        for message in result.warnings[len(record.warnings) :]:
            warnings.warn(message, TheoryWarning, stacklevel=3)
        print(result.traceback, end="", file=sys.stderr)  # a status alone is easily overlooked
        return result

    if engine == "mpi":
        from .engines import mpi

        return mpi.run_on_ranks(mpi.together(prepare), run)
    record = prepare()
    return run(record, make_engine(engine, record.plan))


def _by_reference(game: Game, tol: float | None, start: Numbers, unused: Fields) -> Result:
    check_game(game)
    if given := [name for name, value in unused.items() if value is not None]:
        raise InputError(f"reference is centralised and deterministic, so it takes no {given[0]}; leave it out")
    first = None if start is None else vector("start", start, game.size, "variable", fill=True)
    if problem := game.graph.disconnection():
        raise InputError(problem)
    result = reference_result(game, number("tol", tol) if tol else None, first)
    if result.status != "converged":  # an answer shows that the game is feasible, and faster
        check_solvable(game, "paper")
    return result
