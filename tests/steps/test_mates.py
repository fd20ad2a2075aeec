import numpy as np
import pytest
import shapely

import ibm
from tests.space import twins
from tests.space.test_barriers import ROADS, WALL, world_of
from tests.space.twins import BOUNDS, after, assert_share

pytestmark = pytest.mark.usefixtures("few_or_many")

NEARBY = ibm.Gaussian(1)


@pytest.mark.parametrize("boundary", ["reprising", "periodic"])
@pytest.mark.parametrize("method", ["cells", "kdtree"])
def test_strengths_count_crossings_and_density_does_not(boundary, method):
    x, y = np.random.default_rng(1).uniform(0, 10, (2, 150))
    dx, dy = x - x[:, None], y - y[:, None]
    if boundary == "periodic":
        dx, dy = (dx + 5) % 10 - 5, (dy + 5) % 10 - 5
    starts = np.repeat(x, 150), np.repeat(y, 150)
    factor = twins.tries(*starts, dx.ravel(), dy.ravel(), boundary, ROADS)[2].reshape(150, 150)
    distance = np.hypot(dx, dy)
    strength = factor * np.exp(-0.5 * distance**2) * ((distance > 0) & (distance <= 3))

    def look(tick):
        near = tick.neighbours(NEARBY, method=method)
        by_numpy = tick.neighbours(NEARBY, pair=lambda own, others, d: x[others.id], method=method)
        tick.state["density"] = [near.density(), by_numpy.density()]
        if tick.world.barriers:
            assert np.allclose(near.total(), strength.sum(axis=1), rtol=1e-4)
            assert np.allclose(by_numpy.total(), strength @ x, rtol=1e-4)
            assert np.allclose(near.mean("y"), strength @ y / strength.sum(axis=1), rtol=1e-4)
            own, others = near.nearest()
            assert np.array_equal(
                others.id, np.where(strength, distance, 99).argmin(axis=1)[own.id]
            )
            assert len(near.pairs()[0]) == np.count_nonzero(strength)

    worlds = world_of(ROADS, boundary), ibm.World(BOUNDS, boundary)
    assert np.array_equal(*(after(each, look, x, y)[0].state["density"] for each in worlds))


@pytest.mark.parametrize(
    ("mate", "across"),
    [
        (NEARBY, 0.2 / 1.2),
        (ibm.Neighbours(NEARBY, weight=lambda tick: tick.population.x), 0.2 * 5.5 / (1.1 + 3.5)),
        (ibm.Neighbours(NEARBY, method="grid"), 0.2 / 1.2),
        (ibm.AtResource("ponds", within=1.5), 0.2 / 1.2),
        (ibm.NearestMate(3), 0.2),
    ],
    ids=["kernel", "weight", "grid", "resource", "nearest"],
)
def test_a_mate_beyond_a_road_counts_less(mate, across):
    count, other = 5000, 3.4 if isinstance(mate, ibm.NearestMate) else 3.5
    founders = {"x": [5.5, other] + [4.5] * count, "y": 5, "sex": ["male"] * 2 + ["female"] * count}
    birds = ibm.Species(
        "birds",
        lambda tick: founders,
        sexes=True,
        columns={"sire": ibm.Column(lambda tick: tick.population.x, inherit="father")},
    )
    ponds = ibm.Species("ponds", ibm.Sites([4.5], [5]))
    model = ibm.Model(
        world_of([(WALL, 0.2)]), [birds, ponds], [ibm.Reproduce(1, litter=[0, 1], mate=mate)]
    )
    young = model.run(1, seed=1).individuals().query(f"id >= {count + 2}")
    assert len(young) == count
    if getattr(mate, "method", "") == "grid":  # which is not exact for so few
        assert 0.1 < (young.sire > 5).mean() < 0.25
    else:
        assert_share(young.sire > 5, across)


def test_eggs_beyond_a_road_count_less():
    on_plants = ibm.AtResource("plants", within=2)
    species = [
        ibm.Species("moths", ibm.Sites([4], [5], each=2000)),
        ibm.Species("plants", ibm.Sites([3, 5.5], [5, 5])),
    ]
    model = ibm.Model(world_of([(WALL, 0.25)]), species, [ibm.Reproduce(3, dispersal=on_plants)])
    assert_share(model.run(1, seed=1).individuals().query("id >= 2000").x > 5, 0.2)


def pair_up(tick):
    females, males = ibm.Who(sex="female"), ibm.Who(sex="male")
    return tick.neighbours(NEARBY, of=females, among=males).choose(exclusive=True)


ON_PLANTS = ibm.AtResource("plants", within=2, most_eggs=1)
WAYS = {
    "kernel": (NEARBY, NEARBY),
    "grid": (ibm.Neighbours(NEARBY, method="grid"), ibm.Walk(0.5, 5)),
    "pair": (ibm.Neighbours(NEARBY, pair=lambda own, others, distance: others.age + 1), NEARBY),
    "nearest": (ibm.NearestMate(3), NEARBY),
    "resource": (ON_PLANTS, ON_PLANTS),
    "function": (pair_up, NEARBY),
}


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@pytest.mark.parametrize(
    ("way", "sexes"),
    [*((way, True) for way in WAYS), ("kernel", False), ("resource", False), ("nearest", False)],
)
def test_genes_do_not_cross_a_closed_barrier(way, sexes, boundary):
    pen = shapely.Polygon([(0, 1), (8, 0), (3, 5), (10, 10), (0, 9)])

    def is_inside(tick):
        return shapely.contains_xy(pen, tick.population.x, tick.population.y) * 1.0

    def run(crossing):
        columns = {"gene": ibm.Column(is_inside, inherit="mean")}
        voles = ibm.Species("voles", ibm.Uniform(count=600), sexes=sexes, columns=columns)
        mate, dispersal = WAYS[way]
        steps = [ibm.Reproduce(0.5 + 0.5 * sexes, mate=mate, dispersal=dispersal), ibm.Survive(0.7)]
        species = [voles, ibm.Species("plants", ibm.Uniform(count=100))]
        left = (
            ibm.Model(world_of([(pen, crossing)], boundary), species, steps)
            .run(4, seed=2)
            .individuals()
        )
        assert (left.id >= 600).sum() > 200
        return np.mean(left.gene != shapely.contains_xy(pen, left.x, left.y))

    assert run(0) == 0 and run(0.5) > 0
