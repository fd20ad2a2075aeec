"""A start brings what its model remembered outside tick.state, or is refused."""

from pathlib import Path

import pandas as pd
import pytest

import ibm

pytestmark = pytest.mark.filterwarnings("error::ibm.ModelWarning")
RECIPE = """
import collections, functools, types
import numpy as np
import ibm

total = 0

class Parameters(ibm.Parameters):
    rate: float = ibm.parameter(1.0, "How much a tick adds")

class Lake:
    visits = 0

    def __init__(self, rate):
        self.rate, self.stock = rate, 0

def build(p: Parameters):
    {before}

    def step(tick, kept=[]):
        {each_tick}

    census = dict(value=lambda tick: tick.state["value"])
    return ibm.Model(ibm.World((0, 0, 1, 1)), ibm.Uniform(count=1), [step], census=census)

recipe = ibm.Recipe(build, ticks=3)
"""
# Each way to add up `p.rate`, as what `build` does and what a tick does.
MEMORIES = {
    "nonlocal": ("n = 0", "nonlocal n; n += p.rate; value = n"),
    "global": ("", "global total; total += p.rate; value = total"),
    "default": ("", "kept.append(p.rate); value = sum(kept)"),
    "view": ("a = np.zeros(2); b = a[:1]", "b[0] += p.rate; value = a[0]"),
    "object": ("o = Lake(p.rate)", "o.stock += o.rate; value = o.stock"),
    "new attribute": ("o = Lake(p.rate)", "value = o.n = getattr(o, 'n', 0) + o.rate"),
    "class": ("", "Lake.visits += p.rate; value = Lake.visits"),
    "dict": ("d = dict(rate=p.rate, n=0)", "d['n'] += d['rate']; value = d['n']"),
    "record": ("d = {}", "d[tick.number] = p.rate; value = sum(d.values())"),
    "deque": ("q = collections.deque(maxlen=9)", "q.append(p.rate); value = sum(q)"),
    "counter": ("c = collections.Counter()", "c['n'] += p.rate; value = c['n']"),
    "namespace": ("s = types.SimpleNamespace(n=0)", "s.n += p.rate; value = s.n"),
    "in state": ("a = [0]", "tick.state.setdefault('a', a)[0] += p.rate; value = a[0]"),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(before, each_tick):
    each_tick += "\n        tick.state['value'] = value"
    Path("lake.py").write_text(RECIPE.format(before=before, each_tick=each_tick))


def values(name, rate=1, **options):
    out = ibm.Output(name, report=False, checkpoint_every=9)
    results = ibm.run_recipe("lake.py", {"rate": rate}, seed=1, out=out, **options)
    return results.census["value"].tolist()


@pytest.mark.parametrize("way", MEMORIES)
def test_a_memory_goes_on_under_the_new_settings(way):
    write(*MEMORIES[way])
    assert values("settled") == [1, 2, 3]
    assert values("later", rate=10, start="settled") == [13, 23, 33]


def test_a_memory_passes_through_a_resume_a_second_start_and_a_sweep():
    write("n = 0", "nonlocal n; n += p.rate * (tick.number < 4); value = n")
    values("settled")
    ibm.resume("settled", ticks=6)
    assert values("later", rate=2, start="settled") == [3, 3, 3]
    model = ibm.load("lake.py").build(rate=5)
    assert model.run(1, start="later").census["value"].tolist() == [3]
    write(*MEMORIES["global"])
    values("again")
    out = ibm.Output("sweep", report=False)
    ibm.sweep("lake.py", vary={"rate": [2, 5]}, replicates=2, start="again", out=out, workers=1)
    last = ibm.Results("sweep").census.query("tick == 6")
    assert last["value"].tolist() == [9, 9, 18, 18]


@pytest.mark.verification
def test_a_fit_on_a_cluster_has_the_start_and_its_memory(tmp_path):
    distributed = pytest.importorskip("distributed")
    write(*MEMORIES["nonlocal"])
    values("settled")
    data = pd.DataFrame({"tick": [4, 6], "value": [5.0, 9.0]})
    options = {"data": data, "free": {"rate": (0, 5)}, "error": "normal=0.2", "runs": 1500}
    options |= {"start": "settled", "seed": 1}
    here = ibm.fit("lake.py", out=ibm.Output("here", report=False), workers=1, **options)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        out, address = ibm.Output("there", report=False), cluster.scheduler_address
        there = ibm.fit("lake.py", out=out, workers=address, **options)
    assert there.posterior.equals(here.posterior)
    assert there.posterior["rate"].median() == pytest.approx(2, abs=0.1)


def test_what_the_first_tick_set_up_is_brought_or_built_again():
    write("drawn = []", "drawn or drawn.append(tick.number); value = drawn[0]")
    values("settled")
    assert values("later", rate=10, start="settled") == [1, 1, 1]
    lazy = "if not ready: ready, f = True, np.poly1d([p.rate, 0])"
    write("ready, f = False, None", f"nonlocal ready, f\n        {lazy}\n        value = f(2)")
    values("lazy")
    assert values("other", rate=10, start="lazy") == [20, 20, 20]


def test_what_may_be_a_stale_cache_is_refused_and_a_declared_one_is_made_again():
    write("cache = {}", "value = cache.setdefault(tick.number % 2, p.rate * tick.number)")
    values("settled")
    assert values("same", start="settled") == [2, 1, 2]
    with pytest.raises(ibm.InputError, match=r"filled in cache in step.*functools.cache"):
        values("other", rate=10, start="settled")
    write("f = functools.cache(lambda season: [p.rate + season])", "value = f(tick.number % 2)[0]")
    values("declared")
    assert values("later", rate=10, start="declared") == [10, 11, 10]


def test_what_no_checkpoint_holds_is_refused_unless_the_new_model_lacks_it():
    write("years = iter(range(99))", "value = next(years)")
    values("settled")
    with pytest.raises(ibm.InputError, match=r"years in step.*tick.state"):
        values("later", start="settled")
    assert not Path("later").exists()
    write("", "value = 7")
    assert values("later", start="settled") == [7, 7, 7]
