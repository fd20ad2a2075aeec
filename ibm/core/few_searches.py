"""Search among few individuals by a plain kernel, in one compiled call that needs no `Search`.

Each function returns None where that does not suit, and a `Neighbourhood` must answer.
"""

import math

import numpy as np

from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.interaction import Interaction
from ibm.core.store import FEW
from ibm.space.exact_density import divide_by_habitable_share
from ibm.space.points import Points
from kernels.neighbours.few import FewPoints, pair_up, sum_around
from kernels.rows.columns import EVERY_ROW, ROW
from kernels.runtime.calling import call
from kernels.runtime.compiling import Array

_MOST_PAIRS = 30_000  # beyond about this many, it pays to weigh each pair only once
_NO_CLAIMS, _NO_SUMS, _NO_TOTALS = (False, np.uint64(0)), np.empty(0, np.float32), np.empty(0)


def pairs_of_few(
    context: Context, interaction: Interaction, of: Group, among: Group, exclusive: bool
) -> tuple[Group, Group] | None:
    """Draw a neighbour for each of `of`. Return those who have one, and the chosen."""
    if context.run.terrain.segments is not None:
        return None
    if (points := _few_points(context, interaction, of, among, "neighbours", math.inf)) is None:
        return None
    claims = (True, context.key("claim")) if exclusive else _NO_CLAIMS
    ids = of.store.columns["id"]
    pairs = np.empty((2, len(ids)), ROW)
    count = call(pair_up, points, ids, context.key("mate"), claims, pairs)
    own = Group(of.store, pairs[0, :count])
    own.is_writable = of.is_writable
    return own, Group(among.store, pairs[1, :count], not exclusive)


def totals_of_few(
    context: Context, interaction: Interaction, of: Group, among: Group
) -> Array | None:
    """Return the sum of the kernel around each of `of`, without itself."""
    if context.run.terrain.segments is not None:
        return None
    if (points := _few_points(context, interaction, of, among, "neighbours")) is None:
        return None
    totals = np.empty(len(points[3][2]) or of.store.size)
    call(sum_around, points, float(interaction.tables.height), _NO_SUMS, totals)
    return totals


def density_of_few(
    context: Context, interaction: Interaction, of: Group, among: Group, purpose: str
) -> Array | None:
    """Return the density around each of `of`, per unit of the world's habitat."""
    if (points := _few_points(context, interaction, of, among, purpose)) is None:
        return None
    kernel, (x, y) = context.run.kernels[interaction.tables], Points(*points[3]).positions()
    density = np.empty(len(x), np.float32)
    call(sum_around, points, kernel.per_integral, density, _NO_TOTALS)
    divide_by_habitable_share(kernel, density, x, y)
    return density


def _few_points(
    context: Context,
    interaction: Interaction,
    of: Group,
    among: Group,
    purpose: str,
    most_pairs: float = _MOST_PAIRS,
) -> FewPoints | None:
    """Return what a kernel needs of two groups, whose use must move no rows."""
    own, store, run = of.store, among.store, context.run
    if own.size > FEW or store.size > FEW or not interaction.is_plain_in_cells:
        return None
    if of.may_repeat or among.may_repeat:
        return None
    kernel, askers, members = run.kernels[interaction.tables], of.rows, among.rows
    size = store.size if members is None else len(members)
    pairs = size * (own.size if askers is None else len(askers)) * kernel.share_in_reach
    if not 0 < pairs <= most_pairs:
        return None
    if own.positions_unchecked or store.positions_unchecked:
        own.check_positions("The population")
        store.check_positions("The population")
    own.position_reads += 1
    store.position_reads += 1
    if (purpose, "cells") not in context.draws.methods:
        context.note_method(purpose, "cells")
    lattice = store.plans.get(interaction.plan_key) if members is None else None
    theirs = store.columns["x"], store.columns["y"], EVERY_ROW if members is None else members
    ours = own.columns["x"], own.columns["y"], EVERY_ROW if askers is None else askers
    return kernel.scope, lattice or kernel.planner[size], theirs, ours, own is store
