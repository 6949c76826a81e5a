"""The balanced steps where links are seldom up.

An edge that is up moves mu by sigma times its gap in lam, and mu then pushes lam in every round until that edge is up
again. If that takes long, the push overshoots, and the run diverges. So sigma shrinks with the share of rounds in
which an edge is up. benchmarks/links.py checks this.
"""

from dataclasses import replace

from ..solver.splitting import StepSizes

AMPLE_SHARE = 0.5  # of the rounds; from here on, the steps are those of links that hold


def for_rare_links(sizes: StepSizes, share_up: float) -> StepSizes:
    """A shorter sigma leaves L a Lipschitz constant."""
    return replace(sizes, sigma=sizes.sigma * share_up / AMPLE_SHARE) if 0 < share_up < AMPLE_SHARE else sizes
