"""The parts of the reference that are made from the code. A page asks for one with ``<!-- generated: NAME -->``."""

import argparse
import html
import inspect
import re
import textwrap

from vgne_bench import load_game
from vgne_bench.cli import COMMANDS, make_parser
from vgne_bench.games.library import CASES, FAMILIES, SUITES
from vgne_bench.methods import METHODS
from vgne_bench.options import options_of

GREEK = "alpha|gamma|delta|theta|mu|nu|xi|rho|sigma|tau|phi|Delta|Phi|Psi"
# Docstrings write mathematics so that it reads in a terminal. These turn it into LaTeX, in this order.
TO_LATEX = (
    (r"\b(prox|max|min|hold)\b", r"\\mathrm{\1}"),
    (r"\b(argmin|Lap|regularization)\b", r"\\mathrm{\1}~"),
    (rf"(?<![A-Za-z])({GREEK}|sum)(?![a-z])", r"\\\1"),
    (r"\blam\b", r"\\lambda"),
    (r"\babar\b", r"\\bar\\alpha"),
    (r"\^-1", "^{-1}"),
    (r"'", r"^\\top "),
    (r"\|(.*?)\|", r"\\lVert \1 \\rVert"),
)
SYMBOL_IN_PROSE = re.compile(rf"\b(?:(?:{GREEK}|[A-Za-z])_[kj0]|Psi\^-1|abar|{GREEK}|[FGKLVWXYk])\b")
TAKERS = {"solve": "`solve`", "verify": "`verify`", "race": "`compare`", "entrant": "one method of a race"}


def methods() -> str:
    return "\n\n".join(method_entry(name, method) for name, method in METHODS.items())


def method_entry(name: str, method: type) -> str:
    """A method's docstring has a summary, the recurrence, the guarantee, and then NumPy's sections."""
    opening, *rest = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(method))
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    summary, recurrence, guarantee = opening.split("\n\n")

    parts = [f"## {name}", prose(summary)]
    parts += [f"$$\n{latex(equation)}\n$$" for equation in textwrap.dedent(recurrence).splitlines()]
    parts.append(f"**Guarantee.** {prose(guarantee)}")
    if "Parameters" in sections:
        parts.append(f"**Parameters** of `{method.__name__}`:")
        parts.append(parameter_list(sections["Parameters"]))
    parts.append(f"**Source.** {html.escape(sections['References'])}")
    if "Notes" in sections:
        parts.append(f"**Notes.** {prose(sections['Notes'])}")
    parts.append(f"```pycon\n{sections['Examples']}\n```")
    return "\n\n".join(parts)


def parameter_list(section: str) -> str:
    entries = re.findall(r"^(\S.*?) : (.*)((?:\n +.*)*)", section, re.MULTILINE)
    return "\n".join(f"- `{name}` ({kind}). {prose(' '.join(about.split()))}" for name, kind, about in entries)


def latex(plain: str) -> str:
    for pattern, replacement in TO_LATEX:
        plain = re.sub(pattern, replacement, plain)
    return plain


def prose(text: str) -> str:
    text = text.replace("<=", "≤").replace("->", "↦").replace("sqrt", "√")
    return SYMBOL_IN_PROSE.sub(lambda symbol: f"${latex(symbol[0])}$", text)


def games() -> str:
    in_suites = {name for names in SUITES.values() for name in names}
    groups = {f"Suite `{suite}`": names for suite, names in SUITES.items()}
    groups["In no suite"] = [name for name in (*FAMILIES, *CASES) if name not in in_suites]
    parts = []
    for title, names in groups.items():
        rows = []
        for name in names:
            game = load_game(name)
            rows.append([f"`{name}`", game.agents, game.size, len(game.limits), game.source])
        parts += [f"### {title}", table(["Name", "Agents", "Variables", "Shared rows", "Source"], rows)]

    rows = []
    for name, family in FAMILIES.items():
        defaults = [f"`{each.name}={each.default}`" for each in inspect.signature(family).parameters.values()]
        rows.append([f"`{name}`", ", ".join(defaults), html.escape(inspect.getdoc(family))])
    parts += ["### Families", table(["Name", "Parameters", "Game"], rows)]
    return "\n\n".join(parts)


def options() -> str:
    rows = []
    for name, option in options_of("solve").items():
        about = option.metadata["about"]
        if isinstance(option.metadata["flag"], tuple):
            about += f" The choices are {', '.join(f'`{choice}`' for choice in option.metadata['flag'])}."
        takers = [label for taker, label in TAKERS.items() if taker in option.metadata["takers"]]
        rows.append([f"`{name}`", about, ", ".join(takers)])
    return table(["Option", "Meaning", "Taken by"], rows)


def commands() -> str:
    """Each command's own flags, and only the names of the run options, which have one table between them."""
    run_options = options_of("solve")
    parts = []
    for name, parser in make_parser()._subparsers._group_actions[0].choices.items():
        rows = []
        shared = []
        for action in parser._actions:
            if action.dest in run_options and action.help == run_options[action.dest].metadata["about"]:
                shared += [f"`{flag}`" for flag in action.option_strings]
            elif action.dest != "help":
                rows.append([f"`{usage(action)}`", flag_help(action)])
        parts += [f"### {name}", COMMANDS[name].__doc__]
        if rows:
            parts.append(table(["Argument", "Meaning"], rows))
        if shared:
            parts.append(f"It also takes the [run options](#run-options) {', '.join(shared)}.")
    return "\n\n".join(parts)


def usage(action: argparse.Action) -> str:
    return " ".join([*action.option_strings, action.metavar or ""]).strip()


def flag_help(action: argparse.Action) -> str:
    choices = ", ".join(f"`{choice}`" for choice in action.choices or ())
    return f"{choices} {html.escape(action.help.replace('%%', '%'))}"


def table(header: list[str], rows: list[list[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(' '.join(str(cell).split()) for cell in line)} |" for line in lines)


PARTS = {"methods": methods, "games": games, "options": options, "commands": commands}


def filled(markdown: str) -> str:
    return re.sub(r"<!-- generated: (\w+) -->", lambda marker: PARTS[marker[1]](), markdown)
