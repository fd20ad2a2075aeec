"""Index the individuals on the far side of an interaction."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ibm.individuals.store import Selection, Store
from ibm.space.planning import Plan
from ibm.space.points import Points, Search
from kernels.cells import sort_by_cell
from kernels.index import Index
from kernels.rows import EVERY_ROW

if TYPE_CHECKING:
    from ibm.engine.tick import Tick

Planner = Callable[[Points], Plan]


def sort_rows(store: Store, plan: Plan) -> None:
    """Put the columns themselves in the order of an index, which then needs no copies.

    Survivors stay in that order, so the next sort finds little to move.
    """
    world, everyone = store.world, Selection(store)
    if store.search is not None and store.search.plan == plan:
        return
    if plan is None:
        search = Search.among(everyone.points(), world, None)
        engine, order = search.index.engine, search.order
        del search
    else:
        store.search = None
        engine, order = sort_by_cell(plan, *everyone.points()[:2], EVERY_ROW)
    if order is not None:
        store.reorder(order)
    points = everyone.points()
    index = Index(engine, points.x, points.y, world.bounds, world._periodic)
    store.search = Search(points, plan, index, None)


def search_among(tick: "Tick", source: Selection, planner: Planner, purpose: str) -> Search:
    """An index of a selection that is not empty. It never moves a row."""
    search = source.store.search if source.rows is None else None
    points = source.points()
    plan = planner(points)
    if search is None or search.plan != plan:
        search = Search.among(points, tick.world, plan)
    tick._simulation.note_method(tick._step, purpose, "kdtree" if plan is None else "cells")
    return search
