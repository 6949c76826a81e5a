"""Game files, as people and their programs really write them."""

import json
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from vgne_bench import Ball, Game, InputError, Polyhedron, Simplex, load_game, save_game, solve
from vgne_bench.files.schema import fields_of_game

from .conftest import ROOT

SUFFIXES = [".json", ".toml", ".npz", ".mat"]
FIELDS = {"name": "g", "sizes": [1, 1], "M": [[2, 1], [0.5, 2]], "q": [-4, -3], "lower": 0, "D": [[1, 1]], "b": [2]}
JSON = json.dumps(FIELDS, indent=1)
TOML = "".join(f"{key} = {json.dumps(value)}\n" for key, value in FIELDS.items())


def content(game):
    """As JSON, which unlike a printed array keeps every digit, every entry and the sign of an infinity."""
    return json.dumps(fields_of_game(game), default=lambda array: array.tolist())


def loaded(tmp_path, name, data):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_game(tmp_path / name)


def everything():
    rng = np.random.default_rng(0)
    return Game.affine(
        [2, 2, 1],
        np.eye(5) + 0.1 * rng.random((5, 5)),
        rng.random(5),
        noise=rng.random(5),
        l1=[0, 0, 0, 0, 1 / 3],
        lower=[-np.inf] * 4 + [-1e-300],
        local=[Simplex(2), Ball(0.7, [1, 2]), None],
        D=rng.random((2, 5)),
        b=[9, 9],
        D_eq=rng.random(5),
        b_eq=2,
        graph=[[0, 0.1, 0], [0.1, 0, 3], [0, 3, 0]],
        name='é "x" \\ \n 😀',
        source="<b>",
    )


def every_set():
    ramp = Polyhedron([[1, -1 / 3, 0], [0, 0, 0]], [0.1, 0], [1, 1, 1], 1, lower=[0, -1, -np.inf])
    local = [Simplex(), ramp, Polyhedron(upper=2), Ball(), Polyhedron(D_eq=[1, -2], b_eq=0.3)]
    return Game.affine([2, 3, 1, 1, 2], np.eye(9), np.arange(9), local=local, l1=[0, 0, 1, 0, 0, 1, 0, 0, 0])


def sparse_local_rows():
    ramps = Polyhedron(np.diff(np.eye(20), axis=0), np.full(19, 0.1))
    return Game.affine([20] * 6, np.eye(120), -np.arange(120), local=[ramps] * 6)


GAMES = {
    "every set": every_set,
    "sparse local rows": sparse_local_rows,
    "one local row": lambda: Game.affine([1, 1], np.eye(2), [-1, -1], local=[None, Polyhedron(2, 1)]),
    "everything": everything,
    "cournot": lambda: load_game("cournot"),
    "one firm": lambda: load_game("cournot:firms=1,markets=3"),
    "one market": lambda: load_game("cournot:firms=3,markets=1"),
    "one variable": lambda: Game.affine([1], 2, 1),
    "sparse": lambda: load_game("ev-charging:vehicles=30"),
}


@pytest.mark.parametrize("name", GAMES)
def test_a_saved_game_comes_back_exactly(tmp_path, name):
    game = GAMES[name]()
    state = solve(game, iterations=5, engine="numpy").state
    for suffix in SUFFIXES:
        save_game(game, tmp_path / f"g{suffix}")
        again = load_game(tmp_path / f"g{suffix}")
        assert content(again) == content(game), suffix
        assert np.array_equal(solve(again, iterations=5, engine="numpy").state, state), suffix


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_format_1_still_opens(suffix):
    assert content(load_game(ROOT / f"tests/data/format-1/game{suffix}")) == content(everything())


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", ["everything", "every set", "sparse local rows", "cournot"])
def test_files_that_b8c23ff_saved_still_open(name, suffix):
    pinned = ROOT / "tests/data/b8c23ff" / (name.replace(" ", "-") + suffix)
    assert content(load_game(pinned)) == content(GAMES[name]())


@pytest.mark.parametrize(("name", "text"), [("g.json", JSON), ("g.toml", TOML), ("G.JSON", JSON)])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("sizes", "Sizes").replace("M", "m").replace("lower", "LOWER"),
        lambda text: text.replace("0.5", '"0.5"').replace("-4", '" -4e0 "'),
    ],
)
def test_ordinary_text_forms(tmp_path, name, text, save):
    assert content(loaded(tmp_path, name, save(text))) == content(Game.affine(**FIELDS))


@pytest.mark.parametrize(
    "change",
    [
        {"upper": None},
        {"upper": "inf"},
        {"upper": [None, "Infinity"]},
        {"upper": []},
        {"D": [1, 1], "b": 2},
        {"sizes": [1.0, 1.0]},
        {"q": [[-4], [-3]]},
        {"graph": "Ring"},
        {"kind": "Affine"},
    ],
)
def test_ordinary_values(tmp_path, change):
    assert content(loaded(tmp_path, "g.json", json.dumps(FIELDS | change))) == content(Game.affine(**FIELDS))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.json", JSON.replace("lower", "lowr"), "unknown key 'lowr': did you mean 'lower'"),
        ("g.json", JSON.replace('"lower"', '"Q": 1, "lower"'), "'q' and 'Q' both mean q"),
        ("g.json", JSON.replace('"lower"', '"q": 1, "lower"'), "'q' appears twice"),
        ("g.json", JSON.replace("0.5", '"0,5"'), "M has the value '0,5'"),
        ("g.json", JSON.replace("0.5", "null"), "M has the value null"),
        ("g.json", JSON.replace("0.5", "true"), "M has the value True"),
        ("g.json", JSON.replace('"lower"', '"slope": 1, "lower"'), "slope is not a key of affine games"),
        ("g.json", JSON.replace('"lower"', '"format_version": 2, "lower"'), "upgrade vgne-bench"),
        ("g.json", JSON[:-2] + ",}", "trailing comma"),
        ("g.json", JSON.replace('"', "'"), "double quotes"),
        ("g.json", "// mine\n" + JSON, "no comments"),
        ("g.json", JSON[:40], "truncated"),
        ("g.json", JSON.replace('"g"', '"é"').encode("cp1252"), "line 2 is not UTF-8"),
        ("g.json", "", "empty"),
        ("g.json", f"```json\n{JSON}\n```", "Markdown fence"),
        ("g.toml", f"```toml\n{TOML}```", "Markdown fence"),
        ("g.toml", TOML.replace('"g"', "\u201cg\u201d"), "curly quotes"),
        ("g.toml", TOML.replace("q = [-4, -3]\n", ""), "q is missing"),
        ("g.yaml", TOML, "end in .json, .toml"),
        ("g.mat", b"MATLAB 7.3 MAT-file".ljust(600), r"save\('game.mat', '-v7'\)"),
        ("g.npz", b"PK\3\4", "not a whole .npz"),
    ],
)
def test_an_unclear_file_names_its_cause(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, name, text)


@pytest.mark.parametrize("in_struct", [False, True])
@pytest.mark.parametrize("oned_as", ["row", "column"])
def test_matlab_forms(tmp_path, in_struct, oned_as):
    variables = {key: value if key == "name" else np.array(value, dtype=float) for key, value in FIELDS.items()}
    variables |= {"M": sparse.csc_array(variables["M"]), "upper": np.inf, "D_eq": np.empty((0, 0)), "kind": "affine"}
    savemat(tmp_path / "g.mat", {"game": variables} if in_struct else variables, oned_as=oned_as)
    assert content(load_game(tmp_path / "g.mat")) == content(Game.affine(**FIELDS))


def test_local_rows_may_come_in_any_order(tmp_path):
    rows = {"local_D": [[0, 1], [0, 0], [2, 0], [0, -1]], "local_b": [3, 0, 1, -2], "local_D_eq": [], "local_b_eq": []}
    game = loaded(tmp_path, "g.json", json.dumps(FIELDS | rows))
    np.testing.assert_allclose(game.local.project(np.array([[-9.0, 9], [-9, 9]])), [[0, 0.5], [2, 3]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"local_D": [[1, 0], [1, 1]], "local_b": [1, 1]}, r"local_D\[1\] touches agents 0 and 1; .* move it to D "),
        ({"local_D_eq": [1, 1], "local_b_eq": 1}, r"local_D_eq\[0\] touches agents 0 and 1; .* move it to D_eq"),
        ({"local_D": [1, 0]}, "local_b is missing"),
        ({"local_D": [1], "local_b": 1}, r"local_D has shape \(1, 1\); give rows of 2"),
        ({"local_D": [0, 0], "local_b": -1}, r"local_D\[0\] is all 0"),
        ({"local_D": [0, 1], "local_b": -1}, "agent 1's polyhedron: .* empty"),
        ({"local_D": [1, 0], "local_b": 1, "simplex_total": 1}, "agent 0 has both simplex_total and rows in local_D"),
    ],
)
def test_bad_local_rows(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, "g.json", json.dumps(FIELDS | change))


CLUTTER = {
    "labels": np.array(["a", [1, 2]], dtype=object),
    "poles": np.array([1j]),
    "options": {"tol": 1e-6, "inner": {"q": 1}},
    "runs": np.zeros(2, dtype=[("seed", float)]),
    "ans": 3,
}


def workspace(tmp_path, variables, compressed=True):
    savemat(tmp_path / "g.mat", variables, do_compression=compressed)
    return load_game(tmp_path / "g.mat")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        FIELDS | CLUTTER,
        FIELDS | CLUTTER | {"m": 1, "d": 2, "Q": 3, "A": 4, "cost": 5, "Source": 6, "power": 7},
        {"game": FIELDS} | CLUTTER,
        {"game": FIELDS | CLUTTER},
        {"game": FIELDS, "M": 1, "L_1": 1} | CLUTTER,
        CLUTTER | {"ans": FIELDS | {"b": 7}, "game": FIELDS},
    ],
)
def test_a_whole_workspace_opens_with_one_note(tmp_path, variables, compressed):
    with pytest.warns(UserWarning, match="ignored .*labels.*poles.*options.*runs.*ans") as notes:
        game = workspace(tmp_path, variables, compressed)
    assert len(notes) == 1
    assert content(game) == content(Game.affine(**FIELDS))


@pytest.mark.parametrize("key", ["name", "source", "kind"])
@pytest.mark.parametrize("value", [3.0, CLUTTER["labels"], np.array(["ab", "cd"]), {"a": 1}])
def test_a_label_that_is_not_text_is_ignored(tmp_path, key, value):
    for variables in (FIELDS | {key: value}, {"game": FIELDS | {key: value}}):
        with pytest.warns(UserWarning, match=f"ignored .*{key}$"):
            assert content(workspace(tmp_path, variables)) == content(Game.affine(**FIELDS))


@pytest.mark.parametrize(
    ("matrix", "limits", "key"),
    [
        ("D_ineq", "b_ineq", "D"),
        ("A_ub", "b_ub", "D"),
        ("A1", "b1", "D"),
        ("D_local", "b_local", "local_D"),
        ("eqA", "eqb", "D_eq"),
        ("A_loc_eq", "b_loc_eq", "local_D_eq"),
    ],
)
def test_a_pair_of_constraints_is_not_dropped_for_its_name(tmp_path, matrix, limits, key):
    bare = {name: FIELDS[name] for name in ("sizes", "M", "q")}
    with pytest.raises(InputError, match=f"{matrix} may mean {key}[;,]"):
        workspace(tmp_path, bare | {matrix: [[1, 0]], limits: 1})
    with pytest.warns(UserWarning, match=f"ignored .*{matrix}"):
        workspace(tmp_path, bare | {matrix: [[1, 0]], limits: 1, key: [[1, 0]], key.replace("D", "b"): 1})


def test_a_cournot_workspace_may_use_the_names_of_an_affine_game(tmp_path):
    game = load_game("cournot-10x7")
    with pytest.warns(UserWarning, match=": q, M, d$"):
        assert content(workspace(tmp_path, fields_of_game(game) | {"d": 1, "q": 400, "M": 7})) == content(game)


@pytest.mark.filterwarnings("error")
def test_a_mat_file_with_nothing_else_may_spell_long_keys_freely(tmp_path):
    respelt = {{"sizes": "Sizes", "lower": "LOWER"}.get(key, key): value for key, value in FIELDS.items()}
    assert workspace(tmp_path, respelt | {"Deq": [1, -1], "beq": 0.5}).b_eq == [0.5]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (FIELDS | {"L_1": 3}, "L_1 may mean l1; use the exact name"),
        ({"game": FIELDS | {"L1": 3}}, "L1 may mean l1"),
        ({key.replace("D", "d"): value for key, value in FIELDS.items()}, "d may mean D"),
        ({key.replace("D", "A"): value for key, value in FIELDS.items()}, "A may mean D"),
        (FIELDS | CLUTTER | {"Noise": 1, "ub": 3, "uper": 3}, "Noise may mean noise, ub may mean upper, uper may"),
        (FIELDS | CLUTTER | {"q": [1j, 1]}, "q is complex"),
        ({"game": FIELDS | {"upper": CLUTTER["labels"]}}, "upper is complex, or a cell"),
        (FIELDS | {"game": FIELDS}, "a game in each of the top level and game"),
        ({"game": {"sizes": 1, "M": 1}} | CLUTTER, "q is missing"),
        (CLUTTER, "sizes is missing"),
    ],
)
def test_an_unclear_workspace_names_its_cause(tmp_path, variables, message):
    with pytest.raises(InputError, match=message):
        workspace(tmp_path, variables)


@pytest.mark.parametrize("header", [b"MATLAB 7.0 MAT-file, HDF5 schema 0.05", b""])
def test_v73_is_known_by_its_hdf5_signature(tmp_path, header):
    user_block = (header.ljust(124) + b"\0\2IM").ljust(512, b"\0")
    with pytest.raises(InputError, match=r"v7.3 \(HDF5\).*'-v7'"):
        loaded(tmp_path, "g.mat", user_block + b"\x89HDF\r\n\x1a\n" + bytes(100))


@pytest.mark.parametrize("name", ["octave-v6-variables.mat", "octave-v7-struct.mat"])
def test_files_that_octave_saved(name):
    assert content(load_game(ROOT / "tests/data" / name)) == content(Game.affine(**FIELDS))


def test_octave_s_sparse_logical_is_named():
    with pytest.raises(InputError, match=r"sparse logical.*double\("):
        load_game(ROOT / "tests/data/octave-sparse-logical.mat")


def test_data_is_never_unpickled(tmp_path, monkeypatch):
    np.savez(tmp_path / "g.npz", **FIELDS | {"q": np.array([-4, None])})
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(InputError, match="q holds pickled objects"):
        load_game(tmp_path / "g.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (tmp_path / "g.json").write_text(JSON)
    with pytest.raises(InputError, match="cannot be saved as data"):
        save_game(load_game("oligopoly"), tmp_path / "g.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == [JSON]
