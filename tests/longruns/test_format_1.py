"""Every later version must open the files in format-1. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tskit

import ibm
from ibm.checkpoints.archive import read_checkpoint
from ibm.checkpoints.values import Decoder

STORED = Path(__file__).with_name("format-1")


def test_the_run_folder_opens():
    results = ibm.Results(STORED / "run")
    assert (results.record["format"], results.status, results.seed) == (1, "complete", 1)
    assert list(results.census["tick"]) == [1, 2, 3, 4]
    everyone = results.individuals(4)
    assert list(everyone) == ["id", "x", "y", "age", "sex"]
    assert len(everyone) == results.census["n"].iloc[-1] > 0


@pytest.mark.filterwarnings("ignore:This began under")
def test_the_checkpoint_opens_whole_and_goes_on(tmp_path):
    stored, folder = ibm.Results(STORED / "run"), shutil.copytree(STORED / "run", tmp_path / "run")
    record = folder / "run.json"
    record.write_text(record.read_text().replace('"snapshots": [', '"snapshots": [5,'))
    (folder / "census.csv").unlink()
    longer = ibm.resume(folder, ticks=5)

    assert longer.census.head(4).equals(stored.census) and len(longer.census) == 5
    before, after = stored.individuals(4).set_index("id"), longer.individuals(5).set_index("id")
    survivors = after[after["age"] > 0]
    assert len(survivors) > len(before) / 3
    # In this recipe adults do not move.
    assert survivors.assign(age=survivors["age"] - 1).equals(before.loc[survivors.index])
    assert (after.index[after["age"] == 0] > before.index.max()).all()
    trees = tskit.load(folder / "genealogy.trees")
    assert trees.num_samples == 2 * len(after) and trees.nodes_time.max() >= 5
    assert (folder / "report.html").is_file()


def test_every_kind_of_value_opens():
    checkpoint = read_checkpoint(STORED / "values.npz")
    state = Decoder(checkpoint.arrays).decode(checkpoint.header["state"])
    assert state["list"] == [1, 2.5, "é", None, True] and state["again"] is state["list"]
    assert (state[1, 2], state[3]) == (-np.inf, 1 + 2j)
    assert state["scalar"] == 0.5 and type(state["scalar"]) is np.float32
    assert state["array"].tolist() == [[0, 1], [2, 3]] and state["array"].dtype == np.int16
    assert list(state["sex"] == "male") == [True, False]
