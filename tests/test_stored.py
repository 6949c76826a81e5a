"""Stored results: those of every release open whole, and damaged ones are refused by name."""

import json
import shutil
from pathlib import Path

import filelock
import numpy as np
import pytest

from vgne_bench import load_study
from vgne_bench.study import store

from .conftest import ROOT

# Written by releases b95d4eb and b8c23ff. Never regenerate them.
PINNED = {"study": 4, "study-b8c23ff": 6}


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
    assert sum(row["runs"] for row in study.table()) == count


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
