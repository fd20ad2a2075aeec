"""What a run keeps from tick to tick is never stale, whatever changes in the middle of the run."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ibm
from ibm.space.planning import Planner, plan_for_kernel
from ibm.space.world import terrain_of
from kernels.rows.columns import EVERY_ROW
from kernels.runtime.keys import StepKeys, restart
from kernels.runtime.streams import generator_of, key_of

pytestmark = pytest.mark.usefixtures("few_or_many")

SIDE = 8.0
TORUS = ibm.World((0, 0, SIDE, SIDE), "periodic")
SEEDS = st.integers(0, 2**32)


def heights(kernel, of, among):
    """The kernel between all pairs, from copies of their positions."""
    dx, dy = (np.abs(np.array(of[axis])[:, None] - np.array(among[axis])) for axis in "xy")
    distance = np.hypot(np.minimum(dx, SIDE - dx), np.minimum(dy, SIDE - dy))
    return np.where(distance <= 3 * kernel.scale, kernel.profile(distance), 0.0)


def upheaval(tick):
    """Change the number of individuals a hundredfold or so, and move some of them."""
    everyone, random = tick.population, tick.random
    wanted = int(random.choice([4, 30, 120, 700]))
    everyone.kill(np.arange(len(everyone)) >= wanted)
    everyone.add(*random.uniform(0, SIDE, (2, wanted - len(everyone))))
    everyone[random.random(len(everyone)) < random.choice([0, 0.5])].move(ibm.Gaussian(1))


def a_map(random):
    return ibm.Map(random.uniform(1, 9, (4, 4)), TORUS.bounds)


@given(SEEDS)
@settings(max_examples=8, deadline=None, derandomize=True)
def test_searches_follow_the_kernel_the_map_the_method_and_the_individuals(seed):
    kernels, asked = [ibm.Gaussian(0.3), ibm.Gaussian(1.1)], []

    def search(tick):
        random = tick.random
        west, older = tick.select(ibm.Who(where=lambda t: t.population.x < 5)), ibm.Who(min_age=1)
        of, among = random.choice(np.array([None, older, "voles"], object), 2)
        of, among = tick.select(of), west if random.random() < 0.5 else tick.select(among)
        for _ in range(4):  # the same groups are asked again, after a change or without one
            kernel = [*kernels, ibm.Gaussian(random.uniform(0.2, 1.2))][random.integers(3)]
            weight = a_map(random) if random.random() < 0.3 else None
            method = str(random.choice(["auto", "cells", "kdtree"]))
            near = tick.neighbours(kernel, of, among, weight, method=method)
            for _ in range(2):
                totals, (own, others) = near.total(), near.choose()
                strengths = heights(kernel, of, among) * (of.id[:, None] != among.id)
                strengths *= 1 if weight is None else weight.at(among.x, among.y)
                np.testing.assert_allclose(totals, strengths.sum(1), rtol=1e-4, atol=1e-5)
                assert sorted(own.id) == sorted(of.id[strengths.any(1)])
                assert np.diagonal(heights(kernel, own, others)).all()
                asked.append(len(own))
                change = random.integers(5)
                if change == 0:
                    among.move(kernels[0])
                elif change == 1:
                    among.x = (among.x + 1) % SIDE
                elif change == 2:
                    west[random.random(len(west)) < 0.2].kill()
                    len(tick.population)  # which removes the dead, so that rows move
                    of, among = tick.select(older), tick.select(ibm.Who(max_age=9))
                    near = tick.neighbours(kernel, of, among, weight, method=method)
                    west = among
                elif change == 3:
                    np.asarray(tick.population.y)[:] = SIDE - tick.population.y

    voles = ibm.Species("voles", ibm.Uniform(count=50))
    ibm.Model(TORUS, voles, [upheaval, search]).run(6, seed)
    assert max(asked) > 0


@given(SEEDS, st.sampled_from(["auto", "kdtree"]))
@settings(max_examples=8, deadline=None, derandomize=True)
def test_built_in_steps_follow_the_individuals_and_the_map(seed, method):
    near, sizes = ibm.Gaussian(0.4), []
    mass = 2 * np.pi * near.scale**2 * -np.expm1(-4.5)

    def survival(tick):
        everyone = tick.population
        expected = heights(near, everyone, everyone).sum(1) / mass
        np.testing.assert_allclose(tick.density, expected, rtol=1e-3)
        sizes.append(len(everyone))
        return 0.9

    def half(tick):
        """Only the west or the east of the world, by turns."""
        return ibm.Map(np.roll([[1.0, 0.0]], tick.number), TORUS.bounds, interpolate=False)

    def check_move(tick):
        assert ((tick.population.x > SIDE / 2) == tick.number % 2).all()

    class Mates(ibm.Observer):
        def born(self, tick, young, mothers, fathers):
            if mothers is not None:
                assert np.diagonal(heights(near, mothers, fathers)).all()

    neighbours = ibm.Neighbours(near, method=method)
    steps = [
        upheaval,
        ibm.Reproduce(0.5, mate=neighbours, dispersal=near),
        ibm.Survive(survival, competition=neighbours),
        ibm.Move(ibm.Dispersal(ibm.Gaussian(3), weight=half), when=lambda tick: tick.number > 6),
        ibm.Step(check_move, when=lambda tick: tick.number > 6),
    ]
    ibm.Model(TORUS, ibm.Uniform(count=50), steps).run(10, seed, observers=[Mates()])
    assert len(sizes) == 10


def test_a_users_move_follows_a_new_map_and_a_drift_that_changes_in_place():
    wind, seen = np.zeros(2), []
    blown = ibm.Dispersal(ibm.Gaussian(0.001), drift=wind)

    def move(tick):
        wind[0], before = tick.number / 10, tick.population.x.copy()
        tick.population.move(blown)
        assert (tick.population.x - before) % SIDE == pytest.approx(wind[0], abs=0.01)
        half = ibm.Map(np.roll([[1.0, 0.0]], tick.number), TORUS.bounds, interpolate=False)
        tick.population.move(ibm.Dispersal(ibm.Gaussian(3), weight=half))
        seen.append(set(tick.population.x > SIDE / 2))

    ibm.Model(TORUS, ibm.Uniform(count=20), [move]).run(20, seed=1)
    assert seen == [{True}, {False}] * 10


@pytest.mark.parametrize(("side", "reach"), [(2, 0.9), (20, 0.9), (300, 1.0), (5000, 0.5)])
def test_a_remembered_plan_is_the_one_that_would_be_made(side, reach):
    terrain = terrain_of(ibm.World((0, 0, side, side)))
    planner, random = Planner(terrain, reach), np.random.default_rng(1)
    x, y = random.uniform(0, side, (2, 21_000))
    for size in [*random.integers(1, 21_000, 500), *random.integers(1, 900, 1500)]:
        points = x[: int(size)], y[: int(size)], EVERY_ROW
        assert planner.plan(points, "auto") == plan_for_kernel(terrain, *points, reach, "auto")


def test_keys_that_are_made_ahead_are_those_of_their_ticks():
    keys = StepKeys(2**63, "100% 'é'")
    for tick in [*range(70), 5000, 3, *range(200, 5000)]:
        assert keys["move", 2, tick // 32][tick % 32] == key_of(2**63, tick, "100% 'é'", "move", 2)


def test_a_restarted_generator_draws_as_a_new_one():
    used, key = generator_of(key_of(1)), key_of(2)
    used.random(3), used.integers(9, dtype=np.uint32)
    restart(used, key)
    new = generator_of(key)
    for kind in (np.uint32, np.int64):
        assert (used.integers(99, size=9, dtype=kind) == new.integers(99, size=9, dtype=kind)).all()
