"""Loops over the edges and trees of a genealogy."""

import numpy as np

from kernels.compiling import Array, between, compiled


@compiled
def order_by_parent(parent: Array, youngest_first: Array) -> Array:
    """The stable order of edges that puts their parents as in a list of all nodes."""
    places = np.zeros(youngest_first.size, np.uint32)
    for node in parent:
        places[node] += 1
    filled = 0
    for node in youngest_first:
        count = places[node]
        places[node] = filled
        filled += count
    order = np.empty(parent.size, np.uint32)
    for edge in range(parent.size):
        order[places[parent[edge]]] = edge
        places[parent[edge]] += 1
    return order


@compiled
def add_path_lengths(
    first: int,
    stop: int,
    parent: Array,
    time: Array,
    ones: Array,
    others: Array,
    lengths: Array,
    met: Array,
) -> None:
    """Add the branches from each pair of nodes up to their common ancestor, or to their roots."""
    for pair in between(first, stop):
        one, other = ones[pair], others[pair]
        while one != other:
            if parent[one] >= 0 and (time[one] <= time[other] or parent[other] < 0):
                one = parent[one]
            elif parent[other] >= 0:
                other = parent[other]
            else:
                break
        lengths[pair] += time[one] - time[ones[pair]] + time[other] - time[others[pair]]
        met[pair] += one == other
