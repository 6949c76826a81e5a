"""The one place that decides how a run ends: converged, diverged, or out of budget and what to do about it."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.linalg import column_norms
from ..base.streams import stream
from ..base.types import Array
from ..solver.plan import Plan
from ..solver.record import BLOW_UP, Ending, actions_and_multipliers
from ..solver.result import METRICS
from . import advice
from .check import KKTCheck, is_bounded, rough_sizes, widths
from .equilibrium import (
    DIFFERENCED_ERROR,
    LOOSEST_ERROR,
    MANY,
    SMALL_GAME,
    USABLE_ERROR,
    Equilibrium,
    equilibrium,
    inexact_prox,
    is_unique,
    nearby_iterations,
    no_equilibrium,
    none_found,
    problem_of,
    solve_from,
)
from .existence import Escape, find_escape
from .metrics import Metrics
from .model import SampledModel
from .newton import Problem
from .target import (
    EXACT_TOLERANCE,
    NOISE_SHARE,
    NOISY_TOLERANCE,
    STRICTEST,
    Neighbourhood,
    exact_neighbourhood,
    sampled_neighbourhood,
)

RESIDUALS = ("residual", "kkt", "consensus", "disagreement")  # the metrics that `tol` bounds, where a run has them
CONFIRMING_DRAWS = 20_000  # a smaller sample can miss a rare event altogether
SEARCHES_APART = 1.3  # in iterations, since a search for an equilibrium costs far more than a record
ANOTHER_EQUILIBRIUM = 100  # radii: none is nearer than this to one that is isolated
# Shares of a variable's size, beyond which small residuals are plainly misleading.
FAR_WITHOUT_NOISE = 0.01
FAR_WITH_NOISE = 0.15
# A sound method stays about as near to an equilibrium as it starts. One that ends this many times as far has blown up.
BLOW_UP_FACTOR = 1e5


@dataclass(frozen=True)
class Point:
    """One replication at one record. `estimates` has a row per agent with partial information, and else none."""

    replication: int
    k: int
    u: Array
    lam: Array
    F: Array
    estimates: Array


@dataclass
class Search:
    """What is known of where one replication is heading. Each has its own, so its end does not depend on the others."""

    goal: Neighbourhood | None
    last_modelled: Array
    next_k: float = 0.0
    least_radius: float = STRICTEST
    trusted_radii: float = 0.0  # within which the run cannot be heading for another equilibrium
    found_none: bool = False  # the last search suggests that there is no equilibrium


class Judge:
    """By default a run ends near an equilibrium. With a `tol`, or named steps, it ends on its residuals.

    A small game is solved once for all replications, and a large one only when a run seems near its end.
    """

    def __init__(self, plan: Plan, equilibrium: Array | None = None) -> None:
        game = plan.game.as_posed  # without any shortcut that the run takes
        self.plan = plan
        self.game = game
        self.tol = plan.tol
        if self.tol is None:
            self.tol = NOISY_TOLERANCE if plan.noisy else EXACT_TOLERANCE
        self.parameters: dict[str, Any] = {"tol": self.tol}
        self.names: tuple[str, ...] = METRICS
        if plan.network.partial:
            self.names += ("disagreement",)
        if equilibrium is not None:
            self.names += ("distance",)
        self.one_by_one = plan.noisy and game.oracle.draws_one_by_one

        self._given_u = equilibrium
        self._metrics = Metrics(game)
        self._residuals = [row for row, name in enumerate(self.names) if name in RESIDUALS]
        self._by_distance = plan.defaults.stops_on_distance and plan.tol is None
        self._is_small = game.oracle.exact and game.size <= SMALL_GAME
        self._start = game.local.project(plan.start[: game.size, None])[:, 0]
        self._searches: dict[int, Search] = {}
        # Per replication: its largest residual at its first, its best and its last record, and how fast it set off.
        self._first_error = np.full(plan.replications, np.nan)
        self._least_error = np.full(plan.replications, np.inf)
        self._last_error = np.full(plan.replications, np.nan)
        self._first_speed = np.full(plan.replications, np.nan)

    @property
    def least_gap(self) -> int:
        """A record costs about 3 iterations, and 30 if it takes fresh draws or Newton's method for its projection."""
        if not self.plan.defaults.stops_on_distance:
            return 1
        is_slow = self._metrics.is_slow or not self.game.oracle.exact
        if self.game.size > SMALL_GAME:
            return 150 if is_slow else 16
        return 16 if is_slow else 1

    # At each record

    def assess(self, x: Array, replications: Array, iterations: Array) -> tuple[Array, dict[int, Ending]]:
        values = np.full((len(self.names), x.shape[1]), np.nan)
        endings = {}
        is_sound = (x.max(axis=0) < BLOW_UP) & (x.min(axis=0) > -BLOW_UP)
        sound = np.flatnonzero(is_sound)
        if sound.size:
            states = x if is_sound.all() else x[:, sound]  # a large state is not copied without need
            values[:, sound], converged = self._assess_sound(states, replications[sound], iterations[sound])
            endings = {int(sound[column]): ending for column, ending in converged.items()}
        for column in np.flatnonzero(~np.isfinite(values).all(axis=0)).tolist():
            reason = f"NaN or a number above 1e20 by iteration {iterations[column]}"
            if self.plan.defaults.stops_on_distance:
                reason += f"; {advice.for_instability(self._known, self._is_unproven)}"
            endings[column] = Ending("diverged", reason)
        return values, endings

    def _assess_sound(self, x: Array, replications: Array, iterations: Array) -> tuple[Array, dict[int, Ending]]:
        network = self.plan.network
        u, lam = actions_and_multipliers(network, x)
        values, within_tol, F = self._measure(x, u, lam, replications, iterations)
        self._follow(u, lam, values[self._residuals].max(axis=0), replications, iterations)
        if self.tol == 0:
            return values, {}

        endings = {}
        ended = set()
        for column in np.flatnonzero(np.isfinite(values).all(axis=0) & (within_tol | self._by_distance)).tolist():
            replication = int(replications[column])
            one = slice(column, column + 1)
            if replication in ended:
                continue
            if not (self._by_distance or self.game.oracle.exact):  # a second, larger sample must agree
                record = x[:, one], u[:, one], lam[..., one], replications[one], iterations[one]
                values[:, one], within_tol[one], _ = self._measure(*record, least_batch=CONFIRMING_DRAWS // 4)
                if not within_tol[column]:
                    continue
            estimates = network.estimates(x[:, column]) if network.partial else np.empty((0, len(u)))
            point = Point(replication, int(iterations[column]), u[:, column], lam[..., column], F[:, column], estimates)
            search = self._search_of(replication)
            if self._is_near(point, search) if self._by_distance else self._residuals_hold(point, search):
                endings[column] = self._arrival(search.goal)
                ended.add(replication)
        return values, endings

    def _measure(
        self, x: Array, u: Array, lam: Array, replications: Array, iterations: Array, least_batch: int = 1
    ) -> tuple[Array, Array, Array]:
        """The metrics, where they are within `tol` even if their estimates are off, and F."""
        plan = self.plan
        margin = np.zeros(u.shape[1])
        if self.game.oracle.exact:
            F = self.game.oracle.mean(u)
        else:
            F = np.empty_like(u)
            for column, (replication, k) in enumerate(zip(replications.tolist(), iterations.tolist(), strict=True)):
                batch = max(int(plan.batches(k - 1, k)[0]) if k else 1, least_batch)
                rng = stream(plan.seed, replication, k, 0)
                F[:, column], margin[column] = self._metrics.estimate_F(u[:, column], rng, batch)

        measured = self._metrics.measure(u, lam, F)
        if plan.network.partial:
            errors = plan.network.estimates(x) - x[plan.network.u]
            measured["disagreement"] = np.max([column_norms(of_agent) for of_agent in errors], axis=0)
        if self._given_u is not None:
            measured["distance"] = column_norms(u - self._given_u[:, None])
        values = np.array([measured[name] for name in self.names])
        return values, values[self._residuals].max(axis=0) + margin <= self.tol, F

    def _follow(self, u: Array, lam: Array, errors: Array, replications: Array, iterations: Array) -> None:
        self._last_error[replications] = errors
        np.fmin.at(self._least_error, replications, errors)
        new = np.flatnonzero(np.isnan(self._first_error[replications]) & (iterations > 0))
        if new.size:
            which, earliest = np.unique(replications[new], return_index=True)
            first = new[earliest]
            self._first_error[which] = errors[first]
            self._first_speed[which] = self._way_from_start(u[:, first], lam[..., first]) / iterations[first]

    def _arrival(self, goal: Neighbourhood | None) -> Ending:
        reason = f"residual, KKT residual and consensus gap are within {self.tol:g}"
        if goal and self._by_distance:
            share = (goal.radius / goal.centre.check.extent).max()
            reason = f"u is estimated to be within {share:.0e} of its size from an equilibrium"
            prox_error = goal.centre.prox_error
            if prox_error > self._allowed_uncertainty:
                return Ending("stalled", f"{reason}, and can get no nearer: {inexact_prox(prox_error)}")
            reason += "; the KKT check passes"
            if prox_error:
                reason += f"; {inexact_prox(prox_error)}"
        return Ending("converged", reason + MANY if goal and goal.is_unique is False else reason)

    # The default stop

    def _is_near(self, point: Point, search: Search) -> bool:
        """The run is in its goal, and passes the KKT check. If it passes far away, it may be heading for another."""
        plan = self.plan
        k = point.k
        if (
            self.one_by_one
            and search.least_radius == STRICTEST
            and 2 * k * plan.batches(k, k + 1)[0] > plan.max_samples
        ):
            search.least_radius = NOISY_TOLERANCE  # half of the draws are spent, so ask for less
            search.next_k = search.trusted_radii = 0
        if self._is_in(point, search.goal):
            return True
        if not self._may_search(point, search):
            return False
        goal = search.goal
        if goal and (
            goal.distance(point.u) < search.trusted_radii or not goal.passes_check(point.u, point.lam, point.F)
        ):
            return False
        if not self.game.oracle.exact:
            self._search_by_samples(point, search)
        elif not self._is_too_rough and (goal or self._seems_near(point)):
            search.goal = self._around(self._nearest(point), search.least_radius) or goal
        return self._is_in(point, search.goal)

    def _is_in(self, point: Point, goal: Neighbourhood | None) -> bool:
        if goal is None:
            return False
        is_inside = all(goal.distance(u) + goal.centre_error <= 1 for u in (point.u, *point.estimates))
        return is_inside and goal.passes_check(point.u, point.lam, point.F)

    def _seems_near(self, point: Point) -> bool:
        check = KKTCheck(self.game, self._problem.F, point.u, self._start)
        return check.error(point.u, point.lam, point.F, check.extent) <= (NOISY_TOLERANCE if self.plan.noisy else 1e-4)

    def _search_by_samples(self, point: Point, search: Search) -> None:
        """A rough model says how many draws a sharp one needs. They wait until the run has spent half as many."""
        spent = 2 * int(self.plan.batches(0, point.k).sum())
        draws = max(256, spent // 16)
        rough = self._modelled(point, search, draws)
        if rough is None or not rough.distance(point.u) <= 1 + rough.centre_error:
            return
        is_late = search.least_radius > STRICTEST
        needed = max(CONFIRMING_DRAWS, draws * (2 * rough.centre_error) ** 2)  # for an error of half a radius
        allowed = max(CONFIRMING_DRAWS, 2 * spent)
        wait = 1.0
        if needed <= (2 * allowed if is_late else allowed):
            search.goal = self._modelled(point, search, int(min(needed, allowed)))
            if search.goal and search.goal.centre_error < 0.7:  # it leaves the run room to arrive
                wait = 2.0
        elif not is_late:
            wait = min(2, (needed / allowed) ** 0.5)  # the samples grow with the square of the iterations
        search.next_k = max(search.next_k, wait * point.k)

    # The stop on residuals

    def _residuals_hold(self, point: Point, search: Search) -> bool:
        """Small residuals can mislead. There must be an equilibrium, and nearby unless the tolerance is the user's."""
        is_users = self.plan.tol is not None
        search.goal = search.goal or self._first_goal
        if (is_users and (search.goal or is_bounded(self.game))) or self._is_not_far(point.u, search.goal):
            return True
        if self._may_search(point, search):
            if self.game.oracle.exact:
                found = self._nearest(point)
                search.goal = self._around(found)
                search.found_none = found.strayed or found.error == np.inf or (self._is_too_rough and not is_users)
            else:
                search.goal = self._modelled(point, search, CONFIRMING_DRAWS)
                search.found_none = not is_bounded(self.game)
        if search.goal:
            return is_users or self._is_not_far(point.u, search.goal)
        return not search.found_none

    def _is_not_far(self, u: Array, goal: Neighbourhood | None) -> bool:
        """By the most generous sizes, since a run that names its steps may change only where it was plainly wrong."""
        if goal is None:
            return False
        lower, upper = self.game.local.bounding_box()
        half = widths(self.game) / 2
        _, typical = rough_sizes(self.game, goal.centre.u, self._start)
        size = np.where((lower * upper < 0) & (half < np.inf), half, typical)
        return goal.relative_error(u, size) <= (FAR_WITH_NOISE if self.plan.noisy else FAR_WITHOUT_NOISE)

    # Finding equilibria. Nothing is computed until a stop asks.

    def _search_of(self, replication: int) -> Search:
        if replication not in self._searches:
            search = Search(self._first_goal, self._start)
            if self._by_distance and search.goal and search.goal.is_unique:
                search.trusted_radii = ANOTHER_EQUILIBRIUM
                if self._is_strictly_monotone:
                    search.next_k = np.inf
            self._searches[replication] = search
        return self._searches[replication]

    def _may_search(self, point: Point, search: Search) -> bool:
        if point.k < search.next_k and point.k != self.plan.iterations:
            return False
        search.next_k = SEARCHES_APART * point.k + 8
        return True

    @cached_property
    def _problem(self) -> Problem:
        return problem_of(self.game)

    @cached_property
    def _is_strictly_monotone(self) -> bool:
        return self.game.oracle.is_strictly_monotone()

    @cached_property
    def _from_start(self) -> Equilibrium:
        return equilibrium(self.game, self._start, persist=False)

    @cached_property
    def _first_goal(self) -> Neighbourhood | None:
        return self._around(self._from_start) if self._is_small else None

    @property
    def _allowed_uncertainty(self) -> float:
        return STRICTEST if self.plan.noisy else DIFFERENCED_ERROR

    @property
    def _is_too_rough(self) -> bool:
        """Whether differenced costs leave the equilibrium too uncertain for any number of iterations to reach it."""
        is_measured = self._is_small and self.game.oracle.differenced
        return is_measured and self._from_start.uncertainty > self._allowed_uncertainty

    @property
    def _noise_share(self) -> float:
        """A budget of n samples can bring the error down to a few times 1 / sqrt(n) of one draw's."""
        if not self._by_distance:
            return 0.0
        return float(np.clip(10 / max(self.plan.max_samples, 1) ** 0.5, NOISE_SHARE, 10 * NOISE_SHARE))

    def _nearest(self, point: Point) -> Equilibrium:
        """The equilibrium nearest to a point or, in a large game where Newton's method does not get there, any."""
        found = solve_from(self._problem, point.u, point.lam.mean(axis=0), self._start, nearby_iterations(self.game))
        if found.converged and not (self._known and self._known.escape):
            return found
        if self._from_start.escape:
            return replace(found, error=np.inf)
        return self._from_start if self._from_start.converged and not self._is_small else found

    def _around(self, found: Equilibrium, least_radius: float = STRICTEST) -> Neighbourhood | None:
        """None if the point is not sure enough."""
        usable = 1e-5 if self.plan.noisy else EXACT_TOLERANCE  # F may be in single precision
        if found.prox_error:
            usable = LOOSEST_ERROR
        elif found.strayed:
            usable = USABLE_ERROR
        if found.error > usable or found.uncertainty > self._allowed_uncertainty or found.escape:
            return None
        if self._is_small and found is not self._from_start and self._first_goal:
            unique = self._first_goal.is_unique
        else:
            unique = is_unique(self._problem, found)
        return exact_neighbourhood(self._problem, found, unique, self.plan.noisy, self._noise_share, least_radius)

    def _modelled(self, point: Point, search: Search, draws: int) -> Neighbourhood | None:
        """Around the equilibrium of a model of F from that many fresh draws."""
        rng = stream(self.plan.seed, point.replication, point.k, draws)
        model = SampledModel(self.game, point.u, self._start, point.u - search.last_modelled, draws, rng)
        search.last_modelled = point.u.copy()
        standard_errors = 2 * self._noise_share * draws**0.5
        multiplier = point.lam.mean(axis=0)
        return sampled_neighbourhood(model, point.u, multiplier, self._start, standard_errors, search.least_radius)

    # When a budget runs out

    def out_of_budget(self, ending: Ending, x: Array, replication: int, k: int) -> Ending:
        """Only now is a blow-up below 1e20 called one, since a run can come back from far away."""
        if np.isnan(self._last_error[replication]):
            return ending
        u, lam = actions_and_multipliers(self.plan.network, x[:, None])
        growth = self._growth(u, lam, replication, k)
        if growth > BLOW_UP_FACTOR:
            reason = f"by iteration {k} it is {growth:.0e} times as far from its start as it should be"
            return Ending("diverged", f"{reason}; {advice.for_instability(self._known, self._is_unproven)}")
        if self.tol == 0:
            return ending
        return Ending(ending.status, f"{ending.reason}; {self._advice(ending.status, u[:, 0], replication, k)}")

    def _growth(self, u: Array, lam: Array, replication: int, k: int) -> float:
        """The way that a run has come, over the way to the equilibrium, or else over k times its first stride."""
        way = self._way_from_start(u, lam).item()
        speed = self._first_speed[replication]
        growth = way / (k * speed) if speed > 0 else 0.0
        if self.tol == 0 and growth <= BLOW_UP_FACTOR:  # such a run asks for no equilibrium, so none is sought
            return growth
        found = self._known
        if not (found and found.converged):
            return growth
        answer = np.broadcast_to(found.multiplier[:, None], lam.shape)
        needed = self._way_from_start(found.u[:, None], answer).item()
        size = np.linalg.norm(found.check.extent / np.sqrt(self.plan.step_sizes.gamma))
        return float(way / (needed + size + (speed if self.plan.noisy else 0)))

    def _way_from_start(self, u: Array, lam: Array) -> Array:
        """Per column, in the norm of the step sizes, which has the same units in every variable."""
        steps = self.plan.step_sizes
        first_lam = self.plan.start[self.plan.network.lam].reshape(lam.shape[:2])
        primal = (u - self._start[:, None]) / np.sqrt(steps.gamma)[:, None]
        dual = (lam - first_lam[..., None]) / np.sqrt(steps.tau)[..., None]
        return np.hypot(column_norms(primal), column_norms(dual.reshape(-1, u.shape[1])))

    @cached_property
    def _known(self) -> Equilibrium | None:
        """What the reference makes of a small game. The run's result must not be lost if F fails on the way."""
        with contextlib.suppress(Exception):
            return self._from_start if self._is_small else None
        return None

    def _escape(self, u: Array) -> Escape | None:
        """Of a large game, which is not solved in advance."""
        with contextlib.suppress(Exception):
            return find_escape(self.game, u - self._start) if self.game.oracle.exact else None
        return None

    @cached_property
    def _is_unproven(self) -> bool:
        """For a reason that the user can mend, which links that fail are not."""
        return self.plan.broken_conditions() != self.plan.broken_by_network()

    def _advice(self, status: str, u: Array, replication: int, k: int) -> str:
        search = self._searches.get(replication)
        goal = search.goal if search else None
        known = self._known
        if known and (known.escape or known.prox_error or not (goal or known.converged)):
            return known.failure
        escape = None if known or goal else self._escape(u)
        if escape:
            return no_equilibrium(escape)
        if search and search.found_none and not goal:
            return none_found(self.game)
        about_links = advice.for_links(self.plan)
        if about_links:
            return about_links
        swing = advice.NOISE_SWING if self.plan.noisy else 1
        if self._last_error[replication] > swing * self._first_error[replication] and k >= advice.LONG_RUN:
            return f"the residuals have not fallen: {advice.for_instability(known, self._is_unproven)}"

        is_near = self.game.oracle.exact and goal and goal.relative_error(u) <= FAR_WITHOUT_NOISE
        acceptable = self._last_error[replication] if is_near else None
        changes = advice.for_slow_run(self.plan, status, self._is_unproven, known, acceptable)
        has_relapsed = self._last_error[replication] > swing * advice.RELAPSE * self._least_error[replication]
        if has_relapsed and self.game.oracle.black_box and k >= advice.LONG_RUN:
            changes = f"the residuals rose again, as F may be steep: lower step_factor (--step-factor); or {changes}"
        if goal:
            return f"u is up to {goal.relative_error(u):.0e} of its size from an equilibrium: {changes}"
        return changes if self.game.oracle.exact else f"the draws do not yet locate an equilibrium: {changes}"
