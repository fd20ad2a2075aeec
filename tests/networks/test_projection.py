"""Growth rate, structure and sensitivities, and the models after Hostetler et al. 2015."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ibm
from ibm.networks import projection
from recipes import elk, pintail, seasonal_matrix, two_season

RATES = {
    "fecundity": (1.4, 1.8),
    "autumn_survival": (0.6, 0.85),
    "winter_survival": (0.7, 0.85),
    "spring_survival": (0.7, 0.8),
}


def annual_matrix(fecundity, autumn_survival, winter_survival, spring_survival):
    away = np.multiply(autumn_survival, winter_survival) * spring_survival
    return np.diag(away) @ [fecundity, [0.95, 0.95]]


def leading(matrix):
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, values.argmax()]
    return values.max(), vector / vector.sum()


def test_seasonal_matrix_has_the_growth_and_structure_of_its_annual_matrix():
    run = seasonal_matrix.recipe.build(**RATES).run(years=1)
    growth, shares = leading(annual_matrix(**RATES))
    values = leading(annual_matrix(**RATES).T)[1]
    summer = run.stable_structure().query("season == 'summer'")
    assert run.growth_rate() == pytest.approx(growth)
    np.testing.assert_allclose(summer["share"], shares)
    np.testing.assert_allclose(summer["reproductive_value"], values / (values @ shares))


@pytest.mark.parametrize("name", RATES)
@pytest.mark.parametrize("age", [0, 1])
def test_sensitivities_are_derivatives(name, age):
    step = 1e-6 * np.eye(2)[age]
    up, down = (leading(annual_matrix(**RATES | {name: RATES[name] + s}))[0] for s in (step, -step))
    table = seasonal_matrix.recipe.build(**RATES).run(years=1).sensitivities()
    key = ("summer", "births") if name == "fecundity" else tuple(name.split("_"))
    row = table.set_index(["season", "rate", "class"]).loc[(*key, seasonal_matrix.AGES[age])]
    assert row["value"] == RATES[name][age]
    assert row["sensitivity"] == pytest.approx((up - down) / 2e-6, rel=1e-7)


@pytest.mark.parametrize("module", [pintail, elk, two_season])
def test_at_equilibrium_growth_is_one_and_the_structure_is_the_actual_one(module):
    run = module.recipe.build().run()
    assert run.growth_rate() == pytest.approx(1, abs=1e-8)
    actual = run.nodes[(run.nodes["year"] == run.years) & (run.nodes["n"] > 0)]
    actual = actual.set_index(["season", "node", "class"])["n"]
    shares = run.stable_structure().groupby(["season", "node", "class"])["share"].sum()
    expected = actual / actual.groupby("season").transform("sum")
    assert shares.to_dict() == pytest.approx(expected.to_dict(), abs=1e-7)
    table = run.sensitivities()
    sums = table.groupby(["season", table["rate"] == "edge_survival"])["elasticity"].sum()
    np.testing.assert_allclose(sums, 1, rtol=1e-7)


def test_large_networks_get_the_same_answer_from_the_sparse_solver(monkeypatch):
    rng = np.random.default_rng(3)
    nodes = [f"n{number}" for number in range(80)]
    year = ibm.Season("year")
    year.grow(dict(zip(nodes, rng.uniform(0.5, 1.5, 80), strict=True)))
    for number, node in enumerate(nodes):
        year.move(node, {node: 0.5, nodes[number - 1]: 0.3, nodes[number - 7]: 0.2})
    run = ibm.Network(nodes, [year], {"n0": 1}).run(years=1)
    dense = run.sensitivities()["sensitivity"]
    monkeypatch.setattr(projection, "DENSE_UP_TO", 10)
    np.testing.assert_allclose(run.sensitivities()["sensitivity"], dense, atol=1e-10)


def test_a_rich_node_that_no_one_reaches_does_not_set_the_growth_rate():
    year = ibm.Season("year")
    year.grow({"A": 0.9, "B": 2})
    year.stay()
    assert ibm.Network(["A", "B"], [year], {"A": 1}).run(years=1).growth_rate() == 0.9


@pytest.mark.parametrize(
    ("breeding", "winter", "carry"), [(1, 1, 0), (1, 1, 0.5), (0.5, 1, 0.5), (1, 0.5, 2)]
)
def test_two_season_settles_where_the_year_balances(breeding, winter, carry):
    def gain(n):
        crowding = n / (50_000 * winter)
        s = 0.8 * np.exp(-crowding)
        return s * (1 + 1.2 * np.exp(-s * n / (10_000 * breeding) - carry * crowding)) - 1

    network = two_season.recipe.build(
        breeding_habitat=breeding, winter_habitat=winter, carry_over=carry
    )
    last_winter = network.run().nodes.query("node == 'south' and season == 'winter'")["n"].iloc[-1]
    assert last_winter == pytest.approx(brentq(gain, 1, 1e5), rel=1e-8)
