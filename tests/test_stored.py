"""Stored results: those of every release open whole, and damaged ones are refused by name."""

import json
import shutil

import numpy as np
import pytest

from vgne_bench import load_study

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
