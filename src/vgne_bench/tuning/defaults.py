"""The defaults of a run that does not name its steps."""

from ..solver.defaults import Defaults
from ..solver.schedules import PAPER_BATCH, Polynomial

# Where samples are what is spent, many iterations on small batches beat few on large ones. The size of the budget plays
# no part, or else the cost of a target would depend on it. Checked by benchmarks/arrival.py.
SLOW_BATCH = Polynomial(PAPER_BATCH.power, scale=0.001)

TUNED = Defaults(
    splitting="edge",
    fits_to_start=True,
    averages_noise=True,
    budgeted_batch=SLOW_BATCH,
    stops_on_distance=True,
)
