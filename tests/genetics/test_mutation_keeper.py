"""The keeper of mutations, against a twin that holds each genome as a set."""

import numpy as np
import pytest
from scipy import sparse

import ibm
from ibm.genetics import mutation_keeper
from ibm.genetics.genome import meiosis_key
from kernels.genetics.meiosis import NO_SEXES, make_edges
from kernels.genetics.mutations import MUTATION
from tests.genetics.lives import WORLD

KINDS = ["autosome", ["autosome", "X", "Y"], ["Z", "W", "mitochondrial"], "haploid"]


class Twin:
    """`carried` has two sets of mutations' ids for each individual's id."""

    def __init__(self, column, seed):
        self.column, self.genome, self.seed = column, column._genome, seed
        self.carried, self.mutations = {}, {}

    def keeper(self, group):
        return self.column._keeper(self.column._group(group))

    def holds(self, sex, position):
        return self.genome._is_held[sex, :, self.genome._chromosome_at(position)]

    def start(self, everyone, random):
        table = np.zeros(random.integers(400), MUTATION)
        table["id"] = np.cumsum(random.integers(1, 3, table.size))
        table["position"] = random.integers(self.genome._bases, size=table.size)
        table["effect"], table["dominance"] = random.normal(0, 0.1, (2, table.size))
        shares = random.choice([0, 0.01, 0.5, 0.98, 1], table.size)
        carriers = random.random((2 * len(everyone), table.size)) < shares
        given = sparse.coo_array(carriers) if table.size % 2 else carriers
        self.keeper(everyone).fill(self.column._group(everyone), table, given)
        self.mutations = {each["id"]: each for each in table}
        pairs = carriers.reshape(len(everyone), 2, -1)
        for one, sex, pair in zip(everyone.id, np.asarray(everyone.sex), pairs, strict=True):
            pair = pair & self.holds(sex, table["position"]).T
            self.carried[one] = [set(table["id"][each]) for each in pair]

    def bear(self, mothers, fathers):
        parents = np.column_stack(
            [mothers.id, -1 + 0 * mothers.id if fathers is None else fathers.id]
        )
        young = mothers.bear(1, fathers=fathers)
        ids, sexes = young.id, np.asarray(young.sex, np.uint8)
        edges = [np.empty(9999, each) for each in (float, float, np.int32, np.int32)]
        count = make_edges(
            meiosis_key(self.seed, "voles"),
            ids[0],
            2 * ids[0],
            np.maximum(2 * parents, -1).astype(np.int32),
            sexes if self.genome._is_sex_linked else NO_SEXES,
            self.genome._chromosomes,
            *edges,
        )
        self.carried |= {one: [set(), set()] for one in ids}
        for left, right, parent, child in zip(
            *(each[:count].tolist() for each in edges), strict=True
        ):
            self.carried[child // 2][child % 2] |= {
                each
                for each in self.carried[parent // 2][parent % 2]
                if left <= self.mutations[each]["position"] < right
            }
        for new in self.keeper(young).newest:
            assert new["id"] not in self.mutations
            self.mutations[new["id"]] = new
            self.carried[new["genome"] // 2][new["genome"] % 2].add(new["id"])

    def check(self, group):
        column, pairs = self.column, [self.carried.get(one, [set(), set()]) for one in group.id]
        ids = sorted(set().union(*(one | other for one, other in pairs)))
        table = np.array([self.mutations[each] for each in ids], MUTATION)
        genotypes = np.array([[np.isin(ids, list(each)) for each in pair] for pair in pairs])
        copies, s = genotypes.sum(axis=1), table["effect"]
        ploidy = np.array(
            [self.holds(sex, table["position"]).sum(1) for sex in np.asarray(group.sex)]
        )
        expressed = np.where(copies == 0, 0, np.where(copies == ploidy, 1, table["dominance"]))
        fitness = np.maximum(1 + expressed * s, 0).prod(axis=1)
        np.testing.assert_allclose(column.fitness(group), fitness, rtol=1e-11)
        np.testing.assert_allclose(column.total(group), copies @ s, atol=1e-11)
        np.testing.assert_array_equal(column.count(group), copies.sum(axis=1))
        np.testing.assert_array_equal(column.frequencies(group), copies.sum(0) / ploidy.sum(0))
        np.testing.assert_array_equal(column.table(group).id, ids)
        np.testing.assert_array_equal(column.genotypes(group), genotypes.swapaxes(1, 2))
        differences = column._differences(column._group(group))
        np.testing.assert_array_equal(differences, ((copies == 1) & (ploidy == 2)).sum(axis=1))


@pytest.mark.parametrize("seed", range(9))
def test_the_keeper_agrees_with_sets(seed, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(mutation_keeper, "_COMMON_AT", random.choice([2, 5, 32]))
    for name in ("_LEAST_WORK", "_WORK_FOR_A_COPY", "_LEAST_NEW_ROWS", "_LEAST_POOL"):
        monkeypatch.setattr(mutation_keeper, name, 1)
    bases = int(random.choice([30, 10**6]))
    genome = ibm.Genome([bases] * 3, random.choice([0, 1, 5]) / bases, kinds=KINDS[seed % 4])
    if seed == 8:  # one newborn has more stretches than there is room for at first
        bases, genome = 10**6, ibm.Genome([10**6] * 3, 1.2e-5)
    column = ibm.Mutations(
        1 / bases, lambda random, n: random.normal(0, 0.3, n), lambda s: 0.1 + (s > 0), genome
    )
    twin, fixed = Twin(column, seed), []

    def live(tick):
        everyone, random = tick.population, tick.random
        if tick.number == 1 and seed % 3:
            twin.start(everyone, random)
        elif tick.number in (1, 45):
            everyone.add([1, 1], [1, 1])
            twin.carried |= {
                one: [set(), set()] for one in tick.select().id if one not in twin.carried
            }
        everyone, count = tick.select(), random.choice([4, 8, 25])
        sexes = np.asarray(everyone.sex)
        mothers, fathers = (random.choice(np.flatnonzero(sexes == sex), count) for sex in (0, 1))
        twin.bear(everyone[mothers], None if tick.number % 7 == 0 else everyone[fathers])
        everyone = tick.select()
        ages, sexes = np.argsort(-everyone.id), np.asarray(everyone.sex)
        kept = np.concatenate([ages[sexes[ages] == sex][: count // 3] for sex in (0, 1)])
        if tick.number % 5 == 1:
            twin.check(everyone[random.integers(len(everyone), size=9)])
        everyone.kill(~np.isin(np.arange(len(everyone)), kept))
        fixed.append(twin.keeper(tick)._fixed.size)

    voles = ibm.Species("voles", ibm.Uniform(count=40), sexes=True, columns={"harm": column})
    ibm.Model(WORLD, voles, [live]).run(51, seed=seed)
    assert fixed[43] > fixed[44]


def test_asking_changes_no_result(monkeypatch):
    def run(*steps):
        young = ibm.Reproduce(regulation, mate=ibm.Anywhere())
        steps = [young, *steps, ibm.Survive(regulation, competition=ibm.Gaussian(1))]
        done = ibm.Model(WORLD, voles, steps).run(60, seed=1)
        return column.total(done).tolist(), column.fitness(done).tolist()

    def ask(tick):
        some = tick.population[::3]
        column.total(some), column.fitness(some), column.genotypes(some)

    monkeypatch.setattr(mutation_keeper, "_LEAST_WORK", 1)
    column = ibm.Mutations(3e-8, lambda random, n: random.normal(0, 0.01, n), 0.2)
    voles = ibm.Species("voles", ibm.Uniform(count=70), columns={"harm": column})
    regulation = ibm.BevertonHolt(2, fecundity=0.5)
    assert run() == run(ask)


@pytest.mark.filterwarnings("ignore:.*clipped")
@pytest.mark.parametrize(
    ("shift", "dominance", "boost"),
    [(0, 0.2, 1), (0, 0.2, 1.9), (0.06, 0.2, 1), (0, -3, 1)],
    ids=["harmful", "clipped", "some gains", "overdominant"],
)
def test_skipping_the_fitness_of_the_doomed_changes_nothing(shift, dominance, boost, monkeypatch):
    def run(fitness):
        young = ibm.Reproduce(regulation, mate=ibm.Anywhere())
        factors = [regulation, lambda tick: np.where(tick.population.age, 1, boost), fitness]
        steps = [young, ibm.Survive(factors, competition=ibm.Gaussian(1))]
        done = ibm.Model(WORLD, voles, steps).run(25, seed=1)
        return done.individuals().id.tolist(), column.fitness(done).tolist()

    def noting(keeper, which, slots):
        asked.append(slots.size)
        return evaluated(keeper, which, slots)

    asked, evaluated = [], mutation_keeper.MutationKeeper.evaluated
    monkeypatch.setattr(mutation_keeper.MutationKeeper, "evaluated", noting)
    monkeypatch.setattr(mutation_keeper, "_COSTLY_NANOSECONDS", 0)
    column = ibm.Mutations(1e-8, lambda random, n: shift - random.gamma(1, 0.03, n), dominance)
    voles = ibm.Species("voles", ibm.Uniform(count=70), columns={"harm": column})
    regulation = ibm.BevertonHolt(2, fecundity=0.5)
    expected, in_all = run(lambda tick: column.fitness(tick)), sum(asked)
    asked.clear()
    assert run(column.fitness) == expected
    assert expected[0]
    assert (sum(asked) < 0.9 * in_all) == ((shift, dominance, boost) == (0, 0.2, 1))
