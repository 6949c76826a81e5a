import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from vgne_bench import load_game, solve
from vgne_bench.games.library import CASES, FAMILIES
from vgne_bench.methods import METHODS


def test_solve_prints_the_results_fields(cli):
    ran = cli(
        "solve", "harker", "--json", "--seed", 3, "--steps", "theorem", "--inertia", 0.2, "--batch", "polynomial:1.1"
    )
    expected = solve(load_game("harker"), seed=3, steps="theorem", inertia=0.2).to_dict()
    assert (ran.status, ran.err) == (0, "")
    assert ran.json | {"seconds": 0} == expected | {"seconds": 0}


def test_replications_gain_a_leading_axis(cli):
    ran = cli("solve", "harker", "--json", "--replications", 3, "--iterations", "1e1", "--tol", 0)
    assert (ran.status, ran.json["iterations"], np.shape(ran.json["u"])) == (0, [10] * 3, (3, 2))


@pytest.mark.parametrize("method", ["risfbf", "sfbf", "sfb", "reference"])
def test_the_papers_game_converges_with_the_defaults(cli, method):
    ran = cli("solve", "cournot", "--method", method)
    assert (ran.status, ran.err) == (0, "")
    assert "converged" in ran.out


def test_not_converging_exits_1(cli):
    assert cli("solve", "harker", "--iterations", 3).status == 1
    ran = cli("solve", "harker", "--step", 50, "--tol", 0, "--json")
    assert (ran.status, ran.json["status"]) == (1, "diverged")
    assert ran.err.startswith("vgne-bench: warning: step condition")


def test_a_users_prints_stay_out_of_the_json(cli, tmp_path):
    (tmp_path / "g.py").write_text("import vgne_bench as v\nprint(1)\ngame = v.Game([1], lambda u: print(2) or u - 1)")
    assert cli("solve", "g.py:game", "--json").json["status"] == "converged"


def test_verify(cli, tmp_path):
    (tmp_path / "bad.toml").write_text("sizes = [1, 1]\nM = [[1, 3], [3, 1]]\nq = [0, 0]")
    good, bad = cli("verify", "harker", "--method", "sfb", "--json"), cli("verify", "bad.toml")
    assert (good.status, good.json["passed"], good.json["checks"][-1]["name"]) == (0, True, "converges")
    assert bad.status == 1
    assert "FAIL monotone" in bad.out
    assert "replay" in bad.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required: COMMAND"),
        ("solve harker --iterations many", "'many' is not a whole number"),
        ("solve harker --iterations 1e999999999", "is not a whole number"),
        ("solve harker --iterations -5", "iterations must be"),
        ("solve harker --tol nan", "tol is nan"),
        ("solve harker --batch huge:3", "polynomial:POWER"),
        ("solve harker --fast", "unrecognized arguments: --fast"),
        ("solve harker --method missing.py:Mine", "no such file"),
        ("solve cournto", "did you mean 'cournot'"),
        ("solve cournot:frims=3", "did you mean 'firms'"),
        ("solve missing.json", "no such file"),
        ("verify cut.json", "truncated"),
        ("compare harker --out cut.json/results", "cannot be written"),
        ("compare harker --methods ,", "methods is empty"),
        ("reproduce --out cut.json", "it is a file"),
        ("report .", "no study.json"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, tmp_path, arguments, message):
    (tmp_path / "cut.json").write_text('{"sizes": [1,')
    ran = cli(*arguments.split())
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert message in ran.err


def test_listings(cli):
    games, methods = cli("games").out, cli("methods").out
    assert all(f"  {name}" in games for name in [*CASES, *FAMILIES])
    assert all(f"{name}\n" in methods for name in [*METHODS, "reference"])
    assert "not neighbour-only" in methods


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "vgne_bench", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "reproduce" in done.stdout
    assert "numpy" in imported
    assert not imported & {"matplotlib", "numba", "distributed", "mpi4py", "hypothesis"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_gives_the_result_so_far():
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "vgne_bench", "solve", "cournot", "--tol", "0", "--iterations", "1e8", "--json"]
    heeding = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}  # background jobs ignore it
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, **heeding) as process:
        os.close(terminal)
        shown = b""
        while shown.count(b"iterations/s") < 3:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=60)[0])
    os.close(screen)
    assert (process.returncode, result["status"], result["parameters"]["engine"]) == (130, "interrupted", "numba")
    assert 0 < result["iterations"] < 10**8
