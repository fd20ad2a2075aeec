import numpy as np
import pytest

import ibm

WORLD = ibm.World((0, 0, 100, 100))
NEAR = ibm.Gaussian(1)
WEST_TO_EAST = ibm.Map(np.array([[0.0, 1.0]]), WORLD.bounds, interpolate=False)


class Births(ibm.Observer):
    """The column `genes` of the founders, and of the last newborns and their parents."""

    def start(self, tick):
        self.founders, self.x = np.array(tick.population.genes), np.array(tick.population.x)

    def born(self, tick, young, mothers, fathers):
        self.young, self.mothers, self.fathers = (
            None if each is None else np.array(each.genes) for each in (young, mothers, fathers)
        )


def breed(column, given=None, count=20_000, **how):
    def founders(tick):
        x, y = ibm.Uniform(count=count)(tick)
        return {"x": x, "y": y} | ({} if given is None else {"genes": given})

    births, species = Births(), ibm.Species("voles", founders, columns={"genes": column})
    ibm.Model(WORLD, species, [ibm.Reproduce(3, **how)]).run(1, seed=1, observers=[births])
    return births


def near(observed, expected, count):
    """Within four standard errors of a binomial share."""
    return abs(observed - expected) <= 4 * np.sqrt(expected * (1 - expected) / count)


def test_recombination_follows_haldanes_map_and_chromosomes_assort():
    genome = ibm.Genome([1e8, 5e7], recombination=1e-8)
    positions = [0, 1e6, 2e7, 1e8 - 1, 1e8, 1.3e8]
    young = breed(ibm.Loci(positions, genome=genome), [[0, 1]] * 6, mate=NEAR).young
    gametes = np.concatenate([young[:, :, 0], young[:, :, 1]])
    assert all(near(share, 0.5, len(gametes)) for share in gametes.mean(axis=0))
    for a, b in [(0, 1), (0, 2), (1, 3), (3, 4), (0, 5), (4, 5)]:
        morgans = 1e-8 * (positions[b] - positions[a])
        expected = (1 - np.exp(-2 * morgans)) / 2 if (a < 4) == (b < 4) else 0.5
        assert near(np.mean(gametes[:, a] != gametes[:, b]), expected, len(gametes))


def test_selfing_halves_heterozygosity_and_cloning_keeps_it():
    selfed = breed(ibm.Loci(), [[0, 1]], selfing=1).young.sum(axis=2)
    for copies, share in enumerate([0.25, 0.5, 0.25]):
        assert near(np.mean(selfed == copies), share, len(selfed))
    clones = breed(ibm.Loci(5))
    np.testing.assert_array_equal(clones.young, clones.mothers)


def test_each_parent_gives_one_of_its_own_alleles():
    births = breed(ibm.Loci(4), mate=NEAR)
    for side, parents in enumerate([births.mothers, births.fathers]):
        assert (births.young[:, :, side, None] == parents).any(axis=2).all()


@pytest.mark.parametrize(("mutation", "up", "down"), [(0.02, 0.02, 0.02), ((0.01, 0.3), 0.01, 0.3)])
def test_mutation_rates(mutation, up, down):
    young = breed(ibm.Loci(2, frequency=[0, 1], mutation=mutation), mate=NEAR).young
    assert near(young[:, 0].mean(), up, 2 * len(young))
    assert near(1 - young[:, 1].mean(), down, 2 * len(young))


def test_founders_have_the_frequency_asked_for_in_hardy_weinberg_proportions():
    births = breed(ibm.Loci(4, frequency=[1 / 40_000, 0.3, 0.3, WEST_TO_EAST]))
    copies = births.founders.sum(axis=2)
    assert copies[:, :2].sum(axis=0).tolist() == [1, 12_000]
    assert near(np.mean(copies[:, 1] == 1), 2 * 0.3 * 0.7, 20_000)
    assert abs(np.corrcoef(copies[:, 1], copies[:, 2])[0, 1]) < 4 / np.sqrt(20_000)
    np.testing.assert_array_equal(copies[:, 3], 2 * (births.x >= 50))


@pytest.mark.parametrize("heritability", [0, 0.4, 1])
def test_a_trait_regresses_on_the_midparent_by_its_heritability(heritability):
    births = breed(ibm.Trait(10, 2, heritability=heritability), mate=NEAR)
    for values in (births.founders, births.young):
        assert (values.mean(), values.std()) == pytest.approx((10, 2), abs=0.06)
    slope = np.polyfit((births.mothers + births.fathers) / 2, births.young, 1)[0]
    assert slope == pytest.approx(heritability, abs=0.03)


def test_a_clone_shares_only_the_heritable_part_of_a_trait():
    births = breed(ibm.Trait(heritability=0.4))
    assert np.corrcoef(births.mothers, births.young)[0, 1] == pytest.approx(0.4, abs=0.025)


def test_the_breeders_equation():
    def cull(tick):
        tick.population.kill(tick.population.size < 0)

    trait, young = ibm.Trait(heritability=0.5), ibm.Who(where=lambda t: t.population.id >= 40_000)
    model = ibm.Model(
        WORLD,
        ibm.Species("voles", ibm.Uniform(count=40_000), columns={"size": trait}),
        [cull, ibm.Reproduce(2, mate=NEAR)],
        census={
            "young": lambda tick: tick.select(young).size.mean(),
            "heritable": lambda tick: trait.breeding_values(tick.population).mean(),
        },
    )
    census = model.run(1, seed=2).census
    response = 0.5 * np.sqrt(2 / np.pi)  # the mean of a normal's upper half, times heritability
    assert [census.young[0], census.heritable[0]] == pytest.approx([response] * 2, abs=0.025)


def test_dispersal_evolves_downward_on_an_island():
    def change(boundary, seed):
        regulation = ibm.BevertonHolt(100, fecundity=1)
        flight = ibm.Dispersal(ibm.Gaussian(1), stretch=lambda t: np.exp(t.population.wings))
        model = ibm.Model(
            ibm.World((0, 0, 10, 10), boundary),
            ibm.Species("weeds", ibm.Uniform(density=100), columns={"wings": ibm.Trait(0, 0.3)}),
            [
                ibm.Reproduce(regulation, mate=ibm.Gaussian(0.3), dispersal=flight),
                ibm.Survive(regulation, competition=ibm.Anywhere()),
            ],
        )
        return model.run(40, seed=seed).individuals().wings.mean()

    assert change("absorbing", 1) < -0.1 < -0.05 < change("periodic", 1) < 0.05


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ibm.Loci(0), "count of loci"),
        (lambda: ibm.Loci([5, 5]), "must rise"),
        (lambda: ibm.Loci([1e8]), "must rise"),
        (lambda: ibm.Loci([0.5]), "position"),
        (lambda: ibm.Loci(9, genome=ibm.Genome(5)), "do not fit"),
        (lambda: ibm.Loci(frequency=1.2), "from 0 to 1"),
        (lambda: ibm.Loci(frequency=WEST_TO_EAST * 2), "map of frequency"),
        (lambda: ibm.Loci(3, frequency=[0.1, 0.2]), "2 values for 3 loci"),
        (lambda: ibm.Loci(mutation=2), "chance from 0 to 1"),
        (lambda: ibm.Trait(heritability=1.5), "share"),
        (lambda: ibm.Trait(float("nan")), "finite"),
        (lambda: ibm.Selection("genes", 0.1), "acts on an ibm.Loci"),
        (lambda: ibm.Selection(ibm.Loci(), -2), "-1 or more"),
        (lambda: ibm.Selection(ibm.Loci(), 0.1, dominance="half"), "dominance"),
        (lambda: breed(ibm.Loci(frequency=lambda tick: 2), count=5), "frequency ran"),
        (lambda: breed(ibm.Loci(), [[0, 2]], count=5), "0 or 1"),
        (lambda: breed(ibm.Column(lambda t: ibm.Loci().copies(t.population))), "List it once"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ibm.InputError, match=message):
        make()
