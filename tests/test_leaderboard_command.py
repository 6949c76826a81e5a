"""The stored leaderboard is current, its page says what it shows, and anyone can enter it."""

import csv
import math
from dataclasses import replace

import pytest

from vgne_bench import RISFBF
from vgne_bench.leaderboard import files
from vgne_bench.leaderboard.boards import BOARDS, BUILT_IN, STEPS
from vgne_bench.leaderboard.entries import read_entries
from vgne_bench.leaderboard.races import Entrant, Heat
from vgne_bench.leaderboard.standings import Standings
from vgne_bench.report.board_page import page
from vgne_bench.report.board_tables import multiple
from vgne_bench.study.variants import tunable_of

from .conftest import ROOT

STORED = read_entries()
STANDINGS = {name: Standings(board, STORED) for name, board in BOARDS.items()}
RENEW = "run `make leaderboard`, and read the page's verdict again"
SCRIPT = """
import vgne_bench

class Mine(vgne_bench.SFB):
    pass

class Raises(vgne_bench.Method):
    def step(self, ops, state, k):
        raise ValueError("my own fault")
"""


def test_every_built_in_method_has_a_result_on_every_game():
    expected = [
        (board.name, game, method, steps)
        for board in BOARDS.values()
        for game in board.games
        for method in board.built_in
        for steps in STEPS
    ]
    assert [(entry.board, entry.game, entry.method, entry.steps) for entry in STORED] == expected, RENEW


def test_tuning_loses_no_game():
    for longest, tuned in zip(STORED[::2], STORED[1::2], strict=True):
        board = BOARDS[longest.board]
        assert tuned.is_a_miss(board) <= longest.is_a_miss(board)


@pytest.mark.parametrize(
    ("board", "game", "method"),
    [
        ("main", "cournot", "risfbf"),
        ("main", "hp-hard", "inertial-sfb"),
        ("paper", "ev-charging:vehicles=6,graph=complete", "sfbf"),
        ("other", "river-basin", "fbhf"),
        ("noise", "random-affine", "sfb"),
        ("aggregative", "cournot", "tracking"),
    ],
)
def test_the_stored_results_are_current(board, game, method):
    """These runs contract, so another machine's rounding moves them by far less than the tolerance."""
    stored = [entry for entry in STORED if (entry.board, entry.game, entry.method) == (board, game, method)]
    limit = stored[0].L if stored[0].guarantee == "certified" else None
    entrant = Entrant(method, BUILT_IN[method], tunable_of(BUILT_IN[method]), limit, False)
    for new, old in zip(Heat(BOARDS[board], game, entrant).perform()["entries"], stored, strict=True):
        assert new.rounds == pytest.approx(old.rounds, rel=0.05), RENEW
        measure = "error" if BOARDS[board].noisy else "numbers_sent"
        assert getattr(new, measure) == pytest.approx(getattr(old, measure), rel=0.05), RENEW
        assert new.guarantee == old.guarantee, RENEW


def test_the_manual_has_the_stored_page():
    written = (ROOT / "docs" / files.PAGE).read_text(encoding="utf-8")
    assert written == page(STANDINGS, list(STANDINGS.values())), "run `python -m benchmarks.leaderboard --page`"


def test_the_results_bear_out_the_words_of_the_verdict():
    main, paper, other, noise = (STANDINGS[name] for name in ("main", "paper", "other", "noise"))
    assert main.ratio("risfbf", "sfbf", "longest") > 1 > main.ratio("risfbf", "sfbf", "tuned")
    assert sum(entry.parameters == "relaxation=1, inertia=0.3" for entry in main.of("risfbf", "tuned")) > 7
    assert main.ratio("risfbf", "sfb", "tuned") > 1 > paper.ratio("risfbf", "sfb", "tuned")
    assert other.missed("risfbf", "tuned") == 0 < other.missed("sfb", "tuned")
    assert main.ratio("risfbf", "seg", "tuned") >= 1
    proved = [entry for board in (main, other) for entry in board.of("risfbf", "tuned") if entry.guarantee != "none"]
    assert all((entry.multiple, entry.parameters) == (1, "") for entry in proved)
    assert noise.ratio("risfbf", "sfbf", "tuned") == pytest.approx(1, abs=0.05)
    assert noise.worst("sfb", "tuned")[1] == main.board.games[-1]
    partial = STANDINGS["partial"]
    assert all(partial.values(method, "tuned")[-1] == math.inf for method in partial.methods)


def test_a_larger_proved_relaxation_brings_risfbf_close_to_sfbf():
    """The page and the README quote 1.04. On the main games, the ratio lies between 1.03 and 1.06."""
    main = STANDINGS["main"]
    sfbf = next(entry for entry in main.of("sfbf", "longest") if entry.game == "random-affine")
    entrant = Entrant("risfbf", RISFBF(relaxation=0.87), {}, sfbf.L, False)
    longest, _ = Heat(replace(main.board, factors=(1,)), sfbf.game, entrant).perform()["entries"]
    assert longest.guarantee == "certified"
    assert longest.rounds["1e-6"] / sfbf.rounds["1e-6"] == pytest.approx(1.04, abs=0.02)


def test_no_method_leads_by_a_difference_that_the_table_hides():
    for standings in STANDINGS.values():
        medians = {standings.median(method, steps) for method in standings.methods for steps in STEPS}
        assert len(set(map(multiple, medians))) == len(medians)


def test_the_readme_quotes_the_stored_results():
    main, paper = (STANDINGS[name] for name in ("main", "paper"))
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    quoted = [
        f"{main.ratio('risfbf', 'sfbf', 'longest'):.2f} times the rounds",
        f"{main.ratio('risfbf', 'sfbf', 'tuned'):.2f} of SFBF's rounds",
        f"{main.place('risfbf', 'tuned')}th of {len(main.methods)}",
        f"SFB on {paper.wins('risfbf', 'sfb', 'tuned')} of {len(paper.board.games)}",
        f"loses on {main.wins('sfb', 'risfbf', 'tuned')} of {len(main.board.games)}",
    ]
    assert [words for words in quoted if words not in readme] == []


def test_without_entrants_it_shows_the_stored_board(cli, tmp_path):
    rows = cli("leaderboard", "--json").json
    assert list(dict.fromkeys(row["board"] for row in rows)) == list(BOARDS)
    assert len({(row["board"], row["method"], row["steps"]) for row in rows}) == len(rows)
    assert (rows[0]["board"], rows[0]["place"]) == ("main", 1)
    assert "Tuned, numbers sent" in cli("leaderboard", "--board", "aggregative").out
    assert list(tmp_path.iterdir()) == []


@pytest.fixture
def one_game(monkeypatch, tmp_path):
    monkeypatch.setitem(BOARDS, "main", replace(BOARDS["main"], games=("random-affine",)))
    (tmp_path / "mine.py").write_text(SCRIPT)


@pytest.mark.usefixtures("one_game")
def test_an_entrant_gets_the_results_of_the_built_in_method_that_it_copies(cli, tmp_path):
    ran = cli("leaderboard", "--methods", "mine.py:Mine,mine.py:Raises", "--board", "main", "--out", "out", "--json")
    rows = {(row["method"], row["steps"]): row for row in ran.json}
    for steps in STEPS:
        assert rows["Mine", steps]["median"] == pytest.approx(rows["sfb", steps]["median"], rel=0.05)
        assert (rows["Raises", steps]["median"], rows["Raises", steps]["missed"]) == (None, 1)
    assert (ran.status, "my own fault" in ran.err) == (1, True)

    out = tmp_path / "out"
    assert sorted(path.name for path in out.glob("[!.]*")) == sorted(files.file_names(["main"]))
    assert "|Mine (entrant)|" in (out / files.PAGE).read_text(encoding="utf-8")
    assert "Mine (entrant) &" in (out / "leaderboard.tex").read_text()
    assert "Mine" in {row["method"] for row in csv.DictReader((out / "leaderboard.csv").read_text().splitlines())}


@pytest.mark.usefixtures("one_game")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "."], "leaderboard.csv in"),
        (["--methods", "mine.py:Mien"], "did you mean 'Mine'"),
        (["--board", "mian"], "invalid choice"),
        (["--jobs", 0], "jobs"),
    ],
)
def test_bad_input_loses_nothing(cli, tmp_path, arguments, message):
    (tmp_path / "leaderboard.csv").write_text("mine")
    ran = cli("leaderboard", *arguments)
    assert (ran.status, message in ran.err, (tmp_path / "leaderboard.csv").read_text()) == (2, True, "mine")
