"""Time and memory."""

import vgne_bench

from .features import game_for, require

METHODS = ("risfbf", "sfbf", "sfb")
ENGINES = ("numpy", "numba")
SIZES = {"paper": "cournot", "1000 firms": "cournot:firms=1000,markets=100"}


class Timed:
    repeat = (2, 5, 3.0)  # per round: at least 2 runs, and at most 5 or 3 seconds


class PaperGame(Timed):
    params = (METHODS, ENGINES, (1, 10))
    param_names = ("method", "engine", "replications")

    def setup(self, method: str, engine: str, replications: int) -> None:
        self.options = {"method": method, "engine": engine, "replications": replications, "tol": 0}
        self.game = game_for("cournot", **self.options)

    def time_solve(self, method: str, engine: str, replications: int) -> None:
        vgne_bench.solve(self.game, iterations=50_000 if engine == "numba" else 1_000, **self.options)


class LargeGame(Timed):
    params = (ENGINES, (100, 1_000))
    param_names = ("engine", "firms")

    def setup(self, engine: str, firms: int) -> None:
        self.game = game_for(f"cournot:firms={firms},markets=100", engine=engine)

    def time_solve(self, engine: str, firms: int) -> None:
        vgne_bench.solve(self.game, engine=engine, iterations=100, tol=0, record_every=100)

    def peakmem_solve(self, engine: str, firms: int) -> None:
        self.time_solve(engine, firms)


class Reference(Timed):
    params = tuple(SIZES)
    param_names = ("size",)

    def setup(self, size: str) -> None:
        self.game = game_for(SIZES[size], method="reference")

    def time_reference(self, size: str) -> None:
        vgne_bench.solve(self.game, "reference")


class Verify(Timed):
    def setup(self) -> None:
        require("verify")
        self.game = game_for("cournot")

    def time_verify(self) -> None:
        vgne_bench.verify(self.game)
