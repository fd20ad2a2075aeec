"""Every call of tick.neighbours against a twin that looks at all pairs."""

import math
import types

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ibm
from ibm.core.tick import context_of
from ibm.core.tracing import traced

pytestmark = pytest.mark.usefixtures("few_or_many")


class Ring(ibm.Kernel):
    def profile(self, distance):
        return 3 * np.exp(-(((distance - self.scale) / self.scale) ** 2))


KERNELS = [  # each with its cut-off
    (ibm.Gaussian(0.5), 1.5),
    (ibm.Gaussian(0.4, cutoff=2), 2),
    (ibm.Exponential(0.4, cutoff=1.2), 1.2),
    (ibm.StudentT(0.5, df=3, cutoff=1.5), 1.5),
    (ibm.Disc(1.1), 1.1),
    (ibm.Linear(1.7), 1.7),
    (ibm.Profile(lambda r: 1 / (1 + r), 1.4), 1.4),
    (Ring(0.5), 1.5),
]
PAIRS = [
    None,
    lambda own, others, distance: others.size > own.size,
    lambda own, others, distance: np.exp(-((own.size - others.size) ** 2)) * (1 + distance),
    lambda own, others, distance: np.array([[1, 0.5], [0, 2]])[own.sex, others.sex],  # by NumPy
]
LEFT, BOTTOM, WIDTH, HEIGHT = 500_000.0, -40.0, 9.0, 4.1


def in_a_step(step, counts=(60, 40), boundary="reprising", seed=1, clumped=False, threads=None):
    def founders(count):
        def place(tick):
            x, y = tick.random.random((2, count))
            if clumped:  # many on a few spots, and some on the edges
                x[::2], y[::2] = np.round(2 * x[::2]) / 2, np.round(y[::2])
            return {"x": LEFT + WIDTH * x, "y": BOTTOM + HEIGHT * y}

        return place

    size = ibm.Column(lambda tick: tick.random.random(len(tick.population)))
    species = [
        ibm.Species(name, founders(count), sexes=True, columns={"size": size, "mark": 0})
        for name, count in zip(("voles", "owls"), counts, strict=True)
    ]
    world = ibm.World((LEFT, BOTTOM, LEFT + WIDTH, BOTTOM + HEIGHT), boundary)
    return ibm.Model(world, species, [step]).run(1, seed, threads=threads)


def twin(tick, kernel, cutoff, of, among, weight, pair, is_one_species):
    """Strengths and distances, of by among; and the strengths with oneself counted."""
    dx, dy = (np.abs(np.array(of[axis])[:, None] - np.array(among[axis])) for axis in "xy")
    if tick.world.boundary == "periodic":
        dx, dy = np.minimum(dx, WIDTH - dx), np.minimum(dy, HEIGHT - dy)
    distance = np.hypot(dx, dy)
    strength = np.where(distance <= cutoff, kernel.profile(distance), 0.0) * weight
    if pair is not None:
        own = types.SimpleNamespace(**{c: np.array(of[c])[:, None] for c in ("size", "sex")})
        others = types.SimpleNamespace(**{c: np.array(among[c])[None] for c in ("size", "sex")})
        strength = strength * pair(own, others, distance)
    is_self = (np.array(of.id)[:, None] == np.array(among.id)) & is_one_species
    return np.where(is_self, 0.0, strength), distance, strength


def places(part, whole):
    order = np.argsort(np.array(whole.id), kind="stable")
    return order[np.searchsorted(np.array(whole.id)[order], np.array(part.id))]


@settings(max_examples=250)
@given(
    shape=st.sampled_from(KERNELS),
    pair=st.sampled_from(PAIRS),
    weighting=st.sampled_from([None, "name", "array", "rate"]),
    method=st.sampled_from(["auto", "cells", "kdtree"]),
    boundary=st.sampled_from(["reprising", "periodic"]),
    counts=st.tuples(st.sampled_from([1, 2, 30, 700]), st.sampled_from([0, 1, 50, 900])),
    far_side=st.sampled_from(["voles", "owls"]),
    shares=st.tuples(*[st.sampled_from([0, 0.5, 1, 1])] * 2),
    clumped=st.booleans(),
    some_died=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_every_call_agrees_with_its_twin(
    shape, pair, weighting, method, boundary, counts, far_side, shares, clumped, some_died, seed
):
    kernel, cutoff = shape

    def check(tick):
        if some_died:
            tick.select(ibm.Who(where=lambda t: t.population.id % 5 == 3)).kill()
        of, among = (
            group if share == 1 else group[tick.random.random(len(group)) < share]
            for group, share in zip(map(tick.select, ("voles", far_side)), shares, strict=True)
        )
        sizes = np.array(among.size)
        weight = {"name": "size", "array": sizes, "rate": lambda t: t.population.size}
        near = tick.neighbours(kernel, of, among, weight.get(weighting), pair, method)
        strength, distance, with_self = twin(
            tick, kernel, cutoff, of, among, sizes if weighting else 1, pair, far_side == "voles"
        )
        totals, close = strength.sum(axis=1), {"rtol": 3e-5, "atol": 1e-7}
        np.testing.assert_allclose(near.total(), totals, **close)
        assert (near.total()[totals == 0] == 0).all()
        with np.errstate(invalid="ignore"):
            means = strength @ np.array(among.x) / totals
        np.testing.assert_allclose(near.mean("x"), means, rtol=0, atol=1e-3)

        # Density has the edge correction of someone who stands there alone.
        x, y = np.array(of.x)[:3], np.array(of.y)[:3]
        alone = [ibm.local_density(*at, kernel, tick.world)[0] for at in zip(x, y, strict=True)]
        expected = with_self.sum(axis=1)[:3] * alone / kernel.profile(np.zeros(1))
        np.testing.assert_allclose(near.density()[:3], expected, **close)

        own, others, apart = near.pairs()
        i, j = places(own, of), places(others, among)
        assert sorted(zip(i, j, strict=True)) == list(zip(*np.nonzero(strength > 0), strict=True))
        assert (np.diff(i) >= 0).all()
        np.testing.assert_allclose(apart, distance[i, j], atol=1e-9)

        having = np.flatnonzero(totals > 0)
        for own, others in (near.choose(), near.nearest()):
            i, j = places(own, of), places(others, among)
            assert list(i) == list(having) and (strength[i, j] > 0).all()
        least = np.where(strength > 0, distance, np.inf).min(axis=1, initial=np.inf)
        np.testing.assert_allclose(distance[i, j], least[having], atol=1e-9)

        own, others = near.choose(exclusive=True)
        i, j = places(own, of), places(others, among)
        assert len(set(j)) == len(j) and (strength[i, j] > 0).all() and bool(len(j)) == totals.any()

    in_a_step(check, counts, boundary, seed, clumped)


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("weight", [None, "size"])
@pytest.mark.parametrize("crowd", [40, 6000])  # in the larger, one's pairs fill several blocks
def test_a_choice_is_in_proportion_to_strength(pair, weight, crowd):
    def check(tick):
        everyone, kernel = tick.population, ibm.Gaussian(0.65)
        middle = np.abs(everyone.x - LEFT - 4) + np.abs(everyone.y - BOTTOM - 2) + 9 * everyone.size
        one, draws = everyone[[int(middle.argmin())]], 30_000 if crowd == 40 else 6000
        sizes = everyone.size if weight else 1
        [chances], _, _ = twin(tick, kernel, 1.95, one, everyone, sizes, pair, True)
        many = one[np.zeros(draws, int)]
        chosen = tick.neighbours(kernel, of=many, weight=weight, pair=pair).choose()[1]
        seen = np.bincount(places(chosen, everyone), minlength=crowd)
        assert not seen[chances == 0].any()
        # In bins, both by strength and by place in the search.
        for order in (np.argsort(chances), np.argsort(everyone.y)):
            bins = np.minimum(np.cumsum(chances[order]) / chances.sum() * 12, 11).astype(int)
            found, due = (np.bincount(bins, each[order]) for each in (seen, chances))
            fit = stats.chisquare(found[due > 0], due[due > 0] / due.sum() * draws)
            assert fit.pvalue > 1e-4

    in_a_step(check, (crowd, 0))


def test_ties_and_rival_claims_fall_evenly():
    nearest, keepers = [], []

    def look(tick):
        near = tick.neighbours(ibm.Disc(2), of="owl", among="voles")
        nearest.append(int(near.nearest()[1].id[0]))
        own, others = tick.neighbours(ibm.Disc(2), among="owl").choose(exclusive=True)
        keepers.extend(own.id)
        assert len(others) == 1

    voles = ibm.Species("voles", ibm.Sites([4, 6, 5, 5, 5], [5, 5, 4, 4, 6.5]))
    species = [voles, ibm.Species("owl", ibm.Sites([5], [5]))]
    ibm.Model(ibm.World((0, 0, 10, 10)), species, [look]).run(600, seed=1)
    assert set(nearest) == {0, 1, 2, 3} and stats.chisquare(np.bincount(nearest)).pvalue > 1e-4
    assert stats.chisquare(np.bincount(keepers, minlength=5)).pvalue > 1e-4


def test_one_who_is_among_them_twice_counts_twice():
    def check(tick):
        everyone, kernel = tick.population, ibm.Gaussian(0.5)
        of, among = (everyone[tick.random.integers(60, size=150)] for _ in range(2))
        weights, values = tick.random.random((2, 150))
        for weight in (None, weights):
            factor = 1 if weight is None else weight
            strength = twin(tick, kernel, 1.5, of, among, factor, None, True)[0]
            near = tick.neighbours(kernel, of, among, weight)
            np.testing.assert_allclose(near.total(), strength.sum(axis=1), rtol=3e-5)
            with np.errstate(invalid="ignore"):
                means = strength @ values / strength.sum(axis=1)
            np.testing.assert_allclose(near.mean(values), means, rtol=3e-5)

    in_a_step(check)


def test_weights_of_any_sign_and_size():
    def check(tick):
        everyone, kernel = tick.population, ibm.Gaussian(0.5)
        signed = tick.random.normal(size=len(everyone))
        for weights in (signed, 1e200 * signed**2, np.exp(-300 * signed**2)):
            strength = twin(tick, kernel, 1.5, everyone, everyone, weights, None, True)[0]
            error = tick.neighbours(kernel, weight=weights).total() - strength.sum(axis=1)
            assert (np.abs(error) <= 3e-5 * np.abs(strength).sum(axis=1)).all()
        for weights in (signed, np.where(signed > 1, np.nan, 1)):
            with pytest.raises(ibm.InputError, match=r"negative, infinite or NaN|weight .* is NaN"):
                tick.neighbours(kernel, weight=weights).choose()

    in_a_step(check, (700, 0))


@pytest.mark.parametrize("boundary", ["reprising", "periodic"])
def test_a_disc_counts_exactly(boundary):
    def check(tick):
        everyone, disc = tick.population, ibm.Disc(0.15)
        for weight in (None, everyone.size > 0.5):
            factor = 1 if weight is None else weight
            counts = twin(tick, disc, 0.15, everyone, everyone, factor, None, True)[0].sum(axis=1)
            assert (tick.neighbours(disc, weight=weight).total() == counts).all()

    in_a_step(check, (2500, 0), boundary)


def test_a_weighted_grid_is_close_to_the_exact_density():
    def check(tick):
        grid, exact = (
            tick.neighbours(ibm.Gaussian(0.5), weight="size", method=method).density()
            for method in ("grid", "cells")
        )
        assert np.sqrt(np.mean((grid / exact - 1) ** 2)) < 0.02
        with pytest.raises(ibm.InputError, match="grid"):
            tick.neighbours(ibm.Gaussian(0.5), method="grid").total()

    in_a_step(check, (8000, 0))


def test_a_million_on_one_point():
    crowd = 1_000_000

    def check(tick):
        near = tick.neighbours(ibm.Gaussian(1))
        np.testing.assert_allclose(near.total(), crowd - 1, rtol=1e-5)
        area = 2 * math.pi * (1 - math.exp(-4.5))
        np.testing.assert_allclose(near.density(), crowd / area, rtol=1e-5)
        own, others = near.choose()
        assert len(own) == crowd and (own.id != others.id).all()
        assert len(np.unique(others.id)) / crowd == pytest.approx(1 - 1 / math.e, abs=0.002)
        by_age = tick.neighbours(ibm.Gaussian(1), pair=lambda own, others, distance: others.age)
        for call in (near.nearest, near.pairs, lambda: near.mean("x"), by_age.total):
            with pytest.raises(ibm.InputError, match="too many to visit"):
                call()

    ibm.Model(ibm.World((0, 0, 10, 10)), ibm.Sites([5], [5], each=crowd), [check]).run(1, seed=1)


def test_any_threads_give_the_same_bytes():
    def answers(threads):
        found = []

        def ask(tick):
            for pair in PAIRS:
                near = tick.neighbours(ibm.Gaussian(0.04), weight="size", pair=pair)
                found.extend([near.total(), near.density(), near.mean("size")])
                found.extend(np.array(each.id) for each in (*near.choose(), *near.nearest()))

        in_a_step(ask, (20_000, 0), threads=threads)
        return [each.tobytes() for each in found]

    assert answers(1) == answers(2) == answers(3)


@pytest.mark.parametrize(
    ("recipe", "side"), [("epidemic", 50), ("forest", 70), ("predators", 45), ("niches", 50)]
)
def test_a_resumed_run_is_the_same(recipe, side, tmp_path):
    """They are large enough to be sorted for their users' steps."""
    options = {"parameters": {"side": side}, "seed": 4}
    out = {"report": False, "checkpoint_every": 3}
    whole = ibm.run_recipe(recipe, ticks=7, out=ibm.Output(tmp_path / "a", **out), **options)
    ibm.run_recipe(recipe, ticks=3, threads=1, out=ibm.Output(tmp_path / "b", **out), **options)
    assert ibm.resume(tmp_path / "b", ticks=7).census.equals(whole.census)
    last = [(tmp_path / each / "checkpoints/tick-000007.npz").read_bytes() for each in "ab"]
    assert last[0] == last[1]


FORMULAS = {
    "arithmetic": lambda a, b, d: (a.size - b.size) / (1 + d) * -b.size + abs(a.size - 2 * b.size),
    "powers": lambda a, b, d: (a.size + b.size) ** 2 + (a.size * b.size) ** 0.3 + 2.0 ** (-d),
    "exp": lambda a, b, d: np.exp(1400 * (a.size - b.size) * (a.size < 0.5)),
    "others": lambda a, b, d: np.tanh(a.size - b.size) + np.log1p(d) + np.log(a.size + b.size),
    "angles": lambda a, b, d: np.cos(a.size - b.size) * np.sin(d) + np.hypot(a.x - b.x, a.y - b.y),
    "flags": lambda a, b, d: ((a.sex != b.sex) & ~(b.size <= a.size)) | (d > 1) ^ (a.sex == "male"),
    "flags added": lambda a, b, d: (a.size > 0.5) + (b.size > 0.5),
    "where": lambda a, b, d: np.where(b.sex == "female", a.size, np.clip(d, 0.2, b.size + 0.2)),
    "whole numbers": lambda a, b, d: (a.id - b.id) ** 2 + np.maximum(a.id, b.id) * (a.id != b.id),
    "one side": lambda a, b, d: np.floor(5 * b.size) + (b.id % 3) * np.isin(a.sex, ["male"]),
    "a cast": lambda a, b, d: (a.size > b.size).astype(float) - 0.25,
    "a constant": lambda a, b, d: 2,
    "a column": lambda a, b, d: b["size"],
    "NaN": lambda a, b, d: np.minimum(np.where(np.sqrt(a.size - b.size + 0.9) > 0.5, d, 0), 1),
}
BY_NUMPY = {
    "codes that wrap round": lambda a, b, d: a.sex - b.sex,
    "past 53 bits": lambda a, b, d: (a.id + 2**60) == (b.id + 2**60 + 1),
    "a product that wraps": lambda a, b, d: (a.id * 2**40) * (b.id * 2**30) > 0,
    "singles": lambda a, b, d: a.size.astype(np.float32) - b.size.astype(np.float32),
    "bits": lambda a, b, d: a.id & b.id,
    "a length": lambda a, b, d: np.ones(len(a)) * b.size,
    "a part": lambda a, b, d: b[np.arange(len(b))].size,
}


@pytest.mark.parametrize("name", [*FORMULAS, *BY_NUMPY])
def test_a_pair_function_means_what_it_does_in_numpy(name):
    pair = (FORMULAS | BY_NUMPY)[name]

    def check(tick):
        group = context_of(tick).group
        assert (traced(pair, group, group) is not None) == (name in FORMULAS)
        own, others, distance = tick.neighbours(ibm.Disc(1.5)).pairs()
        with np.errstate(all="ignore"):
            values = np.broadcast_to(pair(own, others, distance), len(own)).astype(float)
        i, ones = places(own, tick.population), tick.neighbours(ibm.Disc(1.5)).total()
        totals = tick.neighbours(ibm.Disc(1.5), pair=pair).total()
        expected, sizes = (np.bincount(i, each, ones.size) for each in (values, abs(values)))
        assert (np.isnan(totals) == np.isnan(expected)).all()
        assert not (abs(totals - expected) > 1e-6 * sizes).any()

    in_a_step(check, (300, 0))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"pair": lambda own, others: 1}, "own, others and distance"),
        ({"pair": "size"}, "own, others and distance"),
        ({"pair": lambda own, others, distance: others.sise}, "Did you mean 'size'"),
        ({"pair": lambda own, others, distance: np.ones(3)}, "for each of the"),
        ({"pair": lambda own, others, distance: None}, "for each of the"),
        ({"pair": lambda own, others, distance: setattr(own, "mark", 1)}, "only reads"),
        ({"pair": lambda own, others, distance: others.kill()}, "only reads"),
        ({"pair": lambda own, others, distance: 1 if distance > 1 else 0}, "np.where"),
        ({"weight": "sise"}, "Did you mean 'size'"),
        ({"weight": np.ones(7)}, "each of the 60 in `among`"),
        ({"among": "wolves"}, "Unknown species"),
        ({"of": [1, 2]}, "selects nobody"),
    ],
)
def test_a_mistake_is_named(options, said):
    with pytest.raises(ibm.InputError, match=said):
        in_a_step(lambda tick: tick.neighbours(ibm.Gaussian(0.5), **options).total())


def test_built_in_steps_take_the_same_weight_and_pair():
    kernel, options, seen = ibm.Gaussian(0.5), {"weight": "size", "pair": PAIRS[1]}, []

    def survival(tick):
        np.testing.assert_allclose(tick.density, tick.neighbours(kernel, **options).density())
        return 1.0

    class Watcher(ibm.Observer):
        def born(self, tick, young, mothers, fathers):
            seen.extend(fathers.size > mothers.size)

    size = ibm.Column(lambda tick: tick.random.random(len(tick.population)))
    voles = ibm.Species("voles", ibm.Uniform(count=300), columns={"size": size})
    near = ibm.Neighbours(kernel, **options)
    steps = [ibm.Reproduce(0.5, mate=near), ibm.Survive(survival, competition=near)]
    ibm.Model(ibm.World((0, 0, 8, 8)), voles, steps).run(2, seed=1, observers=[Watcher()])
    assert len(seen) > 200 and all(seen)
