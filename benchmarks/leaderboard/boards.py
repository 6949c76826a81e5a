"""What is raced. Budgets are as large as the time allows, and the same for all methods."""

from dataclasses import dataclass, field, replace

from vgne_bench.games.library import SUITES
from vgne_bench.methods import METHODS

# Shares of the residual at the start. The first is within reach of methods whose rate is not linear.
ACCURACIES = (1e-1, 1e-3, 1e-6)
LINK_LOSS = 0.3
THE_PAPERS = "risfbf"
ITS_RIVALS = ("sfbf", "sfb")  # in the paper's experiment
# Without noise a trial of the search gets the budget over this. If none arrives by then, the lowest residual wins.
SEARCH_DIVISOR = 4

# Each has shared constraints and four agents or more. A graph is a ring unless it is named; yi-pavel has its own.
MAIN_GAMES = (
    "cournot",
    "cournot:firms=20,graph=star",
    "cournot:firms=50,markets=10,graph=random",
    "cournot:firms=100,markets=10,graph=random",
    "yi-pavel",
    "oligopoly",
    "internet-switching",
    "peer-market",
    "ev-charging",
    "ev-charging:vehicles=6,graph=complete",
    "hp-hard",
    "random-affine",
    "random-affine:agents=12,constraints=4,skew=0.8,graph=path",
    "random-affine:agents=8,skew=1,graph=random",
)
OTHER_GAMES = tuple(game for games in SUITES.values() for game in games if game not in MAIN_GAMES)
# Runs on a network are not compiled, so they take small games, on which most methods arrive within the budget.
NETWORK_GAMES = (
    "cournot",
    "cournot:firms=20,graph=star",
    "ev-charging",
    "ev-charging:vehicles=6,graph=complete",
    "random-affine",
    "random-affine:agents=12,constraints=4,skew=0.8,graph=path",
)
# The main games of the compiled families whose noise can be scaled, and moves the equilibrium. Cournot's does not.
NOISY_GAMES = tuple(game for game in MAIN_GAMES if game.startswith(("ev-charging", "hp-hard", "random-affine")))


@dataclass(frozen=True)
class Board:
    name: str
    games: tuple[str, ...]
    budget: int  # in samples if there is noise, and otherwise in rounds
    search: tuple[float, ...]  # the multiples of its longest step that each method tries
    accuracy: float = ACCURACIES[-1]  # that the search aims at, and that the page ranks by
    seeds: int = 1
    noisy: bool = False
    methods: tuple[str, ...] = tuple(METHODS)
    options: dict[str, object] = field(default_factory=dict)  # of `compare`

    def quick(self) -> "Board":
        """A trial of the code, too small to rank anything."""
        return replace(
            self,
            games=("random-affine",),
            budget=1000 if self.noisy else 180,
            search=(0.71,),
            seeds=min(self.seeds, 2),
            methods=self.methods if self.name == "main" else (THE_PAPERS, *ITS_RIVALS),
            options=self.options | {"engine": "numpy"},  # compiling would take longer than the runs
        )


HALF_OCTAVES = (0.5, 0.71, 1, 1.41, 2, 2.83, 4)
OCTAVES = (0.5, 1, 2, 4)  # where runs are slow
WITH_NOISE = (1 / 64, 1 / 16, 1 / 4, 1, 2)  # short steps leave less error there
BOARDS = (
    Board("main", MAIN_GAMES, 20_000, HALF_OCTAVES),
    Board("other", OTHER_GAMES, 2_400, HALF_OCTAVES, 1e-3),
    Board("noise", NOISY_GAMES, 50_000, WITH_NOISE, seeds=6, noisy=True),
    Board("partial", NETWORK_GAMES, 8_000, OCTAVES, 1e-3, options={"information": "partial"}),
    Board("loss", NETWORK_GAMES, 2_400, OCTAVES, 1e-3, seeds=3, options={"link_loss": LINK_LOSS}),
)
