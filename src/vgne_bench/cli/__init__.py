"""The command line. Exit status: 0 done, 1 not converged or a check or run failed, 2 bad input, 130 interrupted."""

import contextlib
import os
import sys
import warnings
from collections.abc import Sequence

from ..output.escape import one_line
from ..solver.errors import InputError, TheoryWarning
from . import commands
from .parser import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    speaks = True
    try:
        options = vars(make_parser().parse_args(argv))
        if options.get("engine") == "mpi":
            from ..solver.engines.mpi import world

            speaks = world().rank == 0
        # What a user's own code prints must not end up in the output that another program reads.
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
            warnings.simplefilter("always" if speaks else "ignore", TheoryWarning)
            warnings.showwarning = lambda message, *_: _say(f"warning: {message}")
            text, status = getattr(commands, options.pop("command"))(**options)
        if speaks:
            encoding = sys.stdout.encoding or "utf-8"
            print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
        return status
    except (InputError, MemoryError) as error:
        if speaks:
            _say(f"error: {error}" if isinstance(error, InputError) else "error: out of memory; use a smaller problem")
        return 2
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except BrokenPipeError:  # as after `| head`; Python would complain again when it closes stdout
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        _say(f"error: {error}")
        return 2


def _say(message: str) -> None:
    print(f"vgne-bench: {one_line(message)}", file=sys.stderr)
