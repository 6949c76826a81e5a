"""A proof in plain text, and that text in LaTeX."""

import re
from collections.abc import Iterable
from fractions import Fraction

from .exact import Exact, RationalFunction, final_sign
from .lyapunov import Proof, Window
from .recurrence import Recurrence

TO_LATEX = (
    (r"\(([^()[]*)\)/\(([^()]*)\)", r"\\frac{\1}{\2}"),
    (r"\^(\d\d+)", r"^{\1}"),
    (r"\b([svye])(\d+)", r"\1^{(\2)}"),
    (r"\[(k[^]]*)\]", r"_{\1}"),
    (r"(\d)e\+?(-?)0*(\d+)", r"\1 \\cdot 10^{\2\3}"),
    (r"\|", r"\\|"),
    (r"<(?!=)", r"\\langle "),
    (r">", r" \\rangle"),
    (r"<=", r"\\le"),
    (r"Psi\^-1", r"\\Psi^{-1}"),
    (r"v\*", r"v^*"),
    (r"J_([^({]+)", r"J_{\1}"),
)


def as_latex(formula: str) -> str:
    for pattern, replacement in TO_LATEX:
        formula = re.sub(pattern, replacement, formula)
    return formula


def recurrence_lines(recurrence: Recurrence) -> list[str]:
    names = [f"{name}[k]" for name in recurrence.names]
    lines = []
    for name, scale, row in zip(names[recurrence.parts :], recurrence.scales, recurrence.arguments, strict=True):
        lines.append(f"{name} = {_operator(scale)}({_sum(zip(row, names, strict=True))})")
    for name, row in zip(recurrence.names, recurrence.following, strict=False):
        lines.append(f"{name}[k+1] = {_sum(zip(row, names, strict=True))}")
    return lines


def lyapunov_formula(proof: Proof) -> str:
    gaps = _gaps(proof.window, "p", "v*")
    terms = []
    for i in range(len(proof.P)):
        terms.append((proof.P[i, i], f"|{gaps[i]}|^2"))
        terms += [(2 * proof.P[i, j], f"<{gaps[i]}, {gaps[j]}>") for j in range(i + 1, len(proof.P))]
    return f"H[k] = {_sum(terms)}"


def inequality_formula(proof: Proof) -> str:
    """e1 is the error in v1, and so on."""
    window = proof.window
    # d is measured from the anchors, and from the zero p where there are none.
    origins = ["p", "v*"]
    anchors = []
    for place, anchor in enumerate(window.anchors):
        anchors.append(f"{window.names[anchor]} - {origins[place]}")
        origins[place] = window.names[anchor]
    gaps = _gaps(window, *origins)
    errors = [f"e{window.names[index][1:]}" for index in window.values_of_V]

    terms = [(Fraction(1), "H[k]" if proof.rate == 1 else f"{float(proof.rate)!r}^2 H[k]")]
    terms.append((-proof.decrease, _squares(gaps[index] for index in window.moving)))
    terms.append((proof.noise_gain, _squares(errors)))
    if anchors and window.recurrence.has_schedule:
        terms.append((proof.noise_gain, f"{_squares(anchors)} / (k+1)^2"))
    for weights, gap in zip(proof.fall.unbiased.T, anchors, strict=True):
        terms += [(-weight, f"<{error}, {gap}>") for weight, error in zip(weights, errors, strict=True)]
    return f"H[k+1] <= {_sum(terms)}"


def _operator(scale: Exact | None) -> str:
    if scale is None:
        return "Psi^-1 V"
    if isinstance(scale, RationalFunction):
        return f"J_{{{_number(scale)}}}"
    return "J" if scale == 1 else f"J_{_number(scale)}"


def _gaps(window: Window, point: str, value: str) -> list[str]:
    """Each vector less its resting value, for this point and this value of V."""
    rests = zip(window.names, window.rest, strict=True)
    return [_sum([(1, name), (-a, point), (-b, value)]) for name, (a, b) in rests]


def _squares(vectors: Iterable[str]) -> str:
    return f"({' + '.join(f'|{vector}|^2' for vector in vectors)})"


def _sum(terms: Iterable[tuple[Exact, str]]) -> str:
    text = ""
    for coefficient, name in terms:
        sign = final_sign(coefficient)
        if sign == 0:
            continue
        if text:
            text += " + " if sign > 0 else " - "
        elif sign < 0:
            text += "-"
        size = sign * coefficient
        text += name if size == 1 and name else f"{_number(size)} {name}".rstrip()
    return text or "0"


def _number(value: Exact) -> str:
    if isinstance(value, RationalFunction):
        return f"({_polynomial(value.numerator)})/({_polynomial(value.denominator)})"
    return f"{float(value):.8g}"


def _polynomial(coefficients: tuple[Fraction, ...]) -> str:
    powers = ["", "k", *(f"k^{power}" for power in range(2, len(coefficients)))]
    return _sum(reversed(list(zip(coefficients, powers, strict=False))))
