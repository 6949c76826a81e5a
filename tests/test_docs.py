"""The docs' snippets run, and what they name exists."""

import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import vgne_bench
from property_tests.support import must_reach, reached
from vgne_bench.cli import make_parser

from .conftest import ROOT
from .test_reproduce import check_reproduced

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
FENCE = re.compile(r"^```(.*?)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
REPRODUCE = re.compile(r"^vgne-bench reproduce\b", re.MULTILINE)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def make_targets(script):
    commands = re.findall(r"^make ([^#\n]*)", script, re.MULTILINE)
    return {word for command in commands for word in command.split()}


@pytest.mark.parametrize("page", [page for page in PAGES if FENCE.search(text(page))])
def test_snippets(page, tmp_path):
    """A page's files are written first. Its commands then run in order, and its Python as one script."""
    scripts = {"bash": "", "python": ""}
    for info, code in FENCE.findall(text(page)):
        if "file=" in info:
            (tmp_path / info.partition("file=")[2]).write_text(code)
        elif code.startswith("make "):  # these run the tests, so CI runs them itself
            assert set() < make_targets(code) <= make_targets((ROOT / ".ci/run").read_text())
        elif info == "text":
            continue
        elif info == "bash not-run":
            subprocess.run(["bash", "-n"], input=code, text=True, check=True)
        else:
            scripts[info] += code
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for command in (["bash", "-ec", scripts["bash"]], [sys.executable, "-c", scripts["python"]]):
        ran = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
        assert ran.returncode == 0, ran.stdout + ran.stderr
    if REPRODUCE.search(scripts["bash"]):
        check_reproduced(tmp_path / "figures")


def test_one_snippet_reproduces_the_figures():
    """With none, nothing checks what the command writes. A second would repeat slow work."""
    snippets = [code for page in PAGES for info, code in FENCE.findall(text(page)) if info == "bash"]
    assert len(REPRODUCE.findall("".join(snippets))) == 1


@must_reach(links=20, anchors=1)
def test_links_exist():
    for page, source in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
            path = source.parent / (target or page)
            reached("links")
            assert path.exists(), page
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                reached("anchors")
                assert anchor in anchors, page


def test_cited_tests_exist():
    sources = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("*tests/*.py"))
    cited = {name for page in PAGES for name in re.findall(r"`(test_\w+)`", text(page))}
    assert cited
    assert cited - set(re.findall(r"def (test_\w+)\(", sources)) == set()


def test_the_whole_interface_is_documented():
    assert set(vgne_bench.__all__) - set(re.findall(r"::: vgne_bench\.(\w+)", text("api.md"))) == {"__version__"}
    for public in (vgne_bench.Game, vgne_bench.Result, vgne_bench.solve, vgne_bench.verify, vgne_bench.compare):
        assert set(inspect.signature(public).parameters) - set(re.findall(r"\w+", public.__doc__)) == set()
    commands = make_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in re.findall(r"--[\w-]+", command.format_usage())}
    assert "--method" in flags
    assert flags - set(re.findall(r"--[\w-]+", text("cli.md"))) == set()


def test_the_example_method_is_the_one_shown():
    assert (ROOT / "examples/popov.py").read_text() in text("own-method.md")


def test_the_verdicts_are_the_notebooks():
    cells = json.loads((ROOT / "paper_repro/4_does_it_hold.ipynb").read_text(encoding="utf-8"))["cells"]
    assert "".join(cells[-1]["outputs"][0]["data"]["text/markdown"]) in text("reproduction.md")
