"""Node contributions (Erickson et al. 2017), by one pass forward and one pass back."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ibm.networks.arrays import Flags, Floats, Ints, ratio, sum_by
from ibm.networks.names import Vocabulary
from ibm.networks.recursion import Passage
from ibm.networks.tidy import named


def survive_and_breed(passage: Passage, n: Floats) -> Floats:
    fates = passage.stage.fates
    return sum_by(fates.target, passage.rates * n[fates.source], len(passage.stage.departures))


def project(passage: Passage, n: Floats) -> Floats:
    """The season's matrix times `n`."""
    moves = passage.stage.moves
    departing = survive_and_breed(passage, n)[moves.source]
    return sum_by(
        moves.target, passage.shares * passage.survival * departing, passage.stage.next_size
    )


def value_on_departure(passage: Passage, value: Floats) -> Floats:
    moves = passage.stage.moves
    worth = passage.shares * passage.survival * value[moves.target]
    return sum_by(moves.source, worth, len(passage.stage.departures))


def project_back(passage: Passage, value: Floats) -> Floats:
    """The transpose of the season's matrix times `value`."""
    fates = passage.stage.fates
    worth = passage.rates * value_on_departure(passage, value)[fates.target]
    return sum_by(fates.source, worth, len(passage.arrived))


def origin_weights(first: Passage) -> Floats:
    """Each state's share of those at its node as the year starts."""
    states = first.stage.arrivals
    return ratio(first.arrived, sum_by(states.node, first.arrived, states.shape[0])[states.node])


def contribution_table(names: Vocabulary, year: Sequence[Passage], by_class: bool) -> pd.DataFrame:
    descendants = [np.ones(year[-1].stage.next_size)]
    for passage in reversed(year):
        descendants.insert(0, project_back(passage, descendants[0]))
    per_origin = origin_weights(year[0])
    total = year[0].arrived.sum() or 1.0
    classes = len(names.classes) if by_class else 1
    size = len(names.nodes) * classes
    tables = []
    for season, (passage, value) in enumerate(zip(year, descendants, strict=False)):
        states, n = passage.stage.arrivals, passage.arrived
        group = states.cell if by_class else states.node
        # Where no one is, a value per capita is still defined: weigh its states equally.
        stand_in = _has_rates(passage) if season else np.zeros(len(n), dtype=bool)
        weight = np.where(sum_by(group, n, size)[group] > 0, n, stand_in)
        weights = sum_by(group, weight, size)
        shown: Ints = np.flatnonzero(weights > 0)
        table = {"season": names.seasons[season], "node": named(names.nodes, shown // classes)}
        if by_class:
            table["class"] = named(names.classes, shown % classes)
        table["flow_through"] = sum_by(group, per_origin * value, size)[shown]
        table["fixed_end"] = sum_by(group, weight * value, size)[shown] / weights[shown]
        table["weighted_flow_through"] = sum_by(group, n * value, size)[shown] / total
        if by_class and season == 0:
            table["flow_through"] = table["fixed_end"]  # C belongs to a node and a class
        tables.append(pd.DataFrame(table))
        per_origin = project(passage, per_origin)
    return pd.concat(tables, ignore_index=True)


def _has_rates(passage: Passage) -> Flags:
    """The arrivals whose survival is given, and who would have somewhere to go."""
    stage = passage.stage
    fates = stage.fates
    stranded = np.isin(fates.target, stage.unbalanced(passage.shares))
    known = np.ones(len(stage.arrivals), dtype=bool)
    known[stage.without_survival] = False
    known[fates.source[stranded]] = False
    return known
