"""`reference` beside NashOpt. Both times include building the solver's problem from arrays."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import jax.numpy as jnp
import numpy as np
from nashopt import GNEP, GNEP_LQ
from threadpoolctl import threadpool_limits

from vgne_bench import Game, load_game, solve

from .timing import interleaved, print_table, seconds

AFFINE = ("river-basin", "random-affine", "random-affine:agents=20,size=5,constraints=10", "ev-charging")
LINEAR_QUADRATIC = ("dr_daqp", "qp_gnep", "lemke", "lemke_dual", "log_ipm")
ROUNDS = 5


def cournot_rows() -> list[list[str]]:
    game = load_game("cournot")
    oracle = game.oracle
    D = game.rows.toarray()

    def cost(u: Any, own: slice) -> Any:
        total = jnp.maximum(D @ u, 1e-12)[oracle.market]
        return (u * (oracle.offset + oracle.slope[oracle.market] * total**oracle.exponent))[own].sum()

    def theirs(solver: str) -> Any:
        problem = GNEP(
            game.sizes.tolist(),
            [partial(cost, own=block) for block in game.blocks],
            lambda u: D @ u - game.limits,
            len(D),
            game.local.lower,
            game.local.upper,
            variational=True,
        )
        found.append(problem.solve(np.ones(game.size), solver=solver, verbose=0))

    rows = []
    truth = solve(game, "reference").u
    for solver in ("trf", "lm"):
        found: list[Any] = []
        times = interleaved(
            {"ours": lambda: solve(load_game("cournot"), "reference"), "theirs": partial(theirs, solver)}, 3
        )
        tracing = np.array([solution.stats.jax_jit_time for solution in found[1:]])
        for label, spent in ((solver, times["theirs"]), (f"{solver}, less JAX tracing", times["theirs"] - tracing)):
            rows.append(_row("cournot", label, times["ours"], spent, found[-1].x - truth))
    return rows


def affine_rows(name: str) -> list[list[str]]:
    game = load_game(name)
    M = game.oracle.M.toarray()
    q = game.oracle.q
    D = game.rows.toarray()
    b = game.limits
    sizes = game.sizes.tolist()
    lower = game.local.lower
    upper = game.local.upper
    hessians = [np.zeros_like(M) for _ in sizes]
    for Q, own in zip(hessians, game.blocks, strict=True):
        Q[:, own] = M[own].T
        Q[own] = M[own]

    def ours() -> Any:
        return solve(Game.affine(sizes, M, q, lower=lower, upper=upper, D=D, b=b), "reference").u

    def theirs(solver: str) -> Any:
        options = {"lb": lower, "ub": upper, "A": D, "b": b, "variational": True, "solver": solver}
        return GNEP_LQ(sizes, list(hessians), [q] * len(sizes), **options).solve().x

    return [_race(name, solver, ours, partial(theirs, solver)) for solver in LINEAR_QUADRATIC]


def _race(name: str, solver: str, ours: Callable[[], Any], theirs: Callable[[], Any]) -> list[str]:
    try:
        rounds = 1 if seconds(theirs) > 5 else ROUNDS
    except Exception as error:
        return [name, solver, "", f"failed: {type(error).__name__}", "", ""]
    times = interleaved({"ours": ours, "theirs": theirs}, rounds)
    return _row(name, solver, times["ours"], times["theirs"], theirs() - ours())


def _row(name: str, solver: str, ours: Any, theirs: Any, gap: Any) -> list[str]:
    milliseconds = [f"{1e3 * np.median(times):,.1f}" for times in (ours, theirs)]
    return [name, solver, *milliseconds, f"{np.median(theirs / ours):.3g}", f"{np.abs(gap).max():.0e}"]


if __name__ == "__main__":
    print(f"NashOpt {version('nashopt')}, JAX {version('jax')}")
    with threadpool_limits(1):
        table = cournot_rows() + [row for name in AFFINE for row in affine_rows(name)]
    print_table(["Game", "NashOpt's solver", "Ours, ms", "Theirs, ms", "Theirs / ours", "Largest gap in u"], table)
