"""Runs into folders that go on from another folder, or that stop on a condition."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibm

FORMAT_1 = Path(__file__).with_name("format-1")


def out(folder, **options):
    return ibm.Output(folder, report=False, **{"checkpoint_every": 100} | options)


def lines(folder):
    return Path(folder, "census.csv").read_text().splitlines()[1:]


class Parameters(ibm.Parameters):
    last: int = ibm.parameter(99, "The tick at which to stop")


def build(p: Parameters):
    odd, every = ibm.Noise(memory=0.8), ibm.Noise(memory=0.5)

    def weather(tick):
        tick.state["odd"] = odd(tick) if tick.number % 2 else 0.0
        tick.population.kill(tick.random.random(len(tick.population)) < 0.02 * np.exp(every(tick)))

    size = ibm.Trait(heritability=0.5)
    voles = ibm.Species("voles", ibm.Uniform(count=60), columns={"size": size})
    census = {"odd": lambda tick: tick.state["odd"], "every": every}
    census["value"] = lambda tick: size.breeding_values(tick).mean()
    steps = [weather, ibm.Reproduce(0.05, dispersal=ibm.Gaussian(1))]
    world = ibm.World((0, 0, 5, 5))
    return ibm.Model(world, voles, steps, census=census, until=lambda tick: tick.number == p.last)


RECIPE = ibm.Recipe(build, ticks=4)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_folder_gives_the_unbroken_run_and_is_not_changed():
    ibm.run_recipe(RECIPE, ticks=9, seed=1, out=out("whole", snapshots=[9]))
    settled = ibm.run_recipe(RECIPE, ticks=5, seed=1, out=out("settled"))
    before = {each: each.read_bytes() for each in Path("settled").rglob("*.*")}
    later = ibm.run_recipe(RECIPE, seed=1, out=out("later", snapshots=[9]), start="settled")
    assert lines("later") == lines("whole")[5:]
    assert later.individuals(9).equals(ibm.Results("whole").individuals(9))
    assert RECIPE.build().run(4, seed=1, start=settled).census.equals(later.census)
    assert before == {each: each.read_bytes() for each in Path("settled").rglob("*.*")}


def test_a_run_from_a_start_resumes_even_without_it(assert_same_run):
    ibm.run_recipe(RECIPE, ticks=5, seed=1, out=out("settled", genealogy=True))
    ibm.run_recipe(RECIPE, ticks=6, seed=2, out=out("whole", genealogy=True), start="settled")
    ibm.run_recipe(RECIPE, ticks=2, seed=2, out=out("parts", genealogy=True), start="settled")
    for name in ("unsaved", "orphan"):
        unsaved = out(name, genealogy=True, checkpoint_every=None)
        ibm.run_recipe(RECIPE, ticks=2, seed=2, out=unsaved, start="settled")
    ibm.resume("unsaved", ticks=6, recipe=RECIPE)
    assert_same_run("whole", "unsaved")
    ibm.resume("parts", ticks=4, recipe=RECIPE)
    shutil.rmtree("settled")
    ibm.resume("parts", ticks=6, recipe=RECIPE)
    assert_same_run("whole", "parts")
    with pytest.raises(ibm.InputError, match="is gone"):
        ibm.resume("orphan", ticks=6, recipe=RECIPE)
    with pytest.raises(ibm.InputError, match="6 ticks from its start"):
        ibm.resume("parts", ticks=5, recipe=RECIPE)


def test_a_run_from_a_start_can_be_replayed(voles, assert_same_run, caplog):
    remembering = "seen.append(tick.number)\n        past[tick.number % 3] = len(seen) / 999 + "
    text = voles.read_text().replace("past[tick.number % 3] = ", remembering)
    voles.write_text(text.replace("    def winter", "    seen = []\n\n    def winter"))
    ibm.run_recipe(voles, ticks=3, seed=1, out=out("settled"))
    for name, ticks in (("whole", 5), ("parts", 3)):
        ibm.run_recipe(voles, ticks=ticks, seed=2, out=out(name), start="settled")
    ibm.resume("parts", ticks=5)
    assert "replayed from its seed to tick 6" in caplog.text
    assert_same_run("whole", "parts")


def test_a_stopped_run_is_saved_and_stays_stopped():
    stopped = ibm.run_recipe(RECIPE, {"last": 3}, ticks=9, seed=1, out=out("stopped"))
    assert (stopped.status, stopped.census.tick.tolist()) == ("stopped", [1, 2, 3])
    assert len(ibm.resume("stopped", ticks=20, recipe=RECIPE).census) == 3
    record = Path("stopped/run.json")  # as if it was killed before its last files
    record.write_text(record.read_text().replace('"stopped",', '"running",'))
    again = ibm.resume("stopped", recipe=RECIPE)
    assert (again.status, len(again.census)) == ("stopped", 3)
    later = ibm.run_recipe(RECIPE, {"last": 3}, seed=1, out=out("later"), start="stopped")
    assert (later.status, later.census.tick.tolist()) == ("complete", [4, 5, 6, 7])


def test_bad_starts_leave_nothing_behind():
    ibm.run_recipe(RECIPE, seed=1, out=out("unsaved", checkpoint_every=None))
    ibm.run_recipe(RECIPE, seed=1, out=out("settled"))
    new = out("new")
    for recipe, start, output, cause in [
        (RECIPE, "unsaved", new, "--checkpoint-every"),
        (RECIPE, "nowhere", new, "not the folder of a run"),
        (RECIPE, FORMAT_1 / "sweep", new, "no single run"),
        (RECIPE, RECIPE.build().run(1), new, "only for Model.run"),
        (RECIPE, "settled", out("settled", overwrite=True), "would be lost"),
        (RECIPE, "settled", out("new", snapshots=[2]), "from 4 to 8"),
        ("flat", "settled", new, "matched by name"),
        ("counts", "settled", ibm.Output("new"), "--start is for a spatial model"),
    ]:
        with pytest.raises(ibm.InputError, match=cause):
            ibm.run_recipe(recipe, out=output, start=start)
    assert not Path("new").exists()


def test_a_start_in_format_1():
    shutil.copytree(FORMAT_1 / "run", "old")
    old = ibm.Results("old")
    last, given = len(old.census), old.parameters
    later = ibm.run_recipe(
        old.record["recipe"], given, ticks=2, seed=old.seed, out=out("later"), start="old"
    )
    with pytest.raises(ibm.InputError, match="ibm resume"):
        ibm.load(old.record["recipe"]).build(**given).run(
            1, start="old", observers=[ibm.Genealogy()]
        )
    with pytest.warns(ibm.ModelWarning, match="began under"):
        whole = ibm.resume("old", ticks=last + 2)
    assert later.census.values.tolist() == whole.census.values[last:].tolist()


FADING = """
import ibm


class Parameters(ibm.Parameters):
    survival: float = ibm.parameter(1.0, "Each tick", at_least=0, at_most=1)


def build(p: Parameters):
    return ibm.Model(ibm.World((0, 0, 5, 5)), ibm.Uniform(count=500), [ibm.Survive(p.survival)])


recipe = ibm.Recipe(build, ticks=10)
"""


def test_a_sweep_from_a_start_keeps_the_numbers_of_its_ticks():
    Path("fading.py").write_text(FADING)
    ibm.run_recipe("fading.py", seed=1, out=out("settled"))
    ibm.run_recipe("fading.py", seed=2, out=out("other"))
    options = {"vary": {"survival": [0, 1]}, "replicates": 2, "ticks": 3, "workers": 1}
    options["out"] = ibm.Output("sweep", report=False)
    sweep = ibm.sweep("fading.py", start="settled", seed=1, **options)
    assert sweep.census.tick.tolist() == [11, 12, 13] * 4
    assert sweep.census.n.tolist() == [0] * 6 + [500] * 6
    assert sweep.viability()[["tick", "chance"]].values.tolist() == [
        [tick, chance] for chance in (1, 0) for tick in (11, 12, 13)
    ]
    assert sweep.extinction_times()["median"].fillna(-1).tolist() == [11, -1]
    assert ibm.resume("sweep", recipe="fading.py").census.equals(sweep.census)
    for start in ("other", None):
        with pytest.raises(ibm.InputError, match="differs from this one in: the start"):
            ibm.sweep("fading.py", start=start, **options)


def test_a_fit_from_a_start():
    Path("fading.py").write_text(FADING)
    left = ibm.run_recipe("fading.py", {"survival": 0.9}, seed=1, out=out("settled")).census.n.iloc[
        -1
    ]
    options = {"free": {"survival": (0, 1)}, "start": "settled", "runs": 150, "workers": 1}
    options |= {"seed": 1, "out": ibm.Output("fit", report=False)}
    with pytest.raises(ibm.InputError, match="number the data's from 11"):
        ibm.fit("fading.py", data=pd.DataFrame({"tick": [10], "n": [9]}), **options)
    data = pd.DataFrame({"tick": [11, 13], "n": np.round(left * 0.7 ** np.array([1, 3]))})
    with warnings.catch_warnings(action="ignore"):  # that the runs are few
        fit = ibm.fit("fading.py", data=data, **options)
    assert fit.posterior.survival.median() == pytest.approx(0.7, abs=0.06)
