"""`make bench` measures the releases that are listed, so the list must keep up with the version."""

from pathlib import Path

import vgne_bench


def test_the_list_ends_with_this_version_and_pins_the_others():
    lines = (Path(__file__).parents[1] / "benchmarks/releases.txt").read_text().splitlines()
    *released, current = (line.split() for line in lines if not line.startswith("#"))
    assert current == [vgne_bench.__version__, "HEAD"]
    assert "HEAD" not in dict(released).values()
