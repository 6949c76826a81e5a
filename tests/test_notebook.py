"""People change a number and run the cell again. A result belongs to the code and data of that moment."""

import functools
import importlib
import sys
from pathlib import Path

import loky
import numpy as np
import pandas
import pytest

from vgne_bench import SFBF, Game, Method, compare, load_game, solve

SCALE = 1.0
CALLS = []
LATE = 20  # after the iterations that a key or a worker tries

METHOD = """
from vgne_bench import Method
from {name} import helpers

class Mine(Method):
    gain = 1.0

    def step(self, ops, state, k):
        gain = self.gain * helpers.factor() if k > 20 else 1
        return (ops.J(state[0] - gain * ops.step * ops.V(state[0])),)
"""
HELPERS = "FACTOR = 1.0\n\ndef factor():\n    return FACTOR\n"


class Scaled(Method):
    def step(self, ops, state, k):
        return (ops.J(state[0] - SCALE * ops.step * ops.V(state[0])),)


def raced(method, game="harker", **options):
    (run,) = compare(game, [method], iterations=50, exact=True, engine="numpy", **options).runs
    return run.reason if run.status == "failed" else run.u.tolist()


def solved(method, game=None):
    return solve(game or load_game("harker"), method, iterations=50, exact=True, engine="numpy", tol=0).u.tolist()


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    """One process for all tests, so that it keeps what it has loaded, as a cluster's workers do."""
    with loky.ProcessPoolExecutor(1) as pool:
        pool.submit(int).result()  # started now, in another folder than any test's
        yield pool


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Writes a package and imports its modules."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    name = f"package_{tmp_path.name}"

    def write(folder, **files):
        (tmp_path / folder / name).mkdir(parents=True)
        for file, text in {"__init__": "", **files}.items():
            (tmp_path / folder / name / f"{file}.py").write_text(text.format(name=name))
        monkeypatch.syspath_prepend(tmp_path / folder)
        return [importlib.import_module(f"{name}.{file}") for file in files]

    yield write
    for loaded in [module for module in sys.modules if module.startswith(name)]:
        del sys.modules[loaded]


def edit(module, old, new):
    Path(module.__file__).write_text(Path(module.__file__).read_text().replace(old, new))
    importlib.reload(module)


def test_a_global_still_counts_after_a_race(monkeypatch):
    class Local(Scaled):  # as in a script: it cannot be imported
        def step(self, ops, state, k):
            return (ops.J(state[0] - SCALE * ops.step * ops.V(state[0])),)

    class Demand:
        def __call__(self, u):
            return u - SCALE

    game = Game([1], Demand())
    before = [raced(Local), raced("sfbf", game)]
    monkeypatch.setitem(globals(), "SCALE", 0.1)
    assert raced(Local) == solved(Local) == solved(Scaled) != before[0]
    assert (game.pseudogradient([0]).item(), raced("sfbf", game)) == (-0.1, pytest.approx([0.1], rel=1e-3))


def test_a_race_alters_nothing_and_no_run_leaves_state_for_the_next():
    class Counting(Method):
        limit = 0.3
        in_class = 0
        tuned = 0

        def choose_steps(self, rules, rule):
            self.tuned += 1
            return super().choose_steps(rules, rule)

        def step(self, ops, state, k):
            CALLS.append(k)
            Counting.in_class += 1
            return (state[0] + len(CALLS) + Counting.in_class + self.tuned,)

    method = Counting()
    game = Game([1], lambda u: u, lambda u, rng: u + rng.normal())
    study = compare([game, game], [method, method], seeds=2, iterations=2, start=0)
    assert [run.u.item() for run in study.runs] == [8] * 8
    assert (CALLS, Counting.in_class, vars(method)) == ([], 0, {})


@pytest.mark.parametrize("folder", ["project", "site-packages"])
def test_a_worker_and_the_stored_runs_follow_every_change_to_a_users_package(package, worker, tmp_path, folder):
    helpers, mine = package(folder, helpers=HELPERS, mine=METHOD)
    changes = [
        lambda: None,
        lambda: setattr(mine.Mine, "gain", 0.9),
        lambda: setattr(helpers, "FACTOR", 0.8),
        lambda: edit(helpers, "return FACTOR", "return FACTOR / 2"),
        lambda: edit(mine, "k > 20", "k > 30"),
    ]
    answers = set()
    for change in changes:
        change()
        answer = raced(mine.Mine, executor=worker, out=tmp_path / "results")
        assert answer == solved(mine.Mine)
        answers.add(tuple(answer))
    assert len(answers) == len(changes)


def test_an_installed_library_counts_by_all_its_files_and_a_worker_must_have_it(package, worker, tmp_path):
    inner, outer = package(
        "site-packages", inner=HELPERS, outer="from {name} import inner\ndef f(): return inner.factor()"
    )
    record = tmp_path / "site-packages/library-1.dist-info/RECORD"  # as pip leaves it, of a package from an index
    record.parent.mkdir()
    record.write_text(f"{outer.__package__}/outer.py,,")
    gain = outer.f

    class Mine(Method):
        def step(self, ops, state, k):
            return (ops.J(state[0] - (gain() if k > LATE else 1) * ops.step * ops.V(state[0])),)

    assert f"the worker lacks {outer.__name__}.f as you have it" in raced(Mine, executor=worker)
    before = raced(Mine, out=tmp_path / "results")
    edit(inner, "1.0", "0.25")
    assert raced(Mine, out=tmp_path / "results") == solved(Mine) != before


@pytest.mark.parametrize("installed_from_a_folder", [True, False])
def test_installed_helpers_are_the_users_own_unless_an_index_gave_them(
    package, worker, tmp_path, installed_from_a_folder
):
    (helpers,) = package("site-packages", helpers="CONFIG = dict(gain=1.0)\ndef gain(): return CONFIG['gain']")
    if installed_from_a_folder:
        record = tmp_path / "site-packages/helpers-1.dist-info/RECORD"
        record.parent.mkdir()
        record.write_text(f"{helpers.__package__}/helpers.py,,")
        record.with_name("direct_url.json").write_text("{}")

    class Mine(Method):
        def step(self, ops, state, k):
            return (ops.J(state[0] - (helpers.gain() if k > LATE else 1) * ops.step * ops.V(state[0])),)

    before = raced(Mine, executor=worker, out=tmp_path / "results")
    helpers.CONFIG["gain"] = 0.5
    assert raced(Mine, executor=worker, out=tmp_path / "results") == solved(Mine) != before


@pytest.mark.parametrize("size", [None, 4])
def test_all_methods_race_on_the_data_that_a_cache_drew(size):
    @functools.lru_cache(size)
    def drawn(count, *, high):
        return np.random.default_rng().uniform(1, high, count)

    game = Game([1, 1], lambda u: u - drawn(2, high=9), lipschitz=1)
    ends = [run.u for run in compare(game, ["sfbf", "frb"], iterations=500, engine="numpy").runs]
    np.testing.assert_allclose(ends, [drawn(2, high=9)] * 2)


def test_a_global_that_is_named_only_in_a_query(monkeypatch):
    frame = pandas.DataFrame({"scale": [1.0, 2.0], "demand": [3.0, 5.0]})
    game = Game([1], lambda u: u - frame.query("scale == @SCALE").demand.item(), lipschitz=1)
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    assert raced("frb", game) == pytest.approx([5], abs=0.01)


def test_a_built_in_method_that_was_changed_in_memory(worker, tmp_path, monkeypatch):
    before = raced("sfbf", executor=worker, out=tmp_path)
    assert before == solved("sfbf")
    monkeypatch.setattr(SFBF, "limit", 0.1)
    assert raced("sfbf", executor=worker, out=tmp_path) == solved("sfbf") != before
    monkeypatch.undo()
    assert raced("sfbf", executor=worker) == before


def test_a_worker_that_reads_other_data_refuses(worker, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    Path("demand").touch()
    game = Game([1], lambda u: u - Path("demand").exists())
    assert "the worker computes other first iterates" in raced("sfbf", game, executor=worker)
    assert "the worker computes other first iterates" in caplog.text


def test_a_method_with_noise_of_its_own_still_runs_on_a_worker(worker):
    class Jittery(Method):
        def step(self, ops, state, k):
            return (state[0] + np.random.default_rng().random(),)

    assert len(raced(Jittery, executor=worker)) == 2


@pytest.mark.parametrize("hook", ["choose_steps", "batch"])
def test_the_key_holds_what_the_hooks_came_to(hook, tmp_path, monkeypatch):
    def outside():
        return float((tmp_path / "number").read_text())

    class Mine(SFBF):
        def choose_steps(self, rules, rule):
            return rules.balanced(outside() if hook == "choose_steps" else 0.5)

        @property
        def batch(self):
            return int(10 * outside()) if hook == "batch" else 1

    monkeypatch.setattr("vgne_bench.study.entrants.trial_values", lambda plan: [])
    for number in ("0.5", "0.2", "0.5"):
        (tmp_path / "number").write_text(number)
        compare("harker", Mine, seeds=1, iterations=10, engine="numpy", out=tmp_path)
    assert len(list((tmp_path / "runs").iterdir())) == 2


def test_only_a_run_whose_own_recurrence_is_proved_says_so():
    class Retuned(SFBF):
        limit = 0.9
        gain = 1

        def choose_steps(self, rules, rule):
            self.gain = 3
            return super().choose_steps(rules, rule)

        def step(self, ops, state, k):
            before = self.gain * ops.step * ops.V(state[0])
            y = ops.J(state[0] - before, self.gain)
            return (y + before - self.gain * ops.step * ops.V(y),)

    methods = ["sfbf", {"method": "sfbf", "step_factor": 3}, {"method": "sfbf", "batch": 5}, Retuned]
    study = compare("harker", methods, seeds=1, iterations=5, engine="numpy")
    assert [run.parameters["proved"] for run in study.runs] == [True, False, False, False]
