"""The workers of a command are copies of its process, and must act as new interpreters do."""

import json
import sys
from pathlib import Path

import pytest

import ibm

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

WITNESS = """
import json, os, sys, time
from pathlib import Path
import numba, numpy as np, ibm
from kernels.runtime.threads import thread_count

DRAW = np.random.random()

def note(tick):
    print("noise")
    threads = [thread_count(), numba.config.NUMBA_NUM_THREADS, os.environ["OMP_NUM_THREADS"]]
    seen = {"draw": DRAW, "threads": threads, "is_a_copy": "typer" in sys.modules}
    Path(f"seen-{os.getpid()}").write_text(json.dumps(seen))
    end = time.time() + 60
    while len(list(Path().glob("seen-*"))) < 3 and time.time() < end:  # so that each gets a run
        time.sleep(0.01)
    if "ORPHAN" in os.environ:
        os.kill(int(os.environ["ORPHAN"]), 9)
        time.sleep(60)

model = ibm.Model(ibm.World((0, 0, 1, 1)), ibm.Uniform(count=2), [note])
"""
THREE_CORES = "import os; os.environ['NUMBA_NUM_THREADS'] = '3'\n"
LINE = "sweep witness.py --replicates 3 --ticks 1 --no-report"


@pytest.fixture
def witness(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("witness.py").write_text(WITNESS)


def test_each_copy_has_one_thread_and_its_own_unseeded_numbers(witness, command):
    done = command(LINE, THREE_CORES)
    assert done.returncode == 0 and "noise" in done.stderr and "noise" not in done.stdout
    seen = [json.loads(each.read_text()) for each in Path().glob("seen-*")]
    assert len({each["draw"] for each in seen}) == 3
    assert all(each["is_a_copy"] and each["threads"] == [1, 1, "1"] for each in seen)


@pytest.mark.verification
def test_a_process_with_other_threads_is_not_copied(witness, command):
    thread = "import threading; threading.Thread(target=threading.Event().wait, daemon=1).start()"
    assert command(LINE, THREE_CORES + thread).returncode == 0
    seen = [json.loads(each.read_text()) for each in Path().glob("seen-*")]
    assert [each["is_a_copy"] for each in seen] == [False] * 3


@pytest.mark.verification
def test_copies_end_when_their_command_is_killed(witness, command):
    done = command(LINE, THREE_CORES + "os.environ['ORPHAN'] = str(os.getpid())")
    assert done.returncode == -9
    assert "noise" in done.stderr and len(list(Path().glob("seen-*"))) == 3
    assert not list(Path().rglob("census.csv"))  # which a run that went on would have written


@pytest.mark.verification
def test_a_killed_copy_is_replaced_and_the_results_are_those_of_a_plain_run(
    voles, mishaps, command
):
    (mishaps / "self-SIGKILL").touch()
    done = command("sweep project/voles.py --replicates 2 --workers 2 --no-report --out s")
    assert done.returncode == 0 and not list(mishaps.iterdir()), done.stderr
    for run in ibm.SweepResults("s").runs.itertuples():
        alone = ibm.run_recipe(voles, seed=run.seed, out=ibm.Output(report=False)).path
        assert (alone / "census.csv").read_text() == Path("s", run.folder, "census.csv").read_text()
