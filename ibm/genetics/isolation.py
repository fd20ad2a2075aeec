"""Isolation by distance: how genetic distance grows with geographic distance."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ibm.errors import InputError, whole_number
from kernels.ancestry import add_path_lengths
from kernels.compiling import Array
from kernels.threads import over_rows

if TYPE_CHECKING:
    import pandas as pd
    import tskit

_POSITIONS = 200
_DEFAULT_BINS = 12
# Pairs are sought among this many individuals, and then among more while they are too few.
_FIRST_CROWD = 1000
_MOST_CANDIDATES = 1_000_000


def isolation_by_distance(
    trees: "tskit.TreeSequence",
    distances: Sequence[float] | None = None,
    *,
    pairs: int = 2000,
    seed: int = 0,
) -> "pd.DataFrame":
    """The mean divergence between individuals, for each ring of the distance between them.

    `distances` are the borders of rings, by default 12 out to half the width of the population.
    Each uses at most `pairs` random pairs, at 200 places along the genome. `divergence` is the
    length of the branches between two genomes; times a mutation rate, the share of differing bases.
    `coalesced` is the share with a common ancestor: below 1, `divergence` is a lower bound.
    """
    import pandas as pd

    wanted = whole_number("pairs", pairs, least=1)
    random = np.random.default_rng(whole_number("seed", seed))
    nodes, places, torus = _individuals(trees)
    edges, shuffled = _checked_bins(distances, places, torus), random.permutation(len(places))
    nodes, places = nodes[shuffled], places[shuffled]
    found = [_pairs(places, torus, *each, wanted, random) for each in itertools.pairwise(edges)]
    chosen, apart = (np.concatenate(each) for each in zip(*found, strict=True))
    lengths, met = _paths(trees, nodes[chosen[:, 0]], nodes[chosen[:, 1]])

    counts = np.array([len(each[1]) for each in found])
    bin_of = np.repeat(np.arange(counts.size), counts)
    means = {
        name: np.bincount(bin_of, values, counts.size) / np.where(counts, counts, np.nan)
        for name, values in (("distance", apart), ("divergence", lengths), ("coalesced", met))
    }
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "pairs": counts, **means})


def _individuals(trees: "tskit.TreeSequence") -> tuple[Array, Array, Array | None]:
    """The two sample nodes and the place of each individual; and the sides of a periodic world."""
    import tskit

    if not isinstance(trees, tskit.TreeSequence):
        raise InputError(
            "isolation_by_distance needs a tree sequence. Give genealogy.tree_sequence(), or "
            'tskit.load("genealogy.trees").'
        )
    samples = trees.samples()
    samples = samples[np.argsort(trees.nodes_individual[samples], kind="stable")]
    owners, counts = np.unique(trees.nodes_individual[samples], return_counts=True)
    table = trees.tables.individuals
    offsets = table.location_offset.astype(np.int64)
    if owners.size < 2 or owners[0] < 0 or (counts != 2).any() or min(np.diff(offsets)[owners]) < 2:
        raise InputError(
            "isolation_by_distance needs two individuals or more, each with a location and two "
            f"sample nodes; these trees have {samples.size:,} samples. Check that the population "
            "lived, and keep both genomes of an individual when you simplify."
        )
    places = table.location[offsets[owners, None] + np.arange(2)]
    world = trees.metadata.get("world", {}) if isinstance(trees.metadata, dict) else {}
    if world.get("boundary") != "periodic":
        return samples.reshape(-1, 2), places, None
    corner, opposite = np.reshape(world["bounds"], (2, 2))
    return samples.reshape(-1, 2), (places - corner) % (opposite - corner), opposite - corner


def _checked_bins(bins: Sequence[float] | None, places: Array, torus: Array | None) -> Array:
    if bins is None:
        width = np.ptp(places, axis=0).max() if torus is None else torus.max()
        return np.linspace(0, width / 2 or 1.0, _DEFAULT_BINS + 1)
    try:
        edges = np.array(bins, float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or edges.size < 2 or not (edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise InputError(f"distances={bins!r} cannot be used. Give rising ones, such as [0, 1, 2].")
    return edges


def _pairs(
    places: Array,
    torus: Array | None,
    low: float,
    high: float,
    wanted: int,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """Random pairs from `low` up to `high` apart, and their distances. `places` are shuffled."""
    from scipy.spatial import KDTree

    crowd = _FIRST_CROWD
    while True:
        near = KDTree(places[:crowd], boxsize=torus).query_pairs(high, output_type="ndarray")
        gaps = np.abs(places[near[:, 0]] - places[near[:, 1]])
        distances = np.hypot(*(gaps if torus is None else np.minimum(gaps, torus - gaps)).T)
        inside = np.flatnonzero((low <= distances) & (distances < high))
        if inside.size >= wanted or crowd >= len(places) or len(near) > _MOST_CANDIDATES:
            chosen = random.choice(inside, min(wanted, inside.size), replace=False)
            return near[chosen], distances[chosen]
        crowd *= 2


def _paths(trees: "tskit.TreeSequence", ones: Array, others: Array) -> tuple[Array, Array]:
    """For pairs of individuals, the mean path between their genomes, and how often they meet."""
    lengths, met, tree = np.zeros(len(ones)), np.zeros(len(ones)), trees.first()
    # The four ways to pair their genomes take turns along the genome.
    pairings = [(ones[:, a].copy(), others[:, b].copy()) for a in (0, 1) for b in (0, 1)]
    for place in range(_POSITIONS):
        tree.seek((place + 0.5) / _POSITIONS * trees.sequence_length)
        shape = tree.parent_array, trees.nodes_time
        over_rows(add_path_lengths, len(ones), *shape, *pairings[place % 4], lengths, met, cost=200)
    return lengths / _POSITIONS, met / _POSITIONS
