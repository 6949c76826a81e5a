"""The entry points: seek a proof, then a counterexample; or check a saved proof."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace

from ..base.disk import MEGABYTE, as_path, read_bytes
from ..base.errors import InputError, unknown
from ..base.inputs import number
from ..base.types import Fields
from ..files.scripts import load_method
from ..files.text import read_json
from ..methods import METHODS, MethodLike, as_method
from ..solver.method import Method
from .case import LARGEST, Case, provided
from .certificate import Certificate
from .lyapunov import ASSUMPTIONS
from .stored import proof_from_fields

# A spelling counts if it contains one of these, once it is cut down to its letters.
SPELLINGS = {"subdifferential": "subdiff|subgrad|cyclic|convex|prox|normalcone", "cocoercive": "cocoerc"}
SPELLINGS |= {"monotone-everywhere": "everywhere|global|wholespace", "none": "none|nothing|maximal"}
ALREADY_ASSUMED = "v?(monotone|lipschitz|default)+v?"
# What a saved file tells its reader about the proof in it.
STATED = ("verdict", "L", "limit", "assumptions", "H", "H_latex", "inequality", "inequality_latex", "recurrence")


def certify(
    method: MethodLike,
    L: float | None = None,
    inertia: float | None = None,
    relaxation: float | None = None,
    assume: str | Iterable[str] | None = None,
) -> Certificate:
    """Prove or refute that a method converges on every monotone game, from the code of its `step`.

    Parameters
    ----------
    method : str or Method
        A built-in name, ``"file.py:name"``, or your own class or instance.
    L : float, optional
        The Lipschitz constant of Psi^-1 V. By default the largest that can be proved is found, to 0.001.
    inertia, relaxation : float, optional
        Passed to a method that takes them. A proof for `RISFBF` is about a constant alpha, and not the paper's ramp.
    assume : str or list of str, optional
        "cocoercive" (V), "monotone-everywhere" (V, also outside dom T) or "subdifferential" (T). The last holds for
        the games of this package, so it is added, and reported, if the proof needs it. "none" prevents that.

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
    """
    L, given = None if L is None else number("L", L, 0, LARGEST, above=True), _assumptions(assume)
    own = as_method(load_method(method), inertia, relaxation)
    case = Case(own)
    found = case.judge(L, given)
    if found.verdict == "proved":
        return found
    built_in = isinstance(method, type) and METHODS.get(method.name) is method
    flags: Fields = {"method": method if isinstance(method, str) else own.name if built_in else "FILE.py:NAME"}
    flags |= {name: x for name, x in (("inertia", inertia), ("relaxation", relaxation)) if x is not None}
    found = replace(case.refuted(L or float(own.limit), given) or found, _flags=flags)
    for extra in ASSUMPTIONS:  # those already tried cost nothing, since searches are cached
        if (more := case.judge(L, given | {extra})).verdict == "proved":
            return replace(found, reason=f"{found.reason}. It is {more.reason} (assume {extra})")
    return found


def check_claim(method: Method, L: float | None = None) -> Certificate:
    """The verdict at L, or at the method's declared limit, without a search for a counterexample.

    If the declared limit is not proved, `limit` is the largest L that is.
    """
    case = Case(method)
    found = case.judge(float(method.limit) if L is None else L, set())
    if L is None and found.verdict != "proved" and found.traced and (best := case.judge(None, set())).limit:
        return replace(found, limit=best.limit, reason=f"{found.reason}; it is {best.reason}")
    return found


def load_certificate(path: str | os.PathLike[str], method: MethodLike | None = None, **options: float) -> Certificate:
    """Read a saved proof and check it again in exact arithmetic, without the solver that found it.

    Parameters
    ----------
    path : path
        A file from `Certificate.save`.
    method : str or Method, optional
        Also check that the proof is about this method, as its code is now.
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
        fields = read_json(read_bytes(file, 4 * MEGABYTE))
        if not isinstance(fields, dict) or not isinstance(fields.get("certificate"), dict):
            raise InputError("this file holds no certificate; `certify` saves one for a method that it proves")
        proof = proof_from_fields(fields["certificate"])
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    L, assumptions, fault = float(proof.window.L), proof.window.assumptions, proof.fault()
    case = None if method is None else Case(as_method(load_method(method), **options))
    name = case.name if case else f"the recurrence in {file.name}"  # nothing ties it to the name that the file gives
    if case and (reading := case.read(L)).recurrence != proof.window.recurrence:
        fault = f"it is not about this method: {reading.obstacle or 'their recurrences differ'}"
    if fault:
        return Certificate(name, "unknown", f"unknown: the saved proof does not hold: {fault}", L)
    note = "this checked the recurrence below; to check that it is a method's, name the method too"
    reason = f"proved for L = {L:g}{provided(assumptions)}"
    found = case.proved(proof) if case else Certificate(name, "proved", reason, L, L, assumptions, (note,), True, proof)
    if edited := [key for key, value in found.to_dict().items() if key in STATED and fields.get(key, value) != value]:
        return Certificate(name, "unknown", f"unknown: the file misstates its proof's {', '.join(edited)}", L)
    return found


def _assumptions(assume: str | Iterable[str] | None) -> set[str]:
    found: list[str] = []
    given = [assume] if isinstance(assume, str) or not isinstance(assume, Iterable) else assume
    for text in (word for entry in given if entry is not None for word in re.split("[,;+]", str(entry))):
        letters = re.sub("[^a-z]", "", text.lower())
        names = [name for name, stems in SPELLINGS.items() if re.search(stems, letters)]
        if re.search(r"\b(no|not|non)\b|^non(?!e)|strong", text.lower()) or not (
            names or not text.strip() or re.fullmatch(ALREADY_ASSUMED, letters)
        ):
            raise unknown("assumption", text.strip(), SPELLINGS)
        found += names
    return set(found)
