"""From the entries of a board to its ranking."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .boards import ACCURACIES, Board
from .races import STEPS, Entry

# The factor by which an error must fall when the noise is all but removed. The noise then makes three quarters of its
# square. More cannot be asked of tuned steps, which are shortened until the transient shows.
NOISE_DECIDES = 2


@dataclass(frozen=True)
class Results:
    board: Board
    entries: Sequence[Entry]

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(entry.method for entry in self.entries))

    @property
    def games(self) -> list[str]:
        """Those that count: with noise, the games on which it decides the error."""
        games = dict.fromkeys(entry.game for entry in self.entries)
        return [game for game in games if not self.board.noisy or self.noise_decides(game)]

    def noise_decides(self, game: str) -> bool:
        """Whether it does for most of the methods, with each kind of steps. Otherwise the errors show the transient."""
        for steps in STEPS:
            own = [entry for entry in self.entries if entry.game == game and entry.steps == steps]
            if 2 * sum(map(is_decided_by_noise, own)) <= len(own):
                return False
        return True

    def values(self, steps: str, accuracy: float | None = None) -> np.ndarray:
        """As (methods, games), by default at the board's own accuracy."""
        accuracy = None if self.board.noisy else accuracy or self.board.accuracy
        found = {(e.method, e.game): e.value for e in self.entries if e.steps == steps and e.accuracy == accuracy}
        games = self.games
        return np.array([[found[method, game] for game in games] for method in self.methods])

    def multiples(self, steps: str, accuracy: float | None = None) -> np.ndarray:
        """Of the statistical limit, or of the fewest rounds that any method needs with any steps."""
        values = self.values(steps, accuracy)
        if self.board.noisy:
            return values
        fewest = np.min([self.values(own, accuracy) for own in STEPS], axis=(0, 1))
        return values / np.where(fewest < np.inf, fewest, 1)

    def medians(self, steps: str, accuracy: float | None = None) -> dict[str, float]:
        """Rounded as the page shows them: records are 3% apart, so a finer difference would be no lead."""
        multiples = self.multiples(steps, accuracy)
        return {method: round(float(np.median(own)), 2) for method, own in zip(self.methods, multiples, strict=True)}

    def misses(self, steps: str, accuracy: float | None = None) -> dict[str, int]:
        return dict(zip(self.methods, np.isinf(self.values(steps, accuracy)).sum(axis=1).tolist(), strict=True))

    def ranking(self, steps: str = "tuned") -> list[str]:
        """By the median multiple, then by the misses, and then by the median at the loosest accuracy."""
        medians = self.medians(steps)
        misses = self.misses(steps)
        loosest = self.medians(steps, ACCURACIES[0])
        return sorted(self.methods, key=lambda method: (medians[method], misses[method], loosest[method]))

    def wins(self, method: str, rival: str, steps: str) -> int:
        """The games on which the method's value is lower than the rival's."""
        by_method = dict(zip(self.methods, self.values(steps), strict=True))
        return int((by_method[method] < by_method[rival]).sum())


def is_decided_by_noise(entry: Entry) -> bool:
    return entry.value_without_noise is not None and NOISE_DECIDES * entry.value_without_noise <= entry.value < np.inf
