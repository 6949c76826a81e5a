"""What a proof may assume of V and T."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from ..base.errors import InputError, unknown

STANDING = "V is monotone on dom T, Psi^-1 V is L-Lipschitz, T is maximally monotone, and V + T has a zero p"
# Each of these narrows the games that a proof covers. They are listed from the mildest.
STRONGER = {
    "subdifferential": "T is a subdifferential",
    "monotone-everywhere": "V is monotone outside dom T too",
    "cocoercive": "V is 1/L-cocoercive",
    "unconstrained": "T = 0",
}
# This one widens them: whatever is assumed of V's monotonicity need only hold between a point and a zero.
AT_ZEROS = "monotone-at-zeros"
ASSUMPTIONS = STRONGER | {AT_ZEROS: "V is monotone only between a point and a zero"}
NOTHING_ADDED = "none"


class Hypotheses(NamedTuple):
    """All that a proof assumes, beyond what stands in every proof."""

    L: Fraction
    names: tuple[str, ...] = ()
    strongly_monotone: Fraction = Fraction(0)  # the modulus of Psi^-1 V, as a share of L


def parse_assumptions(assume: object) -> set[str]:
    """From names in any case, with `_` or spaces for hyphens, in a list or separated by commas."""
    entries = assume if isinstance(assume, Iterable) and not isinstance(assume, str) else [assume]
    texts = [text for entry in entries if entry is not None for text in re.split("[,;+]", str(entry))]
    names = set()
    for text in texts:
        name = re.sub(r"[\s_-]+", "-", text.strip().lower())
        if name in ASSUMPTIONS or name == NOTHING_ADDED:
            names.add(name)
        elif name.startswith("strong"):
            raise InputError("strong monotonicity needs its modulus: give strongly_monotone (--strongly-monotone)")
        elif name:
            raise unknown("assumption", text.strip(), [*ASSUMPTIONS, NOTHING_ADDED])
    return names


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    given = set(names)
    return tuple(name for name in ASSUMPTIONS if name in given)


def provided(names: tuple[str, ...]) -> str:
    """The end of a sentence that states a verdict."""
    conditions = [STRONGER[name] for name in names if name in STRONGER]
    text = ", if " + " and ".join(conditions) if conditions else ""
    if AT_ZEROS in names:
        text += f", even if {ASSUMPTIONS[AT_ZEROS]}"
    return text
