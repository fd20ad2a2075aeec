"""Feeding, mating and laying at a resource, against slow versions."""

import numba
import numpy as np
import pytest

import ibm
from ibm.space.planning import plan_for_kernel
from ibm.space.points import Points, Search
from ibm.space.world import terrain_of
from kernels.indexes.index import Queries
from kernels.indexes.queries import count_within, rows_within
from kernels.neighbours.resources import choose_by_tickets, lay_eggs
from kernels.rows.columns import EVERY_ROW, NOBODY, ROW
from kernels.runtime.streams import stream_of, uniform
from tests.kernels import slow


def plants_at(x, y):
    return ibm.Species("plants", lambda tick: (x, y))


@pytest.mark.parametrize("boundary", ["reprising", "periodic"])
@pytest.mark.parametrize("youngest", [0, 1])
@pytest.mark.parametrize("spots", [500, 40])
def test_each_plant_shares_equally_among_those_in_reach(boundary, youngest, spots):
    random, world = np.random.default_rng(0), ibm.World((0, 0, 20, 20), boundary)
    (x, y), plants = random.uniform(0, 20, (2, 500)), random.uniform(0, 20, (2, 200))
    x, y, ages = np.resize(x[:spots], 500), np.resize(y[:spots], 500), random.integers(2, size=500)
    larvae = ibm.Species(
        "larvae", lambda tick: {"x": x, "y": y, "age": ages}, columns={"food": 1.0}
    )
    forage = ibm.Forage(
        ibm.Who("plants", where=lambda tick: tick.population.id % 5 > 0),
        within=0.8,
        amount=lambda tick: tick.population.x,
        into="food",
        who=ibm.Who(min_age=youngest),
    )
    found = ibm.Model(world, [larvae, plants_at(*plants)], [forage]).run(1, seed=1).individuals()
    expected = np.ones(500)
    for plant, gaps in enumerate(slow.distances(*plants, x, y, world)):
        eaters = (gaps <= 0.8) & (ages >= youngest)
        if plant % 5 and eaters.any():
            expected[eaters] += plants[0, plant] / eaters.sum()
    np.testing.assert_allclose(found.food, expected)


@pytest.mark.parametrize("boundary", ["reprising", "periodic"])
def test_one_ticket_for_each_plant_and_male(boundary):
    random, world = np.random.default_rng(0), ibm.World((0, 0, 9, 9), boundary)
    males, plants = random.uniform(0, 9, (2, 60)), random.uniform(0, 9, (2, 50))
    x, y = (np.append(each, np.full(20_000, 1.0)) for each in males)
    columns = {"x": x, "y": y, "sex": np.where(np.arange(x.size) < 60, "male", "female")}
    species = [ibm.Species("moths", lambda tick: columns, sexes=True), plants_at(*plants)]
    pedigree, steps = slow.Pedigree(), [ibm.Reproduce(2, mate=ibm.AtResource("plants", within=2))]
    ibm.Model(world, species, steps).run(1, seed=1, observers=[pedigree])
    mothers, fathers = pedigree.couples()
    hers = slow.distances([1], [1], *plants, world)[0] <= 2
    tickets = (slow.distances(*plants[:, hers], *males, world) <= 2).sum(axis=0)
    slow.assert_share(mothers.size, 20_000, 1 - np.exp(-2))
    slow.assert_frequencies(np.bincount(fathers, minlength=60), tickets)


def test_a_hermaphrodite_holds_no_ticket_for_herself():
    """In each row she is alone at one plant, and has a mate at the other."""
    rows, pedigree = 10.0 * np.arange(300), slow.Pedigree()
    snails = ibm.Species("snails", lambda tick: (np.repeat([0, 2.5], 300), np.tile(rows, 2)))
    species = [snails, plants_at(np.repeat([-1, 1], 300), np.tile(rows, 2))]
    steps = [ibm.Reproduce(25, mate=ibm.AtResource("plants", within=2))]
    ibm.Model(ibm.World((-5, 0, 5, 3000)), species, steps).run(1, seed=1, observers=[pedigree])
    mothers, fathers = pedigree.couples()
    np.testing.assert_array_equal(mothers, np.arange(600))
    np.testing.assert_array_equal(fathers, (mothers + 300) % 600)


def eggs(mean, most_eggs, plants, mothers=2000):
    """The eggs of each mother on each plant, at x = 1, 2, … She stands at 0, and reaches 3."""
    moths = ibm.Species("moths", ibm.Sites(0, 0, count=mothers))
    laying, pedigree = ibm.AtResource("plants", within=3.5, most_eggs=most_eggs), slow.Pedigree()
    species = [moths, plants_at(np.array(plants, float), np.zeros(len(plants)))]
    model = ibm.Model(ibm.World((0, 0, 9, 9)), species, [ibm.Reproduce(mean, dispersal=laying)])
    everyone = model.run(1, seed=1, observers=[pedigree]).individuals().set_index("id")
    young, mother, _ = pedigree.table.T
    assert len(everyone) == mothers + young.size
    counts = np.zeros((mothers, 5), int)
    np.add.at(counts, (mother, everyone.x[young].to_numpy(int)), 1)
    return counts


@pytest.mark.parametrize("most_eggs", [None, 3])
def test_eggs_go_to_random_plants_until_all_are_full(most_eggs):
    found, random = eggs(7, most_eggs, [1, 2, 3, 4]), np.random.default_rng(0)
    assert not found[:, [0, 4]].any()
    expected = np.zeros((6000, 3), int)
    for laid in expected:
        for _ in range(random.poisson(7)):
            if (free := np.flatnonzero(laid < (most_eggs or np.inf))).size:
                laid[free[random.integers(free.size)]] += 1
    assert found.max() <= (most_eggs or np.inf)
    for measure in (np.sum, np.max, np.min, lambda laid, axis: laid[:, 0]):
        ours, theirs = measure(found[:, 1:4], axis=1), measure(expected, axis=1)
        error = np.sqrt(ours.var() / ours.size + theirs.var() / theirs.size)
        assert abs(ours.mean() - theirs.mean()) < 4.5 * error


def test_no_plant_in_reach_no_eggs():
    assert not eggs(7, None, [4]).any()
    assert not eggs(7, 3, []).any()
    assert (eggs(60, 10, [1, 3], mothers=50) == [0, 10, 0, 10, 0]).all()


@numba.njit
def draws_of(key, identity, count):
    stream, drawn = stream_of(key, identity), np.empty(count)
    for each in range(count):
        stream, drawn[each] = uniform(stream)
    return drawn


def sites_and_mothers(boundary):
    """Return an index of clumped sites, some mothers, and the sites in reach of each."""
    random, world = np.random.default_rng(1), ibm.World((0, 0, 12, 12), boundary)
    sites = Points(*(12 * random.random((2, 203)) ** 3))
    terrain, mothers = terrain_of(world), Queries(*random.uniform(0, 12, (2, 300)), EVERY_ROW)
    index = Search.among(sites, terrain, plan_for_kernel(terrain, *sites, 2.0, "cells")).index
    counts = count_within(index, mothers, 2.0)
    return index, mothers, np.split(rows_within(index, mothers, 2.0, counts), counts.cumsum()[:-1])


@pytest.mark.parametrize("boundary", ["reprising", "periodic"])
def test_a_draw_falls_on_its_own_ticket(boundary):
    (index, mothers, in_reach), key = sites_and_mothers(boundary), np.uint64(5)
    tickets = np.random.default_rng(0).choice([1, 1, 2, 9], index.x.size)
    mothers = mothers._replace(own=np.resize(np.array([0, NOBODY], ROW), 300))
    found = choose_by_tickets(index, mothers, key, np.arange(300), 2.0, tickets)
    for mother, near in enumerate(in_reach):
        drum = np.repeat(near, tickets[near] - (mother % 2 == 0))
        drawn = int(draws_of(key, mother, 1)[0] * drum.size)
        assert found[mother] == (drum[drawn] if drum.size else NOBODY)


@pytest.mark.parametrize("limit", [-1, 1, 4])
def test_eggs_are_laid_one_after_another(limit):
    (index, mothers, in_reach), key = sites_and_mothers("reprising"), np.uint64(5)
    litters, expected = np.random.default_rng(0).integers(0, 80, 300, ROW), []
    sites, laid = lay_eggs(index, mothers, key, np.arange(300), 2.0, litters, limit)
    for mother, near in enumerate(in_reach):
        free, hers = list(near), []
        for share in draws_of(key, mother, litters[mother]):
            if free:
                hers.append(free[at := int(share * len(free))])
                if hers.count(hers[-1]) == limit:
                    free[at] = free[-1]
                    free.pop()
        assert laid[mother] == len(hers)
        expected += hers
    assert sites.tolist() == expected
