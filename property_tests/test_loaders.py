"""Whatever a file holds, a loader gives its result or InputError, and nothing else."""

import json
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from tests.test_files import content
from vgne_bench import InputError, compare, load_game, load_study, save_game
from vgne_bench.files.schema import ALL_KEYS

from .support import must_reach, reached

many = settings(max_examples=5 * settings.default.max_examples)
numbers = st.integers(-3, 3) | st.floats() | st.sampled_from([10**30, 10**400, 2**31, 1e99])
leaves = numbers | st.none() | st.booleans() | st.text(max_size=4) | st.sampled_from(["inf", "nan", "ring", "cournot"])
keys = st.sampled_from([*ALL_KEYS, "shape", "rows", "columns", "values"]) | st.text(max_size=3)
values = st.recursive(leaves, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=4))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name in ("harker", "cournot:firms=2,markets=2"):
        for suffix in ("json", "toml", "npz", "mat"):
            save_game(load_game(name), folder / f"{name[:6]}.{suffix}")
        plain = {key: value for key, value in loadmat(folder / f"{name[:6]}.mat").items() if key[0] != "_"}
        savemat(folder / f"{name[:6]}.v6.mat", {"game": plain})  # not compressed, so that damage reaches the tags
    compare("harker", "sfbf", seeds=1, iterations=3, search=[1], out=folder / "study")
    return folder


def damaged(data, content):
    content = bytearray(content)
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.randoms(use_true_random=False)).randrange(len(content) + 1)
        piece = data.draw(st.binary(max_size=4))
        content[at : at + data.draw(st.sampled_from([len(piece), len(piece), 0, 10**6]))] = piece
    return content


def edited(data, value):
    """One value, anywhere in the tree, replaced, added or removed."""
    if isinstance(value, dict | list) and value and data.draw(st.integers(0, 9)):
        place = data.draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
        action = data.draw(st.integers(0, 5))
        if action == 5:
            del value[place]
        elif action == 4 and isinstance(value, dict):
            value[data.draw(keys)] = data.draw(values)
        else:
            value[place] = edited(data, value[place])
        return value
    return data.draw(values)


def check_game_file(path):
    try:
        game = load_game(path)
    except InputError as error:
        reached("refused")
        message = str(error)
    else:
        reached("opened")
        save_game(game, path.with_name("again.npz"))
        assert content(load_game(path.with_name("again.npz"))) == content(game)
        return
    assert message.startswith(f"{path}: ")


@pytest.mark.filterwarnings("ignore:ignored the variables")
@pytest.mark.parametrize("suffix", ["json", "toml", "npz", "mat", "v6.mat"])
@must_reach(opened=2, refused=20)
@many
@given(data=st.data(), stem=st.sampled_from(["harker", "courno"]))
def test_damaged_game_files(folder, suffix, data, stem):
    path = folder / f"damaged.{suffix}"
    path.write_bytes(damaged(data, (folder / f"{stem}.{suffix}").read_bytes()))
    check_game_file(path)


@must_reach(opened=2, refused=20)
@many
@given(data=st.data(), stem=st.sampled_from(["harker", "courno"]))
def test_games_with_any_values(folder, data, stem):
    path = folder / "edited.json"
    path.write_text(json.dumps(edited(data, json.loads((folder / f"{stem}.json").read_text()))))
    check_game_file(path)


@must_reach(opened=2, refused=10)
@many
@given(data=st.data(), in_index=st.booleans(), as_bytes=st.booleans())
def test_damaged_studies(folder, data, in_index, as_bytes):
    copy = shutil.copytree(folder / "study", folder / "copy", dirs_exist_ok=True)
    key = json.loads((copy / "study.json").read_text())["runs"][0]["key"]
    path = copy / "study.json" if in_index else copy / "runs" / f"{key}.json"
    text = path.read_bytes()
    path.write_bytes(damaged(data, text) if as_bytes else json.dumps(edited(data, json.loads(text))).encode())
    try:
        table = str(load_study(copy))
    except InputError:
        reached("refused")
    else:
        reached("opened")
        assert "reached" in table
