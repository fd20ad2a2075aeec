import itertools

import numpy as np
import pytest

import ibm


def trees_of(ticks, seed=1, genome=None, **parameters):
    genealogy = ibm.Genealogy(genome)
    ibm.load("flat").build(**parameters).run(ticks, seed=seed, observers=[genealogy])
    return genealogy.tree_sequence()


@pytest.mark.parametrize("boundary", ["reprising", "periodic"])
@pytest.mark.filterwarnings("ignore::ibm.ModelWarning")
def test_isolation_agrees_with_tskits_divergence_of_every_pair(boundary):
    genome = ibm.Genome(50, 0.002)  # each base gets all four pairings, so nothing is sampled
    trees = trees_of(60, genome=genome, side=4, boundary=boundary, dispersal_scale=0.5)
    table = ibm.isolation_by_distance(trees, [0, 0.5, 2, 6, 7], pairs=10**6)
    pairs = np.array(list(itertools.combinations(range(trees.num_individuals), 2)))
    gaps = np.abs(np.subtract(*trees.individuals_location[pairs.T]))
    apart = np.hypot(*(np.minimum(gaps, 4 - gaps) if boundary == "periodic" else gaps).T)
    genomes = [each.nodes for each in trees.individuals()]
    divergence = trees.divergence(genomes, pairs, mode="branch")
    for row in table[:3].itertuples():
        inside = (row.low <= apart) & (apart < row.high)
        assert row.pairs == inside.sum() > 0
        assert row.distance == pytest.approx(apart[inside].mean())
        assert row.divergence == pytest.approx(divergence[inside].mean())
        assert 0 < row.coalesced < 1
    assert table.pairs[3] == 0
    assert np.isnan(table.divergence[3])


def test_close_pairs_are_found_in_a_large_population():
    table = ibm.isolation_by_distance(trees_of(2, side=80), [0, 0.2, 30], pairs=500)
    assert table.pairs.tolist() == [500, 500]


def slope(seed, **parameters):
    genome = ibm.Genome(recombination=2e-8)
    trees = trees_of(400, seed, genome, side=20, **parameters)
    near, _, far = ibm.isolation_by_distance(trees, [0, 1, 8, 12], pairs=500).divergence
    return 1 - near / far


def test_isolation_by_distance_appears_and_fat_tails_flatten_it():
    gaussian, fat = ([slope(seed, dispersal_df=df) for seed in range(2)] for df in (None, 2.5))
    assert min(gaussian) > max(fat) > 0


def test_isolation_names_mistakes():
    trees = trees_of(1, side=5)
    with pytest.raises(ibm.InputError, match="needs a tree sequence"):
        ibm.isolation_by_distance("genealogy.trees")
    with pytest.raises(ibm.InputError, match="both genomes"):
        ibm.isolation_by_distance(trees.simplify([0, 2, 4]))
    with pytest.raises(ibm.InputError, match="Give rising ones"):
        ibm.isolation_by_distance(trees, [2, 1])


def realised(steps, ticks, observer=None):
    observer = observer or ibm.RealisedDispersal()
    world = ibm.World((0, 0, 30, 30), "periodic")
    ibm.Model(world, ibm.Uniform(count=40_000), steps).run(ticks, seed=1, observers=[observer])
    return observer


def test_realised_dispersal_adds_the_distance_to_the_father():
    births = ibm.Reproduce(1, mate=ibm.Gaussian(0.4, cutoff=2), dispersal=ibm.Gaussian(0.3))
    dispersal = realised([births], 1)
    expected = [0.3, 0.5, np.sqrt(0.3**2 + 0.4**2 / 2)]
    np.testing.assert_allclose(dispersal.table().sigma, expected, rtol=0.015)
    assert dispersal.table().mean_distance.mother == pytest.approx(0.3 * np.sqrt(np.pi / 2), 0.015)
    assert dispersal.sigma == dispersal.table().sigma.either


def test_realised_dispersal_adds_the_moves_of_parents_and_counts_only_survivors():
    class Forgetful(ibm.RealisedDispersal):
        def observe(self, tick):
            super().observe(tick)
            saved = self.save()
            self.__init__(after=3)
            self.restore(tick, saved)

    founders = ibm.Who(where=lambda tick: tick.population.id < 40_000)
    steps = [
        ibm.Move(ibm.Gaussian(0.2)),
        ibm.Reproduce(1, dispersal=ibm.Gaussian(0.3), who=founders),
        ibm.Survive(0.5, who=ibm.Who(max_age=0), when=lambda tick: tick.number > 1),
    ]
    table = realised(steps, 4, ibm.RealisedDispersal(after=3)).table()
    assert table.young.tolist() == pytest.approx([20_000, 0, 20_000], rel=0.03)
    assert table.sigma.either == pytest.approx(np.sqrt(4 * 0.2**2 + 0.3**2), rel=0.015)
    assert table.equals(realised(steps, 4, Forgetful(after=3)).table())
