import subprocess
import sys

import tskit


def command(*arguments):
    subprocess.run([sys.executable, "-m", "ibm", *map(str, arguments)], check=True)


def test_a_resumed_sweep_has_the_same_genealogy_and_census(tmp_path):
    whole, resumed = tmp_path / "whole", tmp_path / "resumed"
    run = ["run", "selection", "--seed", 1, "--genealogy", "--no-report"]
    command(*run, "--ticks", 150, "--out", whole)
    # Long enough for a simplification on either side of the checkpoint.
    command(*run, "--ticks", 70, "--checkpoint-every", 35, "--out", resumed)
    command("resume", resumed, "--ticks", 150)
    assert (whole / "census.csv").read_bytes() == (resumed / "census.csv").read_bytes()
    one, other = (tskit.load(each / "genealogy.trees") for each in (whole, resumed))
    one.tables.assert_equals(other.tables, ignore_timestamps=True)
    assert one.metadata["tick"] == 150
    assert one.num_trees > 1
