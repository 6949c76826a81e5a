"""Convergence. These figures are seeded, so a change in one is never the machine's noise."""

import vgne_bench

from .features import game_for

CAP = 100_000


class Convergence:
    params = (("risfbf", "sfbf", "sfb"), ("theorem", "balanced"), ("cournot", "river-basin"))
    param_names = ("method", "steps", "game")

    def setup(self, method: str, steps: str, game: str) -> None:
        self.options = {"method": method, "steps": steps, "seed": 0}
        self.game = game_for(game, **self.options)

    def track_iterations_to_tolerance(self, *_: str) -> int:
        """Without noise, to 1e-6."""
        result = vgne_bench.solve(self.game, exact=True, tol=1e-6, iterations=CAP, **self.options)
        return result.iterations if result.status == "converged" else 10 * CAP

    def track_samples_to_tolerance(self, *_: str) -> float:
        """With noise, to 0.01."""
        result = vgne_bench.solve(self.game, tol=0.01, iterations=CAP, **self.options)
        return result.samples if result.status == "converged" else 1e18

    def track_final_residual(self, *_: str) -> float:
        """With noise, after 2,000 iterations."""
        return vgne_bench.solve(self.game, tol=0, iterations=2_000, **self.options).residual

    track_iterations_to_tolerance.unit = "iterations"
    track_samples_to_tolerance.unit = "samples"
    track_final_residual.unit = "residual"
