"""The entry point."""

import warnings
from collections.abc import Callable
from typing import Any

from .engines import ENGINES, make_engine
from .errors import InputError, TheoryWarning, unknown
from .games.game import Game, check_game
from .inputs import check_functions, check_size, integer, number, vector
from .loop import drive
from .methods.base import Method
from .plan import check_solvable, make_plan
from .record import Record
from .reference import KKT_TOLERANCE, reference_result
from .result import Result
from .schedules import Schedule


def solve(
    game: Game,
    method: str | Method | type[Method] = "risfbf",
    *,
    iterations: int | None = None,
    tol: float | None = None,
    seed: int = 0,
    replications: int = 1,
    exact: bool = False,
    steps: str = "balanced",
    step: Any = None,
    step_factor: float = 1.0,
    inertia: float | Schedule | None = None,
    relaxation: float | Schedule | None = None,
    batch: int | Schedule | None = None,
    start: Any = None,
    max_samples: int | None = None,
    max_rounds: int | None = None,
    engine: str = "auto",
    record_every: int | None = None,
    equilibrium: Any = None,
    callback: Callable[[Result], Any] | None = None,
    progress: Callable[[int], Any] | None = None,
) -> Result:
    """Seek the variational equilibrium of a game.

    Parameters
    ----------
    method : str or Method
        risfbf, sfbf, sfb, seg, frb, agraal, your own `Method`, or reference: the centralised solver, which has no
        noise, steps or budgets.
    iterations : int
        The most to run; 100,000 by default.
    tol : float
        Stop once the residual, the KKT residual and the consensus gap are within it; 0 never stops. By default
        1e-6 without noise, 0.01 with it, and 1e-10 for reference.
    seed, replications : int
        Replication r's noise depends on `seed` and r alone.
    exact : bool
        Turn the noise off.
    steps : {"balanced", "theorem", "common"}
        The rule for step sizes: scaled block by block, as in the method's own theorem, or Theorem 1's single step
        whatever the method.
    step : float or array, optional
        Step sizes in place of a rule: one number, one per agent, or three rows (gamma, sigma, tau) of them.
    step_factor : float
        Multiplies every step size.
    inertia, relaxation : float or schedule, optional
        For risfbf: abar (0.1 by default) or k -> alpha_k; a constant or k -> rho_k in place of Theorem 1's.
    batch : int or schedule, optional
        k -> S_k, rounded up; ``Polynomial(1.1)`` by default.
    start : vector, optional
        The first u; 0 by default. mu and lam start at 0.
    max_samples, max_rounds : int, optional
        Budgets per replication. A game with only a one-draw `sample` gets 1,000,000 samples by default.
    engine : {"auto", "numpy", "numba", "agents", "mpi"}
        They run the same iteration on the same noise.
    record_every : int, optional
        Iterations between records, which are also the stopping checks. By default records are 3% apart.
    equilibrium : vector, optional
        A known u, which adds "distance" to the history.
    callback : callable, optional
        Gets the `Result` so far at each record. Return True, or raise StopIteration, to stop.
    progress : callable, optional
        Gets the iteration count now and then, at no cost in speed.

    Raises
    ------
    InputError
        If an argument cannot be used, the graph is disconnected, or the constraints are infeasible.

    Warns
    -----
    TheoryWarning
        For each condition of the method's theorem that the run breaks.
    """
    check_functions(callback=callback, progress=progress)
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    if isinstance(method, str) and method.lower() == "reference":
        check_game(game)
        unused = {"step": step, "inertia": inertia, "relaxation": relaxation, "batch": batch, "start": start}
        unused |= {"replications": replications != 1 or None, "engine": engine not in ("auto", "numpy") or None}
        if given := [name for name, value in unused.items() if value is not None]:
            raise InputError(f"reference is centralised and deterministic, so it takes no {given[0]}; leave it out")
        check_solvable(game)
        return reference_result(game, number("tol", tol or KKT_TOLERANCE))

    def prepare() -> Record:
        plan = make_plan(
            game, method, iterations=iterations, tol=tol, seed=seed, replications=replications, exact=exact,
            steps=steps, step=step, step_factor=step_factor, inertia=inertia, relaxation=relaxation, batch=batch,
            start=start, max_samples=max_samples, max_rounds=max_rounds,
        )  # fmt: skip
        if record_every is not None:
            records = plan.iterations / integer("record_every", record_every, 1)
            check_size("the history (records x replications)", records * plan.replications)
        target = None if equilibrium is None else vector("equilibrium", equilibrium, game.size, "variable")
        return Record(plan, target, plan.violations())

    def run(record: Record, chosen: Any) -> Result:
        for message in record.warnings:
            warnings.warn(message, TheoryWarning, stacklevel=3)
        return drive(record, chosen, record_every and int(record_every), callback, progress)

    if engine == "mpi":
        from .engines import mpi

        return mpi.run_on_ranks(mpi.together(prepare), run)
    record = prepare()
    return run(record, make_engine(engine, record.plan))
