"""A capacity for each individual, read from a map with barren ground."""

import numpy as np

import ibm

WORLD = ibm.World((0, 0, 8, 8), "periodic")
MOSAIC = ibm.Map(5.0 * (np.indices((16, 16)).sum(axis=0) % 2), WORLD.bounds, interpolate=False)


def census(capacity):
    crowding = ibm.BevertonHolt(capacity, fecundity=1)
    births = ibm.Reproduce(crowding, dispersal=ibm.Gaussian(0.15))
    deaths = ibm.Survive(crowding, competition=ibm.Gaussian(1))
    return ibm.Model(WORLD, ibm.Uniform(density=2), [births, deaths]).run(8, seed=1).census.n


def test_a_map_that_is_read_for_each_individual_is_the_map():
    def read(tick):
        return 2 * MOSAIC.at(tick.population.x, tick.population.y)

    assert census(read).equals(census(MOSAIC * 2))


def test_zeros_that_are_not_those_of_the_map_leave_the_ground_alone():
    def with_a_bonus(tick):
        bonus = 0 * MOSAIC.at(tick.population.x, tick.population.y)
        return np.where(tick.population.id % 9, 5 + bonus, 0)

    assert census(with_a_bonus).equals(census(lambda tick: np.where(tick.population.id % 9, 5, 0)))
