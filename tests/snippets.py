"""Run the snippets of a page. ``python -m tests.snippets tutorial.md`` renews its outputs and figures.

A fence's label says what it is:

    python, bash    is run: first a page's commands, in order, and then its Python, as one script
    ... file=NAME   is written to that file before anything runs
    text output     is what the snippet before it prints, with ... for any text
    bash not-run    is only parsed
"""

import doctest
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
FENCE = re.compile(r"^```(.*?)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
END = "end of a snippet"
LANGUAGES = {
    "bash": (["bash", "-ec"], f"echo '{END}'\n"),
    "python": ([sys.executable, "-c"], f"print('{END}')\n"),
}
# Each figure that a page's snippets draw: its name in docs/, and where they save it.
FIGURES = {
    "tutorial.md": {"tutorial-multipliers.png": "multipliers.png", "tutorial-race.png": "results/convergence.png"}
}


@dataclass
class Snippet:
    language: str
    code: str
    shown: str | None = None
    printed: str = ""

    def prints_what_is_shown(self):
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        return self.shown is None or doctest.OutputChecker().check_output(self.shown, self.printed, flags)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def snippets_of(page):
    """Those that start with make are left out: they run the tests, so CI runs them itself."""
    snippets = []
    for label, code in FENCE.findall(text(page)):
        if label == "text output":
            snippets[-1].shown = code
        elif label in LANGUAGES and not code.startswith("make "):
            snippets.append(Snippet(label, code))
    return snippets


def run_page(page, folder):
    """The page's snippets, with what they printed."""
    for label, code in FENCE.findall(text(page)):
        if "file=" in label:
            (folder / label.partition("file=")[2]).write_text(code)

    snippets = snippets_of(page)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, (command, ending) in LANGUAGES.items():
        own = [snippet for snippet in snippets if snippet.language == language]
        script = "".join(snippet.code + ending for snippet in own)
        ran = subprocess.run(
            [*command, script], cwd=folder, env=environment, capture_output=True, text=True, timeout=600
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        for snippet, printed in zip(own, ran.stdout.split(f"{END}\n")[:-1], strict=True):
            snippet.printed = printed
    return snippets


def renew(page):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for snippet in run_page(page, folder):
            if not snippet.prints_what_is_shown():
                before, code, after = text(page).partition(snippet.code)
                after = after.replace(f"```text output\n{snippet.shown}", f"```text output\n{snippet.printed}", 1)
                PAGES[page].write_text(before + code + after, encoding="utf-8")
        for figure, saved in FIGURES.get(page, {}).items():
            shutil.copy(folder / saved, ROOT / "docs" / figure)


if __name__ == "__main__":
    for page in sys.argv[1:]:
        renew(page)
