"""Stored results: those of every release open whole, and damaged ones are refused by name."""

import json
import shutil
from pathlib import Path

import filelock
import numpy as np
import pytest

from vgne_bench import InputError, compare, load_study
from vgne_bench.study import store

from .conftest import ROOT

# Written by releases b95d4eb, b8c23ff, a284691 and 0.4.0. Never regenerate them.
PINNED = {"study": 4, "study-b8c23ff": 6, "study-a284691": 4, "study-0.4.0": 6}


@pytest.mark.parametrize(("name", "count"), PINNED.items())
def test_a_releases_results_open_whole(name, count, tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format-1" / name, tmp_path / name)
    entries = json.loads((folder / "study.json").read_text())["runs"]
    study = load_study(folder)
    assert len(study.runs) == count
    for entry, run in zip(entries, study.runs, strict=True):
        written = entry | json.loads((folder / "runs" / f"{entry['key']}.json").read_text())
        for field in written.keys() - {"format_version", "key"}:
            np.testing.assert_equal(getattr(run, field), written[field], err_msg=field)
    not_applicable = sum(run.status == "not_applicable" for run in study.runs)
    assert sum(row["runs"] for row in study.table()) == count - not_applicable


def test_a_stale_lock_is_named_and_deleting_it_is_the_remedy(tmp_path, monkeypatch):
    """Where there is no flock, the file is the lock, and a writer that was killed leaves it behind."""
    monkeypatch.setattr(store, "FileLock", filelock.SoftFileLock)
    (tmp_path / ".lock").touch()
    said = []

    def follow_advice(message, file):
        said.append(message)
        Path(message.partition("delete ")[2]).unlink()

    monkeypatch.setattr(store, "print", follow_advice, raising=False)
    with store.locked(tmp_path):
        (message,) = said
    assert message.endswith(f"delete {tmp_path.resolve() / '.lock'}")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/data/format-1/study-b8c23ff", tmp_path / "study")


def test_files_that_another_program_wrote_again_give_the_same_study(folder):
    before = load_study(folder)
    for path in folder.rglob("*.json"):
        content = json.loads(path.read_text(), parse_int=float)
        path.write_text(json.dumps(content, sort_keys=True, indent="\t"), encoding="utf-16", newline="\r\n")
    assert load_study(folder).to_frame().to_csv() == before.to_frame().to_csv()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"label": "sfbf"', '"label": "mine"', "names the method 'sfbf', which is not a listed label"),
        ('"seed": 1', '"seed": "1"', "runs/seed is '1', which it cannot be"),
        ('"label": "harker",', "", "games/label is missing"),
        ('"key": "', '"key": "../', "the bad key"),
        ('"search": ', '"search": 1, "old": ', "settings/search is 1, which it cannot be"),
    ],
)
def test_an_edit_that_breaks_the_index_is_named(folder, old, new, message):
    path = folder / "study.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_study(folder)


def test_a_trial_with_parameters_of_a_wrong_type_is_named(tmp_path):
    compare("harker", "sfbf", exact=True, iterations=3, search=[1], engine="numpy", out=tmp_path)
    path = tmp_path / "study.json"
    index = json.loads(path.read_text())
    index["search"][0]["parameters"] = 1
    path.write_text(json.dumps(index))
    with pytest.raises(InputError, match="search/parameters is 1, which it cannot be"):
        load_study(tmp_path)
