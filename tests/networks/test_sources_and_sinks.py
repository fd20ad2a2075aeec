"""Pathways and node contributions, against slow sums and the results of Erickson et al. 2017."""

import itertools
import tracemalloc

import numpy as np
import pytest

import ibm
from recipes import elk, loon, monarch_network, pintail, ranunculus, taylor_norris, trout


def random_network(seed):
    """A network with sparse, class-dependent edges, and its rates as plain arrays."""
    rng = np.random.default_rng(seed)
    size, length, kinds = rng.integers(2, 5), rng.integers(1, 4), rng.integers(1, 4)
    nodes, classes = list("ABCD"[:size]), list("xyz"[:kinds])
    births = rng.random((length, size, kinds, kinds)) * (rng.random((length, size, 1, kinds)) < 0.6)
    living = rng.uniform(0.2, 1, (length, size, kinds))
    shares = rng.random((length, size, kinds, size))
    shares[(shares < 0.5) & (shares < shares.max(-1, keepdims=True))] = 0
    shares /= shares.sum(-1, keepdims=True)
    arriving = rng.uniform(0.3, 1, shares.shape)
    start = rng.uniform(1, 100, (size, kinds)) * (rng.random((size, kinds)) < 0.7)
    start[0, 0] = 10
    seasons = [ibm.Season(f"s{t}") for t in range(length)]
    for t, i, c in np.ndindex(living.shape):
        seasons[t].survive(living[t, i, c], at=nodes[i], of=classes[c])
        for into, rate in zip(classes, births[t, i, c], strict=True):
            seasons[t].breed(rate, at=nodes[i], of=classes[c], into=into)
        to, survival = (dict(zip(nodes, each[t, i, c], strict=True)) for each in (shares, arriving))
        seasons[t].move(nodes[i], to, survival=survival, of=classes[c])
    founders = {(nodes[i], classes[c]): start[i, c] for i, c in np.ndindex(start.shape)}
    network = ibm.Network(nodes, seasons, founders, classes=classes)
    return network, births + living[..., None] * np.eye(kinds), shares * arriving, start


def along(path, n, at_nodes, on_edges, first=0):
    for t, (i, j) in enumerate(itertools.pairwise(path), first):
        n = (n @ at_nodes[t, i]) * on_edges[t, i, :, j]
    return n.sum()


@pytest.mark.parametrize("seed", range(40))
def test_node_metrics_equal_sums_over_pathways(seed):
    network, at_nodes, on_edges, start = random_network(seed)
    nodes, length = network.nodes, len(network.seasons)
    run = network.run(years=1)
    listed = run.pathways().set_index("pathway")
    slow = {
        ">".join(nodes[i] for i in path): along(path, start[path[0]], at_nodes, on_edges)
        / start[path[0]].sum()
        for path in itertools.product(range(len(nodes)), repeat=length + 1)
        if start[path[0]].any()
    }
    assert listed["contribution"].to_dict() == pytest.approx({k: v for k, v in slow.items() if v})
    steps = np.array([name.split(">") for name in listed.index])
    np.testing.assert_allclose(listed.groupby(steps[:, 0])["probability"].sum(), 1)
    np.testing.assert_allclose(listed["growth"] * listed["probability"], listed["contribution"])
    assert ((listed["status"] == "source") == (listed["growth"] > 1)).all()

    weight = np.array([start[nodes.index(node)].sum() for node in steps[:, 0]]) / start.sum()
    counts = run.nodes["n"].to_numpy().reshape(length, len(nodes), -1)
    metrics = run.contributions()
    for t, season in enumerate(network.seasons):
        assert set(steps[:, t]) <= set(metrics["node"][metrics["season"] == season])
    for row in metrics.itertuples():
        t, i = network.seasons.index(row.season), nodes.index(row.node)
        through = listed["contribution"] * (steps[:, t] == row.node)
        assert row.flow_through == pytest.approx(through.sum())
        assert row.weighted_flow_through == pytest.approx((through * weight).sum())
        mix = counts[t, i] if counts[t, i].any() else np.ones(len(network.classes))
        rests = itertools.product(range(len(nodes)), repeat=length - t)
        remainders = sum(along((i, *rest), mix, at_nodes, on_edges, t) for rest in rests)
        assert row.fixed_end == pytest.approx(remainders / mix.sum())


NETWORKS = [
    module.recipe.build() for module in (ranunculus, pintail, elk, monarch_network, taylor_norris)
]


@pytest.mark.parametrize("network", NETWORKS + [random_network(seed)[0] for seed in range(10)])
@pytest.mark.parametrize("year", [1, 3])
def test_mean_contribution_is_the_years_growth(network, year):
    run = network.run(years=4)
    first = run.nodes[run.nodes["season"] == network.seasons[0]]
    now, later = (first[first["year"] == each] for each in (year, year + 1))
    both = run.contributions(year, by_class=True).merge(now, on=["season", "node", "class"])
    growth = later["n"].sum() / now["n"].sum()
    assert np.average(both["fixed_end"], weights=both["n"]) == pytest.approx(growth, rel=1e-12)
    listed = run.pathways(year)
    at_origin = listed["pathway"].str.split(">").str[0].map(now.groupby("node")["n"].sum())
    assert listed["contribution"] @ at_origin == pytest.approx(later["n"].sum(), rel=1e-12)


def test_elk_that_stay_the_summer_at_cody_do_not_leave_it():
    listed = set(elk.recipe.build().run().pathways()["pathway"])
    ranges = ("winter range", "Cody")
    assert listed == {"Cody>Cody>Cody"} | {f"{a}>Yellowstone>{b}" for a in ranges for b in ranges}


def test_a_pathway_on_which_all_die_is_listed_as_a_sink():
    out, back = ibm.Season("out"), ibm.Season("back")
    out.grow(2)
    out.move("A", {"B": 0.25, "C": 0.5, "D": 0.25}, survival={"B": 0, "C": 1, "D": 1})
    back.survive({"B": 1, "C": 1, "D": 0})
    back.move(list("BCD"), "A")
    listed = ibm.Network(list("ABCD"), [out, back], {"A": 1}).run(years=1).pathways()
    assert listed.to_numpy().tolist() == [
        ["A>B>A", 0, 0.25, 0, "sink"],
        ["A>C>A", 2, 0.5, 1, "source"],
        ["A>D>A", 0, 0.25, 0, "sink"],
    ]


def test_too_many_pathways_are_refused_but_node_metrics_are_not():
    nodes = [f"n{number}" for number in range(30)]
    seasons = [ibm.Season(f"s{number}") for number in range(12)]
    for season in seasons:
        season.grow(1.1)
        season.move(nodes, dict.fromkeys(nodes, 1 / 30))
    run = ibm.Network(nodes, seasons, dict.fromkeys(nodes, 1)).run(years=1)
    with pytest.raises(ibm.InputError, match=r"too many to list.*flow_through and fixed_end"):
        run.pathways()
    np.testing.assert_allclose(run.contributions().query("season == 's0'")["fixed_end"], 1.1**12)


def with_status(module, scenario, status):
    listed = module.recipe.build(scenario=scenario).run().pathways()
    return {tuple(name.split(">")) for name in listed["pathway"][listed["status"] == status]}


def test_loons_give_the_results_that_the_paper_states():
    assert not with_status(loon, "reference", "sink")
    every = with_status(loon, "reference", "source")
    metrics = loon.recipe.build().run(years=1).contributions()
    for column in ("flow_through", "fixed_end"):
        assert ((metrics[column] > 1) == (metrics["season"] == "breeding")).all()
    for scenario, count, stretch in (
        ("black-flies", 8, ("Midwest",)),
        ("botulism", 4, ("Midwest", "Lake Michigan")),
        ("industrial-accident", 2, ("Midwest", "Gulf", "Gulf")),
    ):
        sinks = with_status(loon, scenario, "sink")
        assert sinks == {path for path in every if path[: len(stretch)] == stretch}
        assert len(sinks) == count


def test_trout_give_the_results_that_the_paper_states():
    assert not with_status(trout, "reference", "source")
    every = with_status(trout, "reference", "sink")
    assert with_status(trout, "lake", "source") == {("creek 1", "lake", "lake")}
    best_creeks = {path for path in every if path[0] in ("creek 1", "creek 2")}
    assert with_status(trout, "tributaries", "source") == best_creeks
    assert sum(path[-1] != "lake" for path in best_creeks) == 6
    strong = trout.recipe.build().run().pathways().query("growth >= 0.7")["pathway"]
    from_creeks = {path for path in every if path[0] != "lake"}
    assert with_status(trout, "both", "source") == from_creeks
    assert {tuple(name.split(">")) for name in strong} == from_creeks
    assert len(from_creeks) == 12


def test_pathways_that_only_classes_multiply_are_refused_before_they_are_made():
    """Each class has one way on, until the last season offers every node."""
    nodes, classes = [f"n{number}" for number in range(400)], list("abcd")
    seasons = [ibm.Season(f"s{number}") for number in range(9)]
    for season in seasons:
        season.grow(1)
        for cls in classes:
            season.breed(1, into=cls)
    for season in seasons[:-1]:
        for node, cls in zip(nodes, classes, strict=False):
            season.move(nodes[:4], node, of=cls)
    seasons[-1].move(nodes[:4], dict.fromkeys(nodes, 1 / 400))
    run = ibm.Network(nodes, seasons, {("n0", "a"): 1}, classes=classes).run(years=1)
    tracemalloc.start()
    try:
        with pytest.raises(ibm.InputError, match="too many to list"):
            run.pathways()
        assert tracemalloc.get_traced_memory()[1] < 100e6  # the 26 million would take gigabytes
    finally:
        tracemalloc.stop()
