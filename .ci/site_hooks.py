"""MkDocs hooks: the README is the first page, the notebooks are the last, and mathematics becomes MathML."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from site_reference import filled  # MkDocs puts this folder on the path

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("paper_repro/*.ipynb"))
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Browsers stretch a bracket to the tallest thing in its formula, and TeX does so only when it is asked.
PLAIN_BRACKET = re.compile(r"<mo[^>]*>(&#x0(?:2016|27E8|27E9|002F);)</mo>")


def on_config(config):
    config.nav.append({"Notebooks": [f"notebooks/{notebook.stem}.md" for notebook in NOTEBOOKS]})


def on_files(files, config):
    pages = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")}
    pages["CITATION.cff"] = (ROOT / "CITATION.cff").read_bytes()
    for notebook in NOTEBOOKS:
        text, resources = MarkdownExporter().from_filename(str(notebook), {"unique_key": notebook.stem})
        pages[f"notebooks/{notebook.stem}.md"] = text.replace("](../docs/", "](../")
        for name, image in resources["outputs"].items():
            pages[f"notebooks/{name}"] = image
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown, **_):
    """Links, formulas and code fences are written for GitHub and for the tests of the snippets."""
    markdown = re.sub(r"\]\((?:\.\./)?paper_repro/(\w+)\.ipynb\)", r"](notebooks/\1.md)", markdown)
    markdown = re.sub(r"^```math\n(.*?)\n```$", r"$$\n\1\n$$", markdown, flags=re.MULTILINE | re.DOTALL)
    markdown = re.sub(r"^(```\w+) file=(\S+)$", r'\1 title="\2"', markdown, flags=re.MULTILINE)
    markdown = re.sub(r"^```text output$", '```text title="Output"', markdown, flags=re.MULTILINE)
    markdown = re.sub(r"^(```\w+) not-run$", r"\1", markdown, flags=re.MULTILINE)
    return filled(markdown)


def on_page_content(content, **_):
    """Browsers draw MathML themselves, so the site needs no script and no network."""
    return FORMULA.sub(as_mathml, content)


def as_mathml(formula):
    display = "block" if formula[1] == "div" else "inline"
    mathml = convert(html.unescape(formula[2]).strip(), display=display)
    if "\\" in mathml:  # the converter prints a command that it does not know
        raise ValueError(f"cannot render the formula {formula[2]}")
    return PLAIN_BRACKET.sub(r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>', mathml)
