"""What a run gets for the options that it leaves open."""

from dataclasses import dataclass

from .schedules import PAPER_BATCH, Schedule


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """There are two of these: `PAPER` for a run that names its steps, and `TUNED` for any other."""

    splitting: str
    fits_to_start: bool  # it starts in U with a guessed multiplier, and measures F from there; or else at 0
    averages_noise: bool  # with noise, it reports the tail average; or else the last iterate
    budgeted_batch: Schedule  # S_k where samples are limited
    stops_on_distance: bool  # to an equilibrium, in any units; or else on absolute residuals


# Programs rely on the iterates and the output of such runs, so this record never changes.
PAPER = Defaults(
    splitting="paper",
    fits_to_start=False,
    averages_noise=False,
    budgeted_batch=PAPER_BATCH,
    stops_on_distance=False,
)
