import warnings

import numpy as np
import pandas as pd
import pytest

import ibm
from kernels.demography import fates
from tests.genetics.lives import one_tick
from tests.many import as_if_many

WORLD = ibm.World((0, 0, 100, 100))
KINDS = ["mortality", "fecundity"]


def sweep(ticks, seed=1, **parameters):
    return ibm.load("selection").build(**parameters).run(ticks, seed=seed).census


def rates(loci, factors, sexes=False):
    """Each founder's copies, its x, and the product of the factors."""
    seen = []

    def look(tick):
        product = np.prod([each(tick) for each in factors], axis=0)
        seen.extend([loci.copies(tick.population), tick.population.x.copy(), product])

    species = ibm.Species("voles", ibm.Uniform(count=500), sexes=sexes, columns={"genes": loci})
    ibm.Model(WORLD, species, [look]).run(1, seed=1)
    return seen


def test_equations_8_and_10():
    loci = ibm.Loci()
    selection = ibm.Selection(loci, 0.1)
    k, _, survival = rates(loci, selection.on_survival(0.8))
    np.testing.assert_allclose(survival, 0.8 * (1 + k[:, 0] * 0.1 / 2))
    k, _, litters = rates(loci, selection.on_fecundity([0.5, lambda tick: 0.5]))
    np.testing.assert_allclose(litters, 1.25 * (1 + k[:, 0] * 0.1) - 1)
    k, _, litters = rates(loci, selection.on_fecundity(0.5), sexes=True)
    np.testing.assert_allclose(litters, 2 * (1.25 * (1 + k[:, 0] * 0.1) - 1))
    assert not rates(loci, selection.on_fecundity(0))[2].any()


def test_loci_multiply_each_with_its_own_dominance_and_map():
    loci = ibm.Loci(4)
    halves = ibm.Map(np.array([[-0.2, 0.3]]), WORLD.bounds, interpolate=False)
    selection = ibm.Selection(loci, [-1, 0, 0.1, halves], dominance=[0, 0.5, 1.5, 1])
    k, x, survival = rates(loci, selection.on_survival(0.5))
    expected = 0.5 * (k[:, 0] < 2) * np.array([1, 1.15, 1.1])[k[:, 2]]
    np.testing.assert_allclose(
        survival, expected * (1 + np.where(x < 50, -0.2, 0.3) * (k[:, 3] > 0))
    )


def test_survival_stops_at_one_and_says_so_only_when_it_matters():
    loci = ibm.Loci()
    with pytest.warns(ibm.ModelWarning, match="weaker than s says"):
        k, _, survival = rates(loci, ibm.Selection(loci, 0.4).on_survival(0.9))
    np.testing.assert_allclose(survival, np.where(k[:, 0], 1, 0.9))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sweep(100, start_frequency=0.2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("other", [{}, {"sexes": True}, {"acts_on": "fecundity", "lifetime": 2}])
def test_a_rare_allele_grows_by_half_s(kind, other):
    census = sweep(12, s=0.16, selection_on=kind, spatial=False, side=200, **other)
    odds = census.frequency.iloc[-1] / (1 - census.frequency.iloc[-1])
    # Drift among 4,000 copies gives a standard error of about 0.003.
    assert (odds / (0.01 / 0.99)) ** (1 / 12) - 1 == pytest.approx(0.08, abs=0.012)


@pytest.mark.parametrize(("kind", "gain"), [("mortality", 1), ("fecundity", 2)])
@pytest.mark.parametrize(("s", "lifetime"), [(0.1, 4), (0.2, 2)])
def test_density_after_fixation(kind, gain, s, lifetime):
    settings = {"s": s, "lifetime": lifetime, "side": 60, "start_frequency": 1}
    census = sweep(150, selection_on=kind, spatial=False, **settings)
    scaled = census.mean_density[50:].mean() / (5 * (1 + 1 / lifetime))
    # The paper's u, of 1 + s(1 + 1/f) or 1 + 2s(1 + 1/f).
    assert scaled == pytest.approx(1 + gain * s * (1 + lifetime), rel=0.015)
    assert (census.frequency == 1).all()


@pytest.mark.parametrize("kind", KINDS)
def test_sweeps_are_slower_in_space(kind):
    def ticks_from_a_tenth_to_nine_tenths(spatial):
        frequency = sweep(150, selection_on=kind, spatial=spatial, s=0.2, side=35).frequency
        assert frequency.iloc[-1] > (0.5 if spatial else 0.9)  # unfinished, it only seems faster
        return frequency.between(0.1, 0.9).sum()

    assert ticks_from_a_tenth_to_nine_tenths(True) > 1.2 * ticks_from_a_tenth_to_nine_tenths(False)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("other", [{}, {"sexes": True, "acts_on": "both", "movement_scale": 0.2}])
@pytest.mark.filterwarnings("ignore::ibm.ModelWarning")
def test_without_selection_the_recipe_is_flat(kind, other, monkeypatch):
    # One mean for all is drawn by another method than a mean for each, which selection gives.
    draw = fates.litters
    monkeypatch.setattr(
        fates, "litters", lambda key, who, mean: draw(key, who, np.full(who.size, mean))
    )
    with as_if_many():  # few would draw their litters within a kernel
        flat = ibm.load("flat").build(**other).run(20, seed=1).census
        neutral = sweep(20, s=0, selection_on=kind, **other)
    pd.testing.assert_frame_equal(neutral.drop(columns="frequency"), flat)


@pytest.mark.parametrize("regulated", [False, True])
@pytest.mark.parametrize(
    ("how", "daughters"),
    [({"litter": [0, 0, 0, 0, 1]}, 0.2), ({"males": 0.8}, 0.02), ({}, 0.05)],
)
def test_fecundity_counts_daughters_whatever_the_litters(how, daughters, regulated):
    """Eq. 10, where everyone has two copies. The step's rate is 0.1."""
    loci = ibm.Loci(frequency=1)
    rate = ibm.BevertonHolt(1, fecundity=daughters) if regulated else 0.1
    step = ibm.Reproduce(ibm.Selection(loci, 0.1).on_fecundity(rate), mate=ibm.Anywhere(), **how)
    crowd = ibm.Anywhere() if regulated else None
    never = ibm.Survive(rate, competition=crowd, when=lambda tick: False)
    everyone = one_tick({"gene": loci}, step, never, count=100_000, sexes=True)
    females = everyone.id[everyone.sex == "female"]
    born = np.count_nonzero(females >= 100_000) / np.count_nonzero(females < 100_000)
    assert born == pytest.approx((1 + daughters) * 1.2 - 1, rel=0.05)  # 4 standard errors or more


def test_neutral_frequencies_drift_without_bias():
    loci = ibm.Loci(300, frequency=0.2, genome=ibm.Genome([1] * 300))
    regulation, near, found = ibm.BevertonHolt(5, fecundity=0.5), ibm.Gaussian(0.4), []
    model = ibm.Model(
        ibm.World((0, 0, 10, 10)),
        ibm.Species("voles", ibm.Uniform(density=5), columns={"genes": loci}),
        [
            ibm.Reproduce(regulation, mate=near, dispersal=near),
            ibm.Survive(regulation, competition=near),
            ibm.Step(
                lambda t: found.append(loci.frequencies(t.population)),
                when=lambda t: t.number == 60,
            ),
        ],
    )
    for seed in range(4):
        model.run(60, seed=seed)
    assert np.std(found) > 0.04
    assert abs(np.mean(found) - 0.2) < 4 * np.std(found) / np.sqrt(np.size(found))


def test_extinction_leaves_no_frequency():
    census = sweep(50, s=-1, start_frequency=1)
    assert census.n.tolist() == [0]
    assert census.frequency.isna().all()


def test_threads_change_nothing():
    model = ibm.load("selection").build(side=150, start_frequency=0.3, selection_on="fecundity")
    one, three = (model.run(3, seed=1, threads=count).individuals() for count in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)
