"""Any sequence of steps leaves the same individuals as a ledger kept by id.

The store sorts its rows, and may put off removing the dead. None of that may show.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ibm
from tests.kernels import slow

pytestmark = pytest.mark.usefixtures("few_or_many")

WORLD = ibm.World((0, 0, 8, 8), "periodic")
FORM = slow.shape("gaussian", 0.5)
GROUPS = {
    "all": (ibm.Who(), lambda each: True),
    "young": (ibm.Who(max_age=0), lambda each: each["age"] == 0),
    "old": (ibm.Who(min_age=1), lambda each: each["age"] >= 1),
    "west": (ibm.Who(where=lambda tick: tick.population.x < 4), lambda each: each["x"] < 4),
}


class Ledger(ibm.Observer):
    """Each public method but the observer's makes a step for `who`, and keeps its own account."""

    def start(self, tick):
        everyone = tick.population
        self.alive = {
            int(i): {"x": x, "y": y, "age": age, "food": 0.0}
            for i, x, y, age in zip(everyone.id, everyone.x, everyone.y, everyone.age, strict=True)
        }

    def born(self, tick, young, mothers, fathers):
        assert set(mothers.id) | set(() if fathers is None else fathers.id) <= self.alive.keys()
        for child, mother in zip(young.id, mothers.id, strict=True):
            assert child not in self.alive
            self.alive[int(child)] = self.alive[mother] | {"age": 0, "food": 0.0}

    def observe(self, tick):
        self._compare(tick.population, "all")
        assert tick.state["counted"] == len(self.alive)
        for each in self.alive.values():
            each["age"] += 1

    def _ids(self, group):
        return [i for i, each in self.alive.items() if GROUPS[group][1](each)]

    def _column(self, name, ids):
        return np.array([self.alive[i][name] for i in ids], float)

    def _compare(self, population, group):
        assert sorted(population.id) == self._ids(group)
        for name in ("x", "y", "age", "food"):
            np.testing.assert_allclose(population[name], self._column(name, population.id))

    def _some_die(self, tick, population):
        doomed = tick.random.random(len(population)) < 0.15
        for i in population.id[doomed]:
            del self.alive[i]
        return doomed

    def look(self, who, other):
        def step(tick):
            self._compare(tick.select(GROUPS[other][0]), other)
            self._compare(tick.population, who)

        return ibm.Step(step, who=GROUPS[who][0])

    def survive(self, who, other):
        def survival(tick):
            self._compare(tick.population, who)
            return ~self._some_die(tick, tick.population)

        return ibm.Survive(survival, who=GROUPS[who][0])

    def compete(self, who, other):
        def survival(tick):
            ours, theirs = (
                (self._column("x", ids), self._column("y", ids))
                for ids in (tick.population.id, self._ids(other))
            )
            np.testing.assert_allclose(tick.density, slow.density(*ours, FORM, WORLD, theirs), 1e-5)
            return ~self._some_die(tick, tick.population)

        near = ibm.Neighbours(FORM.kernel, among=GROUPS[other][0])
        return ibm.Survive(survival, competition=near, who=GROUPS[who][0])

    def compete_anywhere(self, who, other):
        def survival(tick):
            np.testing.assert_allclose(tick.density, len(self._ids(other)) / 64, 1e-6)
            return ~self._some_die(tick, tick.population)

        anywhere = ibm.Anywhere(among=GROUPS[other][0])
        return ibm.Survive(survival, competition=anywhere, who=GROUPS[who][0])

    def kill_others_then_walk(self, who, other):
        def step(tick):
            victims = tick.select(GROUPS[other][0])
            if other == "all":
                victims = tick.population
            victims.kill(self._some_die(tick, victims))
            walkers = tick.select(GROUPS[who][0])
            self._compare(walkers, who)
            for i in walkers.id:
                self.alive[i]["x"] = (self.alive[i]["x"] + 3) % 8
            walkers.x += 3

        return ibm.Step(step, who=GROUPS[who][0])

    def kill_then_bear(self, who, other):
        def step(tick):
            group = tick.population
            unlucky = group.where(self._some_die(tick, group))
            unlucky.kill()
            group = tick.select(GROUPS[who][0])
            group.bear(tick.random.poisson(0.2, len(group)))

        return ibm.Step(step, who=GROUPS[who][0])

    def mate_nearby(self, who, other):
        mate = ibm.Neighbours(FORM.kernel, among=GROUPS[other][0])
        return ibm.Reproduce(0.2, mate=mate, who=GROUPS[who][0])

    def mate_anywhere(self, who, other):
        return ibm.Reproduce(0.2, mate=ibm.Anywhere(among=GROUPS[other][0]), who=GROUPS[who][0])

    def feed_on_each_other(self, who, other):
        def amount(tick):
            eaters, meals = np.array(self._ids(who)), tick.population
            places = self._column("x", eaters), self._column("y", eaters)
            for gaps in slow.distances(meals.x, meals.y, *places, WORLD):
                for i in eaters[gaps <= 0.7]:
                    self.alive[i]["food"] += 1 / (gaps <= 0.7).sum()
            return 1.0

        return ibm.Forage(
            GROUPS[other][0], within=0.7, amount=amount, into="food", who=GROUPS[who][0]
        )


ACTIONS = [name for name in vars(Ledger) if name[0] != "_" and not hasattr(ibm.Observer, name)]
groups = st.sampled_from(list(GROUPS))


@settings(max_examples=150)
@given(st.lists(st.tuples(st.sampled_from(ACTIONS), groups, groups), min_size=2, max_size=6))
def test_any_sequence_of_steps(actions):
    def founders(tick):
        x, y = tick.random.uniform(0, 8, (2, 60))
        return {"x": x, "y": y, "age": np.arange(60) % 2}

    def count(tick):
        tick.state["counted"] = len(tick.population)
        return 0

    ledger, species = Ledger(), ibm.Species("mites", founders, columns={"food": 0.0})
    steps = [getattr(ledger, action)(who, other) for action, who, other in actions]
    run = ibm.Model(WORLD, species, steps, census={"c": count}, observers=[ledger]).run(2, seed=1)
    assert run.census.n.iloc[-1] == len(ledger.alive)
