"""The copies of sex chromosomes in the past of a run whose sexes are uneven."""

import collections

import numpy as np
import pytest

import ibm
from ibm.genetics.sex_ratio import effective_copies
from tests.genetics.test_recapitation import past_over_theory

KINDS = ["X", "Y", "mitochondrial"]


def parents_die(tick):
    tick.population.kill(tick.population.age > 0)


def trees_of(steps, ticks, kinds, count=400, seed=1, observers=()):
    voles = ibm.Species("voles", ibm.Uniform(count=count), sexes=True)
    genealogy = ibm.Genealogy(ibm.Genome([1] * len(kinds), 0, kinds=kinds))
    model = ibm.Model(ibm.World((0, 0, 1, 1)), voles, steps)
    model.run(ticks, seed, observers=[genealogy, *observers], threads=1)
    return genealogy.tree_sequence()


@pytest.mark.parametrize("ticks", [1, 30])
def test_few_males_give_wrights_numbers(ticks):
    births = ibm.Reproduce(1, mate=ibm.Anywhere(), total=2000, males=0.2)
    sexes = trees_of([births, parents_die], ticks, KINDS, count=20).metadata["sexes"]
    females, males = 0.8, 0.2
    size = 4 * females * males
    expected = {"X": 9 * females * males / (females + 2 * males), "Y": males, "W": females}
    expected |= {"Z": 9 * females * males / (2 * females + males), "autosome": 2 * size}
    for kind, copies in expected.items():  # the share of males has an SE of 4.5% of itself
        assert effective_copies(kind, sexes) == pytest.approx(copies / size, rel=0.14)


def test_the_past_has_those_copies():
    births = ibm.Reproduce(1, mate=ibm.Anywhere(), total=400, males=0.2)
    trees = trees_of([births, parents_die], 8, ["mitochondrial"] * 40)
    whole = ibm.recapitate(trees, size=1000, seed=1)
    assert past_over_theory(trees, whole, range(40)) == pytest.approx(1250, rel=0.25)


def test_siblings_are_counted_over_whole_lives():
    families = []

    def breed(tick):
        hers, his = (tick.select(ibm.Who(sex=each)) for each in ("female", "male"))
        mothers = hers[np.arange(10)]
        fathers = his[tick.random.integers(len(his), size=10)]
        families.extend(zip(mothers.id.tolist(), fathers.id.tolist(), strict=True))
        mothers.bear(1, fathers=fathers)
        tick.population.kill(tick.population.age > 8)

    sexes = trees_of([breed], 150, KINDS, count=80).metadata["sexes"]
    counted = [each for each in families if min(each) >= 80]
    young = [collections.Counter(each).values() for each in zip(*counted, strict=True)]
    assert sexes["sibling_pairs"] == [sum(k * (k - 1) // 2 for k in each) for each in young]
    assert sexes["births"] == len(counted) > 1000


@pytest.mark.verification
def test_the_shares_are_those_of_long_runs_in_which_males_die_young():
    steps = [ibm.Reproduce(1, mate=ibm.Anywhere(), total=60)]
    steps += [ibm.Survive(s, who=ibm.Who(sex=k)) for k, s in (("female", 0.85), ("male", 0.45))]
    kinds, diversities, shares = ["autosome"] * 12 + KINDS, [], []
    for seed in range(1, 41):
        trees = trees_of(steps, 1200, kinds, 150, seed)
        whole = ibm.recapitate(trees, 100, seed=seed)
        sets = [ibm.sample_sets(trees, position=base)["all"] for base in range(15)]
        diversities.append(np.diag(whole.diversity(sets, np.arange(16), mode="branch")))
        shares.append([effective_copies(kind, trees.metadata["sexes"]) / 2 for kind in KINDS])
    ratios = np.array(diversities)[:, 12:] / np.array(diversities)[:, :12].mean()
    gaps = ratios.mean(axis=0) - np.mean(shares, axis=0)
    assert (np.abs(gaps) < 3.5 * ratios.std(axis=0) / 40**0.5).all()
