"""The one exception and the one warning that the package raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A game, file or argument cannot be used. The message names the field, the value and the fix."""


class TheoryWarning(UserWarning):
    """A run is outside its method's theorem. The message names the condition."""


def unknown(what: str, value: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    shown = str(value)[:80]
    close = difflib.get_close_matches(shown.lower(), by_lower_case, n=1)
    hint = f": did you mean {by_lower_case[close[0]]!r}?" if close else ""
    return InputError(f"unknown {what} {shown!r}{hint} (known: {', '.join(names)})")
