"""The usual steps of births and deaths, prepared so that few individuals need one compiled call.

They string together the kernels that a larger population shares among threads, one at a time, and
give the same bytes.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ibm.core.context import Context
from ibm.core.group import Group
from ibm.core.interaction import Interaction
from ibm.core.movement import Movement
from ibm.core.who import Who, is_everyone
from ibm.space.exact_density import edge_quadrant
from ibm.space.planning import Plan
from kernels.demography.fates import poisson_tables
from kernels.indexes.cells import Cells
from kernels.neighbours.few_steps import Crowding, bear_young, face_crowding
from kernels.rows.columns import EVERY_ROW, ROW
from kernels.runtime.calling import call
from kernels.runtime.compiling import Array

if TYPE_CHECKING:
    from ibm.core.walk_movement import WalkMovement

_MOST_PAIRS = 400_000  # more take long enough to share among threads
_USUAL_ROOM = 4096  # for young
_NONE = np.empty(0)


class FewDeaths:
    """Measures everyone's density among everyone, by a plain kernel, and draws the deaths.

    `curve` has the constants of a hyperbola of survival, if there is one. If that is not all there
    is to survival, `finish` is given the context with density, the key and the hyperbola's values.
    """

    def __init__(
        self,
        context: Context,
        interaction: Interaction,
        curve: tuple[Array, float, float] | None,
        finish: Callable[[Context, np.uint64, Array], None] | None,
    ) -> None:
        self._context, self._store, self._finish = context, context.group.store, finish
        self._kernel, self._plan_key = context.run.kernels[interaction.tables], interaction.plan_key
        self._quadrant = edge_quadrant(context.run.terrain, interaction.tables)
        self._curve = curve or (np.ones(1), 1.0, 0.0)
        self._most = (_MOST_PAIRS / self._kernel.share_in_reach) ** 0.5
        self._lattice: Plan = None
        self._crowding: Crowding | None = None  # for that lattice, if it suits

    def run(self) -> bool:
        """Do the step. Return False, with nothing done, if it cannot."""
        context, store = self._context, self._store
        if (size := store.size) > self._most:
            return False
        lattice = store.plans.setdefault(self._plan_key, self._kernel.planner[size])
        if lattice is not self._lattice:
            self._prepare_for(lattice)
        if lattice is None or self._crowding is None:
            return False
        (bundle,), of, key = store.columns_to_shift(), store.columns, context.key("survival")
        columns = of["id"], of["x"], of["y"], bundle
        starts = np.empty(lattice.columns * lattice.rows + 1, ROW)
        density, chances = np.empty(size, np.float32), np.empty(size) if self._finish else _NONE
        total, left = call(face_crowding, self._crowding, key, columns, starts, density, chances)
        store.note_sorted(Cells(lattice, starts), left)
        context.run.mean_density = total / size
        if self._finish:
            measured = Context(context.run, context.group, context.draws)
            measured.density = density
            self._finish(measured, key, chances)
        return True

    def _prepare_for(self, lattice: Plan) -> None:
        kernel, self._lattice, self._crowding = self._kernel, lattice, None
        if lattice and (sweep := kernel.sweep(lattice, kernel.per_integral)):
            self._crowding = kernel.scope, lattice, sweep, self._quadrant, self._curve
            self._context.note_method("density", "cells")


class FewBirths:
    """Draws Poisson litters of one mean, and fathers by a plain kernel, and adds the young."""

    def __init__(
        self,
        context: Context,
        interaction: Interaction,
        who: Who,
        males: Who,
        mean: float,
        sons: float,
        movement: "Movement | WalkMovement | None",
    ) -> None:
        self._context, self._store = context, context.group.store
        self._kernel, self._plan_key = context.run.kernels[interaction.tables], interaction.plan_key
        self._who, self._males = (None if is_everyone(each) else each for each in (who, males))
        self._tables, self._is_noted = poisson_tables(mean), False
        self._sons, self._movement = sons, movement
        self._has_more_columns = bool(self._store.species.sexes or self._store.species.columns)

    def run(self) -> bool:
        """Do the step. Return False, with nothing done, if it cannot, as without males."""
        context, store, kernel = self._context, self._store, self._kernel
        rows = males = starts = EVERY_ROW
        if self._males is None:
            lattice = store.plans.setdefault(self._plan_key, kernel.planner[store.size])
            if lattice is None:  # the tree, from when there were many
                return False
            starts = store.sort_few(lattice)
        elif len(males := context.select(self._males).listed_rows()):
            lattice = kernel.planner[len(males)]
        else:
            return False
        if self._who is not None and not len(rows := context.select(self._who).listed_rows()):
            return True
        if not self._is_noted:
            context.note_method("mates", "cells")
            context.run.doubts[context.draws.step], self._is_noted = "", True
        search = kernel.scope, lattice, starts, males
        keys = context.key("litter"), context.key("mate")
        if not store.room:
            store.reserve(0)
        room = min(store.room - store.size, _USUAL_ROOM)
        while True:
            counts, families = (store.size, store.next_id), np.empty((3, room), ROW)
            total = call(
                bear_young, search, store.first_buffers, counts, rows, self._tables, keys, families
            )
            if not total:
                return True
            context.run.make_room(total)
            if total <= room:
                break
            store.reserve(room := total)
        store.take_in(total)
        young = Group(store, families[2, :total])
        if self._has_more_columns or context.run.are_births_watched:
            context.welcome(young, families[0, :total], families[1, :total], self._sons)
        if self._movement is not None:
            self._movement.move(context, young)
        return True
