"""What `certify` returns."""

import json
import os
import re
import shlex
import textwrap
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ..base.disk import as_path, write_atomically
from ..base.errors import InputError
from ..base.plain import jsonable, one_line
from ..files.games import save_game
from ..files.schema import fields_of_game
from ..games.game import Game
from .assumptions import ASSUMPTIONS, AT_ZEROS, STANDING, in_order, provided
from .formulas import as_latex, inequality_formula, lyapunov_formula, recurrence_lines
from .linear import EIGENVALUE_ERROR, worst_rate
from .lyapunov import Proof
from .refute import Counterexample
from .stored import fields_of_proof

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH = 116  # of the printed report
LEGEND = (
    "x is the iterate, and s1, s2, ... are the state's other parts, times Psi^-1 if they hold values of V. Norms are"
    " Psi-norms, v* = Psi^-1 V(p), and e1, e2, ... are the errors in v1, v2, ..."
)
CHECKED = (
    "Checked in exact arithmetic: the recurrence rests at every zero, H is positive definite without errors, and the"
    " inequality holds for all errors."
)
CONVERGENCE = (
    "Argued, and not machine-checked: that the iterates therefore converge to a zero, and do so almost surely if the"
    " errors are unbiased with summable variances (Robbins and Siegmund's lemma)."
)
RATE = (
    "So without errors |x[k] - p| <= C rate^k, for a C that depends on the start and on the iterations before the"
    " inequality holds; one iteration may still move away from p. The assumption is about V and not F, so it fits"
    " games without shared constraints."
)
SHOWN = ("method", "verdict", "limit", "L", "reason", "assumptions", "notes", "traced", "limits")
SHOWN_RATE = ("strongly_monotone", "rate", "rate_from", "worst_rate")
SHOWN_FORMULAS = ("H", "H_latex", "inequality", "inequality_latex")


class RateCurve(NamedTuple):
    L: list[float]
    proved: list[float]  # NaN where no rate is
    worst: list[float]


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A verdict on a method's convergence, with its evidence.

    Attributes
    ----------
    method : str
    verdict : {"proved", "refuted", "unknown"}
        "unknown" does not mean that the method diverges.
    reason : str
        The verdict explained, in one line.
    L : float or None
        The L that the verdict is about.
    limit : float or None
        The largest L that was proved.
    assumptions : tuple of str
        Those added to a monotone, Lipschitz V and a maximally monotone T.
    notes : tuple of str
        What else bounds the verdict, such as a declared limit above the proved one.
    traced : bool
        Whether the method is a recurrence with coefficients that settle, so that a proof could be sought.
    limits : dict
        For each further assumption that proves a larger L than `limit`: that L.
    strongly_monotone, rate, worst_rate : float or None
        The modulus as a share of L; the factor per iteration by which the distance to the zero is proved to shrink;
        and the slowest such factor found on a linear game, below which no rate can be proved.
    rate_from : int or None
        The iteration from which the rate is proved. With coefficients that depend on k, it may be very late.
    H, H_latex, inequality, inequality_latex : str or None
        If proved: the Lyapunov function, and its one-step inequality with noise, whose constants need not be the best.
    game, solve_options, command
        If refuted: ``solve(game, method, **solve_options)`` diverges or stops at a wrong point, as `reason` says, and
        so does `command` on the saved game.

    Examples
    --------
    >>> from vgne_bench import certify, solve
    >>> certify("sfbf", L=0.9).H
    'H[k] = |x[k] - p|^2'
    >>> found = certify("sfbf", L=1.2)
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     solve(found.game, "sfbf", **found.solve_options).status
    'diverged'
    """

    method: str
    verdict: str
    reason: str
    L: float | None = None
    limit: float | None = None
    assumptions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    traced: bool = True
    limits: dict[str, float] = field(default_factory=dict)
    strongly_monotone: float | None = None
    rate: float | None = None
    worst_rate: float | None = None
    rate_from: int | None = None
    _proof: Proof | None = None
    _counterexample: Counterexample | None = None
    _rate_curve: Callable[[], RateCurve] | None = None
    _flags: dict[str, object] = field(default_factory=dict)  # that name the method on the command line
    _game_file: str = "counterexample.json"

    @property
    def H(self) -> str | None:
        return lyapunov_formula(self._proof) if self._proof else None

    @property
    def H_latex(self) -> str | None:
        return self.H and as_latex(self.H)

    @property
    def inequality(self) -> str | None:
        return inequality_formula(self._proof) if self._proof else None

    @property
    def inequality_latex(self) -> str | None:
        return self.inequality and as_latex(self.inequality)

    @property
    def game(self) -> Game | None:
        return self._counterexample.game if self._counterexample else None

    @property
    def solve_options(self) -> dict[str, Any] | None:
        return dict(self._counterexample.options) if self._counterexample else None

    @property
    def command(self) -> str | None:
        if not self.solve_options:
            return None
        words = ["vgne-bench", "solve", self._game_file]
        for name, value in (self._flags | self.solve_options).items():
            words += [f"--{name.replace('_', '-')}", str(value)]
        return shlex.join(words)

    def to_dict(self) -> dict[str, Any]:
        """Everything as JSON types. For a proof, this is what `save` writes."""
        proof = self._proof
        fields = {key: getattr(self, key) for key in SHOWN + SHOWN_RATE + SHOWN_FORMULAS}
        fields["recurrence"] = recurrence_lines(proof.window.recurrence) if proof else None
        fields["scope"] = self._scope() if proof else None
        fields["certificate"] = fields_of_proof(proof) if proof else None
        fields["game"] = fields_of_game(self.game) if self.game else None
        fields["solve_options"] = self.solve_options
        fields["command"] = self.command
        return jsonable(fields)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the evidence: a proof as JSON, for `load_certificate`, or a refutation's game, for `load_game`."""
        if self.game:
            save_game(self.game, path)
        elif self._proof:
            write_atomically(as_path("path", path), json.dumps(self.to_dict(), indent=1) + "\n")
        else:
            raise InputError("the verdict is unknown, so there is neither a proof nor a game to save")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the proved rate, and the worst found on a linear game, against L. This proves about 20 more rates.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default new ones, a column wide.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report.rates import plot_rates

        if self.rate is None:
            raise InputError("there is no rate to plot; certify with strongly_monotone, at an L that is proved")
        if self._rate_curve is None:
            raise InputError("a file holds the rate at one L; to plot the others, give load_certificate the method")
        return plot_rates(self, self._rate_curve, ax)

    def _scope(self) -> str:
        return f"{CHECKED} {CONVERGENCE if self.rate is None else RATE}"

    def _assumed(self) -> str:
        conditions = [STANDING, *(ASSUMPTIONS[name] for name in self.assumptions if name != AT_ZEROS)]
        if self.strongly_monotone:
            conditions.append(f"Psi^-1 V is strongly monotone there, with the modulus {self.strongly_monotone:g} L")
        if AT_ZEROS in self.assumptions:
            conditions.append(f"but {ASSUMPTIONS[AT_ZEROS]}")
        return "; ".join(conditions)

    def _sections(self) -> list[tuple[str, list[str]]]:
        """Each is a paragraph, and the formulas or commands under it."""
        sections: list[tuple[str, list[str]]] = [(f"{self.method}: {self.reason}.", [])]
        if self.verdict != "unknown":
            sections.append((f"Assumed: {self._assumed()}.", []))
        sections += [(f"Note: {note}.", []) for note in self.notes]
        if self._proof:
            sections.append(("The recurrence that was traced:", recurrence_lines(self._proof.window.recurrence)))
            sections.append(("Its Lyapunov function:", [lyapunov_formula(self._proof)]))
            sections.append(("On every sample path:", [inequality_formula(self._proof)]))
            sections += [(LEGEND, []), (self._scope(), [])]
        if self.game:
            sections.append((f"The game, {self._game_file}:", [json.dumps(self.to_dict()["game"])]))
            sections.append(("To see it fail:", [str(self.command)]))
        return sections

    def __str__(self) -> str:
        paragraphs = []
        for text, items in self._sections():
            lines = textwrap.wrap(one_line(text), WIDTH, break_on_hyphens=False)
            for item in items:
                lines += _wrapped_formula(item) if self._proof else [f"    {one_line(item)}"]
            paragraphs.append("\n".join(lines))
        return "\n\n".join(paragraphs)

    def __repr__(self) -> str:
        rate = "" if self.rate is None else f", rate={self.rate}"
        if self.rate_from:
            rate += f", rate_from={self.rate_from}"
        return f"Certificate(method={self.method!r}, verdict={self.verdict!r}, L={self.L}, limit={self.limit}{rate})"

    def _repr_markdown_(self) -> str:
        paragraphs = []
        for text, items in self._sections():
            paragraphs.append("".join(c if c.isalnum() or c in " ,.;:" else f"&#{ord(c)};" for c in one_line(text)))
            paragraphs += [f"${as_latex(item)}$" if self._proof else f"    {one_line(item)}" for item in items]
        paragraphs[0] = f"**{paragraphs[0]}**"
        return "\n\n".join(paragraphs)


def proved(name: str, proof: Proof, notes: list[str], covers_smaller_L: bool, start: int = 0) -> Certificate:
    """The verdict that a checked proof gives, for a recurrence that holds from iteration `start` on."""
    window = proof.window
    L = float(window.hypotheses.L)
    names = window.hypotheses.names
    first = max(proof.start, start + window.history)
    if window.recurrence.has_schedule:
        notes = [*notes, "its coefficients depend on k and settle; the proof is about them, and not only their limits"]
    if first:
        notes = [*notes, f"the inequality holds from k = {first} on, whatever state the iterations before leave"]
    reason = f"proved for L {'<=' if covers_smaller_L else '='} {L:g}{provided(names)}"
    found = Certificate(name, "proved", reason, L, L, names, tuple(notes), _proof=proof)
    if not window.hypotheses.strongly_monotone:
        return found

    modulus = float(window.hypotheses.strongly_monotone)
    rate = float(proof.rate)
    worst = worst_rate(window.recurrence, window.hypotheses)
    digits = len(repr(rate)) - len("0.")
    if rate < worst - EIGENVALUE_ERROR:  # this shares nothing with the premises, so it would show a wrong one
        return undecided(name, f"the rate {rate!r} is false, since a linear game has the rate {worst:.6g}", L, names)
    # Constant coefficients take a step or two to start, which the constant in front of the rate absorbs.
    rate_from = first if window.recurrence.has_schedule else 0
    since = f" only from k = {rate_from:,} on" if rate_from else ""
    reason = (
        f"proved for L = {L:g} with the rate {rate!r}{since}, for the modulus {modulus:g} L{provided(names)};"
        f" the worst linear game found has the rate {worst:.{digits}f}"
    )
    return replace(found, reason=reason, strongly_monotone=modulus, rate=rate, worst_rate=worst, rate_from=rate_from)


def undecided(name: str, why: str, L: float | None, assumed: Collection[str] = ()) -> Certificate:
    return Certificate(name, "unknown", f"unknown: {why}", L, assumptions=in_order(assumed))


def out_of_reach(name: str, obstacle: object, L: float | None, assumed: Collection[str]) -> Certificate:
    return replace(undecided(name, f"no proof can be sought, since {obstacle}", L, assumed), traced=False)


def _wrapped_formula(formula: str) -> list[str]:
    """Broken between its terms only."""
    term = r"\|[^|]*\||<[^=>]*>|\([^()[]*\)/\([^()]*\) ?|[-+] [\d.e-]* ?"
    tied = re.sub(term, lambda match: match[0].replace(" ", "~"), formula)
    lines = textwrap.wrap(tied, WIDTH, initial_indent="    ", subsequent_indent=8 * " ", break_long_words=False)
    return [line.replace("~", " ") for line in lines]
