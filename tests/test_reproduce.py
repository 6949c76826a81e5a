"""What `reproduce` writes, also when it is interrupted."""

import csv
import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from vgne_bench import load_game, solve
from vgne_bench.paper.reproduce import reproduce

# Ctrl-C arrives as a real signal, early in the second curve. Any further progress would mean that the run went on.
INTERRUPTED = """
import contextlib, os, signal, sys
from vgne_bench.cli import main, reproduce

@contextlib.contextmanager
def progress_bar(unit):
    def update(done, total):
        if sent:
            print("went on", file=sys.stderr)
        elif done > 8_100:
            sent.append(True)
            signal.raise_signal(signal.SIGINT)
    yield update

sent = []
reproduce.progress_bar = progress_bar
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main(["reproduce", "--quick", "--out", "f"]))
"""


def check_reproduced(folder):
    """The test of the manual's snippets runs the command, and then calls this."""
    for name in ("comparison", "inertia"):
        assert imread(folder / f"{name}.png").std() > 0.05
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    summary = json.loads((folder / "summary.json").read_text())
    assert list(summary["panels"]) == ["quarter", "limit", "own", "inertia"]
    assert summary["provenance"]["numpy"] == np.__version__
    rows = csv.DictReader((folder / "comparison.csv").read_text().splitlines())
    row = next(row for row in rows if (row["panel"], row["curve"], row["iterations"]) == ("own", "SFB", "2000"))
    again = solve(load_game(folder / "game.json"), "sfb", steps="theorem", iterations=2000, tol=0, replications=2)
    assert float(row["residual_1"]) == pytest.approx(again.residual[1], rel=1e-9)


def test_ctrl_c_ends_it_at_once_with_one_line_and_the_finished_curves(tmp_path):
    ran = subprocess.run([sys.executable, "-c", INTERRUPTED], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, ran.stdout, ran.stderr.count("\n")) == (128 + signal.SIGINT, "", 1)
    summary = json.loads((tmp_path / "f/summary.json").read_text())
    assert not summary["complete"]
    assert {name: list(curves) for name, curves in summary["panels"].items()} == {"quarter": ["RISFBF"]}
    *_, last = csv.DictReader((tmp_path / "f/comparison.csv").read_text().splitlines())
    assert (last["curve"], last["iterations"]) == ("RISFBF", "8000")


def test_an_interrupted_run_leaves_an_earlier_one_whole(tmp_path):
    def progress(done, total):
        if done > 8_100:
            raise KeyboardInterrupt

    for name in ("comparison.pdf", "comparison.csv"):
        (tmp_path / name).write_text("earlier")
    with pytest.raises(KeyboardInterrupt, match="interrupted"):
        reproduce(tmp_path, True, progress)
    assert (tmp_path / "comparison.csv").read_text() == "earlier"
    assert (tmp_path / "interrupted/comparison.csv").stat().st_size > 1000
