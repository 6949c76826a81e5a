"""The helpers that turn the notebooks' runs into verdicts."""

import ast
import json
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

import vgne_bench
from paper_repro.support import claims, instances, market, parameter_map, reproduction, theory
from paper_repro.support.claims import Effect, effect, verdict
from paper_repro.support.instances import DEFAULTS, LIMIT, ZERO_SUM, Arrival
from vgne_bench import RISFBF, Game, load_game, save_game, solve
from vgne_bench.paper.experiment import arrivals

from .conftest import ROOT

GAIN = Effect(1.2, 1.1, 1.3, 0)
UNCLEAR = Effect(1.2, 0.9, 1.5, 0)
LOSS = Effect(0.8, 0.7, 0.9, 0)


def runs(iterations, samples=1, reached=True, diverged=False):
    return [Arrival(count, samples * count, reached, diverged) for count in iterations]


def test_the_notebooks_import_public_names_only():
    sources = [file.read_text() for file in (ROOT / "paper_repro/support").glob("*.py")]
    for file in (ROOT / "paper_repro").glob("*.ipynb"):
        cells = json.loads(file.read_text(encoding="utf-8"))["cells"]
        sources += ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    used = set()
    for node in (node for source in sources for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            used |= {f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names}
    public = {f"{module.__name__}.{name}" for module in (vgne_bench, vgne_bench.baselines) for name in module.__all__}
    assert set() < {name for name in used if name.startswith("vgne_bench.")} <= public


def test_the_bootstrap_keeps_pairs_together():
    """Instances differ a thousandfold, and the ratio within each not at all."""
    costs = np.geomspace(10, 10_000, 12)
    assert effect(runs(costs), runs(1.1 * costs)) == pytest.approx((1.1, 1.1, 1.1, 0))


def test_the_interval_is_a_95_percent_one_around_the_geometric_mean():
    logs = 0.3 + 0.5 * np.resize([1, -1], 100) * np.linspace(0.5, 1.5, 100)
    found = effect(runs(np.ones(100)), runs(np.exp(logs)))
    half = 1.96 * logs.std() / 10
    assert found.ratio == pytest.approx(np.exp(logs.mean()))
    assert np.log([found.low, found.high]) - logs.mean() == pytest.approx([-half, half], rel=0.05)


def test_an_effect_reads_the_cost_asked_for_and_counts_unfinished_runs():
    ours = runs([5, 6], 4) + runs([7], 4, reached=False)
    theirs = runs([10], reached=False) + runs([12, 14])
    assert (effect(ours, theirs).ratio, effect(ours, theirs, "samples").ratio) == pytest.approx((2, 0.5))
    assert str(effect(ours, theirs)) == "2.000 [2.000, 2.000] (2†)"


def test_a_run_that_diverged_early_is_no_gain():
    found = effect(runs([1, 1], reached=False, diverged=True), runs([100, 200]))
    assert (found.is_gain, str(found)) == (False, "diverges")


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ({"a": [GAIN], "b": [GAIN, GAIN]}, "holds"),
        ({"a": [LOSS], "b": [UNCLEAR, Effect(1.1, 1, 1.2, 0)]}, "does not hold"),
        ({"a": [LOSS], "b": [GAIN]}, "holds only at b"),
        ({"a": [GAIN, UNCLEAR, LOSS], "b": [GAIN]}, "holds only at a (1 of 3 choices); b"),
    ],
)
def test_a_claim_holds_where_its_whole_interval_is_above_one(groups, expected):
    assert verdict(groups) == expected


@pytest.mark.parametrize("solved", [True, False])
def test_each_verdict_points_the_right_way(solved):
    found = defaultdict(lambda: runs([100, 200]))
    for choice in instances.CHOICES:
        for steps in instances.STEPS:
            found[choice, steps, "sfbf"] = runs([50, 100])
            found[choice, steps, "sfb"] = runs([150, 300], 0.5)
    found[DEFAULTS, LIMIT, 0.3] = runs([25, 50])
    found[ZERO_SUM, LIMIT, "risfbf"] = runs([1]) + runs([2], reached=solved)
    judged = [line.split(" | ")[1] for line in claims.claims_table(found).data.splitlines()[2:]]
    assert judged[:4] == ["does not hold", "holds", "does not hold", "holds only at abar = 0.3"]
    assert judged[4] == ("holds" if solved else "does not hold")


@pytest.mark.parametrize(
    ("residuals", "status", "expected"),
    [
        ([1, 0.001, 1, 0.01, 0.001], "max_iterations", (30, 900, True, False)),  # a lucky dip does not count
        ([1, 1, 0.001, 0.001, 0.02], "max_iterations", (40, 1600, False, False)),
        ([1, 1, 0.001, 0.001, 0.001], "diverged", (40, 1600, False, True)),
    ],
)
def test_a_run_arrives_when_its_residual_stays_small(residuals, status, expected):
    history = {
        "iterations": np.arange(0, 50, 10),
        "samples": np.arange(0, 50, 10) ** 2,
        "residual": np.array(residuals),
    }
    assert instances.arrival(SimpleNamespace(history=history, status=status)) == expected
    replicated = SimpleNamespace(history=history | {"residual": np.array([residuals])}, status=[status])
    assert arrivals(replicated) == [expected[0] if expected[2] else np.inf]


@pytest.mark.parametrize("usual", [50, 1000])
def test_short_runs_first_give_the_arrivals_of_full_ones(usual):
    game = load_game("harker")
    methods = {(steps, "risfbf"): options for steps, options in instances.STEPS.items()}
    found = instances.race(game, methods, 3, [usual], 4000)
    for key, options in methods.items():
        full = solve(game, **options, seed=3, iterations=4000, tol=0, record_every=instances.RECORD_EVERY)
        assert found[key] == instances.arrival(full)
    assert any(run.reached for run in found.values())


def test_the_proven_region_is_theorem_1s():
    largest = 2.99 * 0.25 / (2 * 1.495)  # at abar = 1/2
    grid = parameter_map.Grid(np.full(2, 0.5), largest * np.array([0.99, 1.01]), np.array([9, 3]), np.array([0, 1]))
    assert grid.proven.tolist() == [True, False]
    assert "| proven | 1 | 0 | 9 at (0.50, 0.25) |" in parameter_map.regions(grid).data


@pytest.mark.parametrize("exact", [True, False])
def test_the_energy_inequality_holds_and_needs_its_noise_terms(exact):
    game = Game.affine([1, 1], [[0, 1], [-1, 0]], [-1, 2], noise=3, D=[[1, 1]], b=[8])
    energy = theory.along_a_run(game, 100, exact)
    assert energy.violations == 0
    assert energy.H[1:] == pytest.approx(energy.H_next[:-1])
    assert energy.delta.min() > 0
    assert (energy._replace(noise=0).violations == 0) == exact


def test_the_recording_method_is_risfbf():
    options = {"steps": "theorem", "iterations": 20}
    recorded, plain = (solve(load_game("harker"), method, **options) for method in (theory.Recording(), RISFBF()))
    assert recorded.state == pytest.approx(plain.state)


def test_sales_are_read_in_the_games_order(tmp_path):
    game = load_game("cournot")
    save_game(game, tmp_path / "game.json")
    instance = json.loads((tmp_path / "game.json").read_text())
    sold = market.sales(instance, solve(game, "reference"))
    assert sold.sum(axis=0).tolist() == pytest.approx(instance["market_capacity"])
    assert sold[8, 0] == pytest.approx(instance["market_capacity"][0])


def test_the_commands_files_are_read_by_column(tmp_path):
    about = {"panels": {"own": {"SFB": {"iterations_to_tolerance": [20, None, 0]}}}}
    (tmp_path / "summary.json").write_text(json.dumps(about))
    (tmp_path / "comparison.csv").write_text("header\nown,SFB,0,0,0,1,2,0\nown,SFB,20,300,40,0,3,0\n")
    curves = reproduction.read(tmp_path)
    assert curves["own"]["SFB"].residuals.tolist() == [[1, 0], [2, 3], [0, 0]]
    assert reproduction.costs(curves).data.endswith("| SFB | 20 | 3.00e+02 | 40 |")
