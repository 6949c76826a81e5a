"""The entry points: seek a proof, then a counterexample; or check a saved proof."""

import os
from collections.abc import Iterable
from dataclasses import replace

from ..base.copies import private_copy
from ..base.disk import MEGABYTE, as_path, read_bytes
from ..base.errors import InputError
from ..base.inputs import number
from ..files.scripts import load_method
from ..files.text import read_json
from ..methods import METHODS, MethodLike, as_method
from ..solver.method import Method, declares_a_theorem
from ..tracing.symbols import Untraceable
from .assumptions import STRONGER, Hypotheses, in_order, parse_assumptions
from .case import LARGEST_L, SMALL_L, Case, with_and_without_subdifferential
from .certificate import Certificate, out_of_reach, proved, undecided
from .exact import rational
from .hooks import Tuning, has_own_hooks, tuning_of
from .lyapunov import Proof
from .search import with_schedule
from .stored import proof_from_fields

CLEARLY_FASTER = 1.1  # as a ratio of 1 - rate
LARGEST_FILE = 4 * MEGABYTE
# What a saved file tells its reader about the proof in it.
STATED = ("verdict", "L", "limit", "assumptions", "H", "H_latex", "inequality", "inequality_latex", "recurrence")
STATED_RATE = ("rate", "strongly_monotone")
FOLLOWS_THE_GAME = (
    "its hooks look at the game and may change what its step reads, so no proof is about all its runs; `verify` and"
    " `compare` prove each run by itself"
)


def certify(
    method: MethodLike,
    L: float | None = None,
    inertia: float | None = None,
    relaxation: float | None = None,
    assume: str | Iterable[str] | None = None,
    strongly_monotone: float | None = None,
) -> Certificate:
    """Prove or refute that a method converges on every monotone game, from the code of its `step`.

    Its coefficients may be ratios of polynomials in k that have limits. Only its first iteration may take a branch of
    its own. The method is run as a deep copy, so only what it does to a global or a class lasts.

    Parameters
    ----------
    method : str or Method
        A built-in name, ``"file.py:name"``, or your own class or instance.
    L : float, optional
        The Lipschitz constant of Psi^-1 V. By default the largest that can be proved is found, to 0.001; or with
        `strongly_monotone`, the one with the best proved rate.
    inertia, relaxation : float or schedule, optional
        Passed to a method that takes them, as by `solve`.
    assume : str or list of str, optional
        "subdifferential" (T), "monotone-everywhere" (V, also outside dom T), "cocoercive" (V) or "unconstrained"
        (T = 0). The first holds for the games of this package, so it is added, and reported, if the proof needs it;
        "none" prevents that. "monotone-at-zeros" assumes less: that V is monotone only against its zeros.
    strongly_monotone : float, optional
        The modulus of Psi^-1 V as a share of L, above 0 and at most 1. The proof is then of a linear `rate`. This is
        about V and not F, so it fits games without shared constraints.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> from vgne_bench import certify
    >>> found = certify("sfbf")
    >>> found.verdict, found.limit
    ('proved', 0.999)
    >>> certify("seg", L=0.9).assumptions
    ('subdifferential',)
    >>> round(certify("sfbf", L=0.7, strongly_monotone=0.1).rate, 2)
    0.94
    """
    if L is not None:
        L = number("L", L, 0, LARGEST_L, above=True)
    modulus = 0.0 if strongly_monotone is None else _modulus(strongly_monotone)
    assumed = parse_assumptions(assume)
    own = as_method(load_method(method), inertia=inertia, relaxation=relaxation)

    case = Case(private_copy(own))
    try:
        tuning = tuning_of(own, L or case.usual_L)
    except Untraceable as obstacle:
        return out_of_reach(case.name, obstacle, L, assumed)
    if tuning.runs:
        found = _judge_runs(own, tuning, L or case.usual_L, assumed, modulus)
    else:
        found = _judge_rule(case, L, assumed, modulus)
    if modulus:
        found = replace(found, strongly_monotone=modulus)
    return replace(found, _flags=_flags(method, own, inertia=inertia, relaxation=relaxation))


def _judge_rule(case: Case, L: float | None, assumed: set[str], modulus: float) -> Certificate:
    """For a method whose hooks leave its update rule alone."""
    found = case.judge(L, assumed, modulus)
    if found.verdict != "proved":
        found = case.refuted(found, Hypotheses(rational(L or case.usual_L), in_order(assumed), rational(modulus)))
    elif has_own_hooks(case.method):
        found = _noted(found, "its hooks left its update rule alone in trial runs; `verify` checks a run on your game")
    found = _with_limit_note(case, found, assumed)
    if found.rate is not None:
        return _with_better_rate(case, found, L, assumed, modulus)
    if found.verdict == "proved" and L is not None:
        return found
    if modulus:
        helps = [name for name in STRONGER if case.seems_proved(SMALL_L, in_order(assumed | {"subdifferential", name}))]
        if helps and "subdifferential" not in helps:  # that one has been tried
            return _noted(found, f"it converges if you assume {' or '.join(helps)}, and may then have a rate")
        return found

    more = case.with_more_assumed(L, assumed, above=found.limit or 0)
    sentences = [f"{verdict.reason} {_how_to_assume(name)}" for name, verdict in more.items()]
    found = replace(found, limits={name: verdict.limit for name, verdict in more.items() if verdict.limit})
    # Every game here meets "subdifferential", so what it gains belongs in the verdict's own line.
    if sentences and (found.verdict != "proved" or "subdifferential" in more):
        found = replace(found, reason=f"{found.reason}. It is {sentences.pop(0)}")
    return _noted(found, *(f"it is {sentence}" for sentence in sentences))


def _with_better_rate(
    case: Case, found: Certificate, L: float | None, assumed: set[str], modulus: float
) -> Certificate:
    """Says so if the assumption that every game here meets gives a clearly better rate."""
    if "subdifferential" in found.assumptions or len(with_and_without_subdifferential(assumed)) == 1:
        return found
    better = case.judge(L, assumed | {"subdifferential"}, modulus)
    if better.rate is None or found.rate is None or 1 - better.rate < CLEARLY_FASTER * (1 - found.rate):
        return found
    gain = f"The rate is {better.rate!r} at L = {better.L:g}, if {STRONGER['subdifferential']}"
    return replace(found, reason=f"{found.reason}. {gain} {_how_to_assume('subdifferential')}")


def _how_to_assume(name: str) -> str:
    return f"(assume {name}, which every game here meets)" if name == "subdifferential" else f"(assume {name})"


def _judge_runs(method: Method, tuning: Tuning, L: float, assumed: set[str], modulus: float) -> Certificate:
    """For a method whose hooks change its update rule: it is proved if every trial run is."""
    cases = [Case(run.method) for run in tuning.runs]
    verdicts = [case.judge(run.L, assumed, modulus) for case, run in zip(cases, tuning.runs, strict=True)]
    failures: dict[str | None, Certificate] = {}  # the first for each step rule
    for case, run, found in zip(cases, tuning.runs, verdicts, strict=True):
        if found.verdict != "proved" and run.steps not in failures:
            hypotheses = Hypotheses(rational(run.L), in_order(assumed), rational(modulus))
            failures[run.steps] = case.refuted(found, hypotheses, method, run.steps)
    if failures:
        found = max(failures.values(), key=lambda failure: failure.verdict == "refuted")
        notes = ["its hooks change what its step reads, and this is about the method as they leave it"]
        if all(each.verdict == "proved" for each, run in zip(verdicts, tuning.runs, strict=True) if run.is_default):
            notes.append("its default runs are proved; this is one that gives step, step_factor or another limit")
        if declares_a_theorem(method) and found.L is not None and method.limit >= found.L:
            notes.append(f"the method's limit, {method.limit:g}, is above what is proved")
        return _noted(found, *notes)

    if tuning.follows_the_game:
        return out_of_reach(cases[0].name, FOLLOWS_THE_GAME, L, assumed)
    # The verdict that claims least holds for all.
    at_L = [found for found in verdicts if float(rational(L)) == found.L]
    found = max(at_L, key=lambda found: (found.rate or 0, len(found.assumptions)))
    note = "its hooks change what its step reads; the recurrence of each trial run was proved, at this L and its own"
    return _noted(replace(found, reason=found.reason.replace("L <=", "L =", 1)), note)


def _with_limit_note(case: Case, found: Certificate, assumed: set[str]) -> Certificate:
    """Says so if the method's limit is above the largest L that is proved, whatever L the verdict is about."""
    limit = case.method.limit
    choices = with_and_without_subdifferential(assumed)
    is_covered = found.limit is not None and found.rate is None and limit <= found.limit
    if not found.traced or is_covered:
        return found
    if any(case.seems_proved(limit, names) and case.survives_its_start(limit, names) for names in choices):
        return found
    largest = case.largest_L(choices[-1])
    if largest is not None and not case.survives_its_start(largest, choices[-1]):
        largest = None
    if largest is None and not declares_a_theorem(case.method):
        return found
    what = "no L at all" if largest is None else f"L = {largest:g}"
    return _noted(found, f"the method's limit, {limit:g}, is above what is proved ({what})")


def load_certificate(path: str | os.PathLike[str], method: MethodLike | None = None, **options: float) -> Certificate:
    """Read a saved proof and check it again in exact arithmetic, without the solver that found it.

    Parameters
    ----------
    path : path
        A file from `Certificate.save`.
    method : str or Method, optional
        Also check that the proof is about this method, as its code is now. A proof for constant coefficients also
        serves a method whose coefficients tend to them.
    **options
        The method's `inertia` and `relaxation`.

    Returns
    -------
    Certificate
        "proved" if the check passes and the file states what its proof gives; otherwise "unknown", with the reason.

    Examples
    --------
    >>> from vgne_bench import certify, load_certificate
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     certify("frb", L=0.4).save(f"{folder}/frb.json")
    ...     load_certificate(f"{folder}/frb.json").verdict, load_certificate(f"{folder}/frb.json", "seg").verdict
    ('proved', 'unknown')
    """
    file = as_path("path", path)
    try:
        fields = read_json(read_bytes(file, LARGEST_FILE))
        if not isinstance(fields, dict) or not isinstance(fields.get("certificate"), dict):
            raise InputError("this file holds no certificate; `certify` saves one for a method that it proves")
        proof = proof_from_fields(fields["certificate"])
    except InputError as error:
        raise InputError(f"{file}: {error}") from None

    own = None if method is None else as_method(load_method(method), **options)
    case = None if own is None else Case(private_copy(own))
    name = case.name if case else f"the recurrence in {file.name}"  # nothing ties it to the name that the file gives
    L = float(proof.window.hypotheses.L)
    fault = proof.fault()
    if fault:
        return undecided(name, f"the saved proof does not hold: {fault}", L)

    note = "this checked the recurrence below; to check that it is a method's, name the method too"
    found = proved(name, proof, [note], covers_smaller_L=False)
    if found.verdict != "proved":
        return found
    stated = found.to_dict()
    edited = [key for key in STATED + STATED_RATE if fields.get(key, stated[key]) != stated[key]]
    if edited:
        return undecided(name, f"the file misstates its proof's {', '.join(edited)}", L)
    if own is None or case is None:
        return found
    try:
        return _as_proof_of(own, case, proof)
    except Untraceable as obstacle:
        return undecided(name, f"the saved proof does not hold: it is not about this method: {obstacle}", L)


def _as_proof_of(method: Method, case: Case, proof: Proof) -> Certificate:
    """Raises Untraceable unless the proof is about every run of the method at its L."""
    hypotheses = proof.window.hypotheses
    L = float(hypotheses.L)
    tuning = tuning_of(method, L)
    if tuning.follows_the_game:
        raise Untraceable(FOLLOWS_THE_GAME)
    cases = [Case(run.method) for run in tuning.runs if run.L == L] or [case]
    recurrences = {each.recurrence(L, hypotheses.names) for each in cases}
    if len(recurrences) > 1:
        raise Untraceable("its hooks give it several recurrences, and a file holds one")
    (recurrence,) = recurrences
    if recurrence == proof.window.recurrence:
        found = cases[0].vouch_for(proof, L, hypotheses.names)
    else:
        # The same H may serve a method whose coefficients tend to the file's. That is checked exactly too.
        extended = with_schedule(proof, recurrence) if recurrence.settled() == proof.window.recurrence else None
        if extended is None:
            raise Untraceable("their recurrences differ")
        found = cases[0].vouch_for(extended, L, hypotheses.names)
        found = _noted(found, "the file is about the limits of its coefficients, and was extended to its schedule")
    if method.limit > L:
        found = _noted(found, f"the method's limit, {method.limit:g}, is above what is proved in this file (L = {L:g})")
    return found


def _modulus(strongly_monotone: object) -> float:
    modulus = number("strongly_monotone", strongly_monotone, 0, above=True)
    if modulus > 1:
        raise InputError(f"strongly_monotone is the modulus as a share of L, so it is at most 1; got {modulus:g}")
    return modulus


def _noted(found: Certificate, *notes: str) -> Certificate:
    return replace(found, notes=(*found.notes, *notes))


def _flags(given: MethodLike, method: Method, **options: object) -> dict[str, object]:
    """Those that name the method on the command line."""
    if isinstance(given, str):
        name = given
    elif METHODS.get(method.name) is given:
        name = method.name
    else:
        name = "FILE.py:NAME"
    return {"method": name} | {flag: value for flag, value in options.items() if value is not None}
