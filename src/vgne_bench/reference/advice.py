"""What to tell the user of a run that did not converge. Each change is named as an argument and as a flag."""

from ..solver.plan import Plan
from .equilibrium import Equilibrium, offer_of_tol

LONG_RUN = 1000  # iterations. In a shorter one, residuals may rise for a while in any sound method
NOISE_SWING = 100  # how far noise alone can lift a residual above its first value
RELAPSE = 10  # times its least: a residual that ends above this has not merely swung
MANY_AGENTS = 10  # with fewer, agreeing over the graph costs little
BY_REFERENCE = 'use method="reference" (--method reference), which solves this game'


def for_links(plan: Plan) -> str | None:
    """Why a schedule may keep any number of iterations from arriving."""
    if not plan.uptime.joins_all:
        return "the edges that come up do not join all agents; let links bring up more of them"
    if not plan.uptime.joins_all_in_each_turn:
        return (
            "the edges of the even rounds, or of the odd ones, do not join all agents, and a method with two rounds"
            " per iteration may rest on those alone; keep each set of edges up for two rounds, by using round // 2"
        )
    return None


def for_instability(known: Equilibrium | None, is_unproven: bool) -> str:
    if known and known.escape:
        return known.failure
    changes = "run verify on the game and method; if they pass, lower step_factor (--step-factor), which is slower"
    if is_unproven:
        changes = f"mend what the TheoryWarning names; or {changes}"
    return f"{BY_REFERENCE}; or {changes}" if known and known.converged else changes


def for_slow_run(
    plan: Plan, status: str, is_unproven: bool, known: Equilibrium | None, acceptable_error: float | None
) -> str:
    """`acceptable_error` is the run's largest residual, if its u is near enough to an equilibrium to be offered."""
    budget = "iterations" if status == "max_iterations" else status
    changes = [f"raise {budget} (--{budget.replace('_', '-')})"]
    if is_unproven:  # outside its theorem, a method may never arrive
        changes[0] = f"mend what the TheoryWarning names, and only then {changes[0]}"
    game = plan.game
    if plan.noisy and game.oracle.draws_one_by_one:
        changes.append("give the game a sample_mean, which makes large batches cheap")
    is_on_graph = plan.network.holders >= MANY_AGENTS and len(game.limits)
    if not plan.defaults.stops_on_distance:
        changes.append("leave out steps and step (--steps, --step)")
    elif is_on_graph and not plan.network.partial and plan.links is None:
        changes.append('use splitting="coordinator" (--splitting coordinator)')
    if known and known.converged:
        changes.append(BY_REFERENCE)
    if acceptable_error:
        changes.append(offer_of_tol(acceptable_error))
    return "; or ".join(changes)
