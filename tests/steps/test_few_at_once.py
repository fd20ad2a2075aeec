"""Few individuals take one compiled call for a step, and that gives the bytes of the many calls."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ibm
from ibm.core.store import FEW
from ibm.memory import TooManyIndividuals
from ibm.steps.few_at_once import FewBirths, FewDeaths
from tests.many import as_if_many

NEAR = ibm.Gaussian(0.4)


class Parents(ibm.Observer):
    def __init__(self):
        self.seen = []

    def born(self, tick, young, mothers, fathers):
        if mothers is not None:
            self.seen.append([each.id.tolist() for each in (young, mothers, fathers)])


def random_model(random):
    """A model of births and deaths, with steps between them that upset what a run has prepared."""

    def pick(*options):
        return options[random.integers(len(options))]

    def upheaval(tick):
        everyone, draw = tick.population, tick.random
        wanted = int(draw.choice([2, 40, 300, FEW + 100], p=[0.2, 0.4, 0.3, 0.1]))
        everyone.kill(np.arange(len(everyone)) >= wanted)
        everyone.add(*draw.uniform(0, side, (2, wanted - len(everyone))))

    def hunt(tick):
        """Leave some rows marked as dead, and keep a column."""
        tick.state["ages"] = tick.population.age
        old = tick.select(ibm.Who(min_age=1))
        old[tick.random.random(len(old)) < 0.2].kill()

    def luck(tick):
        return tick.random.uniform(0.8, 1, len(tick.population)) / (1 + tick.density / 500)

    def when(tick):
        tick.population.x = side - tick.population.x
        return tick.number != 3

    side, sexes = pick(3.0, 12.0, 300.0), pick(False, True)
    regulation = pick(ibm.BevertonHolt, ibm.BevertonHolt, ibm.Ricker)(8, fecundity=pick(0.3, 2.0))
    inherited = ibm.Column(0.0, inherit=lambda mothers, fathers, draw: draw.normal(fathers.z))
    wide = {name: ibm.Column(1.0, inherit="mother") for name in "abcdez"}
    columns = pick({}, {"z": inherited}, wide)
    mates = ibm.Neighbours(
        pick(NEAR, ibm.Disc(0.7)), among=pick(None, ibm.Who(), ibm.Who(max_age=2))
    )
    births = {"mate": mates, "dispersal": pick(NEAR, None)}
    if random.random() < 0.6:
        fecundity, survival = regulation, pick(regulation, [regulation, luck], [luck, regulation])
    else:
        fecundity, survival = pick(0.3, 1.0), luck
        births |= {"who": pick(None, ibm.Who(min_age=1)), "when": pick(None, when)}
    steps = [
        *pick([], [upheaval], [hunt]),
        ibm.Reproduce(fecundity, **births),
        *pick([], [hunt], [ibm.Move(NEAR)]),
        ibm.Survive(survival, competition=NEAR),
        *pick([], [ibm.Survive(lambda tick: 0.9)]),
    ]
    world = ibm.World((0, 0, side, side), pick("reprising", "absorbing", "periodic"))
    species = ibm.Species("voles", ibm.Uniform(count=80), sexes=sexes, columns=columns)
    return ibm.Model(world, species, steps, census={"density": lambda tick: tick.mean_density})


def outcome(model, seed, is_watched):
    parents = Parents()
    run = model.run(7, seed, observers=[parents] if is_watched else [])
    return run.census.to_csv(), run.individuals().to_csv(), parents.seen


@pytest.mark.filterwarnings("ignore::ibm.ModelWarning")
@given(st.integers(0, 2**32), st.booleans())
@settings(max_examples=60)
def test_few_get_the_same_bytes_as_by_the_code_for_many(seed, is_watched):
    model = random_model(np.random.default_rng(seed))
    at_once = outcome(model, seed, is_watched)
    with as_if_many():
        assert outcome(model, seed, is_watched) == at_once


@pytest.mark.parametrize("step", [FewBirths, FewDeaths])
def test_the_usual_steps_of_few_are_done_at_once_and_only_then(step, monkeypatch):
    done, run = [], step.run
    monkeypatch.setattr(step, "run", lambda self: done.append(run(self)) or done[-1])
    model = ibm.load("flat").build(side=5.0, sexes=True)
    model.run(5, seed=1)
    with as_if_many():
        model.run(5, seed=1)
    assert done == [True] * 5


def test_few_mothers_may_have_more_young_than_there_is_room_for():
    births = ibm.Reproduce(900, mate=ibm.Disc(9))
    model = ibm.Model(ibm.World((0, 0, 2, 2)), ibm.Uniform(count=20), [births])
    at_once = model.run(1, seed=1).individuals()
    with as_if_many():
        assert model.run(1, seed=1).individuals().equals(at_once)
    assert len(at_once) == pytest.approx(18_020, abs=600)
    with pytest.raises(TooManyIndividuals, match="past the limit of 5,000"):
        model.run(1, seed=1, max_individuals=5000)
