import numpy as np
import pytest
from scipy import stats

import ibm

WORLD = ibm.World((0, 0, 20, 10))
DEMES = ibm.Regions({"west": (0, 0, 10, 10), "east": (10, 0, 18, 10)})
PARENTS_DIE = ibm.Survive(0, who=ibm.Who(min_age=1))


class Births(ibm.Observer):
    def born(self, tick, young, mothers, fathers):
        if mothers is not None:
            self.mothers = np.array(mothers.id)
            self.fathers = None if fathers is None else np.array(fathers.id)


def births(step, x, sex=None, others=(), threads=1):
    def founders(tick):
        return {"x": x, "y": np.full(len(x), 5.0)} | ({"sex": np.array(sex)} if sex else {})

    seen, species = Births(), ibm.Species("voles", founders, sexes=bool(sex))
    ibm.Model(WORLD, [species, *others], [step]).run(1, seed=1, observers=[seen], threads=threads)
    return seen


def assert_in_proportion(drawn, weights):
    weights = np.ravel(weights)
    counts = np.bincount(drawn, minlength=weights.size)
    assert not counts[weights == 0].any()
    expected = counts.sum() * weights[weights > 0] / weights.sum()
    assert stats.chisquare(counts[weights > 0], expected).pvalue > 0.001


def by_id(values):
    return lambda tick: np.array(values, float)[tick.population.id]


@pytest.mark.parametrize("selfing", [0, 0.1, 0.5])
def test_heterozygosity_is_lost_as_theory_says(selfing):
    # 600 demes of 10 are as many replicates. The recursion is for two copies in one individual,
    # and in two.
    demes, count, ticks = 600, 10, 12
    labels = ibm.Map(np.arange(demes)[None], (0, 0, demes, 1))
    founders = ibm.Sites(np.arange(demes) + 0.5, np.full(demes, 0.5), each=count, age=1)

    def copies(tick):
        return 2 * tick.population.id[:, None] + np.arange(2)

    def inherit(mothers, fathers, random):
        rows = np.arange(len(mothers))
        return np.column_stack(
            [each.gene[rows, random.integers(2, size=rows.size)] for each in (mothers, fathers)]
        )

    gene = ibm.Column(copies, inherit=inherit, dtype=int)
    total = dict.fromkeys(range(demes), count)
    step = ibm.Reproduce(1, mate=ibm.Anywhere(within=labels), total=total, selfing=selfing)
    species = ibm.Species("voles", founders, columns={"gene": gene})
    run = ibm.Model(ibm.World.covering(labels), species, [step, PARENTS_DIE]).run(ticks, seed=1)
    table = run.individuals()
    assert (table.groupby("x").size() == count).all()
    within, between = 1.0, 1.0
    for _ in range(ticks):
        within, between = (
            selfing * within / 2 + (1 - selfing) * between,
            within / 2 / count + (1 - 1 / count) * between,
        )
    seen = (table.gene_0 != table.gene_1).groupby(table.x).mean()
    assert abs(seen.mean() - within) < 3.3 * seen.sem()
    if selfing == 1 / count:  # Wright's own model
        assert within == pytest.approx((1 - 1 / (2 * count)) ** ticks)


@pytest.mark.parametrize(
    "mate",
    [
        ibm.Disc(2),
        ibm.Neighbours(ibm.Disc(2), method="kdtree"),
        ibm.Neighbours(ibm.Disc(2), weight=2.0),
        ibm.NearestMate(2),
        ibm.AtResource("plants", within=2),
        ibm.Anywhere(within=DEMES),
    ],
    ids=repr,
)
def test_mothers_with_a_mate_share_the_total_and_each_newborn_draws_a_father(mate):
    plants = ibm.Species("plants", ibm.Sites([3], [5]))
    step = ibm.Reproduce(by_id([1, 3, 0, 50, 9, 9]), mate=mate, total=3000)
    sex = ["female"] * 4 + ["male"] * 2
    seen = births(step, [3, 3, 3, 15, 3, 3], sex, [plants])
    assert seen.mothers.size == 3000
    assert_in_proportion(seen.mothers * 2 + seen.fathers - 4, np.outer([1, 3, 0, 0], [1, 1]))


def test_a_mother_without_a_mate_has_only_her_selfed_share():
    seen = births(ibm.Reproduce(1, mate=ibm.Disc(2), selfing=0.25, total=4000), [3, 3, 15])
    assert_in_proportion(seen.mothers * 3 + seen.fathers, [[1, 3, 0], [3, 1, 0], [0, 0, 1]])


def test_clones_partners_and_eggs_on_a_resource_keep_the_total():
    seen = births(ibm.Reproduce(by_id([1, 2, 0]), total=lambda tick: 900 * tick.number), [3, 4, 5])
    assert (seen.mothers.size, seen.fathers) == (900, None)
    assert_in_proportion(seen.mothers, [1, 2, 0])

    def couple(tick):
        voles = tick.population
        return voles[voles.id == 2], voles[voles.id == 0]

    seen = births(ibm.Reproduce(1, mate=couple, total=7), [3, 4, 5])
    assert (seen.mothers.tolist(), seen.fathers.tolist()) == ([2] * 7, [0] * 7)
    moths = ibm.Species("moths", ibm.Sites([3, 15], [5, 5], age=1))
    plants = ibm.Species("plants", ibm.Sites([2, 4], [5, 5]))
    lay = ibm.Reproduce(1, dispersal=ibm.AtResource("plants", within=2), total=500)
    eggs = ibm.Model(WORLD, [moths, plants], [lay, PARENTS_DIE]).run(1, seed=1).individuals()
    assert len(eggs) == 500
    assert_in_proportion(eggs.x.astype(int), [0, 0, 1, 0, 1])


def test_each_patch_has_its_total_unless_nobody_there_has_a_mate():
    step = ibm.Reproduce(1, mate=ibm.Anywhere(within=DEMES), total={"west": 30, "east": 4})
    seen = births(step, [1, 2, 11, 12, 19, 19])
    assert np.bincount(seen.mothers // 2).tolist() == [30, 4]
    assert (seen.fathers == seen.mothers ^ 1).all()
    assert births(step, [1, 2, 11]).mothers.size == 30
    assert not hasattr(births(step, [1, 11, 19, 19]), "mothers")


@pytest.mark.parametrize("crossing", [0, 0.25])
def test_a_barrier_weighs_the_fathers_and_keeps_the_total(crossing):
    def founders(tick):
        sex = np.array(["female", "male", "male", "male", "female"])
        return {"x": [9.5, 9, 9.2, 10, 11], "y": [5] * 5, "sex": sex}

    roads = [ibm.Barrier([(x, 0), (x, 10)], crossing=crossing) for x in (9.75, 10.5)]
    seen, voles = Births(), ibm.Species("voles", founders, sexes=True)
    step = ibm.Reproduce(1, mate=ibm.Disc(3), total=4000)
    ibm.Model(ibm.World((0, 0, 20, 10), barriers=roads), voles, [step]).run(1, 1, observers=[seen])
    assert seen.mothers.size == 4000
    couples = np.zeros((5, 5))
    couples[0, 1:4] = np.array([1, 1, crossing]) / (2 + crossing)
    if crossing:  # or else the second mother has no mate
        couples[4, 1:4] = np.array([crossing, crossing, 1]) / (1 + 2 * crossing)
    assert_in_proportion(5 * seen.mothers + seen.fathers, couples)


def test_the_grid_keeps_the_total_and_the_mothers_in_reach():
    x = [2, 2.3, 10, 10.3, 10.3, 18]
    sex = ["female", "male", "female", "male", "male", "female"]
    mate = ibm.Neighbours(ibm.Gaussian(0.5), method="grid")
    seen = births(ibm.Reproduce(1, mate=mate, total=4000), x, sex)
    couples = np.zeros((6, 6))
    couples[0, 1], couples[2, 3:5] = 2, 1
    assert seen.mothers.size == 4000
    assert_in_proportion(6 * seen.mothers + seen.fathers, couples)


def test_threads_do_not_change_the_parents():
    x = np.linspace(0, 20, 3000) ** 2 / 20
    step = ibm.Reproduce(1, mate=ibm.Disc(0.01), total=40_000)
    one, two = (births(step, x, threads=threads) for threads in (1, 2))
    assert one.mothers.size == 40_000
    assert (one.mothers == two.mothers).all()
    assert (one.fathers == two.fathers).all()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"total": -1}, "whole number"),
        ({"total": 2.5}, "whole number"),
        ({"total": 1e30}, "too many"),
        ({"total": lambda tick: np.nan}, "whole number"),
        ({"total": {"west": 5}}, "no patches"),
        ({"total": {"wets": 5}, "mate": ibm.Anywhere(within=DEMES)}, "Did you mean 'west'"),
        ({"total": {"west": -5}, "mate": ibm.Anywhere(within=DEMES)}, "whole number"),
        ({"litter": [0, 1]}, "no litters"),
        ({"fecundity": 0}, "nobody could ever breed"),
        ({"fecundity": ibm.BevertonHolt(5, 1)}, "acts_on='fecundity'"),
        ({"dispersal": ibm.AtResource("voles", within=1, most_eggs=1)}, "most_eggs"),
        ({"who": ibm.Who(sex="male")}, "Mothers are female"),
        ({"who": ibm.Who(stage="adult")}, "could never breed"),
        ({"who": ibm.Who(stage="buck")}, "could never breed"),
    ],
)
def test_a_total_that_cannot_be_kept_is_refused(options, said):
    voles = ibm.Species("voles", ibm.Uniform(count=9), sexes=True, stages=["pup", "adult", "buck"])
    grow = ibm.Become("buck", who=ibm.Who(sex="male"))
    with pytest.raises(ibm.InputError, match=said):
        ibm.Model(
            WORLD, voles, [grow, ibm.Reproduce(**{"fecundity": 1, "total": 5} | options)]
        ).run(1)
