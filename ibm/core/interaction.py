"""How neighbours count, as plain checked values, and how the rows are best sorted for that."""

import inspect
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from ibm.core.column_values import values_in
from ibm.core.community import Community
from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.rates import check_finite, values_of
from ibm.core.species import Species, layout_of
from ibm.core.who import Who
from ibm.errors import InputError, unknown_name
from ibm.space.grid_density import check_grid_fits, grid_lattice
from ibm.space.planning import checked_method
from ibm.space.points import Search
from ibm.space.shapes import Kernel, checked_kernel, tables_of
from kernels.rows.columns import EVERY_ROW, filled
from kernels.runtime.compiling import Array
from maps.map import Map

if TYPE_CHECKING:
    from ibm.core.pairing import Pair

_NO_PLAN: Any = object()


class Interaction:
    """How neighbours count: a neighbour's strength is kernel × `weight` × `pair`."""

    def __init__(
        self, kernel: Kernel, method: str, weight: Any = None, pair: "Pair | None" = None
    ) -> None:
        self.tables = tables = tables_of(checked_kernel("kernel", kernel))
        self.method = method if method == "auto" else checked_method(method)
        self.weight, self.pair, self.plan_key = weight, pair, (tables.reach, method)
        self.is_plain = is_plain = weight is None and pair is None
        self.is_plain_and_exact = is_plain and method != "grid"
        self.is_plain_in_cells = is_plain and method in ("auto", "cells")
        if pair is not None:
            _check_pair(pair, method)

    def check(self, community: Community, among: Species) -> None:
        community.terrain.usable_reach(self.tables.reach)
        self.tables.check_interacts()
        if self.method == "grid":
            check_grid_fits(community.terrain, self.tables)
        if isinstance(self.weight, str):
            check_column_of_values(self.weight, among)

    def weights(self, context: Context, among: Group) -> Array | None:
        """Return the weight of each member of a group that is not empty, if there are weights."""
        if self.weight is None:
            return None
        weights = value_for_each("weight", self.weight, context, among)
        check_finite("weight", weights, context)
        return weights

    def arrange(self, context: Context, among: Who, *, mating: bool) -> None:
        """Sort the rows of the step's own species, if all of it is to be searched."""
        store = context.group.store
        if among._conditions is not None or among.where is not None:
            return
        if among.species is not None and among.species != store.species.name:
            return
        if store.alive is not None:
            store.remove_dead()
        if not store.size:
            return
        if self.method == "grid":
            if mating and self.is_plain:
                store.sort(grid_lattice(store.terrain, self.tables))
            return
        if (key := self.plan_key) not in store.plans:
            if store.positions_unchecked:
                store.check_positions("The population")
            points = store.columns["x"], store.columns["y"], EVERY_ROW
            store.plans[key] = context.run.kernels[self.tables].plan(points, self.method)
        store.sort(store.plans[key])

    def search(self, context: Context, among: Group, purpose: str) -> Search:
        """Return an exact index of a group that is not empty, without moving a row."""
        store = among.store
        search, plan = store.search, store.plans.get(self.plan_key, _NO_PLAN)
        if search is not None and search.plan is plan and among.everyone_of is store:
            store.position_reads += 1  # the store's own rows are the index
        else:
            points = among.points()
            if plan is _NO_PLAN or len(points.rows):
                method = "auto" if self.method == "grid" else self.method
                plan = context.run.kernels[self.tables].plan(points, method)
            search = store.search_among(points, plan)
        if (method_used := (purpose, "cells" if plan else "kdtree")) not in context.draws.methods:
            context.note_method(*method_used)
        return search


def value_for_each(name: str, given: Any, context: Context, group: Group) -> Array:
    """Return a double for each member of a group, from a column's name, a rate or an array."""
    if isinstance(given, str):
        check_column_of_values(given, group.store.species)
        given = values_in(group, given)
    elif callable(given) or isinstance(given, Map):
        given = values_of(name, given, context.about(group))
    values, size = np.asarray(given), group.size
    if values.dtype.kind not in "biuf" or values.shape not in ((), (size,)):
        raise InputError(
            f"{name} needs a column's name, a rate, or a number for each of the {size:,} in "
            f"`among`, but got {values.dtype} of shape {values.shape}. Compute it from that very "
            "group, after any births and deaths."
        )
    if not values.ndim:
        return filled(size, values, float)
    values = np.ascontiguousarray(values, np.float64)
    return values if values.flags.writeable else values.copy()


def check_column_of_values(name: str, species: Species) -> None:
    layout = layout_of(species)
    if name not in layout:
        raise unknown_name(f"column of the {species.name}", name, layout)
    if layout[name][1]:
        raise InputError(f"The column {name} has several values each. Give one, as an array.")


def _check_pair(pair: object, method: str) -> None:
    code = pair.__code__ if isinstance(pair, types.FunctionType) else None
    try:
        if code is None or code.co_argcount != 3 or code.co_kwonlyargcount:  # this is slow
            inspect.signature(pair).bind(None, None, None)  # type: ignore[arg-type]
    except TypeError:
        raise InputError(
            "pair is a function of own, others and distance, such as "
            "lambda own, others, distance: others.size > own.size."
        ) from None
    if method == "grid":
        raise InputError("A grid knows no pairs. With pair, leave out method='grid'.")
