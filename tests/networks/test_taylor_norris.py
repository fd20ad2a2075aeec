"""The results of Taylor and Norris 2010."""

import math

import pytest

import ibm
from recipes.taylor_norris import recipe

ONE_BY_TWO = ([0], [0, 1])
CLOSE = ([0, 1, 2], [0, 1, 2])
WIDE = ([0, 6, 12], [0, 6, 12])
STAGGERED = ([2, 6, 10], [0, 4, 8, 12])
PARALLEL = {"W1-B1", "W2-B2", "W3-B3"}


def settle(sites, cut=None, **more):
    for kind, xs in zip(("winter", "breeding"), sites, strict=True):
        names = [f"{kind[0].upper()}{number + 1}" for number in range(len(xs))]
        more.setdefault(f"{kind}_capacity", [4000 if name == cut else 20_000 for name in names])
    run = recipe.build(winter_x=sites[0], breeding_x=sites[1], **more).run()
    assert run.status == "settled"
    return run


def birds(run):
    return run.routes[run.routes["year"] == run.years].set_index("route")["n"]


def in_use(run):
    return set(birds(run).index[birds(run) >= 1])


@pytest.mark.parametrize(
    ("sites", "cut", "total"),
    [
        (ONE_BY_TWO, None, 4123.3),
        (ONE_BY_TWO, "B1", 3335.6),
        (ONE_BY_TWO, "B2", 3420.2),
        (ONE_BY_TWO, "W1", 1121.8),
        (CLOSE, None, 9464.2),
        (CLOSE, "W1", 7875.5),
        (CLOSE, "W2", 7919.7),
        (WIDE, None, 9464.2),
        (WIDE, "W2", 7361.0),
        (STAGGERED, None, 9968.6),
        (STAGGERED, "W1", 7947.2),
        (STAGGERED, "W2", 8253.6),
    ],
)
def test_totals_and_routes(sites, cut, total):
    run = settle(sites, cut)
    by_season = run.nodes[run.nodes["year"] == run.years].groupby("season")["n"].sum()
    assert by_season.round(1).tolist() == [total, total]
    assert run.stability == "stable"
    graph = run.components().set_index("node")
    for site, degree in graph["degree"].items():
        assert degree == sum(site in route.split("-") for route in in_use(run))
    if sites == WIDE or (sites == CLOSE and cut is None):
        assert in_use(run) == PARALLEL
        assert graph["component"].nunique() == 3
    elif sites == CLOSE:
        assert in_use(run) > PARALLEL
    elif sites == STAGGERED and cut == "W1":
        assert set(graph.index[graph["component"] == graph["component"]["W1"]]) == {"W1", "B1"}
    elif sites == STAGGERED:
        assert graph["component"].nunique() == 1


def test_habitat_loss_is_a_cut_in_capacity():
    run = recipe.build().with_habitat({"W1": 0.2}).run()
    assert birds(run).sum().round(1) == 7875.5


@pytest.mark.parametrize(("k_w", "k_b", "x"), [(20_000, 20_000, 1), (9000, 31_000, 2.5)])
def test_equation_5(k_w, k_b, x):
    run = settle(([0], [0, x]), winter_capacity=k_w, breeding_capacity=k_b)
    c11, c12, delta = math.exp(-0.01), math.exp(-0.01 * math.hypot(x, 1)), math.exp(0.02)
    total = 2 * k_b * k_w / (k_w + k_b + k_b * delta) * math.log(1.4 * 0.999 * c11 * c12)
    assert in_use(run) == {"W1-B1", "W1-B2"}
    assert birds(run).sum() == pytest.approx(total, rel=1e-8)


@pytest.mark.parametrize("x", [3, 8, 11])
def test_equation_6_as_corrected(x):
    c11, c12, delta = math.exp(-0.01), math.exp(-0.01 * math.hypot(x, 1)), math.exp(0.02)
    r = 1.4 * 0.999
    threshold = (c11 ** (2 * delta) * r ** (delta - 2)) ** 0.25
    far = 20_000 / (2 + delta) * math.log(c12**4 * r ** (2 - delta) / c11 ** (2 * delta))
    expected = far if c12 > threshold else 0
    assert birds(settle(([0], [0, x])))["W1-B2"] == pytest.approx(expected, abs=1e-3)


def test_routes_yield_only_the_way_out_and_back():
    run = settle(CLOSE, "W1")
    table = run.pathways().set_index("pathway")
    assert set(table.index) == {f"W{i}>B{j}>W{i}" for i in "123" for j in "123"}
    for route, n in birds(run).items():
        w, b = route.split("-")
        growth = table.loc[f"{w}>{b}>{w}", "growth"]
        assert growth == pytest.approx(1, abs=1e-7) if n >= 1 else growth < 1 - 1e-4
    assert set(table["status"]) == {"sink"}


def test_an_equilibrium_that_an_absent_route_could_invade_is_unstable():
    # By year 5,000 the crossing routes are too rare to count as changing.
    run = recipe.build().with_habitat({"W1": 0.2}, from_year=5000).run()
    assert (run.status, in_use(run), run.stability) == ("settled", PARALLEL, "unstable")


def test_capacities_must_match_the_sites():
    with pytest.raises(ibm.InputError, match="2 numbers for 3 sites"):
        recipe.build(winter_capacity=[1, 2])
