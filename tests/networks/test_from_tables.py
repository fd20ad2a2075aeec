"""Sources and sinks for a table of nodes and a table of edges."""

import pytest

import ibm
from ibm.networks.from_tables import run_tables

NODES = """season,node,growth
summer,A,1.5
summer,B,1.2
winter,B,0.7
winter,C,0.9
"""
EDGES = """season,origin,destination,probability,growth
summer,A,B,0.25,0.9
summer,A,C,0.75,0.8
summer,B,B,1,1
winter,B,A,0.5,0.9
winter,B,B,0.5,1.25
winter,C,A,1,1
"""


def run(folder, nodes=NODES, edges=EDGES, seasons=None):
    (folder / "nodes.csv").write_text(nodes)
    (folder / "edges.csv").write_text(edges)
    return run_tables(folder / "nodes.csv", folder / "edges.csv", seasons)[0]


@pytest.mark.filterwarnings("error")
def test_a_network_worked_out_by_hand(tmp_path):
    result = run(tmp_path)
    listed = result.pathways()
    assert listed["pathway"].tolist() == ["A>B>A", "A>B>B", "A>C>A", "B>B>A", "B>B>B"]
    assert listed["growth"].tolist() == pytest.approx([0.8505, 1.18125, 1.08, 0.756, 1.05])
    assert listed["probability"].tolist() == [0.125, 0.125, 0.75, 0.5, 0.5]
    metrics = result.contributions()
    assert metrics["flow_through"].tolist() == pytest.approx([1.06396875, 0.903, 1.15696875, 0.81])
    assert metrics["fixed_end"].tolist() == pytest.approx([1.06396875, 0.903, 0.7525, 0.9])


def test_the_year_may_start_in_another_season(tmp_path):
    listed = run(tmp_path, seasons=["winter", "summer"]).pathways()
    assert listed["pathway"].tolist() == ["B>A>B", "B>A>C", "B>B>B", "C>A>B", "C>A>C"]


def test_empty_nodes_and_unused_edges_change_nothing(tmp_path):
    plain = run(tmp_path).contributions()
    padded = run(tmp_path, NODES + "summer,C,0\nwinter,A,0\n", EDGES + "summer,C,A,0,0\n")
    assert padded.contributions().equals(plain)
    with pytest.warns(ibm.ModelWarning, match="'C', season 'summer'.*no edge leaves"):
        run(tmp_path, NODES + "summer,C,1.1\n")


def test_abundances_weigh_the_origins(tmp_path):
    nodes = NODES.replace("growth", "growth,n").replace("1.5", "1.5,30").replace("1.2", "1.2,10")
    metrics = run(tmp_path, nodes).contributions()
    assert metrics["weighted_flow_through"].iloc[-1] == pytest.approx(0.75 * 0.81)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("A,C,0.75", "A,C,0.7", "'A', season 'summer', class 'all'.*sum to 0.95"),
        ("winter,C,A,1,1\n", "", "'C', season 'winter'.*sum to 0,"),
        ("winter,C,0.9", "winter,C,-0.9", "'C', season 'winter'.*growth is -0.9"),
        ("winter,C,0.9", "winter,C,NaN", "'C', season 'winter'.*NaN"),
        ("A,C,0.75", "A,C,", "'A', season 'summer'.*probability is blank"),
        ("winter,C,A", "winter,C,Z", "'C', season 'winter'.*Unknown node 'Z'"),
        ("winter,C,A", "wintr,C,A", "Did you mean 'winter'"),
        ("summer,B,B", "summer,B,A", "'A', season 'winter'.*no growth is given"),
        ("winter,C,0.9", "winter,B,0.9", "'B', season 'winter'.*two rows"),
        ("probability", "p", "no column 'probability'"),
    ],
)
def test_faults(tmp_path, old, new, cause):
    with pytest.raises(ibm.InputError, match=cause):
        run(tmp_path, NODES.replace(old, new), EDGES.replace(old, new))


def test_every_season_must_be_in_the_order(tmp_path):
    with pytest.raises(ibm.InputError, match="leaves out 'winter'"):
        run(tmp_path, seasons=["summer"])
